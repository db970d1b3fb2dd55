"""Has the pattern actors supply the designs that a plan lacks."""

import logging
from collections import deque
from collections.abc import Callable

from mcc_ray.cluster.pool import TaskPool
from mcc_ray.cluster.tasks import PatternLookUp, PatternSolve
from mcc_ray.patterns.designs.design import Request
from mcc_ray.sweep.planning.plan import Plan

log = logging.getLogger(__name__)

_MOST_SOLVER_THREADS = 8


def solve_designs(plan: Plan, tick: Callable[[], None]) -> None:
    """Return once the plan has every design. Each is kept in the workspace as it arrives.

    Args:
        plan: The sweep.
        tick: Called a few times a second.

    Raises:
        MccRayError: If a design is out of reach, or the cluster makes no progress.
    """
    pending = (hopping for hopping in plan.hoppings if hopping.is_pending)
    time_limits_s = {h.request: h.choice.time_limit_s for h in pending if h.request}
    unsolved: deque[Request] = deque()
    busy_threads: dict[Request, int] = {}
    pool = TaskPool()
    try:
        for request in time_limits_s:
            pool.call(PatternLookUp(request, str(plan.workspace)))
        while unsolved or not pool.is_idle:
            # There are no threads until a worker joins. The design would be stored for good, so it
            # waits for that rather than making do with one.
            threads = min(pool.largest_node_cpus, _MOST_SOLVER_THREADS)
            while unsolved and 0 < threads <= pool.cpus - sum(busy_threads.values()):
                request = unsolved.popleft()
                busy_threads[request] = threads
                pool.call(PatternSolve(request, time_limits_s[request], threads))
            pool.wanted_cpus = (len(unsolved) + len(busy_threads)) * _MOST_SOLVER_THREADS
            for call, design in pool.wait():
                request = call.request
                busy_threads.pop(request, None)
                if design is None:
                    log.info("Solving %s for k = %d.", request.kind, request.k)
                    unsolved.append(request)
                else:
                    plan.adopt({request: design})
            tick()
    finally:
        pool.close()
