"""Editing a user's object changes its key, and nothing else does."""

import os
import pickle
import shutil
import subprocess
import sys
import threading

import pytest

from mcc_ray import InputError, MccRayError, Sweep, load_sweeps
from mcc_ray.sweep.plan import Plan
from mcc_ray.user_code import Snapshot
from tests.support import compute_here
from tests.user_code.studies import CONSTANT, OFF, ON, STUDIES, study, write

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
        return GAIN * helper(self.bias) * neighbour.scale() * late.FACTOR * len(WORDS)

sweep = Sweep(patterns="3gpp", estimator=Mine(weight=3.0))
"""
FILES = {
    "sweep.py": SWEEP,
    "neighbour.py": "def scale():\n    return 17\n",
    "late.py": "FACTOR = 19  # a remark\n",
    "weights.txt": "23",
}


def key_after(folder, old="", new=""):
    folder.mkdir()
    assert old in "".join(FILES.values())
    for name, text in FILES.items():
        (folder / name).write_text(text.replace(old, new))
    return Plan(load_sweeps(folder / "sweep.py")[0], folder).points[0].key


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("GAIN * helper", "GAIN / helper"),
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
    assert key_after(tmp_path / "a") != key_after(tmp_path / "b", old, new)


def test_comments_places_and_processes_do_not(tmp_path):
    key = key_after(tmp_path / "a")
    assert key_after(tmp_path / "b", "  # a remark", "\n\n# another") == key
    script = (
        "import pathlib, mcc_ray; from mcc_ray.sweep.plan import Plan\n"
        "print(Plan(mcc_ray.load_sweeps('sweep.py')[0], pathlib.Path()).points[0].key)"
    )
    environment = os.environ | {"PYTHONHASHSEED": "5"}
    printed = subprocess.check_output(
        [sys.executable, "-c", script], cwd=tmp_path / "a", env=environment, text=True
    )
    assert printed.strip() == key


@pytest.mark.parametrize("name", sorted(STUDIES.keys() - {"numba", "data read in a method"}))
def test_a_sweep_travels_to_a_machine_without_its_files(tmp_path, monkeypatch, name):
    monkeypatch.syspath_prepend(tmp_path / "site-packages")
    (sweep,) = load_sweeps(write(tmp_path / "study", STUDIES[name], ON, OFF))
    sent = pickle.dumps(Snapshot().pack(sweep))
    shutil.rmtree(tmp_path / "study")
    (arrived,) = pickle.loads(sent).unpack()
    assert compute_here(arrived, tmp_path).summary.nmse_db.item() == pytest.approx(0, abs=1e-6)


def test_a_late_import_meets_the_very_objects_of_an_early_one(tmp_path):
    helpers = {
        "kinds.py": "import enum\nclass Kind(enum.Enum):\n    A = 1\nNOTHING = object()\n",
        "judge.py": "import kinds\ndef same(a, b): return a is kinds.Kind.A and b is kinds.NOTHING",
    }
    early = "from kinds import Kind, NOTHING"
    files = study("1 - judge.same(Kind.A, NOTHING)", early, "import judge", files=helpers)
    result = compute_here(load_sweeps(write(tmp_path, files))[0], tmp_path, block_solves=4)
    assert result.summary.nmse_db.abs().max() < 1e-6


def test_a_library_counts_by_its_release_here_and_on_the_workers(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path / "site-packages")
    installed = {
        "../site-packages/released.py": CONSTANT,
        "../site-packages/other_name-1.dist-info/RECORD": "released.py,,\n",
        "../site-packages/other_name-1.dist-info/METADATA": "Name: other-name\nVersion: 1.00\n",
    }
    files = study("released.GAIN", inside="import released", files=installed)
    (sweep,) = load_sweeps(write(tmp_path / "study", files))
    before = Snapshot().pack(sweep.estimator[0].estimator)
    write(tmp_path / "study", files, "Version: 1.00", "Version: 2.00")
    assert Snapshot().pack(sweep.estimator[0].estimator).key != before.key
    with pytest.raises(MccRayError, match=r"released 1\.00 .* a worker has 2\.00"), before.opened():
        pass


def test_files_that_the_code_cannot_reach_do_not_count(tmp_path):
    def key(files):
        return Plan(load_sweeps(write(tmp_path, files))[0], tmp_path).points[0].key

    files = STUDIES["submodule imported in a method"]
    assert key(files) == key(files | {"plots.py": "x = 1", "pkg/unused.py": "x = 1"})


def test_an_object_that_cannot_travel_is_refused_by_name(tmp_path):
    class Locked:
        def __init__(self):
            self.lock = threading.Lock()

        def estimate(self, *arguments): ...

    with pytest.raises(InputError, match="estimator: Locked cannot be sent"):
        Plan(Sweep(estimator=Locked()), tmp_path)
