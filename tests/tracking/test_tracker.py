"""The view in a workspace's own SQLite file, read back with MLflow's client."""

import dataclasses
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from mcc_ray.reporting.artifacts import FILES as ALL_FILES
from mcc_ray.reporting.drawing.palette import pattern_styles
from mcc_ray.results.loading import load
from mcc_ray.tracking import tracker as tracking
from mcc_ray.tracking.content.sweeps import identity, result_content
from mcc_ray.tracking.naming import shaded
from mcc_ray.tracking.removal import artifact_bytes, logged_places, remove_runs
from mcc_ray.tracking.run_log import RunLog
from mcc_ray.tracking.server import Patience
from mcc_ray.tracking.target import find_target
from mcc_ray.tracking.tracker import Tracker, is_logged
from tests.support import wait_until
from tests.synthetic import AWKWARD, make_result

# No sweep gives these made-up samples, and they have no throughput.
FILES = set(ALL_FILES) - {"sweep.toml", "users.png", "users_by_loss.png"}


def runs_of(client):
    experiment = client.get_experiment_by_name("mcc-ray")
    runs = client.search_runs([experiment.experiment_id])
    named = {run.info.run_name: run for run in runs}
    assert len(named) == len(runs), "a run is there twice"
    return named


@pytest.fixture
def copy(logged, tmp_path):
    return Path(shutil.copytree(logged[0].record.workspace, tmp_path / "copy"))


def test_two_first_users_of_the_file_both_get_their_runs(logged, connect):
    runs = runs_of(connect(logged[0].record.workspace / "mlflow.db"))
    awkward = {f"{pattern} · {AWKWARD[0]}" for pattern in AWKWARD}
    assert set(runs) == {"snr", "mcc · snr", "3gpp · snr", AWKWARD[0], *awkward}
    assert {run.info.status for run in runs.values()} == {"FINISHED"}
    assert {runs[name].data.params["pattern"] for name in awkward} == set(AWKWARD)
    assert list(logged[0].record.workspace.parent.iterdir()) == [logged[0].record.workspace]


def test_a_sweep_has_its_settings_files_and_curves(logged, connect):
    result = logged[0]
    client = connect(result.record.workspace / "mlflow.db")
    runs = runs_of(client)
    sweep, curve = runs["snr"], runs["3gpp · snr"]
    assert sweep.data.params["snr_db"] == "-10, 0, 30"
    assert sweep.data.tags["version.numpy"] == result.record.versions["numpy"]
    assert {each.path for each in client.list_artifacts(sweep.info.run_id)} == set(FILES)
    assert curve.data.tags["mlflow.parentRunId"] == sweep.info.run_id
    assert curve.data.params["delay_spread_ns"] == "30"
    expected = result.summary.query("pattern == '3gpp'")
    for suffix, column in (("", "nmse_db"), (".low", "nmse_db_low"), (".mean", "mean_nmse_db")):
        history = client.get_metric_history(curve.info.run_id, f"nmse_db_vs_snr_db{suffix}")
        found = {metric.step: metric.value for metric in history}
        assert found == pytest.approx(dict(zip([-10, 0, 30], expected[column], strict=True)))
    assert "nmse_db_vs_snr_db.high" not in runs[f"_x · {AWKWARD[0]}"].data.metrics  # Unbounded.


def test_a_pattern_has_its_colour_from_the_figures_and_shades_of_it(logged, connect, tmp_path):
    runs = runs_of(connect(logged[0].record.workspace / "mlflow.db"))
    blue = pattern_styles(["mcc"])["mcc"].color
    assert runs["mcc · snr"].data.tags["mlflow.runColor"] == shaded(blue, 0) == blue
    result = make_result(tmp_path, patterns=["mcc"], estimator=["fista", "hold", "sbl"])
    colors = [shaded(curve["color"], curve["shade"]) for curve in result_content(result)["curves"]]
    assert colors[0] == blue and len(set(colors)) == 3


