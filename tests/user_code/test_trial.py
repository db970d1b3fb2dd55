"""What a trial sees of a user's code, and what it says of it."""

import shutil
import sqlite3
import subprocess
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import h5py
import pytest

from mcc_ray import InputError, Sampling, Sweep, load_sweeps
from mcc_ray.sweep.planning import keys_used, trial
from mcc_ray.sweep.planning.plan import Plan
from mcc_ray.user_code import packing
from mcc_ray.user_code.packing import pack
from mcc_ray.user_code.proxy import opened
from tests.cluster.isolation import require
from tests.receivers import Careless, Restless
from tests.support import DATA, compute_here
from tests.user_code.studies import CONSTANT, study, write

SMALL = Sweep(patterns="3gpp", k=4, tones=16, realizations=2)
SAMPLING = Sampling(tones=4, tone_spacing_khz=240, slots=1, interval_ms=5)
READERS = """
import h5py, numpy, sqlite3
from concurrent.futures import ThreadPoolExecutor
HERE = __file__[:-4]

def read():
    numpy.ctypeslib.load_library("libgain", HERE)
    sqlite3.connect(HERE + "plain.db").close()
    sqlite3.connect(f"file:{HERE}with%20log.db?mode=ro", uri=True).close()
    with ThreadPoolExecutor() as pool:
        list(pool.map(h5py.File, [HERE + "w.h5"]))
    return 1
"""


def code_of(plan):
    return plan.packed.estimator[0].estimator.code


def counted(plan):
    return {Path(name).name for name in code_of(plan).files}


def test_databases_compiled_libraries_and_what_a_pool_opens_count(tmp_path):
    require("cc")
    path = write(tmp_path, study("read()", READERS, files={"gain.c": "int gain = 1;"}))
    subprocess.run(["cc", "-shared", "-o", "libgain.so", "gain.c"], cwd=tmp_path, check=True)
    h5py.File(tmp_path / "w.h5", "w").close()
    with closing(sqlite3.connect(tmp_path / "plain.db")) as plain:
        plain.execute("CREATE TABLE gains (gain)")
    with closing(sqlite3.connect(tmp_path / "with log.db")) as editor:
        editor.executescript("PRAGMA journal_mode = WAL; CREATE TABLE gains (gain)")
        plan = Plan(load_sweeps(path)[0], tmp_path)
    assert counted(plan) == {"libgain.so", "plain.db", "with log.db", "with log.db-wal", "w.h5"}


def test_what_was_seen_outlasts_a_trial_that_is_cut_off(tmp_path, monkeypatch):
    class Impatient(trial.Child):
        def answer(self):  # Its patience ends when the solve has opened its last file.
            while self._answers.empty():
                time.sleep(0.01)
                if any(each.name.endswith("last") for each in self.news):
                    return super().answer(within_s=0)
            return super().answer()

    monkeypatch.setattr(trial, "Child", Impatient)
    monkeypatch.syspath_prepend(tmp_path / "site-packages")
    steps = [
        "h5py.File(HERE + 'w.h5')",
        "importlib.import_module('repleh'[::-1])",
        "importlib.import_module('yrarbil'[::-1])",
        "open(HERE + 'log', 'r+').write('called')",
        "open(HERE + 'last')",
        "time.sleep(600)",
    ]
    others = {"helper.py": "", "../site-packages/library.py": CONSTANT, "log": "", "last": ""}
    top = "import h5py, time\nHERE = __file__[:-4]"
    path = write(tmp_path / "a", study("1", top, "; ".join(steps), files=others))
    h5py.File(tmp_path / "a/w.h5", "w").close()
    plan = Plan(load_sweeps(path)[0], tmp_path)
    assert counted(plan) == {"w.h5", "helper.py", "last"}
    assert code_of(plan).libraries["library"][0]
    assert "crashed in its trial, or took more than 30 s" in plan.notes()[0]


