import pytest

from mcc_ray.reporting.artifacts import write_artifacts
from mcc_ray.tracking.tracker import Tracker, spare_processes
from tests.synthetic import AWKWARD, make_result


@pytest.fixture(scope="session")
def spares():
    """The process that has MLflow loaded, which takes seconds, passed from test to test."""
    with spare_processes() as spares:
        yield spares


@pytest.fixture(scope="session")
def logged(tmp_path_factory, spares):
    """Two sweeps that met a new SQLite file at the same moment. Tests change only copies of it."""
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
