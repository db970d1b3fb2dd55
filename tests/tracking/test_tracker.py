"""The view in a workspace's own SQLite file, read back with MLflow's client."""

import dataclasses
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from mcc_ray.errors import InputError
from mcc_ray.reporting.artifacts import FILES
from mcc_ray.results.result import load
from mcc_ray.tracking.content import MOST_CURVES, result_content
from mcc_ray.tracking.target import find_target
from mcc_ray.tracking.tracker import Tracker, is_logged
from tests.synthetic import AWKWARD, make_result


def runs_of(client):
    experiment = client.get_experiment_by_name("mcc-ray")
    runs = client.search_runs([experiment.experiment_id])
    named = {run.info.run_name: run for run in runs}
    assert len(named) == len(runs), "a run is there twice"
    return named


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


@pytest.fixture
def copy(logged, tmp_path):
    return Path(shutil.copytree(logged[0].record.workspace, tmp_path / "copy"))


def test_two_first_users_of_the_file_both_get_their_runs(logged, connect):
    runs = runs_of(connect(logged[0].record.workspace / "mlflow.db"))
    awkward = {f"{AWKWARD[0]}: {pattern}" for pattern in AWKWARD}
    assert set(runs) == {"snr", "snr: mcc", "snr: 3gpp", AWKWARD[0], *awkward}
    assert {run.info.status for run in runs.values()} == {"FINISHED"}
    assert {runs[name].data.params["pattern"] for name in awkward} == set(AWKWARD)
    assert list(logged[0].record.workspace.parent.iterdir()) == [logged[0].record.workspace]


def test_a_sweep_has_its_settings_files_and_curves(logged, connect):
    result = logged[0]
    client = connect(result.record.workspace / "mlflow.db")
    runs = runs_of(client)
    sweep, curve = runs["snr"], runs["snr: 3gpp"]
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
    assert "nmse_db_vs_snr_db.high" not in runs[f"{AWKWARD[0]}: _x"].data.metrics  # Unbounded.


@pytest.mark.parametrize(
    ("axes", "steps"),
    [
        ({"interval_ms": [2.5, 40.0, 0.125]}, {"nmse_db_vs_interval_us": [125, 2500, 40000]}),
        (
            {"snr_db": [-2.5, 0.0, 5.0]},
            {"nmse_db_vs_snr_db": [0, 5], "nmse_db_vs_snr_millidb": [-2500, 0, 5000]},
        ),
        ({"snr_db": [1 / 3, 2 / 3]}, {"nmse_db_vs_snr_microdb": [333333, 666667]}),
        ({"window": [4, 6, 8], "snr_db": [0.0, 5.0]}, {"nmse_db_vs_window": [4, 6, 8]}),
        ({"estimator": ["fista", "hold"]}, {"nmse_db": [0]}),
    ],
)
def test_steps_are_the_swept_values_in_a_named_unit(tmp_path, axes, steps):
    curves = result_content(make_result(tmp_path, **axes))["curves"]
    assert len({curve["name"] for curve in curves}) == len(curves)
    for curve in curves:
        found = {}
        for name, _, step in curve["metrics"]:
            if "." not in name:
                found.setdefault(name, []).append(step)
        assert found == steps


def test_a_channel_without_the_swept_setting_has_a_single_value(tmp_path):
    axes = {"patterns": ["mcc"], "channel": ["TDL-A", "CDL-B"], "direction_deg": [0.0, 90.0]}
    tdl, cdl = result_content(make_result(tmp_path, **axes))["curves"]
    assert (tdl["metrics"][0][0], cdl["metrics"][0][0]) == ("nmse_db", "nmse_db_vs_direction_deg")
    assert "direction_deg" not in tdl["params"]


def test_too_many_curves_are_cut_and_the_run_says_so(tmp_path):
    patterns = [f"p{number}" for number in range(MOST_CURVES + 1)]
    content = result_content(make_result(tmp_path, patterns=patterns, realizations=1))
    assert len(content["curves"]) == MOST_CURVES
    assert f"{MOST_CURVES} of {MOST_CURVES + 1} curves" in content["tags"]["notes"]


