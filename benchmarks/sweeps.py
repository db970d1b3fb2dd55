"""The whole `paper` run on one and on two CPUs, and how soon the commands answer."""

import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import nullcontext

from benchmarks.common import on_one_core, print_table, watched
from mcc_ray import Sweep, load_sweeps, run, run_all

_KERNEL_ALONE = """
import sys, time
from benchmarks.kernel import Problem
problem = Problem.draw(16)
problem.ours()
print(flush=True), sys.stdin.readline()
start = time.perf_counter()
print(sum(len(problem.ours()) for _ in range(20)) / (time.perf_counter() - start))
"""


def _independent_rate(processes: int) -> float:
    """Return the solves per second of processes that do nothing but call the kernel."""
    command, pipe = [sys.executable, "-c", _KERNEL_ALONE], subprocess.PIPE
    children = [subprocess.Popen(command, stdin=pipe, stdout=pipe) for _ in range(processes)]
    for child in children:
        child.stdout.readline()
    for child in children:
        child.stdin.close()
    return sum(float(child.stdout.read()) for child in children)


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
        # Unless it is confined, a run with one worker has a second core for everything else.
        cases = [("1, confined to one core", 1, True), ("1", 1, False), ("2", 2, False)]
        for label, cpus, confined in cases:
            with on_one_core() if confined else nullcontext(), watched() as usage:
                workspace = f"{folder}/{label}"
                results = run_all(load_sweeps("paper"), workspace, cpus=cpus, progress=False)
            usages.append(usage)
            samples.append([result.samples for result in results])
            rows.append(
                [
                    label,
                    f"{usage.total('computed'):,}",
                    f"{usage.wall_s:.0f}",
                    f"{usages[0].wall_s / usage.wall_s:.2f}",
                    f"{usage.total('seconds') / (cpus * usage.wall_s):.0%}",
                    f"{usage.worker_bytes / 1e6:.0f}",
                    f"{usage.all_bytes / 1e6:.0f}",
                ]
            )
        header = "CPUs", "Solves", "Seconds", "Speed-up", "Cores busy with blocks"
        header += "Worker MB", "All processes MB"
        print_table("`paper` in an empty workspace", header, rows)
        same = all(a.equals(b) and a.equals(c) for a, b, c in zip(*samples, strict=True))
        print(f"\nThe samples of these runs are {'identical' if same else 'NOT identical'}.")
        gain = _independent_rate(2) / _independent_rate(1)
        print(f"Two independent kernel processes do {gain:.2f} times the solves of one.")

        again_s = _command_s("run", "paper", "--workspace", f"{folder}/2", repeats=3)
        commands.append(["`mcc-ray run paper`, finished before", f"{again_s:.1f}"])
        print_table("Commands", ("Command", "Seconds"), commands)

        large = Sweep(delay_spread_ns=300, interval_ms=40, antennas=16, realizations=1)
        with watched() as usage:
            run(large, f"{folder}/2", cpus=2, progress=False)
        print(
            f"\nAt 300 ns, 40 ms and 16 antennas a worker takes {usage.worker_bytes / 1e6:.0f} MB."
        )
