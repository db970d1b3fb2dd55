import gc
import logging
import os
import subprocess
import sys

# Before NumPy loads: test processes and Ray's workers share few cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"

from contextlib import nullcontext

import pytest
from hypothesis import settings

# With this many modules loaded, frequent collections would take a tenth of the time.
gc.set_threshold(100_000)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

LONGEST_FILES = {
    *("test_jobs_cluster.py", "test_stale.py", "test_scheduler.py", "test_server.py"),
    *("test_ui.py", "test_example.py", "test_every_output.py", "test_subclasses.py"),
}


def pytest_collection_modifyitems(items):
    """Start the longest files first, so that no core idles while the other finishes one."""
    items.sort(key=lambda item: item.path.name not in LONGEST_FILES)


@pytest.fixture(scope="module")
def shared_ray(spares):
    """One embedded Ray for a module's tests, which `run` finds and leaves running.

    Those runs also share the process that has MLflow loaded.
    """
    from mcc_ray.cluster.startup.session import ray_session

    with ray_session(cpus=2), pytest.MonkeyPatch.context() as patch:
        patch.setattr("mcc_ray.api.driver.spare_processes", lambda: nullcontext(spares))
        yield


@pytest.fixture(scope="session")
def connect():
    """Return a function from a SQLite file or a URL to a real MLflow client."""
    from mcc_ray.tracking.target import QUIET

    with pytest.MonkeyPatch.context() as patch:
        for name, value in QUIET.items():
            patch.setenv(name, value)
        from mlflow import MlflowClient

        from mcc_ray.tracking.client import database_uri

        yield lambda place: MlflowClient(place if isinstance(place, str) else database_uri(place))


@pytest.fixture
def python():
    """Return a function that runs a program in a new interpreter, and returns what it printed."""

    def run(program, *arguments, **environment):
        command = [sys.executable, "-c", program, *map(str, arguments)]
        env = os.environ | environment
        return subprocess.run(
            command, env=env, check=True, text=True, stdout=subprocess.PIPE
        ).stdout

    return run


@pytest.fixture(scope="session")
def mlflow_database(tmp_path_factory, connect):
    """The bytes of a new MLflow database. A workspace that starts with them saves some seconds."""
    from mcc_ray.tracking.experiments import prepare_database

    path = tmp_path_factory.mktemp("mlflow") / "mlflow.db"
    prepare_database(path)
    return path.read_bytes()


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Return a function that runs `mcc-ray` in this process, and gives its exit code and output."""
    from mcc_ray.cli import main

    monkeypatch.chdir(tmp_path)
    # `main` takes the logger over, which later tests must not notice.
    logger = logging.getLogger("mcc_ray")
    level = logger.level
    monkeypatch.setattr(logger, "handlers", [])
    monkeypatch.setattr(logger, "propagate", True)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["mcc-ray", *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        printed = capsys.readouterr()
        return ended.value.code or 0, printed.out + printed.err

    yield run
    logger.setLevel(level)


@pytest.fixture(scope="session")
def spares():
    """The process that has MLflow loaded, which takes seconds, passed from test to test."""
    from mcc_ray.tracking.tracker import spare_processes

    with spare_processes() as spares:
        yield spares


@pytest.fixture(scope="session")
def logged(tmp_path_factory, spares):
    """Two sweeps that met a new SQLite file at the same moment. Tests change only copies of it."""
    from mcc_ray.reporting.artifacts import write_artifacts
    from mcc_ray.tracking.tracker import Tracker
    from tests.synthetic import AWKWARD, make_result

    workspace = tmp_path_factory.mktemp("logged") / "w %41 #1? 导"
    results = [
        make_result(workspace, "snr", snr_db=[-10.0, 0.0, 30.0]),
        make_result(workspace, AWKWARD[0], patterns=AWKWARD, snr_db=[0.0, 10.0], realizations=5),
    ]
    trackers = [Tracker(result.record, None, spares) for result in results]
    with results[0].record.lock(), results[1].record.lock():
        for tracker in trackers:
            tracker.start()
        for tracker, result in zip(trackers, results, strict=True):
            write_artifacts(result)
            tracker.finish(result)
    return results