def test_faults_that_spoil_an_estimators_figures_get_notes(tmp_path):
    faults = ["none", "real", "dropout", "batch norm"]
    notes = Plan(replace(SMALL, estimator=list(map(Careless, faults))), tmp_path).notes()
    assert [note.partition(".")[0].partition(",")[0] for note in notes] == [
        "Estimator 'real' returns no complex numbers",
        "Estimator 'dropout' answers one input in two ways",
        "Estimator 'batch norm' answers one input in two ways",
    ]


def test_a_model_that_ignores_its_seed_gets_a_note(tmp_path):
    (note,) = Plan(replace(SMALL, channel=Restless()), tmp_path).notes()
    assert "'Restless' gives two channels for one seed" in note


# As with scipy.stats, its objects hold NumPy's global generator, which no two processes share.
LIBRARY = """
import os, numpy
class Law:
    def __init__(self, state): self.state, self.gain = state, 1
shared, stamped = Law(numpy.random.mtrand._rand), Law(os.urandom(8))
"""
KEYS = """
import sys, numpy, mcc_ray.user_code.packing as packing
from mcc_ray import load_sweeps
mine = load_sweeps(sys.argv[1])[0].estimator[0].estimator
print(packing.pack("", mine).key)
numpy.random.seed(int(sys.argv[2]))
print(packing.pack("", mine).key)
"""


def test_a_librarys_object_gives_one_key_in_every_process(tmp_path, python):
    top = f"""
        import sys; sys.path.append({str(tmp_path / "site-packages")!r})
        from laws import shared, stamped
        import helper
        shared.gain = 1.00
    """
    others = {"../site-packages/laws.py": LIBRARY, "helper.py": "from laws import stamped"}
    files = study("shared.gain * stamped.gain * helper.stamped.gain", top, files=others)
    path = write(tmp_path / "a", files)
    (unseeded, seeded), (again, otherwise) = (python(KEYS, path, seed).split() for seed in (0, 1))
    assert unseeded == again and seeded != otherwise
    # What the user has set in one still counts, and still arrives.
    result = compute_here(load_sweeps(write(tmp_path / "a", files, "1.00", "0.00"))[0], tmp_path)
    assert result.summary.nmse_db.item() == 0 and not result.record.notes


def test_a_key_that_differs_in_the_next_process_gets_a_note(tmp_path, monkeypatch):
    path = write(tmp_path, study("GAIN * KEPT", "import random\nGAIN, KEPT = random.random(), 1"))
    (first,) = load_sweeps(path)
    assert not compute_here(first, tmp_path).record.notes
    monkeypatch.setattr(packing, "_PROCESS", "the next")

    def notes(sweep):
        code = pack("", sweep.estimator[0].estimator)
        return " ".join(keys_used.of_new_key(tmp_path, "estimator: Mine", code))

    assert "computed again. It differs in GAIN. If" in Plan(*load_sweeps(path), tmp_path).notes()[0]
    assert not notes(first)
    path.write_text(path.read_text().replace("GAIN * KEPT", "GAIN / KEPT"))
    assert not notes(*load_sweeps(path))


def test_a_saved_list_of_keys_is_read(tmp_path):
    path = shutil.copy(DATA / "keys_used_format_1.json", tmp_path)
    assert keys_used._read(Path(path))["keys"] == ["new", "old"]
    Path(path).write_text(Path(path).read_text().replace('"format": 1', '"format": 2'))
    with pytest.raises(InputError, match="Upgrade"):
        keys_used._read(Path(path))


def test_a_worker_that_is_killed_leaves_no_folder(tmp_path, monkeypatch):
    """Ray ends a worker and its processes at once, so that neither can clean up."""
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with opened(trial.packed(replace(SMALL, channel=Restless())).channel[0].given) as model:
        assert model.sample(None, SAMPLING).shape == SAMPLING.shape
        assert list(tmp_path.iterdir()) == []
