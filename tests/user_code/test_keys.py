"""Editing a user's object changes its key, and nothing else does."""

import importlib
import os
import shutil
import threading
from dataclasses import replace
from pathlib import Path

import h5py
import pytest

from mcc_ray import InputError, MccRayError, Sweep, load_sweeps
from mcc_ray.sweep.planning.files_read import files_read
from mcc_ray.sweep.planning.plan import Plan
from mcc_ray.user_code.packing import pack
from mcc_ray.user_code.proxy import opened
from tests.support import DATA, compute_here
from tests.user_code.studies import CONSTANT, OFF, ON, study, write

RECORD = "released.py,,\n"
SWEEP = """
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
import numpy as np
from mcc_ray import Fista, Sweep
import abc, enum, typing, pydantic
import neighbour

GAIN = 0.5
WORDS = {"a", "b", "c", "d"}

@lru_cache
def helper(x):
    return x + 1

def make(offset):
    return lambda x: x - offset

class Mode(enum.Enum):
    SLOW = 29

class Settings(pydantic.BaseModel):
    rounds: int = 31

T = typing.TypeVar("T")

class Base(abc.ABC, typing.Generic[T]):
    modes = {Mode.SLOW, "x"}
    settings = Settings()

    @property
    def bias(self):
        return 7

@dataclass
class Mine(Base):
    weight: float
    table: np.ndarray = field(default_factory=lambda: np.array([1.0, 2.0]))
    inner: Fista = Fista(iterations=11)
    file: Path = Path("weights.txt").absolute()
    shift = staticmethod(make(13))

    def estimate(self, observed, subbands, noise_var, link):
        import late  # a remark
        return GAIN * helper(self.bias) * neighbour.scale() * np.sin(late.FACTOR) * len(WORDS)

sweep = Sweep(patterns="3gpp", estimator=Mine(weight=3.0))
"""
FILES = {
    "sweep.py": SWEEP,
    "neighbour.py": "def scale():\n    return 17\n",
    "late.py": "FACTOR = 19  # a remark\n",
    "weights.txt": "23",
}


def code_after(folder, old="", new=""):
    folder.mkdir()
    assert old in "".join(FILES.values())
    for name, text in FILES.items():
        (folder / name).write_text(text.replace(old, new))
    return pack("", load_sweeps(folder / "sweep.py")[0].estimator[0].estimator)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("GAIN * helper", "GAIN / helper"),
        ("np.sin", "np.cos"),
        ("GAIN = 0.5", "GAIN = 0.6"),
        ("x + 1", "x + 2"),
        ("return 7", "return 8"),
        ("weight=3.0", "weight=4.0"),
        ("[1.0, 2.0]", "[1.0, 2.5]"),
        ("iterations=11", "iterations=12"),
        ("make(13)", "make(14)"),
        ("return 17", "return 18"),
        ("FACTOR = 19", "FACTOR = 20"),
        ("23", "24"),
        ("SLOW = 29", "SLOW = 30"),
        ("int = 31", "int = 32"),
    ],
)
def test_an_edit_changes_the_key(tmp_path, old, new):
    assert code_after(tmp_path / "a").key != code_after(tmp_path / "b", old, new).key


def test_comments_places_and_processes_do_not(tmp_path, python):
    key = code_after(tmp_path / "a").key
    assert code_after(tmp_path / "b", "  # a remark", "\n\n# another").key == key
    program = """
import sys, mcc_ray.user_code.packing as packing
from mcc_ray import load_sweeps
print(packing.pack("", load_sweeps(sys.argv[1])[0].estimator[0].estimator).key)
"""
    assert python(program, tmp_path / "a/sweep.py", PYTHONHASHSEED="5").strip() == key


def test_a_module_that_the_script_does_not_import_does_not_count(tmp_path, monkeypatch):
    key = code_after(tmp_path / "a").key
    (tmp_path / "figures.py").write_text(
        "from dataclasses import dataclass, field\nfrom functools import lru_cache\n"
        "@dataclass\nclass Plot: ..."
    )
    os.utime(tmp_path / "figures.py", (1e9, 1e9))  # Or the sweep file would not share it.
    monkeypatch.syspath_prepend(tmp_path)
    importlib.import_module("figures")
    assert code_after(tmp_path / "b").key == key


