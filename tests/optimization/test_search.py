"""The search and its verdict, without Ray."""

import json
import pickle
import shutil
from dataclasses import replace

import numpy as np
import pytest

from mcc_ray import ChannelFile, InputError, Pattern, Sweep, read_pattern, score
from mcc_ray.channels import Sampling, draw_channels, standard_model
from mcc_ray.optimization.budget import Budget
from mcc_ray.optimization.checkpoint import Checkpoint
from mcc_ray.optimization.loading import outcome_of
from mcc_ray.optimization.optimized import Optimized
from mcc_ray.optimization.pattern_problem import PatternProblem
from mcc_ray.optimization.problem import held_out
from mcc_ray.optimization.race import Heat
from mcc_ray.optimization.search import Search
from mcc_ray.optimization.verdict import judge
from mcc_ray.patterns import known_design
from mcc_ray.sweep.planning.plan import Plan
from tests.receivers import Blind
from tests.support import DATA, compute_here

SMALL = Sweep(
    patterns=["3gpp", "chirp", Pattern("sweep up", range(8))],
    k=8,
    tones=64,
    window=5,
    interval_ms=5,
    delay_spread_ns=200,
    estimator="lmmse",
    realizations=60,
)
BUDGET, LEAST_BUDGET = Budget.of(None, 600), Budget.of(None, 100)


def drive(search, workers=1, tasks=np.inf, seen=None):
    """Answer tasks in a shuffled order, as a cluster might."""
    rng, waiting = np.random.default_rng(workers), []
    while tasks > 0:
        while len(waiting) < workers and (task := search.take(workers)):
            waiting.append(task)
        if not waiting or search.is_over:
            search.finish()
            break
        task = waiting.pop(rng.integers(len(waiting)))
        search.accept(task, pickle.loads(pickle.dumps(task)).run())
        if seen is not None and isinstance(task, Heat):
            seen.append(task.block)
        tasks -= 1
    return search


def optimized(sweep, workspace, budget=BUDGET, seen=None):
    sweep = held_out(Plan(sweep, workspace))
    plan = Plan(sweep, workspace)
    searches = {k: drive(Search(PatternProblem(plan, k), budget, None), seen=seen) for k in sweep.k}
    found = [Pattern("optimized", search.leader) for search in searches.values()]
    result = compute_here(replace(sweep, patterns=[*found, *sweep.patterns]), workspace)
    history = {k: search.history for k, search in searches.items()}
    return Optimized(result, "optimized", budget.to_dict(), history)


def recorded(folder, realizations, **options):
    sampling = Sampling(tones=64, tone_spacing_khz=240, slots=5, interval_ms=5, antennas=1)
    model = standard_model("CDL-B", delay_spread_ns=200)
    np.save(folder / "h.npy", draw_channels(model, 5, range(realizations), sampling)[:, 0])
    axes = ["realization", "slot", "tone"]
    file = ChannelFile(file=folder / "h.npy", axes=axes, sample_interval_ms=5, **options)
    return replace(SMALL, channel=file, tones=None, delay_spread_ns=None, realizations=None)


def test_a_clear_gain_is_claimed_and_stored(tmp_path):
    seen = []
    best = optimized(SMALL, tmp_path, seen=seen)
    assert best.wins and best.recommended == best.pattern and best.pattern.is_fair
    assert "clearly beats every fair pattern" in str(best)
    assert min(block.realization.min() for block in seen) >= 60
    assert sum(len(block.point) for block in seen) == best.history[8][-1].evaluations <= 600
    own = best.result.differences.query("pattern == 'optimized'").set_index("versus")
    for gain in best.gains.itertuples():
        expected = own.loc[
            gain.versus, ["difference_db", "difference_db_high", "difference_db_low"]
        ]
        assert [gain.gain_db, gain.gain_db_low, gain.gain_db_high] == pytest.approx(list(-expected))

    assert outcome_of(best.result) is None
    best.save()
    assert str(outcome_of(best.result)) == str(best)
    assert read_pattern(best.pattern_paths[8]) == best.pattern
    schedule = np.loadtxt(best.schedule_paths[8], int, delimiter=",", skiprows=1)
    np.testing.assert_array_equal(schedule[:, 1:], best.pattern.schedule())


