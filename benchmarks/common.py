"""What the benchmarks share."""

import logging
import os
import platform
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import psutil

from mcc_ray import Sweep
from mcc_ray.cluster.backlog import Tally
from mcc_ray.simulation.block import Block, Variant
from mcc_ray.sweep.planning.plan import Plan

IMAGES = Path(__file__).parents[1] / "docs" / "images"
WORKSPACE = Path(os.environ.get("MCC_RAY_WORKSPACE", "mcc-workspace"))
"""Keeps the long runs behind the manual's findings, so that they can be resumed and shared."""


def hardware() -> str:
    """Return the CPU's name and the number of cores."""
    name = platform.processor() or platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        name = next(line for line in lines if line.startswith("model name")).partition(": ")[2]
    return f"{name}, {psutil.cpu_count()} cores"


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Print a table in Markdown."""
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |", flush=True)


def block_of(sweep: Sweep, realizations: int) -> Block:
    """Return a block of the first realizations of a sweep's first point."""
    with tempfile.TemporaryDirectory() as folder:
        plan = Plan(sweep, Path(folder))
    point = plan.points[0]
    variant = Variant("", "", plan.hopping_of(point).subbands, point.settings["snr_db"])
    rows = np.zeros(realizations, int), np.arange(realizations)
    return plan.groups[point.group].block([variant], *rows)


@contextmanager
def on_one_core() -> Iterator[None]:
    """Confine this process and those that it starts. Needs Linux."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


@dataclass
class Usage:
    """What the sweeps inside a `watched` block cost."""

    wall_s: float = 0.0
    driver_cpu_s: float = 0.0
    computing_s: float = 0.0
    """Wall time from a sweep's first block being sent to its last being stored."""
    computing_cpu_s: float = 0.0
    """The driver's CPU time in those spans."""
    driver_bytes: int = 0
    worker_bytes: int = 0
    all_bytes: int = 0
    tallies: list[Tally] = field(default_factory=list)

    def total(self, name: str) -> float:
        """Return one of the tallies' fields, summed over the sweeps."""
        return sum(getattr(tally, name) for tally in self.tallies)


@contextmanager
def watched() -> Iterator[Usage]:
    """Measure the sweeps that this process runs. Memory is the peak resident size."""
    usage, done, driver = Usage(), threading.Event(), psutil.Process()
    began: list[float] = []

    def note(record: logging.LogRecord) -> bool:
        now = [record.created, time.process_time()]
        if record.msg.startswith("Computing"):
            began[:] = now
        elif hasattr(record, "tally"):
            usage.tallies.append(record.tally)
            usage.computing_s += now[0] - began[0]
            usage.computing_cpu_s += now[1] - began[1]
        return False

    def sample() -> None:
        while not done.wait(0.5):
            usage.driver_bytes = max(usage.driver_bytes, driver.memory_info().rss)
            total = driver.memory_info().rss
            for child in driver.children(recursive=True):
                with suppress(psutil.Error, IndexError):
                    memory = child.memory_info()
                    total += memory.rss - getattr(memory, "shared", 0)
                    if child.cmdline()[0].startswith("ray::"):
                        usage.worker_bytes = max(usage.worker_bytes, memory.rss)
            usage.all_bytes = max(usage.all_bytes, total)

    logger = logging.getLogger("mcc_ray.api.driver")
    logger.setLevel(logging.DEBUG)
    logger.addFilter(note)
    sampler = threading.Thread(target=sample, daemon=True)
    sampler.start()
    start_s, start_cpu_s = time.perf_counter(), time.process_time()
    try:
        yield usage
    finally:
        usage.wall_s = time.perf_counter() - start_s
        usage.driver_cpu_s = time.process_time() - start_cpu_s
        done.set()
        sampler.join()
        logger.removeFilter(note)
