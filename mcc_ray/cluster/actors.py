"""An actor for each k, which serves patterns and has each missing one solved once."""

import asyncio
from dataclasses import asdict
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from mcc_ray.cluster.startup.session import NAMESPACE
from mcc_ray.common.errors import MccRayError
from mcc_ray.patterns import Design
from mcc_ray.patterns.designs.design import Request
from mcc_ray.patterns.designs.store import look_up


# Its process ends with it, so no worker keeps OR-Tools loaded.
@ray.remote(max_calls=1, max_retries=5)
def _solve(request: Request, time_limit_s: float | None, threads: int) -> Design | MccRayError:
    from mcc_ray.patterns import design

    try:
        return design(**asdict(request), time_limit_s=time_limit_s, threads=threads)
    except MccRayError as error:
        return error


class PatternCache:
    """The patterns of one k. It holds no core: solves run as tasks that reserve their own."""

    def __init__(self) -> None:
        self._designs: dict[Request, Design] = {}
        self._solving: dict[Request, asyncio.Future[Any]] = {}
        self._solves = 0

    async def known(self, request: Request, workspace: str) -> Design | None:
        """Return a design from the asker's workspace, the catalog or memory; never solve."""
        return look_up(request, workspace) or self._designs.get(request)

    async def solved(
        self, request: Request, time_limit_s: float | None, threads: int
    ) -> Design | MccRayError:
        """Return a design, or why there is none. All who ask meanwhile wait for one solve."""
        if request in self._designs:
            return self._designs[request]
        if request not in self._solving:
            self._solves += 1
            task = _solve.options(num_cpus=threads).remote(request, time_limit_s, threads)
            self._solving[request] = asyncio.ensure_future(task)
            self._solving[request].add_done_callback(lambda done: self._keep(request, done))
        # One asker who gives up must not end the solve for the others.
        return await asyncio.shield(self._solving[request])

    async def solves(self) -> int:
        """Return the number of solves that this actor has started."""
        return self._solves

    def _keep(self, request: Request, done: asyncio.Future[Any]) -> None:
        del self._solving[request]
        if not done.cancelled() and not done.exception() and isinstance(done.result(), Design):
            self._designs[request] = done.result()


_Actor = ray.remote(num_cpus=0, max_restarts=-1, max_task_retries=5)(PatternCache)


def pattern_actor(k: int) -> Any:
    """Return the cluster's actor for this k, which outlives the sweep that first asks for it."""
    # On the driver's node it can read the workspace, and keeps no worker node from scaling down.
    here = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=True)
    return _Actor.options(
        name=f"patterns-k{k}",
        namespace=NAMESPACE,
        lifetime="detached",
        get_if_exists=True,
        scheduling_strategy=here,
    ).remote()