@pytest.mark.parametrize("spread", [0, 0.5])
def test_an_estimator_that_ignores_its_input_yields_no_claimed_gain(tmp_path, spread):
    best = optimized(replace(SMALL, estimator=Blind(0.3, spread)), tmp_path, LEAST_BUDGET)
    assert not best.wins
    assert best.recommended.name in ("3gpp", "sweep up")
    assert "no fair pattern recovers the channel" in str(best)


def test_evaluations_repeat_on_any_workers_and_across_interruptions(tmp_path):
    problem = PatternProblem(Plan(replace(SMALL, snr_db=[10, 30], speed_kmh=[3, 6]), tmp_path), 8)
    alone = drive(Search(problem, BUDGET, None))
    checkpoint, stops = Checkpoint(tmp_path, problem, BUDGET, Search), 0
    while not (search := checkpoint.search()).is_over:
        checkpoint.save(drive(search, workers=5, tasks=3))
        stops += 1
    assert stops > 4
    assert (search.leader, search.screened) == (alone.leader, alone.screened)
    assert replace(search.history[-1], seconds=0) == replace(alone.history[-1], seconds=0)
    other = PatternProblem(Plan(replace(SMALL, seed=1), tmp_path), 8)
    assert Checkpoint(tmp_path, other, BUDGET, Search).path != checkpoint.path


def test_a_time_limit_ends_the_search_with_the_best_so_far(tmp_path, monkeypatch):
    clock = iter(np.arange(1, 1e3, 0.01))
    monkeypatch.setattr(
        "mcc_ray.optimization.resumable.time", type("", (), {"monotonic": clock.__next__})
    )
    # The tasks' own times would otherwise depend on the machine, and with them their sizes.
    monkeypatch.setattr(
        "mcc_ray.optimization.screening.annealing.time", type("", (), {"monotonic": float})
    )
    run = Heat.run
    monkeypatch.setattr(Heat, "run", lambda heat: (run(heat)[0], 1e-4 * len(heat.block.point)))
    problem = PatternProblem(Plan(SMALL, tmp_path), 8)
    for limit_s in (0.001, 0.1, 0.6):
        search = drive(Search(problem, Budget.of(limit_s, None), None))
        assert search.seconds < limit_s + 0.1
        assert sorted(search.leader) == list(range(8))
    assert search.evaluations and search.history[-1].lead > 0


def test_each_k_gets_a_pattern_for_all_its_settings(tmp_path):
    keys = {"patterns": ["3gpp", "random"], "k": [2, 7], "antennas": 2, "metric": "sgcs"}
    keys |= {"phase_error_deg": [0, 10], "estimator": ["lmmse", "hold"], "realizations": 30}
    seen = []
    best = optimized(replace(SMALL, **keys), tmp_path, seen=seen)
    assert {k: pattern.k for k, pattern in best.patterns.items()} == {2: 2, 7: 7}
    assert len({block.group for block in seen if block.link.k == 7}) == 4
    assert not best.verdicts[2].wins  # There is only one fair pattern.
    means = best.result.summary.query("k == 7").groupby("pattern").sgcs.mean()
    gains = best.gains.query("k == 7").set_index("versus").gain_sgcs
    assert gains["3gpp"] == pytest.approx(means["optimized"] - means["3gpp"])
    assert gains["random"] > 0
    with pytest.raises(InputError, match=r"verdicts\[k\]"):
        _ = best.pattern


def test_settings_that_share_their_draws_do_not_narrow_the_interval(tmp_path):
    one = replace(SMALL, patterns=["3gpp", "mcc"])
    many = replace(one, snr_db=30 + 1e-6 * np.arange(4))
    (alone,), (together,) = (
        judge(compute_here(s, tmp_path), "mcc", k=8).gains for s in (one, many)
    )
    assert (together.low, together.high) == pytest.approx((alone.low, alone.high), abs=1e-3)