def test_curves_so_far_are_seldom_asked_for(tmp_path, monkeypatch):
    """An hour's sweep, by a clock that each snapshot moves on by three seconds."""
    result, clock, asked = make_result(tmp_path), SimpleNamespace(now=0.0), []
    monkeypatch.setattr(tracking, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(RunLog, "is_started", True)

    def snapshot():
        asked.append(clock.now)
        clock.now += 3
        return result

    tracker = Tracker(result.record)
    while clock.now < 3600:
        clock.now += 1
        tracker.progress(int(clock.now), 4000, snapshot)
    assert asked[0] < 30 and len(asked) > 5 and 3 * len(asked) < 0.02 * 3600


def test_saved_receipts_of_format_1_are_read(tmp_path):
    record = make_result(tmp_path).record
    saved = (
        '{"format": 1, "identity": "ID", "runs": {"http://a:5000": "1f", "http://b\\tus": "2e"}}'
    )
    places = [("http://a:5000", "mcc-ray"), ("http://b", "us")]
    for mark, runs in ((identity(record), ["1f", "2e"]), ("outdated", ["", ""])):
        (record.folder / "tracking.json").write_text(saved.replace("ID", mark))
        assert tracking.receipts(record) == dict(zip(places, runs, strict=True))


def test_removing_a_sweep_leaves_nothing_of_it_and_all_of_the_others(copy, connect):
    record, database = load("snr", copy).record, copy / "mlflow.db"
    before = runs_of(connect(database))
    assert logged_places(record) == [str(database)]
    assert artifact_bytes(record) == sum((record.folder / name).stat().st_size for name in FILES)
    remove_runs(record)
    gone = {name for name in before if name.endswith("snr")}
    assert len(gone) == 3 and set(runs_of(connect(database))) == set(before) - gone
    with closing(sqlite3.connect(database)) as connection:
        dump = "".join(connection.iterdump())
    assert not [name for name in gone if before[name].info.run_id in dump]
    assert len(list((copy / "mlflow-artifacts").iterdir())) == 1
    assert is_logged(load(AWKWARD[0], copy).record, find_target(copy, None))
    assert (logged_places(record), artifact_bytes(record)) == ([], 0)


def test_only_our_experiments_follow_a_database_that_has_moved(copy, connect, tmp_path):
    record, database = load("snr", copy).record, (copy / "mlflow.db").rename(copy / "own.db")
    client, elsewhere = connect(database), (tmp_path / "project/mlflow-artifacts").as_uri()
    theirs = client.create_run(client.create_experiment("theirs", elsewhere)).info
    client.log_text(theirs.run_id, "weights", "model.txt")
    assert is_logged(record, find_target(copy, f"sqlite:///{database}"))
    assert runs_of(client)["snr"].info.artifact_uri.startswith(copy.as_uri())
    assert client.get_experiment(theirs.experiment_id).artifact_location == elsewhere
    assert [file.path for file in client.list_artifacts(theirs.run_id)] == ["model.txt"]


def test_only_our_experiments_are_restored(copy, connect):
    from mcc_ray.tracking.experiments import open_experiment

    client, target = connect(copy / "mlflow.db"), find_target(copy, None)
    for experiment in ("1", client.create_experiment("theirs")):
        client.delete_experiment(experiment)
    open_experiment(target, copy, Patience())
    with pytest.raises(LookupError, match="'theirs' was deleted"):
        open_experiment(dataclasses.replace(target, experiment="theirs"), copy, Patience())
    assert {each.name for each in client.search_experiments()} == {"Default", "mcc-ray"}


def test_a_run_that_a_user_has_put_below_ours_is_not_removed(copy, connect):
    client = connect(copy / "mlflow.db")
    below = {"mlflow.parentRunId": runs_of(client)["snr"].info.run_id}
    client.create_run("1", tags=below, run_name="snr, by hand")
    remove_runs(load("snr", copy).record)
    assert [name for name in runs_of(client) if "snr" in name] == ["snr, by hand"]


def test_a_copy_leaves_the_runs_of_its_original_in_a_shared_file(copy, connect, caplog):
    shared = shutil.copy(copy / "mlflow.db", copy.parent / "shared.db")
    remove_runs(load("snr", copy).record, f"sqlite:///{shared}")
    assert {"snr", "mcc · snr"} <= set(runs_of(connect(shared)))
    (warning,) = caplog.messages
    assert str(shared) in warning and "another workspace" in warning


@pytest.mark.slow
def test_recomputed_results_get_a_new_run_in_the_named_experiment(copy, connect, spares):
    client, result = connect(copy / "mlflow.db"), load("snr", copy)
    for edition in ("", "again"):
        tracker = Tracker(result.record, None, spares, experiment="other")
        tracker.start()
        for point in result.record.points:
            point.edition = edition
        tracker.finish(result)
    runs = client.search_runs([client.get_experiment_by_name("other").experiment_id])
    assert len({run.info.run_name for run in runs}) == len(runs) == 6
    remove_runs(result.record)
    assert not client.search_runs([runs[0].info.experiment_id])


def test_a_copy_is_shown_again_without_mlflow_and_has_its_own_artifacts(copy, connect, python):
    program = """
import subprocess, sys
from mcc_ray.reporting.artifacts import write_artifacts
from mcc_ray.tracking.tracker import Tracker
from mcc_ray.results.loading import load
subprocess.Popen = None
result = load("snr", sys.argv[1])
write_artifacts(result)
Tracker(result.record, None).finish(result)
print({"mlflow", "matplotlib"} & set(sys.modules))
"""
    assert python(program, copy).strip() == "set()"
    client = connect(copy / "mlflow.db")
    runs = runs_of(client)
    assert all(run.info.artifact_uri.startswith(copy.as_uri()) for run in runs.values())
    figure = Path(client.download_artifacts(runs["snr"].info.run_id, "figure.png", copy.parent))
    assert figure.read_bytes() == load("snr", copy).figure_path.read_bytes()


def test_what_was_deleted_counts_as_not_logged(copy, connect):
    target = find_target(copy, None)
    first, second = (load(name, copy).record for name in ("snr", AWKWARD[0]))
    assert is_logged(first, target) and is_logged(second, target)
    client = connect(copy / "mlflow.db")
    client.delete_run(runs_of(client)["snr"].info.run_id)
    assert not is_logged(first, target)
    shutil.rmtree(copy / "mlflow-artifacts")
    assert not is_logged(second, target)
    target.database.unlink()
    assert not is_logged(second, target)
    assert not target.database.exists()


@pytest.mark.slow
def test_a_stopped_sweep_is_killed_and_resumes_in_the_same_run(copy, connect, monkeypatch):
    monkeypatch.setattr(tracking, "_PROGRESS_EVERY_S", 0)
    monkeypatch.setattr(tracking, "_DRIVER_SHARE", 1e9)
    monkeypatch.setattr("mcc_ray.tracking.run_log._ABORT_S", 60)  # The machine may be busy.
    client = connect(copy / "mlflow.db")
    environment, children = dict(os.environ), set(psutil.Process().children())
    result = make_result(copy, "snr", snr_db=[0.0, 10.0], window=4)
    name = "snr"  # It takes the name from the earlier version.
    # While it is recomputed, it has another identity than in the end.
    unfinished = [dataclasses.replace(p, edition="unfinished") for p in result.record.points]
    tracker = Tracker(dataclasses.replace(result.record, points=unfinished), None)
    tracker.start()
    tracker.progress(25, 100, lambda: result)
    curve = f"mcc (so far) · {name}"
    wait_until(lambda: curve in (runs := runs_of(client)) and runs[curve].data.metrics, curve)
    assert runs_of(client)[name].info.status == "RUNNING"
    (child,) = set(psutil.Process().children()) - children
    child.terminate()  # As Slurm and Ray Jobs do, to every process of a job.
    tracker.abort("KILLED")
    stopped = runs_of(client)[name]
    assert (stopped.info.status, stopped.data.tags["progress"]) == ("KILLED", "25% of 100 solves")
    assert runs_of(client)[curve].info.status == "KILLED"

    Tracker(result.record, None).finish(result)
    resumed = runs_of(client)[name]
    assert (resumed.info.run_id, resumed.info.status) == (stopped.info.run_id, "FINISHED")
    assert curve not in runs_of(client)
    assert is_logged(result.record, find_target(copy, None))
    assert set(psutil.Process().children()) == children
    assert dict(os.environ) == environment


@pytest.mark.slow
def test_a_hard_kill_leaves_no_process_and_the_next_sweep_closes_the_run(copy, connect, spares):
    client = connect(copy / "mlflow.db")
    make_result(copy, "doomed")
    program = """
import sys, time
from mcc_ray.tracking.tracker import Tracker
from mcc_ray.workspace.names import find_record
record = find_record(sys.argv[1], "doomed")
with record.lock():
    Tracker(record, None).start()
    time.sleep(300)
"""
    with subprocess.Popen([sys.executable, "-c", program, copy]) as driver:
        try:
            wait_until(lambda: "doomed" in runs_of(client), "the run")
            (child,) = psutil.Process(driver.pid).children()
        finally:
            driver.send_signal(signal.SIGKILL)

    def has_ended():
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(has_ended, "the process to end")
    assert runs_of(client)["doomed"].info.status == "RUNNING"
    other = make_result(copy, "other")
    Tracker(other.record, None, spares).finish(other)
    assert runs_of(client)["doomed"].info.status == "KILLED"


def test_a_damaged_file_gives_one_warning_and_is_left_alone(tmp_path, spares, caplog):
    result = make_result(tmp_path)
    (tmp_path / "mlflow.db").write_bytes(b"not a database" * 100)
    Tracker(result.record, None, spares).finish(result)
    (warning,) = caplog.messages
    assert "not a database" in warning and "deleting that file" in warning
    assert (tmp_path / "mlflow.db").read_bytes() == b"not a database" * 100
