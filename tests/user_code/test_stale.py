"""No edit leaves old results in place. One real Ray serves all, so its workers are reused."""

import importlib
import os
import py_compile
import shutil
import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from mcc_ray import MccRayError, Sweep, load_sweeps
from mcc_ray.cluster.backlog import Backlog
from mcc_ray.cluster.startup.session import ray_session
from mcc_ray.sweep.planning.plan import Plan
from mcc_ray.user_code.packing import pack
from mcc_ray.workspace.folder import create_workspace
from tests.user_code.studies import CONSTANT, FUNCTION, OFF, ON, STUDIES, study, write

pytestmark = pytest.mark.slow
SOLVES = 2 * 4


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """A folder whose `site-packages` is on the path of this process and of Ray's one worker."""
    folder = tmp_path_factory.mktemp("studies")
    (folder / "site-packages").mkdir()
    with pytest.MonkeyPatch.context() as patch, np.printoptions():
        patch.syspath_prepend(folder / "site-packages")
        patch.setenv("PYTHONPATH", str(folder / "site-packages"), prepend=":")
        patch.chdir(folder)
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


def key_of(path):
    return pack("", load_sweeps(path)[0].estimator[0].estimator).key


def is_off(samples):
    off = np.isclose(samples, 1)
    assert off.all() or not off.any(), "one point holds two versions"
    return off.all()


@pytest.mark.parametrize("name", STUDIES)
def test_an_edit_changes_the_result_and_a_new_axis_value_does_not(root, tmp_path, name):
    """The last run's worker lacks the user's folder, unless text in the sweep file names it."""
    folder, files = Path(tempfile.mkdtemp(dir=root)), STUDIES[name]
    computed, before = compute(write(folder, files), tmp_path)
    assert computed == SOLVES and not is_off(before)
    computed, wider = compute(write(folder, files, "snr_db=[20]", "snr_db=[20, 30]"), tmp_path)
    assert computed == SOLVES and np.array_equal(wider[:1], before)
    gone = partial(shutil.rmtree, folder) if name != "data read in a method" else lambda: None
    computed, after = compute(write(folder, files, ON, OFF), tmp_path, gone)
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
    with pytest.raises(MccRayError, match=r"w\.npy, which your code reads, has changed"):
        compute(write(tmp_path / "a", files), tmp_path, lambda: np.save(tmp_path / "w.npy", 0.0))


def test_a_module_on_a_path_that_a_method_adds_counts(root, tmp_path):
    inside = "import sys; sys.path.append(__file__[:-4] + 'elsewhere'); import hidden"
    files = study("hidden.GAIN", inside=inside, files={"elsewhere/hidden.py": CONSTANT})
    assert not is_off(compute(write(tmp_path / "a", files), tmp_path)[1])
    assert is_off(compute(write(tmp_path / "a", files, ON, OFF), tmp_path)[1])


def test_cached_bytecode_of_an_edited_library_is_not_run(root, tmp_path):
    library = root / "site-packages/quick.py"
    path = write(tmp_path / "a", study("quick.GAIN", inside="import quick"))
    library.write_text(CONSTANT)
    os.utime(library, (1e9, 1e9))
    py_compile.compile(library)
    assert not is_off(compute(path, tmp_path)[1])
    library.write_text(CONSTANT.replace(ON, OFF))
    os.utime(library, (1e9, 1e9))
    assert is_off(compute(path, tmp_path)[1])


def test_each_value_of_an_axis_is_tried(root, tmp_path):
    gain = "float(open(f'{__file__[:-4]}w{-10 * math.log10(noise_var[0]):.0f}').read())"
    files = study(gain, "import math", files={"w20": "1", "w30": ON})
    files["s.py"] = files["s.py"].replace("[20]", "[20, 30]")
    keys = [Plan(load_sweeps(write(tmp_path, files, ON, w))[0], tmp_path).id for w in (ON, OFF)]
    assert keys[0] != keys[1]


def test_a_forest_from_a_file_is_computed_once(root, tmp_path):
    import joblib
    from sklearn.ensemble import RandomForestRegressor

    top = "import joblib\nFOREST = joblib.load('forest.joblib')"
    path = write(tmp_path / "a", study("FOREST.predict([[0]])[0]", top))
    keys = []
    for gain in (1, 0, 0):
        forest = RandomForestRegressor(2, random_state=0).fit([[0], [9]] * 20, [gain, 5] * 20)
        joblib.dump(forest, tmp_path / "a/forest.joblib")
        keys.append(key_of(path))
    assert keys[0] != keys[1] == keys[2]
    assert is_off(compute(path, tmp_path)[1]) and compute(path, tmp_path)[0] == 0


def test_pytorch_resumes_and_gets_the_defaults_that_a_helper_sets(root, tmp_path):
    torch = pytest.importorskip("torch")
    helper = "import torch\ntorch.set_default_dtype(torch.float64)\n"
    top = """
        import torch, defaults
        NET = torch.nn.Linear(1, 1, bias=False)
        torch.nn.init.constant_(NET.weight, 1.00)
    """
    # In single precision the input is 0.
    files = study("NET(torch.tensor([1e-60]) * 1e60).item()", top, files={"defaults.py": helper})
    try:
        computed, samples = compute(write(tmp_path / "a", files), tmp_path)
        assert computed == SOLVES and not is_off(samples)
        assert compute(tmp_path / "a/s.py", tmp_path)[0] == 0
        assert key_of(tmp_path / "a/s.py") != key_of(write(tmp_path / "a", files, ON, OFF))
    finally:
        torch.set_default_dtype(torch.float32)


def test_a_notebook_under_autoreload_follows_an_edit(root, tmp_path, monkeypatch):
    from IPython.core.interactiveshell import InteractiveShell

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])  # The shell replaces it.
    helper, shell = tmp_path / "reloaded.py", InteractiveShell()
    helper.write_text(FUNCTION)
    shell.run_cell("%load_ext autoreload\n%autoreload 2").raise_error()
    shell.run_cell(study("reloaded.gain()", "import reloaded")["s.py"]).raise_error()
    assert not is_off(compute(shell.user_ns["sweep"], tmp_path)[1])
    helper.write_text(FUNCTION.replace(ON, "0"))
    shell.run_cell("assert reloaded.gain() == 0").raise_error()
    assert is_off(compute(shell.user_ns["sweep"], tmp_path)[1])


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
    assert "reload" in Plan(cells["sweep"], tmp_path).notes()[0]
    assert not is_off(compute(cells["sweep"], tmp_path)[1])
    importlib.reload(cells["notebook_helper"])
    assert is_off(compute(cells["sweep"], tmp_path)[1])
