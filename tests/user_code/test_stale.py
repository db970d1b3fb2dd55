"""No edit leaves old results in place. One real Ray serves all, so its workers are reused."""

import importlib
import shutil
from dataclasses import replace

import numpy as np
import pytest

from mcc_ray import InputError, MccRayError, Sweep, load_sweeps
from mcc_ray.cluster.backlog import Backlog
from mcc_ray.cluster.startup.session import ray_session
from mcc_ray.sweep.plan import Plan
from mcc_ray.workspace.folder import create_workspace
from tests.user_code.studies import CONSTANT, OFF, ON, STUDIES, study, write

pytestmark = pytest.mark.slow
SOLVES = 2 * 4


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """A folder whose `site-packages` is on the path of this process and of Ray's one worker."""
    folder = tmp_path_factory.mktemp("studies")
    (folder / "site-packages").mkdir()
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder / "site-packages")
        patch.setenv("PYTHONPATH", str(folder / "site-packages"), prepend=":")
        with ray_session(cpus=1):
            yield folder


def compute(sweep, workspace, after_planning=lambda: None):
    """Return the count of solves computed and the samples. As `run`, without figures and MLflow."""
    from mcc_ray.cluster.scheduler import Scheduler

    create_workspace(workspace)
    plan = Plan(load_sweeps(sweep)[0] if not isinstance(sweep, Sweep) else sweep, workspace)
    after_planning()
    backlog = Backlog(plan)
    Scheduler(backlog, lambda: None).run()
    return backlog.tally.computed, np.array(list(backlog.samples["nmse"].values()))


def is_off(samples):
    off = np.isclose(samples, 1)
    assert off.all() or not off.any(), "one point holds two versions"
    return off.all()


@pytest.mark.parametrize("name", STUDIES)
def test_an_edit_changes_the_result_and_a_new_axis_value_does_not(root, tmp_path, name):
    folder, files = root / tmp_path.name, STUDIES[name]
    computed, before = compute(write(folder, files), tmp_path)
    assert computed == SOLVES and not is_off(before)
    computed, wider = compute(write(folder, files, "snr_db=[20]", "snr_db=[20, 30]"), tmp_path)
    assert computed == SOLVES and np.array_equal(wider[:1], before)
    computed, after = compute(write(folder, files, ON, OFF), tmp_path)
    assert computed == SOLVES and is_off(after)


LATE = study("helpers.GAIN", inside="import helpers", files={"helpers.py": CONSTANT})
EARLY = study("helpers.GAIN", top="import helpers", files={"helpers.py": CONSTANT})


def test_more_realizations_after_an_edit_do_not_mix_versions(root, tmp_path):
    (sweep,) = load_sweeps(write(tmp_path / "a", LATE))
    assert not is_off(compute(sweep, tmp_path)[1])
    write(tmp_path / "a", LATE, ON, OFF)
    computed, samples = compute(replace(sweep, realizations=4), tmp_path)
    assert computed == 2 * SOLVES and is_off(samples)


@pytest.mark.parametrize("files", [EARLY, LATE])
def test_each_sweep_file_has_its_own_helpers(root, tmp_path, files):
    (a,) = load_sweeps(write(tmp_path / "a", files))
    (b,) = load_sweeps(write(tmp_path / "b", files, ON, OFF))
    assert [is_off(compute(sweep, tmp_path)[1]) for sweep in (a, b)] == [False, True]
    both = replace(a, estimator=[a.estimator[0], replace(b.estimator[0], label="b")])
    computed, samples = compute(both, tmp_path)
    assert computed == 0 and list(map(is_off, samples)) == [False, True]


def test_workers_run_what_was_hashed_whatever_is_on_their_disk(root, tmp_path):
    a, b = tmp_path / "a", tmp_path / "b"
    assert not is_off(compute(write(a, LATE), tmp_path, lambda: write(a, LATE, ON, OFF))[1])
    assert is_off(compute(write(b, LATE, ON, OFF), tmp_path, lambda: shutil.rmtree(b))[1])


def test_a_data_file_that_changes_under_a_run_stops_it(root, tmp_path):
    files = study("__import__('numpy').load(W)", f"W = {str(tmp_path / 'w.npy')!r}")
    np.save(tmp_path / "w.npy", 1.0)
    with pytest.raises(MccRayError, match=r"w\.npy, which your code names, has changed"):
        compute(write(tmp_path / "a", files), tmp_path, lambda: np.save(tmp_path / "w.npy", 0.0))


def test_an_import_that_was_not_hashed_is_refused_even_if_caught(root, tmp_path):
    hidden = """
        import contextlib, sys
        def gain():
            sys.path.append(__file__[:-4] + "elsewhere")
            with contextlib.suppress(Exception):
                import unforeseen
            return 1
    """
    files = study("gain()", hidden, files={"elsewhere/unforeseen.py": ""})
    with pytest.raises(MccRayError, match=r"imports .*unforeseen\.py in a way that"):
        compute(write(tmp_path / "a", files), tmp_path)


def test_a_notebook_counts_as_it_stands_in_memory(root, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "notebook_helper.py").write_text(CONSTANT)
    cells = {"__name__": "__main__"}
    exec(study("SCALE * notebook_helper.GAIN", "import notebook_helper\nSCALE = 1")["s.py"], cells)
    assert not is_off(compute(cells["sweep"], tmp_path)[1])
    cells["SCALE"] = 0
    assert is_off(compute(cells["sweep"], tmp_path)[1])
    cells["SCALE"] = 1
    assert compute(cells["sweep"], tmp_path)[0] == 0

    (tmp_path / "notebook_helper.py").write_text("GAIN = 0\n")
    with pytest.raises(InputError, match=r"notebook_helper\.py was edited.*importlib\.reload"):
        compute(cells["sweep"], tmp_path)
    importlib.reload(cells["notebook_helper"])
    assert is_off(compute(cells["sweep"], tmp_path)[1])
