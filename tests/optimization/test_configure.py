"""The search for an SRS configuration."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from mcc_ray import (
    Cdl,
    Configured,
    InputError,
    Network,
    Sampling,
    Srs,
    Sweep,
    configure,
    delete,
    optimize,
)
from mcc_ray.optimization.budget import Budget
from mcc_ray.optimization.checkpoint import Checkpoint
from mcc_ray.optimization.loading import outcome_of
from mcc_ray.optimization.srs.allowance import Allowance
from mcc_ray.optimization.srs.cell import Cell
from mcc_ray.optimization.srs.forecast import SearchForecast
from mcc_ray.optimization.srs.problem import SrsProblem
from mcc_ray.optimization.srs.pruning import pruned
from mcc_ray.optimization.srs.tournament import Tournament
from mcc_ray.optimization.verdict import Gain
from mcc_ray.reporting.search_figures import search_figure
from tests.nr.test_allocation import over_the_air
from tests.optimization.test_search import drive
from tests.receivers import Scaled
from tests.support import compute_here

SWEEP = Sweep(
    name="mine",
    antennas=2,
    history_ms=40,
    delay_spread_ns=300,
    speed_kmh=6,
    snr_db=0,
    power="total",
    estimator="lmmse",
    metric="efficiency",
)
CITY = Sweep(
    name="town",
    srs=Srs(c_srs=1, b_srs=0, comb=4, period_ms=40, name="today"),
    channel=Network("UMa", p0_dbm=-90, alpha=0.9),
    panel="1x1x2",
    users=2,
    connected=20,
    shifts=1,
    history_ms=10,
    estimator="wiener",
    metric="throughput",
    realizations=12,
)
ALLOWANCE = Allowance.of(16, 1200, [5, 20])
BUDGET = Budget.of(None, 100)


def judged(search, workspace, finalists=None):
    sweep = search.problem.judged(finalists or search.finalists)
    return Configured.of(compute_here(sweep, workspace), search)


def configured(sweep, workspace, allowance=ALLOWANCE, budget=BUDGET, seen=None):
    search = Tournament(SrsProblem(sweep, workspace, allowance), budget, None)
    return judged(drive(search, seen=seen), workspace)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A search on `SWEEP`, and a workspace for judging it."""
    workspace = tmp_path_factory.mktemp("configured")
    return drive(Tournament(SrsProblem(SWEEP, workspace, ALLOWANCE), BUDGET, None)), workspace


def test_the_choice_is_the_best_of_all_on_fresh_realizations(tmp_path):
    lavish = Srs(c_srs=4, b_srs=0, comb=2, period_ms=2.5, name="lavish")
    seen = []
    best = configured(replace(SWEEP, srs=lavish), tmp_path, budget=Budget(), seen=seen)
    allowed = list(filter(ALLOWANCE.affords, ALLOWANCE.offered()))
    every = compute_here(replace(SWEEP, srs=allowed, seed=1, realizations=40), tmp_path)
    figures = every.summary.set_index("srs")["efficiency"]
    assert figures[best.srs.label] > 0.99 * figures.max() > 1.1 * figures.min()
    assert min(block.realization.min() for block in seen) >= 32 == best.verdicts[0].realizations
    assert best.listed == len(allowed)
    assert best.tried["pilots_per_s"].max() > 1200
    assert sorted(best.outside) == ["free order", "lavish"]
    assert best.gains.set_index("versus")["gain_efficiency"]["lavish"] < 0
    for words in (f"Use {best.srs.label}", "MCC's order of hops", "against lavish"):
        assert words in str(best)

    assert best.srs.release == 17 and "srs-combEight-r17" in str(best)
    for kind, is_of_kind in (
        ("of Release 15", "comb[24](?!.*PF)"),
        ("without hopping", "B0(?!.*PF)"),
    ):
        other = best.alternatives[kind].label
        assert figures[other] > 0.98 * figures.filter(regex=is_of_kind).max()
        loss = best.gains.set_index("versus")["gain_efficiency"][other]
        assert re.search(f"The best {kind} is {other}.* loses {loss:.2f} bit", str(best))

    best.save()
    assert str(outcome_of(best.result)) == str(best)
    assert Srs(**json.loads(best.paths[".json"].read_text())["srs"]) == best.srs
    assert best.paths[".m"].read_text().endswith(f"{best.srs.matlab()}\n")
    assert [axes.get_xlabel()[:6] for axes in search_figure(best).axes] == ["Pilots", "Soundi"]


