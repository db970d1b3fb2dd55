"""`Fista` and `Sbl` against an older checkout: `python -m benchmarks.wide_grids PATH`.

Each checkout runs in a process of its own, and the two take turns on the same windows. Tables and
spectral norms are made before the timing, since the solves of a sweep share them.
"""

import os
import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import hardware, print_table
from benchmarks.kernel import NOISE_VAR, Problem, avx2_only
from mcc_ray.cluster.startup.session import ONE_THREAD
from mcc_ray.common.compiled import cpu_target_description

_LINK_FIELDS = "tones", "k", "tone_spacing_khz", "interval_ms", "max_delay_ns", "max_doppler_hz"
_WORKER = """
import pickle, sys, time
import mcc_ray
while sys.stdin.buffer.peek(1):
    name, arrays, link = pickle.load(sys.stdin.buffer)
    start = time.process_time()
    found = getattr(mcc_ray, name)().estimate(*arrays, mcc_ray.Link(**link))
    pickle.dump((time.process_time() - start, found), sys.stdout.buffer)
    sys.stdout.flush()
"""
# A name, the delay spread in ns, ports, windows, timed rounds, and other limits than CDL-B's own.
_CASES: list[tuple[str, float, int, int, int, dict[str, float]]] = [
    ("Defaults", 30, 1, 96, 15, {}),
    ("Defaults", 30, 16, 6, 15, {}),
    ("300 ns", 300, 1, 32, 5, {}),
    ("300 ns", 300, 16, 2, 5, {}),
    ("Limits of 4,000 ns and 30 km/h", 300, 16, 1, 2, {"max_delay_ns": 4000, "max_doppler_hz": 97}),
]


def _start(checkout: Path, settings: dict[str, str]) -> Any:
    environment = os.environ | ONE_THREAD | settings | {"PYTHONPATH": str(checkout)}
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", _WORKER], cwd=checkout, env=environment, **pipes)


def _ask(worker: Any, job: tuple[Any, ...]) -> tuple[float, np.ndarray]:
    pickle.dump(job, worker.stdin)
    worker.stdin.flush()
    return pickle.load(worker.stdout)


def _rows(older: Path, settings: dict[str, str]) -> list[list[str]]:
    rows = []
    with _start(older, settings) as old, _start(Path(__file__).parents[1], settings) as new:
        for case, spread_ns, ports, windows, rounds, limits in _CASES:
            problem = Problem.draw(1, spread_ns=spread_ns, antennas=ports)
            link = replace(problem.link, **limits)
            arrays = problem.observed[:windows], problem.subbands[:windows], NOISE_VAR
            for name in ("Fista", "Sbl"):
                job = name, arrays, {field: getattr(link, field) for field in _LINK_FIELDS}
                before, now = _ask(old, job)[1], _ask(new, job)[1]
                seconds = [[_ask(worker, job)[0] for worker in (old, new)] for _ in range(rounds)]
                old_ms, new_ms = 1e3 * np.min(seconds, axis=0) / windows
                apart, sizes = np.linalg.norm([now - before, before], axis=(2, 3))
                figures = f"{old_ms:.3g}", f"{new_ms:.3g}", f"{old_ms / new_ms:.2f}"
                difference = f"{(apart / sizes).max():.1e}"
                rows.append([f"`{name.lower()}`", case, str(ports), *figures, difference])
    return sorted(rows, key=lambda row: row[0])


def compare(older: Path) -> None:
    """Print the tables."""
    print(hardware())
    header = "Estimator", "Problem", "Ports", "Old ms", "New ms", "Speed-up", "Largest difference"
    print_table("A solve, with all that this CPU has", header, _rows(older, {}))
    if "+avx512f" in cpu_target_description()[2]:
        print_table("The same without AVX-512", header, _rows(older, avx2_only()))


if __name__ == "__main__":
    if len(sys.argv) != 2 or not Path(sys.argv[1], "mcc_ray").is_dir():
        sys.exit("usage: python -m benchmarks.wide_grids PATH, the folder of an older checkout")
    compare(Path(sys.argv[1]).resolve())
