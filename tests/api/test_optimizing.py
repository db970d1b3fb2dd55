"""`optimize` and its command, on a real Ray and a real MLflow."""

import json
import logging
from dataclasses import replace

import pytest
from typer.testing import CliRunner

from mcc_ray import InputError, Sweep, delete, load_sweeps, optimize, read_pattern
from mcc_ray.cli import app
from mcc_ray.optimization.budget import Budget
from mcc_ray.optimization.pattern_problem import PatternProblem
from mcc_ray.optimization.search import Search
from mcc_ray.sweep.planning.plan import Plan

SWEEP = """
name = "mine"
patterns = ["3gpp", "chirp"]
k = 8
tones = 64
window = 5
interval_ms = 5
delay_spread_ns = 200
snr_db = [20, 30]
estimator = "lmmse"
realizations = 60
"""


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.toml").write_text(SWEEP)
    return tmp_path


@pytest.mark.slow
def test_an_interrupted_search_resumes_and_all_is_logged(
    folder, shared_ray, mlflow_database, connect, monkeypatch, caplog
):
    (sweep,) = load_sweeps("mine.toml")
    (workspace := folder / "w").mkdir()
    (workspace / "mlflow.db").write_bytes(mlflow_database)
    accept = Search.accept

    def interrupt(*_):
        raise KeyboardInterrupt

    def interrupt_the_race(search, task, answer):
        accept(search, task, answer)
        if search.evaluations:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Search, "accept", interrupt_the_race)
        optimize(sweep, workspace, evaluations=300)
    assert "The best pattern so far" in caplog.text
    (checkpoint,) = workspace.glob("searches/*.json")
    assert 0 < json.loads(checkpoint.read_bytes())["search"]["evaluations"] < 100

    with caplog.at_level(logging.INFO, "mcc_ray"):
        done = command(
            *("optimize", "mine.toml", "--evaluations", 300, "--workspace", "w", "--to", "p.json")
        )
    assert "Resuming the search" in caplog.text
    assert "clearly beats every fair pattern" in done.stdout
    alone = Search(PatternProblem(Plan(sweep, workspace), 8), Budget.of(None, 300), None)
    while task := alone.take(1):
        alone.accept(task, task.run())
    assert read_pattern("p.json").subbands == alone.leader
    assert command("score", "p.json").exit_code == 0

    first = optimize(sweep, workspace, evaluations=300)  # It is finished, so nothing is added.
    client = connect(workspace / "mlflow.db")
    experiments = [experiment.experiment_id for experiment in client.search_experiments()]
    (run,) = client.search_runs(experiments, "run_name = 'search for mine' AND status = 'FINISHED'")
    assert run.data.metrics["k8/gain_db_low"] > 0
    steps = client.get_metric_history(run.info.run_id, "k8/evaluations")
    assert max(step.value for step in steps) == alone.evaluations
    files = {file.path for file in client.list_artifacts(run.info.run_id)}
    assert {"gain.png", "optimized-k8.json", "optimized-k8-schedule.csv"} <= files

    # The stored pattern joins a later sweep, whose own search runs against the clock.
    best = optimize(replace(sweep, patterns="p.json"), workspace, time_limit_s=0.3)
    assert list(best.gains.versus) == ["optimized"] and best.pattern.name == "optimized-2"
    assert best.pattern.is_fair and best.figure_path.exists()

    # A recomputation that stops before the judging still owes that.
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Search, "take", interrupt)
        optimize(sweep, workspace, evaluations=300, recompute=True)
    again = optimize(sweep, workspace, evaluations=300).result
    assert (again.reference, again.reused) == (first.result.reference, 0)

    assert delete(best.result.reference, workspace).searches == 1
    assert list(workspace.glob("searches/*.json")) == [checkpoint]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["mine.toml", "--to", "p.txt"], "must end in .json"),
        (["mine.toml", "--to", "mine.toml/p.json"], "is a file"),
        (["mine.toml", "--time-limit", "-1"], "time_limit_s"),
        (["mine.toml", "--set", "realizations=3"], "at least 6"),
        (["paper"], "several sweeps"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(folder, arguments, message):
    with pytest.raises(InputError, match=message):
        command("optimize", *arguments)
    assert [path.name for path in folder.iterdir()] == ["mine.toml"]


def test_only_a_sweep_is_taken():
    with pytest.raises(InputError, match="is no Sweep"):
        optimize([Sweep()])
