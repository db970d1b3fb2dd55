"""The search for an SRS configuration."""

import json
import logging
import re
from dataclasses import replace

import numpy as np
import pytest

from mcc_ray import Cdl, Configured, InputError, Sampling, Srs, Sweep, configure, delete, optimize
from mcc_ray.optimization.budget import Budget
from mcc_ray.optimization.checkpoint import Checkpoint
from mcc_ray.optimization.loading import outcome_of
from mcc_ray.optimization.screening.scoring import LoneAntenna
from mcc_ray.optimization.search import Search
from mcc_ray.optimization.srs_problem import Allowance, SrsProblem
from mcc_ray.optimization.verdict import Gain
from mcc_ray.reporting.search_figures import search_figure
from tests.optimization.screening.test_closed_form import measure_error_power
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
ALLOWANCE = Allowance.of(16, 1200, [5, 20])
BUDGET = Budget.of(None, 400)


def configured(sweep, workspace, allowance=ALLOWANCE, budget=BUDGET, seen=None):
    problem = SrsProblem(sweep, workspace, allowance)
    search = drive(Search(problem, budget, None), seen=seen)
    return Configured.of(compute_here(problem.judged(search.standings), workspace), search)


def test_the_choice_is_the_best_of_all_on_fresh_realizations(tmp_path):
    lavish = Srs(c_srs=4, b_srs=0, comb=2, period_ms=2.5, name="lavish")
    seen = []
    best = configured(replace(SWEEP, srs=lavish), tmp_path, seen=seen)
    allowed = [srs for srs in ALLOWANCE.covering() if srs.pilots_per_s <= 1200]
    every = compute_here(replace(SWEEP, srs=allowed, seed=1, realizations=40), tmp_path)
    figures = every.summary.set_index("srs")["efficiency"]
    assert figures[best.srs.label] > 0.99 * figures.max() > 1.1 * figures.min()
    assert min(block.realization.min() for block in seen) >= 32 == best.verdicts[0].realizations
    assert best.listed == len(allowed)
    assert best.tried["pilots_per_s"].max() > 1200
    assert sorted(best.outside) == ["free order", "lavish"]
    assert best.gains.set_index("versus")["gain_efficiency"]["lavish"] < 0
    assert f"Use {best.srs.label}" in str(best) and "other order of hops" in str(best)

    best.save()
    assert str(outcome_of(best.result)) == str(best)
    assert Srs(**json.loads(best.paths[".json"].read_text())["srs"]) == best.srs
    assert best.paths[".m"].read_text().endswith(f"{best.srs.matlab()}\n")
    assert [axes.get_xlabel()[:6] for axes in search_figure(best).axes] == ["Pilots", "Soundi"]


def test_a_runner_up_that_is_clearly_better_is_chosen(tmp_path):
    problem = SrsProblem(SWEEP, tmp_path, ALLOWANCE)
    search = drive(Search(problem, Budget.of(None, 100), None))
    poor = min(problem.candidates, key=lambda entrant: problem.candidates[entrant].pilots_per_s)
    best = Configured.of(compute_here(problem.judged([poor, search.leader]), tmp_path), search)
    assert best.srs == problem.candidates[search.leader]
    assert not best.wins and "beats the search's winner" in str(best)


def test_a_receiver_that_returns_zero_wins_nothing(tmp_path):
    best = configured(replace(SWEEP, estimator=Scaled(0)), tmp_path, budget=Budget.of(None, 100))
    assert not best.wins and "No configuration is recommended" in str(best)
    assert "Use" not in str(best) and "c-SRS" not in str(best)


def test_without_a_rival_no_win_is_claimed(tmp_path):
    problem = SrsProblem(SWEEP, tmp_path, ALLOWANCE)
    search = drive(Search(problem, Budget.of(None, 100), None))
    best = Configured.of(compute_here(problem.judged([search.leader]), tmp_path), search)
    assert not best.wins and "Use " in str(best) and "beats" not in str(best)


def test_evaluations_repeat_on_any_workers_and_across_interruptions(tmp_path):
    problem, budget = SrsProblem(SWEEP, tmp_path, ALLOWANCE), Budget.of(None, 200)
    alone = drive(Search(problem, budget, None))
    checkpoint = Checkpoint(tmp_path, problem, budget)
    while not (search := checkpoint.search()).is_over:
        checkpoint.save(drive(search, workers=5, tasks=4))
    assert (search.standings, search.first_losses) == (alone.standings, alone.first_losses)
    other = SrsProblem(SWEEP, tmp_path, Allowance.of(16, 1300, [5, 20]))
    assert Checkpoint(tmp_path, other, budget).path != checkpoint.path


def test_the_score_is_the_mean_error_of_lmmse(tmp_path, monkeypatch):
    measure_error_power(monkeypatch)
    sweep = replace(SWEEP, antennas=1, metric="nmse", realizations=600)
    problem = SrsProblem(sweep, tmp_path, ALLOWANCE)
    setting, subbands = problem.entry(problem.starts[0], 0)
    result = compute_here(replace(sweep, srs=problem.candidates[problem.starts[0]]), tmp_path)
    (expected_db,) = LoneAntenna.of(setting, 0, False).errors_db(np.array([subbands]))
    assert result.summary["mean_nmse_db"][0] == pytest.approx(expected_db, abs=0.2)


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
    best = configured(sweep, tmp_path, budget=Budget.of(None, 100))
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
    assert own not in problem.judged(problem.starts).srs


@pytest.mark.parametrize(("gain", "words"), [(-2, "add 2.00 .*: 1.00 to 3.00"), (2, "take 2.00 ")])
def test_a_free_order_is_said_to_add_only_if_it_does(tmp_path, gain, words):
    best = configured(SWEEP, tmp_path, budget=Budget.of(None, 100))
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
        optimize(replace(SWEEP, srs=ALLOWANCE.covering()[0]), tmp_path)


@pytest.mark.slow
def test_the_command_resumes_logs_and_is_deleted(
    command, tmp_path, shared_ray, mlflow_database, connect, monkeypatch, caplog
):
    (tmp_path / "mine.toml").write_text('estimator = "lmmse"\npatterns = "mcc"\nhistory_ms = 40')
    (workspace := tmp_path / "mcc-workspace").mkdir()
    (workspace / "mlflow.db").write_bytes(mlflow_database)
    line = "configure mine.toml --resource-blocks 16 --max-pilots-per-s 1200 --periods-ms 5,20"
    arguments, accept = [*line.split(), "--evaluations", "300", "--to", "best.m"], Search.accept

    def interrupt_the_race(search, task, answer):
        accept(search, task, answer)
        if search.evaluations:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Search, "accept", interrupt_the_race)
        assert "The best configuration so far" in command(*arguments)[1]
    with caplog.at_level(logging.INFO, "mcc_ray"):
        code, printed = command(*arguments)
    assert code == 0 and "Resuming the search after" in printed
    assert "periodicityAndOffset-p = sl10" in printed
    assert "srs.SRSPeriod = [10 3];" in (tmp_path / "best.m").read_text()
    assert "freqHopping.c-SRS" in command("show", "mine")[1]

    client = connect(workspace / "mlflow.db")
    experiments = [experiment.experiment_id for experiment in client.search_experiments()]
    (run,) = client.search_runs(experiments, "run_name = 'search for mine' AND status = 'FINISHED'")
    assert run.data.params["max_pilots_per_s"] == "1200" and "5ms" in run.data.tags["srs/srs"]
    assert {"gain.png", "srs.m"} <= {file.path for file in client.list_artifacts(run.info.run_id)}
    assert delete("mine", workspace).searches == 1
