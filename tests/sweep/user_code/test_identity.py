"""Editing a user's object changes its key, and nothing else does."""

import os
import subprocess
import sys
import threading

import pytest

from mcc_ray import InputError, Sweep, load_sweeps
from mcc_ray.sweep.plan import Plan
from mcc_ray.sweep.user_code.identity import dumps

SWEEP = """
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
import numpy as np
from mcc_ray import Fista, Sweep
import neighbour

GAIN = 0.5
WORDS = {"a", "b", "c", "d"}

@lru_cache
def helper(x):
    return x + 1

def make(offset):
    return lambda x: x - offset

class Base:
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
    "late.py": "FACTOR = 19\n",
    "weights.txt": "23",
}


def key_after(folder, old="", new=""):
    folder.mkdir()
    assert old in "".join(FILES.values())
    for name, text in FILES.items():
        (folder / name).write_text(text.replace(old, new))
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        try:
            return Plan(load_sweeps(folder / "sweep.py")[0], folder).points[0].key
        finally:
            del sys.modules["neighbour"]
            sys.modules.pop("late", None)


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
    ],
)
def test_an_edit_changes_the_key(tmp_path, old, new):
    assert key_after(tmp_path / "a") != key_after(tmp_path / "b", old, new)


def test_comments_places_and_processes_do_not(tmp_path):
    key = key_after(tmp_path / "a")
    assert key_after(tmp_path / "b", "  # a remark", "\n\n        # another") == key
    script = (
        "import pathlib, mcc_ray; from mcc_ray.sweep.plan import Plan\n"
        "print(Plan(mcc_ray.load_sweeps('sweep.py')[0], pathlib.Path()).points[0].key)"
    )
    environment = os.environ | {"PYTHONHASHSEED": "5"}
    printed = subprocess.check_output(
        [sys.executable, "-c", script], cwd=tmp_path / "a", env=environment, text=True
    )
    assert printed.strip() == key


def test_a_neighbouring_module_travels_with_the_object(tmp_path, monkeypatch):
    (tmp_path / "travels.py").write_text("N = 41\nclass E:\n    def estimate(self): return N + 1")
    monkeypatch.syspath_prepend(tmp_path)
    import travels

    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer).estimate())"
    assert subprocess.check_output([sys.executable, "-c", script], input=dumps(travels.E())) == (
        b"42\n"
    )


def test_an_object_that_cannot_travel_is_refused_by_name(tmp_path):
    class Locked:
        def __init__(self):
            self.lock = threading.Lock()

        def estimate(self, *arguments): ...

    with pytest.raises(InputError, match="estimator: Locked cannot be sent"):
        Plan(Sweep(estimator=Locked()), tmp_path)
