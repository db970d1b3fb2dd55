"""Keeps a cluster of changing size busy with a backlog's blocks."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from mcc_ray.cluster.backlog import Backlog
from mcc_ray.cluster.tasks import Evaluation
from mcc_ray.simulation.block import Evaluated

if TYPE_CHECKING:
    from mcc_ray.cluster.pool import TaskPool


class Scheduler:
    """Runs one backlog to its end.

    Args:
        backlog: What is to be computed. Its plan must have all of its designs.
        tick: Called a few times a second.
        pool: Where the work goes; by default a new pool on the cluster that Ray is connected to.
    """

    def __init__(
        self, backlog: Backlog, tick: Callable[[], None], pool: "TaskPool | None" = None
    ) -> None:
        self._backlog, self._tick = backlog, tick
        if pool is None:
            from mcc_ray.cluster.pool import TaskPool  # Imports Ray.

            pool = TaskPool()
        self._pool = pool

    def run(self) -> None:
        """Return once every sample is stored. On any error, what has finished is stored too.

        Raises:
            MccRayError: If a task fails, the disk is full, or the cluster makes no progress.
        """
        try:
            while self._top_up():
                for work, answer in self._pool.wait():
                    self._accept(work, answer)
                self._backlog.keeper.flush(only_if_due=True)
                self._tick()
        finally:
            try:
                for work, answer in self._pool.close():
                    self._accept(work, answer)
            finally:
                self._backlog.keeper.flush()

    def _top_up(self) -> bool:
        """Send as much as the cluster has room for, and tell whether anything is left to do."""
        pool = self._pool
        if pool.is_idle:
            self._backlog.queue()  # Also a new round, if some point is not yet precise enough.
        while pool.has_room():
            blocks = self._backlog.take_task(max(1, pool.cpus))
            if not blocks:
                break
            pool.submit(Evaluation(blocks))
        pool.wanted_cpus = self._backlog.pace.useful_cpus()
        return not pool.is_idle

    def _accept(self, work: Evaluation, answer: list[Evaluated]) -> None:
        for block, evaluated in zip(work.blocks, answer, strict=True):
            self._backlog.accept(block, evaluated)
