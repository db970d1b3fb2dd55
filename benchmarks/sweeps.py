"""The whole `paper` run on one and on two CPUs, and how soon the commands answer."""

import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import on_one_core, print_table, watched
from mcc_ray import Sweep, load_sweeps, run, run_all
from mcc_ray.cluster.backlog import Backlog
from mcc_ray.simulation.block import Block
from mcc_ray.simulation.sounding import sounding_of
from mcc_ray.sweep.planning.plan import Plan

_BLOCK_SOLVES = 4000


def _estimating_s(block: Block) -> float:
    """Return the seconds that the estimator takes on a block's windows, once it is loaded."""
    solves = np.arange(block.solves)
    (w,) = (heard.windows for heard in sounding_of(block).hear(solves))
    block.estimator.estimate(w.observed[:1], w.subbands[:1], w.noise_var[:1], w.link)
    start = time.perf_counter()
    block.estimator.estimate(w.observed, w.subbands, w.noise_var, w.link)
    return time.perf_counter() - start


def _solves_alone_s(processes: int) -> tuple[int, float]:
    """Return the number of `paper`'s solves, and the time of plain processes that do only those."""
    blocks: list[Block] = []
    with tempfile.TemporaryDirectory() as empty:
        for sweep in load_sweeps("paper"):
            earlier = {block.group for block in blocks}
            backlog = Backlog(Plan(sweep, Path(empty)), block_solves=_BLOCK_SOLVES, repair=False)
            backlog.queue()
            for task in iter(partial(backlog.take_task, processes), []):
                blocks += (block for block in task if block.group not in earlier)
    with ProcessPoolExecutor(processes) as pool:
        seconds = sum(pool.map(_estimating_s, blocks)) / processes
    return sum(block.solves for block in blocks), seconds


def _command_s(*arguments: str, repeats: int = 1) -> float:
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        command = [sys.executable, "-m", "mcc_ray", *arguments]
        subprocess.run(command, check=True, capture_output=True)
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds)


def main() -> None:
    """Print the tables."""
    with tempfile.TemporaryDirectory() as folder:
        quickstart = "run", "quickstart", "--cpus", "2", "--workspace", f"{folder}/quickstart"
        commands = [
            ["`mcc-ray --help`", f"{_command_s('--help', repeats=5):.2f}"],
            ["`mcc-ray run quickstart`, empty workspace", f"{_command_s(*quickstart):.1f}"],
            ["The same again", f"{_command_s(*quickstart, repeats=3):.1f}"],
        ]
        rows, usages, samples = [], [], []
        for cpus in (1, 2):
            # Unless it is confined, a run with one worker has a second core for everything else.
            with on_one_core() if cpus == 1 else nullcontext(), watched() as usage:
                workspace = f"{folder}/{cpus}"
                results = run_all(load_sweeps("paper"), workspace, cpus=cpus, progress=False)
            solves, alone_s = _solves_alone_s(cpus)
            assert solves == usage.total("computed")
            usages.append(usage)
            samples.append([result.samples for result in results])
            rows.append(
                [
                    str(cpus),
                    f"{solves:,}",
                    f"{usage.wall_s:.0f}",
                    f"{usages[0].wall_s / usage.wall_s:.2f}",
                    f"{usage.wall_s / alone_s:.2f}",
                    f"{usage.worker_bytes / 1e6:.0f}",
                    f"{usage.all_bytes / 1e6:.0f}",
                ]
            )
        header = "CPUs", "Solves", "Seconds", "Speed-up", "Time over the solves alone"
        header += "Worker MB", "All processes MB"
        print_table("`paper` in an empty workspace", header, rows)
        same = all(a.equals(b) for a, b in zip(*samples, strict=True))
        print(f"\nThe samples of these runs are {'identical' if same else 'NOT identical'}.")

        again_s = _command_s("run", "paper", "--workspace", f"{folder}/2", repeats=3)
        commands.append(["`mcc-ray run paper`, finished before", f"{again_s:.1f}"])
        print_table("Commands", ("Command", "Seconds"), commands)

        large = Sweep(delay_spread_ns=300, interval_ms=40, antennas=16, realizations=1)
        with watched() as usage:
            run(large, f"{folder}/2", cpus=2, progress=False)
        print(
            f"\nAt 300 ns, 40 ms and 16 antennas a worker takes {usage.worker_bytes / 1e6:.0f} MB."
        )
