"""Millions of trivial solves, which leave only plan, scheduler, store and tables to time."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import print_table, watched
from mcc_ray import Link, Sweep, run

# As many as two seconds of FISTA make, so that the driver meets as many blocks as in a real sweep.
_BLOCK_SOLVES = 5000


class Silent:
    """Estimates zero, so every NMSE is 1."""

    def estimate(
        self, observed: np.ndarray, subbands: np.ndarray, noise_var: np.ndarray, link: Link
    ) -> np.ndarray:
        """Return zeros, (batch, antenna, k * M)."""
        return np.zeros((*observed.shape[:2], link.band_tones), np.complex64)


def main() -> None:
    """Print the table."""
    rows, usages = [], []
    for realizations in (981, 9804):
        sweep = Sweep(estimator=Silent(), snr_db=range(10), realizations=realizations)
        with tempfile.TemporaryDirectory() as folder:
            with watched() as usage:
                result = run(sweep, folder, cpus=2, block_solves=_BLOCK_SOLVES, progress=False)
            disk_bytes = sum(path.stat().st_size for path in Path(folder).rglob("*"))
        usages.append(usage)
        rows.append(
            [
                f"{result.computed:,}",
                f"{usage.wall_s:.0f}",
                f"{usage.wall_s / usages[0].wall_s:.1f}",
                f"{usage.driver_bytes / 1e6:.0f}",
                f"{usage.total('blocks') / usage.computing_s:.0f}",
                f"{usage.total('blocks') / usage.computing_cpu_s:.0f}",
                f"{disk_bytes / 1e6:.0f}",
                f"{result.summary['nmse_db'].abs().max():.0e}",
            ]
        )
    header = "Solves", "Seconds", "Over the first", "Driver MB", "Blocks a second"
    header += "Blocks a second of the driver's CPU", "Disk MB", "Error in dB"
    print_table("A trivial estimator on two CPUs", header, rows)