def test_a_network_gets_each_users_settings_and_the_front(tmp_path):
    allowance = Allowance.of(9, periods_ms=[2.5, 5], release=15, hopping=False)
    best = configured(CITY, tmp_path, allowance)
    assert (best.srs.k, best.srs.release, best.alternatives) == (1, 15, {})
    best.save()
    table = pd.read_csv(best.paths[".csv"])
    assert table.equals(best.allocation) and table["user"].tolist() == list(range(20))
    assert not table.drop(columns="user").duplicated().any()
    summary = best.result.summary.set_index("srs")
    assert table["cyclic_shift"].nunique() <= summary["cyclic_shifts"][best.srs.label] > 1
    (sent,) = over_the_air(best.rrc(19))["srs-ResourceToAddModList"]
    assert list(sent["transmissionComb"][1].values()) == [
        *table.loc[19, ["comb_offset", "cyclic_shift"]]
    ]
    (control,) = best.rrc(user=0)["srs-ResourceSetToAddModList"]
    assert (control["p0"], control["alpha"]) == (-90, "alpha09")
    assert json.loads(re.search(r"\{.*\}", str(best), re.DOTALL)[0]) == best.rrc()
    assert "were not run" in str(best) and f"srs_tx_comb: {best.srs.comb}" in str(best)
    assert "carrier.NSizeGrid = 9;" in best.paths[".m"].read_text()

    both = summary.drop(index="today")[["throughput", "edge_throughput"]]
    unbeaten = {name for name, row in both.iterrows() if not (both > row).all(axis=1).any()}
    assert set(best.front.query("on_front")["srs"]) == unbeaten
    assert "Edge" in search_figure(best).axes[0].get_xlabel()


def test_the_rules_that_prune():
    def kept(cell, window_ms):
        allowed = [srs for srs in Allowance.of(273).offered() if not cell.misfit(srs)]
        return pruned(allowed, cell, lambda srs: window_ms)

    crowd = kept(Cell(connected=64), 80)
    # The whole band at comb 8 has 16 places a frame, so 64 users take half of them at 20 ms.
    whole = [srs.period_ms for srs in crowd if (srs.k, srs.comb, srs.repetition) == (1, 8, 1)]
    assert whole == [2.5, 5, 10, 20]
    assert max(srs.k * srs.period_ms for srs in crowd) == 170
    assert max(srs.k for srs in kept(Cell(connected=64), 240)) == 272
    assert {srs.period_ms for srs in kept(Cell(), 80)} == {2.5}
    # Comb 8 has room for 4,096 at a cycle of 1,280 ms, and Release 15 at twice that.
    assert any(srs.release == 15 and srs.k == 1 for srs in kept(Cell(connected=4096), 80))


def test_a_runner_up_that_is_clearly_better_is_chosen(finished):
    search, candidates = finished[0], finished[0].problem.candidates
    poor = min(candidates, key=lambda entrant: candidates[entrant].pilots_per_s)
    best = judged(*finished, [poor, search.leader])
    assert best.srs == candidates[search.leader]
    assert not best.wins and "beats the search's winner" in str(best)


def test_a_receiver_that_returns_zero_wins_nothing(tmp_path):
    best = configured(replace(SWEEP, estimator=Scaled(0), realizations=6), tmp_path)
    assert not best.wins and "No configuration is recommended" in str(best)
    assert "Use" not in str(best) and "c-SRS" not in str(best)


def test_an_answer_by_lmmse_says_what_that_knows(finished):
    assert "A real receiver may rank otherwise." in judged(*finished).facts(0)["verdict"]


def test_without_a_rival_no_win_is_claimed(finished):
    best = judged(*finished, [finished[0].leader])
    assert not best.wins and "Use " in str(best) and "beats" not in str(best)


def test_the_race_repeats_on_any_workers_and_across_interruptions(finished, tmp_path):
    alone = finished[0]
    assert 50 < alone.evaluations <= 100
    checkpoint = Checkpoint(tmp_path, alone.problem, BUDGET, Tournament)
    while not (search := checkpoint.search()).is_over:
        checkpoint.save(drive(search, workers=5, tasks=4))
    assert (search.standings, search.first_losses) == (alone.standings, alone.first_losses)
    other = SrsProblem(SWEEP, tmp_path, Allowance.of(16, 2400, [5, 20]))
    assert Checkpoint(tmp_path, other, BUDGET, Tournament).path != checkpoint.path


def test_the_progress_counts_apart_those_over_the_budget(tmp_path):
    problem = SrsProblem(SWEEP, tmp_path, Allowance.of(8, 1200, 5))
    over = sum(srs.pilots_per_s > 1200 for srs in problem.candidates.values())
    within = len(problem.candidates) - over
    status = Tournament(problem, Budget(), None).status
    assert status.endswith(f", {within} racing and {over} over the budget for the figure")


