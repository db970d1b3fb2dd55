"""The cache of machine code never stops a run, and never serves code that is out of date."""

import importlib
import resource
import sys

import pytest

from mcc_ray.common import compiled

SOURCES = {
    "kernel": """from mcc_ray.common.compiled import jit
from cached.middle import (
    GAIN,
)
@jit
def scaled(x):
    return GAIN * x
""",
    "middle": "from cached import far\nGAIN = far.GAIN",
    "far": "GAIN = 2",
    "unrelated": "",
}


@pytest.fixture
def call(tmp_path, monkeypatch):
    """Return a function that calls a kernel as a new process would, and tells if it was cached."""
    (tmp_path / "cached").mkdir()
    for name, text in SOURCES.items():
        (tmp_path / f"cached/{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "cache"))

    def call(x=1, most_file_bytes=None):
        scaled = importlib.import_module("cached.kernel").scaled
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (most_file_bytes or limits[0], limits[1]))
        try:
            return scaled(x), bool(scaled.stats.cache_hits)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
            compiled._cache_folder.cache_clear()
            for name in [name for name in sys.modules if name.partition(".")[0] == "cached"]:
                del sys.modules[name]

    return call


def test_an_edit_counts_wherever_the_kernel_imports_from(call, tmp_path):
    assert call() == (2, False)
    (tmp_path / "cached/unrelated.py").write_text("GAIN = 5")
    assert call() == (2, True)
    (tmp_path / "cached/far.py").write_text("GAIN = 3")
    assert call() == (3, False)


@pytest.mark.parametrize(("suffix", "kept_bytes"), [("nbi", 0), ("nbc", 100)])
def test_a_damaged_file_is_replaced(call, tmp_path, suffix, kept_bytes):
    call()
    (path,) = tmp_path.glob(f"cache/**/*.{suffix}")
    path.write_bytes(path.read_bytes()[:kept_bytes])
    assert [call(), call()] == [(2, False), (2, True)]


def test_a_disk_with_room_for_the_index_alone_serves_no_other_code(call, tmp_path):
    call()
    next(tmp_path.glob("cache/**/*.nbi")).write_bytes(b"")
    assert [call(0.25, most_file_bytes=3000), call(0.25)] == [(0.5, False)] * 2


def test_works_where_no_cache_can_be_written(call, tmp_path):
    (tmp_path / "cache").touch()
    assert [call(), call()] == [(2, False)] * 2
    assert not list(tmp_path.rglob("*.nbi"))
