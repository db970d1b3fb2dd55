"""What a writer leaves when it is stopped."""

import io
import os
import signal
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from mcc_ray.common.outputs import write_file, writing

WRITER = """
import os, pathlib, sys
from mcc_ray.common.outputs import writing
with writing(pathlib.Path(sys.argv[1])) as file:
    file.write(bytes(100_000))
    os.kill(os.getpid(), int(sys.argv[2]))
"""
TABLE = pd.DataFrame({"x": np.arange(100.0)})


def write_h5(file):
    with h5py.File(file, "w") as opened:
        opened["x"] = TABLE["x"]


FORMATS = {
    "csv": (TABLE.to_csv, pd.read_csv),
    "parquet": (TABLE.to_parquet, pd.read_parquet),
    "mat": (lambda file: scipy.io.savemat(file, {"x": TABLE["x"]}), scipy.io.loadmat),
    "npz": (lambda file: np.savez(file, x=TABLE["x"]), lambda path: dict(np.load(path))),
    "h5": (write_h5, lambda path: {"x": h5py.File(path)["x"][()]}),
}


@pytest.mark.parametrize("ending", FORMATS)
def test_a_file_cannot_be_loaded_until_it_is_finished(tmp_path, ending):
    write, read = FORMATS[ending]
    with writing(tmp_path / f"t.{ending}") as file:
        write(file)
        file.flush()
        (partial,) = tmp_path.iterdir()
        assert partial.suffix == ".partial"
        with pytest.raises((ValueError, OSError)):
            read(str(partial))
    assert np.ravel(read(tmp_path / f"t.{ending}")["x"]).tolist() == list(range(100))


@settings(max_examples=30)
@given(st.lists(st.tuples(st.integers(0, 300), st.binary(min_size=1, max_size=200)), max_size=5))
def test_it_holds_what_a_plain_file_would(tmp_path_factory, writes):
    path, plain = tmp_path_factory.mktemp("any") / "file", io.BytesIO()
    with writing(path) as file:
        for place, data in writes:
            for each in (file, plain):
                each.seek(place)
                each.write(data)
        file.seek(0)
        assert file.read() == plain.getvalue()
    assert path.read_bytes() == plain.getvalue()


@pytest.mark.parametrize(
    ("number", "code", "left"), [(signal.SIGTERM, 143, 0), (signal.SIGKILL, -9, 1)]
)
def test_sigterm_cleans_up_and_after_a_kill_the_next_writer_does(tmp_path, number, code, left):
    done = subprocess.run([sys.executable, "-c", WRITER, tmp_path / "t.mat", str(int(number))])
    assert (done.returncode, len(list(tmp_path.iterdir()))) == (code, left)
    write_file(tmp_path / "other.csv", b"x")
    assert [path.name for path in tmp_path.iterdir()] == ["other.csv"]


def test_only_leftovers_are_removed(tmp_path):
    # An earlier release, which holds no lock, may still be writing the recent one.
    old, recent = (tmp_path / f".{digit * 16}.partial.mat" for digit in "01")
    for path in (old, recent, tmp_path / ".mine.partial"):
        path.write_text("data")
        os.utime(path, None if path == recent else (1e9, 1e9))
    with writing(tmp_path / "slow") as file:
        file.write(b"slow")
        write_file(tmp_path / "quick", b"quick")
    names = {path.name for path in tmp_path.iterdir()}
    assert names == {recent.name, ".mine.partial", "slow", "quick"}
