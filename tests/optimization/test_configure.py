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
    Sampling,
    Srs,
    Sweep,
    delete,
)
from mcc_ray.optimization.budget import Budget
from mcc_ray.optimization.checkpoint import Checkpoint
from mcc_ray.optimization.loading import outcome_of
from mcc_ray.optimization.srs.allowance import Allowance
from mcc_ray.optimization.srs.forecast import SearchForecast
from mcc_ray.optimization.srs.problem import SrsProblem
from mcc_ray.optimization.srs.tournament import Tournament
from mcc_ray.optimization.verdict import Gain
from mcc_ray.reporting.search_figures import search_figure
from tests.nr.test_allocation import over_the_air
from tests.optimization.srs_cases import ALLOWANCE, CITY, SWEEP
from tests.optimization.test_search import drive
from tests.receivers import Scaled
from tests.support import compute_here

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


@pytest.mark.parametrize(("gain", "words"), [(-2, "add 2.00 .*: 1.00 to 3.00"), (2, "take 2.00 ")])
def test_a_free_order_is_said_to_add_only_if_it_does(finished, gain, words):
    best = judged(*finished, [finished[0].leader])
    free = Gain("free order", gain, gain - 1, gain + 1, False, 0)
    best.verdicts[0] = replace(best.verdicts[0], gains=(free,))
    assert re.search(f"would {words}", str(best))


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