@pytest.mark.parametrize("estimator", ["lmmse", "hold"])
def test_a_file_is_split_between_the_search_and_the_verdict(tmp_path, estimator):
    seen = []
    best = optimized(replace(recorded(tmp_path, 40), estimator=estimator), tmp_path, seen=seen)
    assert {number for block in seen for number in block.realization} == set(range(30, 40))
    assert set(best.result.summary.realizations) == {30}


def test_what_leaves_no_room_for_a_verdict_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"too short to split. It has 15 .* at least 16"):
        held_out(Plan(recorded(tmp_path, 15), tmp_path))
    held_out(Plan(sweep := recorded(tmp_path, 16), tmp_path))
    with pytest.raises(InputError, match=r"realizations: 14 are asked for, but h.npy has 12"):
        held_out(Plan(replace(sweep, estimator="hold", realizations=14), tmp_path))
    with pytest.raises(InputError, match="realizations: a verdict needs at least 6"):
        held_out(Plan(replace(SMALL, realizations=5), tmp_path))


@pytest.mark.parametrize(
    ("given", "field"), [((0, None), "time_limit_s"), ((None, 5), "evaluations"), ((5, 500), "one")]
)
def test_a_wrong_budget_is_refused(given, field):
    with pytest.raises(InputError, match=field):
        Budget.of(*given)


def test_a_pattern_is_found_for_a_cells_efficiency(tmp_path):
    cell = {"metric": "efficiency", "panel": "1x2x2", "users": 2, "ahead_ms": 2, "speed_kmh": 6}
    best = optimized(replace(SMALL, realizations=30, **cell), tmp_path, LEAST_BUDGET)
    figures = best.result.summary.set_index("pattern")["efficiency"]
    gain = best.gains.set_index("versus").loc["sweep up"]
    assert gain["gain_efficiency"] == pytest.approx(figures["optimized"] - figures["sweep up"])
    assert gain["gain_efficiency_low"] > 0 and "bit/s/Hz" in str(best)


def test_files_of_format_1_open_and_others_are_not_misread(tmp_path, caplog):
    saved = DATA / "search_format_1"
    checkpoint = Checkpoint(tmp_path, PatternProblem(Plan(SMALL, tmp_path), 8), BUDGET, Search)
    checkpoint.path.parent.mkdir()
    shutil.copy(saved / "checkpoint.json", checkpoint.path)
    assert checkpoint.search().racing
    best = optimized(SMALL, tmp_path)
    assert drive(checkpoint.search()).leader == best.pattern.subbands
    shutil.copy(saved / "search.json", best.result.record.folder)
    assert outcome_of(best.result).history[8][-1].lead > 0
    assert read_pattern(saved / "optimized-k8.json").subbands == best.pattern.subbands

    checkpoint.path.write_text(json.dumps({"format": 3}))
    with pytest.raises(InputError, match="Upgrade"):
        checkpoint.search()
    checkpoint.path.write_text("{")
    assert not checkpoint.search().history and "damaged" in caplog.text


def test_in_a_network_relabellings_of_mcc_race_for_throughput(tmp_path):
    city = {"channel": "UMa", "panel": "1x1x2", "users": 2, "shifts": 1, "realizations": 6}
    sweep = Sweep(patterns="3gpp", k=7, tones=42, estimator="greedy", metric="throughput", **city)
    seen = []
    best = optimized(sweep, tmp_path, LEAST_BUDGET, seen)
    figures = best.result.summary.set_index("pattern")["throughput"]
    assert best.gains["gain_throughput"][0] == pytest.approx(figures["optimized"] - figures["3gpp"])
    assert best.history[7][-1].screened == 0
    problem = PatternProblem(Plan(sweep, tmp_path), 7)
    new = {point.subbands for block in seen for point in block.points} - set(problem.starts)
    assert {score(each).triple_lines for each in new} == {score(known_design(7)).triple_lines}
    edge = PatternProblem(Plan(replace(sweep, metric="edge_throughput"), tmp_path), 7)
    assert edge.identity != problem.identity
