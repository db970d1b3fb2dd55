"""A real file system that fills up in the middle of a sweep."""

import shutil
import subprocess
import sys

import pytest

SCRIPT = """
import shutil, sys
from pathlib import Path
import pandas as pd
from mcc_ray import MccRayError, Sweep, run
from mcc_ray.cluster.startup.session import ray_session
from mcc_ray.workspace import keeper

keeper._WRITE_EVERY_S = 0  # A file for each block, so that the disk fills in the middle.
disk = Path(sys.argv[1])
sweep = Sweep(patterns=["3gpp", "random"], k=4, tones=16, estimator="hold", realizations=100)
(disk / "filler").write_bytes(bytes(shutil.disk_usage(disk).free - 12 * 4096))
with ray_session(cpus=1):
    try:
        run(sweep, disk, block_solves=16)
    except MccRayError as error:
        print(error)
    assert not list(disk.glob("results/*/.*"))
    kept = sum(len(pd.read_parquet(path)) for path in disk.glob("results/*/*.parquet"))
    (disk / "filler").unlink()
    result = run(sweep, disk)
assert 0 < kept < 800 and result.reused == kept, (kept, result.reused)
assert result.samples["nmse"].notna().all() and result.figure_path.exists()
"""
ON_SMALL_DISK = 'mount -t tmpfs -o size=8m none "$0" && exec "$@"'


@pytest.mark.slow
def test_a_full_disk_stops_the_sweep_and_loses_nothing(tmp_path):
    inside = ["unshare", "--map-root-user", "--mount", "sh", "-c", ON_SMALL_DISK, tmp_path]
    if not shutil.which("unshare") or subprocess.run([*inside, "true"]).returncode:
        pytest.skip("needs a mount namespace")
    done = subprocess.run(
        [*inside, sys.executable, "-c", SCRIPT, tmp_path], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "No space left on device" in done.stdout
