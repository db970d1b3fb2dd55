"""Keeps a cluster of changing size busy with a backlog's blocks and missing patterns."""

import logging
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import ray
from ray.exceptions import NodeDiedError, RayError, RayTaskError

from mcc_ray.cluster.actors import pattern_actor
from mcc_ray.cluster.tasks import evaluate_block
from mcc_ray.errors import MccRayError
from mcc_ray.patterns.designs.design import Request
from mcc_ray.results.backlog import Backlog
from mcc_ray.sweep.block import Block

log = logging.getLogger(__name__)

# One block waits for each that runs, so no core idles and an autoscaler sees demand.
_BLOCKS_PER_CPU = 2
_ATTEMPTS = 6
_TICK_S = 0.25
_SIZE_UP_EVERY_S = 1.0
_MOST_SOLVER_THREADS = 8


@dataclass
class _Errand:
    """A block, or a request for a pattern, and how often it was lost."""

    subject: Block | Request
    solve: bool = False
    """Whether a request may go to the solver, as it does once the look-up has found nothing."""
    threads: int = 0
    losses: int = 0


class Scheduler:
    """Runs one backlog to its end. `tick` is called a few times a second."""

    def __init__(self, backlog: Backlog, tick: Callable[[], None]) -> None:
        self._backlog, self._plan, self._tick = backlog, backlog.plan, tick
        self._running: dict[Any, _Errand] = {}
        self._lost_blocks: deque[_Errand] = deque()
        self._unsolved: deque[_Errand] = deque()
        self._node_cpus: list[int] = []
        self._sized_at_s = -_SIZE_UP_EVERY_S
        self._time_limits_s = {
            hopping.request: hopping.choice.time_limit_s
            for hopping in map(self._plan.hopping_of, backlog.incomplete())
            if hopping.request
        }
        self._looking_up = set(self._time_limits_s)

    def run(self) -> None:
        """Return once every sample is stored. On any error, what has finished is stored too."""
        try:
            for request in self._time_limits_s:
                self._send(_Errand(request))
            self._queue_when_looked_up()
            while self._top_up():
                ray.wait(list(self._running), timeout=_TICK_S)
                for reference in self._finished():
                    self._collect(reference)
                self._tick()
        finally:
            self._wind_down()

    def _finished(self) -> list[Any]:
        references = list(self._running)
        return ray.wait(references, num_returns=len(references), timeout=0)[0] if references else []

    def _top_up(self) -> bool:
        """Send as much as the cluster has room for, and tell whether anything is under way."""
        self._size_up()
        cpus = max(1, sum(self._node_cpus))
        if not self._running:
            self._backlog.queue()  # A new round, if some point is not yet precise enough.
        blocks = sum(isinstance(errand.subject, Block) for errand in self._running.values())
        while blocks < _BLOCKS_PER_CPU * cpus:
            if self._lost_blocks:
                self._send(self._lost_blocks.popleft())
            elif block := self._backlog.take(cpus):
                self._send(_Errand(block))
            else:
                break
            blocks += 1
        # While there are blocks, solvers get half of the cores at most.
        allowed = max(1, cpus // 2) if blocks else cpus
        threads = min(allowed, max(self._node_cpus, default=1), _MOST_SOLVER_THREADS)
        while (
            self._unsolved and sum(e.threads for e in self._running.values()) + threads <= allowed
        ):
            errand = self._unsolved.popleft()
            errand.threads = threads
            self._send(errand)
        return bool(self._running)

    def _size_up(self) -> None:
        if time.monotonic() - self._sized_at_s < _SIZE_UP_EVERY_S:
            return
        counts = [int(node["Resources"].get("CPU", 0)) for node in ray.nodes() if node["Alive"]]
        if not any(counts) and (self._node_cpus or self._sized_at_s < 0):
            log.warning("The cluster has no CPU for tasks. Waiting for a worker to join.")
        self._node_cpus, self._sized_at_s = list(filter(None, counts)), time.monotonic()

    def _send(self, errand: _Errand) -> None:
        subject = errand.subject
        if isinstance(subject, Block):
            reference = evaluate_block.remote(subject)
        elif errand.solve:
            limit_s = self._time_limits_s[subject]
            reference = pattern_actor(subject.k).solved.remote(subject, limit_s, errand.threads)
        else:
            reference = pattern_actor(subject.k).known.remote(subject, str(self._plan.workspace))
        self._running[reference] = errand

    def _collect(self, reference: Any) -> None:
        errand = self._running.pop(reference)
        subject = errand.subject
        try:
            answer = ray.get(reference)
        except RayError as error:
            self._retry(errand, error)
            return
        if isinstance(answer, MccRayError):
            raise answer
        if isinstance(subject, Block):
            self._backlog.accept(subject, answer)
            return
        if answer is None:
            log.info("Solving %s for k = %d.", subject.kind, subject.k)
            self._unsolved.append(_Errand(subject, solve=True))
        else:
            self._plan.adopt({subject: answer})
        self._looking_up.discard(subject)
        self._queue_when_looked_up()

    def _queue_when_looked_up(self) -> None:
        # Waiting for the look-ups lets all patterns share their blocks' channels.
        if not self._looking_up:
            self._backlog.queue()

    def _retry(self, errand: _Errand, error: RayError) -> None:
        subject = errand.subject
        if isinstance(subject, Block):
            what = f"the block that starts at {subject.describe()}"
        else:
            what = f"the {subject.kind} pattern for k = {subject.k}"
        if isinstance(error, RayTaskError) and not isinstance(error.cause, RayError):
            cause = f"{type(error.cause).__name__}: {error.cause}"
            raise MccRayError(f"A task failed on {what}: {cause}") from error
        errand.losses += not isinstance(error, NodeDiedError)
        if errand.losses >= _ATTEMPTS:
            raise MccRayError(
                f"A worker died {_ATTEMPTS} times on {what} ({type(error).__name__}). It may be "
                "out of memory, or the estimator or channel model crashes it."
            ) from error
        log.info("Retrying work that was lost (%s).", type(error).__name__)
        if isinstance(subject, Block):
            self._lost_blocks.append(errand)
        elif errand.solve:
            self._unsolved.append(errand)
        else:
            self._send(errand)

    def _wind_down(self) -> None:
        """Keep blocks that happen to be done, and free the cores that the others hold."""
        self._running = {r: e for r, e in self._running.items() if isinstance(e.subject, Block)}
        for reference in self._finished():
            with suppress(MccRayError):
                self._collect(reference)
        for reference in self._running:
            with suppress(RayError):
                ray.cancel(reference, force=True)