def test_a_time_limit_only_pauses_the_race(tmp_path, monkeypatch):
    monkeypatch.setattr("mcc_ray.optimization.srs.tournament._TRIALS", (2, 3, 4, 5))
    problem = SrsProblem(replace(SWEEP, realizations=6), tmp_path, Allowance.of(8, 1200, 5))
    checkpoint = Checkpoint(tmp_path, problem, Budget.of(1e-9, None), Tournament)
    assert checkpoint.path == Checkpoint(tmp_path, problem, Budget(), Tournament).path
    seen = []
    checkpoint.save(first := drive(checkpoint.search(), seen=seen))
    best = judged(first, tmp_path)
    assert [block.points[0].pattern for block in seen] == [best.srs.label]
    assert str(best).startswith("The time limit cut the search") and ", 1 raced." in str(best)
    while not (search := checkpoint.search()).is_finished:
        checkpoint.save(drive(search))
    assert search.standings == drive(Tournament(problem, Budget(), None)).standings
    said = str(judged(search, tmp_path))
    assert "time limit" not in said and "No configuration without hopping is within" in said


def test_what_cannot_be_simulated_is_left_out_with_a_note(tmp_path):
    problem = SrsProblem(replace(SWEEP, history_ms=6000), tmp_path, ALLOWANCE)
    assert {srs.period_ms for srs in problem.candidates.values()} == {20}
    assert "history_ms: 6000 holds 1,200 soundings" in problem.notes[0]


def test_the_verdict_names_the_periods_that_a_recording_cannot_give(tmp_path):
    rng, sampling = (
        np.random.default_rng(0),
        Sampling(tones=96, tone_spacing_khz=60, slots=12, interval_ms=5),
    )
    np.save(tmp_path / "h.npy", [Cdl().sample(rng, sampling)[0] for _ in range(40)])
    file = {"file": str(tmp_path / "h.npy"), "axes": ["realization", "slot", "tone"]}
    channel = file | {"sample_interval_ms": 5}
    sweep = Sweep(channel=channel, tone_spacing_khz=60, history_ms=40, estimator="sbl")
    best = configured(sweep, tmp_path)
    assert best.srs.period_ms == 20
    assert best.verdicts[0].realizations == 30  # The other ten are the search's own.
    best.save()
    for text in (str(outcome_of(best.result)), best.paths[".m"].read_text().replace("\n%", "")):
        assert "all at 5 ms. They are left out, and may be better" in text
        assert "half its period" in text


@pytest.mark.parametrize("keys", [{"c_srs": 63}, {"c_srs": 4, "subcarrier_spacing_khz": 15}])
def test_a_configuration_that_does_not_fit_the_carrier_is_no_rival(tmp_path, keys):
    own = Srs(**keys, b_srs=1, comb=8, period_ms=10, name="own")
    problem = SrsProblem(replace(SWEEP, srs=own), tmp_path, ALLOWANCE)
    assert problem.notes == ["srs: own does not fit this carrier, and is left out."]
    assert own not in problem.judged(list(problem.candidates)[:1]).srs


def test_a_configuration_without_room_for_the_connected_is_no_rival(tmp_path):
    crowd = replace(CITY, connected=[20, 1600])
    problem = SrsProblem(crowd, tmp_path, Allowance.of(8, periods_ms=[40, 80]))
    assert re.match("srs: today is left out. .* at most 1,536", "".join(problem.notes))
    assert min(problem.cell.places(srs).most_users for srs in problem.allowed) >= 1600


@pytest.mark.parametrize(("gain", "words"), [(-2, "add 2.00 .*: 1.00 to 3.00"), (2, "take 2.00 ")])
def test_a_free_order_is_said_to_add_only_if_it_does(finished, gain, words):
    best = judged(*finished, [finished[0].leader])
    free = Gain("free order", gain, gain - 1, gain + 1, False, 0)
    best.verdicts[0] = replace(best.verdicts[0], gains=(free,))
    assert re.search(f"would {words}", str(best))


def test_settings_that_are_not_used_or_not_fair_are_named(tmp_path):
    assert SrsProblem(SWEEP, tmp_path, ALLOWANCE).notes == []
    notes = SrsProblem(replace(SWEEP, k=8, history_ms=0), tmp_path, ALLOWANCE).notes
    assert notes[0].startswith("k is not used") and "Set history_ms" in notes[1]