def test_a_copy_is_shown_again_without_mlflow_and_has_its_own_artifacts(copy, connect, python):
    program = """
import subprocess, sys
from mcc_ray.reporting.artifacts import write_artifacts
from mcc_ray.tracking.tracker import Tracker
from mcc_ray.results.result import load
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


def test_a_stopped_sweep_is_killed_and_resumes_in_the_same_run(copy, connect):
    client = connect(copy / "mlflow.db")
    environment, children = dict(os.environ), set(psutil.Process().children())
    result = make_result(copy, "snr", snr_db=[0.0, 10.0], window=4)
    name = result.reference  # The plain name is taken.
    # Until its pattern is solved, a point has no key.
    unsolved = [dataclasses.replace(point, key="") for point in result.record.points]
    tracker = Tracker(dataclasses.replace(result.record, points=unsolved), None)
    tracker.start()
    tracker.progress(25, 100)
    wait_for(lambda: name in (runs := runs_of(client)) and "progress" in runs[name].data.tags)
    assert runs_of(client)[name].info.status == "RUNNING"
    (child,) = set(psutil.Process().children()) - children
    child.terminate()  # As Slurm and Ray Jobs do, to every process of a job.
    tracker.abort("KILLED")
    stopped = runs_of(client)[name]
    assert (stopped.info.status, stopped.data.tags["progress"]) == ("KILLED", "25% of 100 solves")

    Tracker(result.record, None).finish(result)
    resumed = runs_of(client)[name]
    assert (resumed.info.run_id, resumed.info.status) == (stopped.info.run_id, "FINISHED")
    assert is_logged(result.record, find_target(copy, None))
    assert set(psutil.Process().children()) == children
    assert dict(os.environ) == environment


def test_a_hard_kill_leaves_no_process_and_the_next_sweep_closes_the_run(copy, connect):
    client = connect(copy / "mlflow.db")
    make_result(copy, "doomed")
    program = """
import sys, time
from mcc_ray.tracking.tracker import Tracker
from mcc_ray.results.record import find_record
record = find_record(sys.argv[1], "doomed")
with record.lock():
    Tracker(record, None).start()
    time.sleep(300)
"""
    with subprocess.Popen([sys.executable, "-c", program, copy]) as driver:
        try:
            wait_for(lambda: "doomed" in runs_of(client))
            (child,) = psutil.Process(driver.pid).children()
        finally:
            driver.send_signal(signal.SIGKILL)

    def has_ended():
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(has_ended)
    assert runs_of(client)["doomed"].info.status == "RUNNING"
    other = make_result(copy, "other")
    Tracker(other.record, None).finish(other)
    assert runs_of(client)["doomed"].info.status == "KILLED"


def test_a_damaged_file_gives_one_warning_and_is_left_alone(tmp_path, caplog):
    result = make_result(tmp_path)
    (tmp_path / "mlflow.db").write_bytes(b"not a database" * 100)
    Tracker(result.record, None).finish(result)
    (warning,) = caplog.messages
    assert "not a database" in warning and "deleting that file" in warning
    assert (tmp_path / "mlflow.db").read_bytes() == b"not a database" * 100


@pytest.mark.parametrize(
    "uri",
    [
        *("", "localhost:5000", "./mlruns", "file:///mlruns", "http://", "sqlite:///:memory:", 5),
        *("ftp://me:hunter2@localhost", "http://me:hunter2/x@localhost", "http://me:hunter2@[::"),
        *("http://me:12?hunter2@localhost", "http://me:hunter2@localhost:99999"),
    ],
)
def test_a_bad_uri_is_refused_without_being_repeated(tmp_path, uri):
    with pytest.raises(InputError, match="tracking_uri") as refusal:
        Tracker(make_result(tmp_path).record, uri)
    assert "hunter2" not in str(refusal.value)
