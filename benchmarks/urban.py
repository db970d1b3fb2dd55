"""A network's speed against Sionna, the cost of connected users, and a worker's memory.

Sionna is no dependency. To include it, set SIONNA_PYTHON to a Python that has Sionna 2.
"""

import itertools
import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.common import block_of, on_one_core, print_table, watched
from mcc_ray import Srs, Sweep, run
from mcc_ray.channels.panel import SECTOR
from mcc_ray.simulation.evaluation import evaluate

CITY = Sweep(
    srs=Srs(c_srs=63, b_srs=1, comb=8, period_ms=10),
    channel="UMa",
    users=4,
    history_ms=170,
    ahead_ms=4,
    shifts=1,
    estimator="wiener",
    metric="throughput",
)


def _median_s(*jobs: Callable[[], object]) -> np.ndarray:
    """Return each job's CPU time, from rounds in which they take turns."""
    rounds = np.empty((6, len(jobs)))
    for number, place in np.ndindex(rounds.shape):
        start_s = time.process_time()
        jobs[place]()
        rounds[number, place] = time.process_time() - start_s
    return np.median(rounds[1:], axis=0)


def _against_sionna() -> None:
    block = block_of(replace(CITY, history_ms=100), 100)

    def draw() -> None:
        for realization in block.realization.tolist():
            block.dropper.drop(realization).user(0).channel(block.scene.sampling)

    (ours_ms,) = 1e3 * _median_s(draw) / len(block.realization)
    rows = [["Ours", f"{ours_ms:.2f}", "1"]]
    python = os.environ.get("SIONNA_PYTHON")
    script = str(Path(__file__).with_name("sionna_uma.py"))
    for elements, users in itertools.product((4, 1), (1, 4, 32)) if python else ():
        command = [str(python), script, str(users), str(elements)]
        theirs_ms = float(subprocess.run(command, capture_output=True, check=True).stdout)
        name = f"Sionna, ports of {elements}, users at once {users}"
        rows.append([name, f"{theirs_ms:.1f}", f"{theirs_ms / ours_ms:.1f}"])
    print_table("A user's channel: 16 ports, 10 times, 408 tones", ("", "ms", "Ratio"), rows)


def _with_connected() -> None:
    loads, rows = (0, 64, 640), []
    for estimator in ("wiener", "greedy"):
        blocks = [block_of(replace(CITY, estimator=estimator, connected=n), 24) for n in loads]
        assert all(block.link.cyclic_shifts == 1 for block in blocks)
        none_s, some_s, many_s = _median_s(*(lambda b=block: evaluate(b) for block in blocks))
        ratios = f"{some_s / none_s:.2f}", f"{many_s / some_s:.2f}"
        rows.append([estimator, f"{1e3 * none_s / 24:.1f}", *ratios])
    header = "", "ms with none connected", "64 over none", "640 over 64"
    print_table("A solve of four users, where no place is shared", header, rows)


def _memory() -> None:
    rows, panel = [], replace(SECTOR, rows=4, columns=8)
    for estimator, realizations in (("wiener", 40), ("greedy", 10), ("lmmse", 6)):
        sweep = replace(CITY, panel=panel, users=16, estimator=estimator, realizations=realizations)
        with tempfile.TemporaryDirectory() as folder, watched() as usage:
            run(sweep, folder, cpus=2, progress=False)
        rows.append([estimator, f"{usage.worker_bytes / 1e6:.0f}"])
    print_table("16 users on 64 ports", ("", "Worker MB"), rows)


def main() -> None:
    """Print the tables."""
    with on_one_core():
        _against_sionna()
        _with_connected()
    _memory()