def test_two_settings_may_be_the_same_for_only_some_periods(tmp_path):
    problem = SrsProblem(replace(SWEEP, history_ms=[40, 50]), tmp_path, ALLOWANCE)
    windows = {
        tuple(sorted(problem.entry(entrant, place)[0].group.settings["window"] for place in (0, 1)))
        for entrant in problem.candidates
    }
    assert windows == {(8, 10), (2, 2)}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"max_pilots_per_s": 1}, "The least that would do is 4.6875, for"),
        ({"max_pilots_per_s": 100, "periods_ms": "5 10"}, "The least that would do is 600, for"),
        ({"periods_ms": [3]}, "periods_ms: 3 is not allowed"),
        ({"resource_blocks": 3}, "resource_blocks: must be at least 4"),
        ({"resource_blocks": 3276}, "resource_blocks: must be at most 275"),
        ({"subcarrier_spacing_khz": 240}, "subcarrier_spacing_khz: 240 is not allowed"),
        ({"sweep": replace(SWEEP, realizations=5)}, "a verdict needs at least 6"),
        ({"sweep": replace(SWEEP, users=3)}, "users: 3 cannot be served"),
        ({"max_pilots_per_s": None}, "max_pilots_per_s: a sounding needs a budget"),
        ({"release": 14}, "release: must be at least 15"),
        ({"release": 16, "combs": 8}, "release: Release 16 does not have a comb of 8"),
        ({"combs": "2,3"}, "combs: 3 is not allowed"),
        ({"hopping": "no"}, "hopping: must be true or false"),
        ({"sweep": CITY, "periods_ms": 16}, "period_ms: connected users sound in the S slots"),
        ({"sweep": replace(CITY, connected=4000), "periods_ms": 5}, "holds at most 768"),
        ({"sweep": replace(CITY, connected=1)}, "connected: 1 is fewer than the 2 users"),
        ({"sweep": replace(CITY, tdd=["DSU 10:2:2", "DDDSU 10:2:2"])}, "tdd: users get their"),
        ({"sweep": replace(CITY, channel=Network(alpha=0.75))}, "alpha: RRC can signal"),
        ({"sweep": replace(CITY, channel=["UMa", Network(alpha=1)])}, "differ in p0_dbm or alpha"),
        ({"sweep": "network"}, "is no Sweep"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, keys, message):
    given = {"sweep": SWEEP, "resource_blocks": 16, "max_pilots_per_s": 1200} | keys
    with pytest.raises(InputError, match=re.escape(message)):
        configure(workspace=tmp_path / "w", **given)
    assert not (tmp_path / "w").exists()


def test_optimize_leaves_configurations_to_configure(tmp_path):
    with pytest.raises(InputError, match="Use configure"):
        optimize(replace(SWEEP, srs=ALLOWANCE.offered()[0]), tmp_path)


def test_a_dry_run_tells_the_candidates_and_the_times(command, tmp_path):
    limits = "--resource-blocks 8 --release 15 --combs 4,8 --no-hopping --periods-ms 20,40"
    code, printed = command(*f"configure site --set estimator=hold {limits} --dry-run".split())
    expected = r"Of 4 configurations, 4 will race\. .* searching takes about .* judging about"
    assert code == 0 and re.match(expected, printed) and not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_command_resumes_logs_and_is_deleted(
    command, tmp_path, shared_ray, mlflow_database, connect, monkeypatch
):
    (tmp_path / "mine.toml").write_text('estimator = "lmmse"\npatterns = "mcc"\nhistory_ms = 40')
    (workspace := tmp_path / "mcc-workspace").mkdir()
    (workspace / "mlflow.db").write_bytes(mlflow_database)
    line = "configure mine.toml --resource-blocks 16 --max-pilots-per-s 1200 --periods-ms 5,20"
    arguments, accept = [*line.split(), "--evaluations", "100", "--to", "best.m"], Tournament.accept

    def interrupt_the_race(search, task, answer):
        accept(search, task, answer)
        if search.leader:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Tournament, "accept", interrupt_the_race)
        patch.setattr(SearchForecast, "of", lambda *_: "")  # The second call has it.
        assert "The best configuration so far" in command(*arguments)[1]
    code, printed = command(*arguments)
    assert code == 0 and "Resuming the search after" in printed
    assert re.search(
        r"Of \d+ configurations, .* searching takes about .*\n(.*\n)*Resuming", printed
    )
    assert '{"sl10": 3}' in " ".join(printed.split())
    assert "srs.SRSPeriod = [10 3];" in (tmp_path / "best.m").read_text()
    assert "c-SRS" in command("show", "mine")[1]

    client = connect(workspace / "mlflow.db")
    experiments = [experiment.experiment_id for experiment in client.search_experiments()]
    (run,) = client.search_runs(experiments, "run_name = 'search for mine' AND status = 'FINISHED'")
    assert run.data.params["max_pilots_per_s"] == "1200" and "5ms" in run.data.tags["srs/srs"]
    assert {"gain.png", "srs.m", "srs.csv"} <= {
        file.path for file in client.list_artifacts(run.info.run_id)
    }
    assert delete("mine", workspace).searches == 1
