"""The tables and the report of a large sweep, by this code and by the first release."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.common import print_table
from mcc_ray.reporting.artifacts import TABLES

_RELEASE = "d54d5ee"
_PROJECT = Path(__file__).parents[1]

# The release stores the sweep, so that both can read it.
_STORE = """
import pathlib, sys
sys.path.insert(0, "tests/reporting")
from synthetic import make_result
make_result(
    pathlib.Path(sys.argv[1]), k=17, realizations=100,
    patterns=["mcc", "coverage", "collinearity", "3gpp", "chirp", "random"],
    snr_db=[float(n) for n in range(20, 34)], window=[*range(10, 20)],
    speed_kmh=[float(n) for n in range(1, 11)],
)
"""
_REPORT = """
import sys, time
import numpy as np
import mcc_ray.reporting.report
from mcc_ray import load
from mcc_ray.reporting.artifacts import TABLES, write_artifacts

result, rng = load("demo", sys.argv[1]), np.random.default_rng(0)
for point in result.record.points:  # Else each pattern would lag by a constant.
    result.nmse(point)[:] *= rng.lognormal(0, 0.5, (point.realizations, 1))
start_s = time.process_time()
for table in TABLES:
    getattr(result, table)
tables_s = time.process_time() - start_s
write_artifacts(result)
print(tables_s, time.process_time() - start_s, result.record.folder)
"""


def _run(program: str, code: Path, workspace: Path) -> str:
    command = [sys.executable, "-c", program, str(workspace)]
    env = os.environ | {"PYTHONPATH": str(code)}
    return subprocess.check_output(command, cwd=code, env=env, text=True)


def main() -> None:
    """Print the table. It needs a clone with its history."""
    archive = subprocess.check_output(["git", "archive", _RELEASE], cwd=_PROJECT)
    seconds, tables = {}, []
    with tempfile.TemporaryDirectory() as folder:
        release, workspace = Path(folder, "release"), Path(folder, "workspace")
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(release, filter="data")
        _run(_STORE, release, workspace)
        for name, code in ((_RELEASE, release), ("This code", _PROJECT)):
            tables_s, all_s, written = _run(_REPORT, code, workspace).strip().split(maxsplit=2)
            seconds[name] = float(tables_s), float(all_s)
            tables.append([pd.read_csv(Path(written, f"{table}.csv")) for table in TABLES])
    print_table(
        "CPU seconds for 8,400 points of 100 realizations",
        ["Code", "Tables", "With files, figures and report", "Share of the release's time"],
        [
            [name, f"{tables_s:.1f}", f"{all_s:.1f}", f"{all_s / seconds[_RELEASE][1]:.2f}"]
            for name, (tables_s, all_s) in seconds.items()
        ],
    )
    for old, new in zip(*tables, strict=True):
        if "rank" in old:  # The release ordered by rank first.
            order = ["snr_db", "window", "speed_kmh", "pattern"]
            old, new = (each.sort_values(order, ignore_index=True) for each in (old, new))
        pd.testing.assert_frame_equal(old, new[old.columns], rtol=0, atol=1e-12)
    print("\nBoth give the same values in all four tables, to 1e-12.")
