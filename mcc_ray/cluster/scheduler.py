"""Keeps a cluster of changing size busy with a backlog's blocks and missing patterns."""

import logging
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from mcc_ray.cluster.backlog import Backlog
from mcc_ray.cluster.tasks import Evaluation, PatternLookUp, PatternSolve
from mcc_ray.patterns.designs.design import Request

if TYPE_CHECKING:
    from mcc_ray.cluster.pool import TaskPool

log = logging.getLogger(__name__)

_MOST_SOLVER_THREADS = 8


class Scheduler:
    """Runs one backlog to its end.

    Args:
        backlog: What is to be computed.
        tick: Called a few times a second.
        pool: Where the work goes; by default a new pool on the cluster that Ray is connected to.
    """

    def __init__(
        self, backlog: Backlog, tick: Callable[[], None], pool: "TaskPool | None" = None
    ) -> None:
        self._backlog, self._plan, self._tick = backlog, backlog.plan, tick
        if pool is None:
            from mcc_ray.cluster.pool import TaskPool  # Imports Ray.

            pool = TaskPool()
        self._pool = pool
        self._time_limits_s = {
            hopping.request: hopping.choice.time_limit_s
            for hopping in map(self._plan.hopping_of, backlog.incomplete())
            if hopping.request and hopping.is_pending
        }
        self._looking_up = set(self._time_limits_s)
        self._unsolved: deque[Request] = deque()
        self._solver_threads: dict[Request, int] = {}

    def run(self) -> None:
        """Return once every sample is stored. On any error, what has finished is stored too.

        Raises:
            MccRayError: If a task fails, the disk is full, or the cluster makes no progress.
        """
        try:
            for request in self._time_limits_s:
                self._pool.call(PatternLookUp(request, str(self._plan.workspace)))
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
        # While there are blocks, solvers get half of the cores at most.
        allowed = max(1, pool.cpus // 2) if pool.tasks else pool.cpus
        # There are no threads until a worker joins. The design would be stored for good, so it
        # waits for that rather than making do with one.
        threads = min(allowed, pool.largest_node_cpus, _MOST_SOLVER_THREADS)
        while self._unsolved and 0 < threads <= allowed - sum(self._solver_threads.values()):
            request = self._unsolved.popleft()
            self._solver_threads[request] = threads
            pool.call(PatternSolve(request, self._time_limits_s[request], threads))
        solvers = len(self._unsolved) + len(self._solver_threads)
        pool.wanted_cpus = self._backlog.pace.useful_cpus() + solvers * _MOST_SOLVER_THREADS
        return bool(self._unsolved) or not pool.is_idle

    def _accept(self, work: Evaluation | PatternLookUp | PatternSolve, answer: Any) -> None:
        if isinstance(work, Evaluation):
            for block, evaluated in zip(work.blocks, answer, strict=True):
                self._backlog.accept(block, evaluated)
            return
        request = work.request
        if answer is None:
            log.info("Solving %s for k = %d.", request.kind, request.k)
            self._unsolved.append(request)
        else:
            self._plan.adopt({request: answer})
        self._solver_threads.pop(request, None)
        self._looking_up.discard(request)
        if not self._looking_up:  # Waiting for them lets all patterns share their blocks' channels.
            self._backlog.queue()
