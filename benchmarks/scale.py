"""One driver and 2,000 simulated cores, which sleep for as long as their blocks would take.

The plan, backlog, scheduler, pool and store are the real ones, and every task and answer passes
through a real Ray. Only the cores are not real: one asynchronous actor stands for all of them.
"""

import asyncio
import tempfile
import time
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks.common import print_table
from mcc_ray import Sweep
from mcc_ray.cluster.backlog import Backlog
from mcc_ray.cluster.startup.session import ray_session
from mcc_ray.simulation.block import Block, Evaluated
from mcc_ray.simulation.samples import Rows
from mcc_ray.sweep.planning.plan import Plan
from mcc_ray.workspace.record import new_record
from mcc_ray.workspace.store import Store

CORES = 2000
SOLVE_S = 0.007  # About that of FISTA at 64 antennas.
TASK_OVERHEAD_S = 0.02


class SimulatedCores:
    """Runs as many tasks at a time as it has cores. The others wait their turn, as in Ray."""

    def __init__(self, cores: int) -> None:
        self._free, self._rng = asyncio.Semaphore(cores), np.random.default_rng(0)
        self._busy_s = 0.0

    async def run(self, task: Any) -> AsyncIterator[Any]:
        """Yield what a real task does: a sign of life, and then the outcomes."""
        outcomes = [self._outcome(block) for block in task.blocks]
        seconds = sum(outcome.seconds for outcome in outcomes)
        # Real workers pack their answers side by side. This one process does it for all in turn,
        # so a core is charged a fixed time for it. That, and waking up late, count as idle.
        async with self._free:
            await asyncio.sleep(seconds + TASK_OVERHEAD_S)
        self._busy_s += seconds
        yield None
        yield outcomes

    async def busy_s(self) -> float:
        """Return the core-seconds of all the solves so far."""
        return self._busy_s

    def _outcome(self, block: Block) -> Evaluated:
        shape = len(block.point), block.link.k
        metrics = {metric: self._rng.random(shape) for metric in ("nmse", "sgcs")}
        rows = Rows([point.key for point in block.points], block.point, block.realization, metrics)
        return Evaluated(rows, block.solves * SOLVE_S * self._rng.uniform(0.9, 1.1))


def simulated_pool(cores: int) -> Any:
    """Return a pool whose node reports that many cores, and whose tasks go to their stand-in."""
    import ray

    from mcc_ray.cluster.pool import TaskPool

    class SimulatedPool(TaskPool):
        actor = ray.remote(max_concurrency=3 * cores)(SimulatedCores).remote(cores)
        launched = 0

        def _find_nodes(self) -> dict[str, int]:
            return dict.fromkeys(super()._find_nodes(), cores)

        def _launch(self, task: Any) -> Any:
            self.launched += 1
            return self.actor.run.remote(task)

    ray.get(SimulatedPool.actor.busy_s.remote())
    return SimulatedPool()


def measure(realizations: int, workspace: Path) -> list[tuple[str, str]]:
    """Return the figures of one sweep of 100 groups and 4,200 points."""
    import ray

    from mcc_ray.cluster.scheduler import Scheduler

    axes = {"speed_kmh": range(1, 11), "direction_deg": range(0, 100, 10), "snr_db": "0:5:30"}
    plan = Plan(Sweep(antennas=16, realizations=realizations, **axes), workspace)
    record, backlog, pool = new_record(plan), Backlog(plan), simulated_pool(CORES)
    backlog.keeper.save(record, "running")

    start_s, start_cpu_s = time.perf_counter(), time.process_time()
    Scheduler(backlog, lambda: None, pool).run()
    computing_s, cpu_s = time.perf_counter() - start_s, time.process_time() - start_cpu_s
    files_before = len(list(workspace.glob("results/*/*")))
    backlog.keeper.save(record, "finished")
    whole_s = time.perf_counter() - start_s
    driver_bytes = psutil.Process().memory_info().rss

    busy_s, files = ray.get(pool.actor.busy_s.remote()), list(workspace.glob("results/*/*"))
    stored = Store(workspace).load(plan.points)["nmse"]
    is_whole = all(
        np.array_equal(stored[key], nmse) for key, nmse in backlog.samples["nmse"].items()
    )
    return [
        ("Solves", f"{backlog.tally.computed:,} in {len(plan.groups)} groups"),
        ("Tasks", f"{pool.launched:,}"),
        ("Seconds until the last result is stored", f"{computing_s:.0f}"),
        ("Cores busy in that time", f"{busy_s / (CORES * computing_s):.1%}"),
        ("The driver's use of one core in that time", f"{cpu_s / computing_s:.0%}"),
        ("Seconds of compaction afterwards", f"{whole_s - computing_s:.0f}"),
        ("Cores busy, counting that too", f"{busy_s / (CORES * whole_s):.1%}"),
        ("Result files before and after compaction", f"{files_before:,} and {len(files):,}"),
        ("Disk, MB", f"{sum(path.stat().st_size for path in files) / 1e6:.0f}"),
        ("The driver's memory at the end, MB", f"{driver_bytes / 1e6:.0f}"),
        ("Every sample reads back from the store", "yes" if is_whole else "NO"),
    ]


def main(realizations: int = 701) -> None:
    """Print the table. The default makes 50 million solves."""
    with tempfile.TemporaryDirectory() as folder, ray_session(cpus=1):
        rows = measure(realizations, Path(folder))
    print_table(f"{CORES:,} simulated cores", ("Figure", "Value"), rows)