def test_a_late_import_meets_the_very_objects_of_an_early_one(tmp_path):
    helpers = {
        "kinds.py": "import enum\nclass Kind(enum.Enum):\n    A = 1\nNOTHING = object()\n",
        "judge.py": "import kinds\ndef same(a, b): return a is kinds.Kind.A and b is kinds.NOTHING",
    }
    early = "from kinds import Kind, NOTHING"
    files = study("1 - judge.same(Kind.A, NOTHING)", early, "import judge", files=helpers)
    result = compute_here(load_sweeps(write(tmp_path, files))[0], tmp_path, block_solves=4)
    assert result.summary.nmse_db.abs().max() < 1e-6


@pytest.mark.parametrize("place", ["site-packages", "study"])
def test_a_library_counts_by_its_release_wherever_it_is_installed(tmp_path, monkeypatch, place):
    monkeypatch.syspath_prepend(tmp_path / place)
    installed = {f"../{place}/released.py": CONSTANT, f"../{place}/it-1.dist-info/RECORD": RECORD}
    files = study("released.GAIN", inside="import released", files=installed)
    (group,) = Plan(load_sweeps(write(tmp_path / "study", files))[0], tmp_path).groups.values()
    proxy = group.estimator.estimator
    assert proxy.code.libraries["released"][0] == "it-1" and not proxy.code.files
    assert replace(proxy.code, libraries={}).key != proxy.code.key
    (tmp_path / place / "it-1.dist-info").rename(tmp_path / place / "it-2.dist-info")
    with pytest.raises(MccRayError, match=r"it-1 .* a worker has it-2"), opened(proxy) as running:
        running.estimate()


def test_only_files_that_the_code_reads_or_names_count(tmp_path):
    inside = "from pkg import sub; open(HERE + 'log.txt', 'a').write('called'); h5py.File(WEIGHTS)"
    top = "import h5py\nHERE = __file__[:-4]\nWEIGHTS = HERE + 'w.h5'"
    others = {
        "plots.py": "",
        "pkg/unused.py": "",
        "log.txt": "",
        "more/a/b.bin": "",
        "more.txt": "",
    }
    files = study(
        "sub.GAIN", top, inside, "data_files = ['more']", others | {"pkg/sub.py": CONSTANT}
    )
    path = write(tmp_path, files)
    h5py.File(tmp_path / "w.h5", "w").close()  # Its compiled code opens the file.
    (group,) = Plan(load_sweeps(path)[0], tmp_path).groups.values()
    counted = {Path(name).relative_to(tmp_path) for name in group.estimator.estimator.code.files}
    assert counted == set(map(Path, ["pkg/sub.py", "w.h5", "more/a/b.bin"]))


def test_a_file_that_only_a_worker_meets_counts_from_the_next_run_on(tmp_path, caplog):
    gain = "float(open(f'{__file__[:-4]}w{min(len(observed), 2)}').read())"
    files = study(gain, files={"w1": "5", "w2": ON})  # The trial has a batch of one.
    (sweep,) = load_sweeps(write(tmp_path, files))
    assert compute_here(sweep, tmp_path).summary.nmse_db.item() < -1
    assert "w2, which its trial did not" in caplog.text
    write(tmp_path, files, ON, OFF)
    assert compute_here(sweep, tmp_path).summary.nmse_db.item() == 0


def test_a_saved_list_of_such_files_is_read(tmp_path):
    shutil.copytree(DATA / "files_read_format_1", tmp_path / "files-read")
    assert files_read(tmp_path, "key") == {"/data/w1.npy", "/data/w2.npy"}
    (tmp_path / "files-read/key.json").write_text('{"format": 2, "files": []}')
    with pytest.raises(InputError, match="Upgrade"):
        files_read(tmp_path, "key")


def test_a_used_variable_that_differs_in_each_run_is_named_and_renews_the_key(tmp_path):
    helper = "import random\nGAIN = random.random()\n"
    path = write(tmp_path, study("helper.GAIN", "import helper", files={"helper.py": helper}))
    first, second = (Plan(load_sweeps(path)[0], tmp_path) for _ in range(2))
    assert first.points[0].key != second.points[0].key
    assert "a new import gives: helper.GAIN." in first.notes()[0]


@pytest.mark.parametrize(
    ("member", "message"),
    [
        ({"lock": threading.Lock()}, "estimator: Mine cannot be sent"),
        ({"data_files": "absent.npy"}, r"estimator: Mine: there is no .*absent\.npy"),
    ],
)
def test_an_object_that_cannot_travel_is_refused_by_name(tmp_path, member, message):
    mine = type("Mine", (), {"estimate": lambda *_: 0, **member})()
    with pytest.raises(InputError, match=message):
        Plan(Sweep(estimator=mine), tmp_path)
