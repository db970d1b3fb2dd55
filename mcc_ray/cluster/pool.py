"""Runs tasks on a Ray cluster of changing size, sends lost ones again, and never waits in vain."""

import logging
import math
import pickle
import socket
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol

import cloudpickle
import ray
from ray.exceptions import NodeDiedError, OutOfMemoryError, RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from mcc_ray.cluster.demand import Demand
from mcc_ray.cluster.patience import MemoryBackoff, StallWatch
from mcc_ray.common.errors import MccRayError
from mcc_ray.sweep.planning.keys import NUMERICS
from mcc_ray.version import __version__

log = logging.getLogger(__name__)

_RELEASE = __version__, NUMERICS
_TASKS_PER_CPU = 2  # One waits for each that runs, so that no core idles.
_MOST_SENT_AT_ONCE = 250  # Then answers are read, which tell how large the next tasks should be.
_ATTEMPTS = 6
_NODE_LOSSES_PER_ATTEMPT = 4  # Machines are mostly lost through no fault of the task.
_TICK_S = 0.25
_LOOK_EVERY_S = 1.0
_CHECK_S = 20


class Task(Protocol):
    """A picklable piece of work for one core."""

    def run(self) -> Any:
        """Return the answer. It runs on a worker, and may run again if that is lost."""

    def describe(self) -> str:
        """Return a phrase that names the work in a message."""


class ActorCall(Protocol):
    """A question to an actor, which holds no core of its own."""

    @property
    def allowed_s(self) -> float:
        """How long the answer may take before the wait counts as a stall."""

    def send(self) -> Any:
        """Call the actor, and return Ray's reference to the answer."""

    def describe(self) -> str:
        """Return a phrase that names the work in a message."""


# The pool retries, so that it can tell a lost node from a task that crashes its worker.
@ray.remote(num_cpus=1, max_retries=0)
def _run(release: tuple[str, int], pickled: bytes | None) -> Iterator[Any]:
    """Run a task. Until the release is checked, use only what every release has."""
    yield None  # Tells a slow task from one that never starts.
    from mcc_ray.version import __version__ as version

    if version == release[0]:
        from mcc_ray.sweep.planning.keys import NUMERICS

        if release[1] != NUMERICS:
            version += f" with numerics {NUMERICS}, not {release[1]}"
    if version != release[0]:
        yield ImportError(
            f"A worker on {socket.gethostname()} has mcc-ray {version}, and this sweep runs on "
            f"{release[0]}. Install the same release on every node, and restart Ray there."
        )
        return
    from mcc_ray.common import errors  # A global of ours would be looked up before the check.

    try:
        yield pickled and pickle.loads(pickled).run()
    except errors.MccRayError as error:  # Ray would wrap it in a traceback.
        yield error


@dataclass
class _Submission:
    """A task or a call, and what has become of it so far."""

    work: Any
    is_call: bool
    losses: float = 0
    sent_at_s: float = 0.0
    stream: Any = None
    """What a task yields: a sign of life, and then its answer."""

    def is_running(self) -> bool:
        if self.is_call:
            return bool(time.monotonic() - self.sent_at_s < self.work.allowed_s)
        return bool(self.stream.next_ready())


class TaskPool:
    """The work that one driver has under way. Close it to cancel what is left.

    Attributes:
        wanted_cpus: The cores that the work could use, which an autoscaler is told.
    """

    def __init__(self) -> None:
        self.wanted_cpus = 0
        self._sent: dict[Any, _Submission] = {}
        self._lost: deque[_Submission] = deque()
        self._calls = self._sent_since_wait = 0
        self._demand, self._stall, self._memory = Demand(), StallWatch(), MemoryBackoff()
        self._node_cpus = self._find_nodes()
        self._looked_at_s = -math.inf
        if not self.cpus:
            log.warning("The cluster has no CPU for tasks. Waiting for a worker to join.")

    @property
    def cpus(self) -> int:
        """The cores that the cluster has now."""
        return sum(self._node_cpus.values())

    @property
    def largest_node_cpus(self) -> int:
        """The most cores that one task could get now."""
        return max(self._node_cpus.values(), default=0)

    @property
    def tasks(self) -> int:
        """The number of tasks under way, without the calls to actors."""
        return len(self._sent) + len(self._lost) - self._calls

    @property
    def is_idle(self) -> bool:
        """Whether nothing is under way."""
        return not self._sent and not self._lost

    def has_room(self) -> bool:
        """Tell whether another task should be submitted before the next `wait`."""
        return self.tasks < max(1, self._capacity()) and self._sent_since_wait < _MOST_SENT_AT_ONCE

    def submit(self, task: Task) -> None:
        """Have a worker run the task."""
        self._send(_Submission(task, is_call=False))

    def call(self, call: ActorCall) -> None:
        """Put a question to an actor."""
        self._calls += 1
        self._send(_Submission(call, is_call=True))

    def wait(self) -> Iterator[tuple[Any, Any]]:
        """Wait for a quarter of a second at most, and yield finished work with its answer.

        Raises:
            MccRayError: If work fails or keeps killing its worker, or if nothing moves for too
                long. The message gives the cause.
        """
        is_filling = self._sent_since_wait >= _MOST_SENT_AT_ONCE
        self._look_around(is_filling)
        while self._lost and (
            self._lost[0].is_call or len(self._sent) - self._calls < self._capacity()
        ):
            self._send(self._lost.popleft())
        self._sent_since_wait = 0
        if not self._sent:
            time.sleep(_TICK_S)
        elif not is_filling:
            # Asking costs as much as there are tasks, so a large pool waits for several.
            ray.wait(list(self._sent), num_returns=1 + len(self._sent) // 50, timeout=_TICK_S)
        yield from self._collect()

    def close(self) -> list[tuple[Any, Any]]:
        """Free the cluster, and return the tasks that happen to be done with their answers."""
        self._sent = {key: sent for key, sent in self._sent.items() if not sent.is_call}
        done = list(self._collect(skip_errors=True))
        with suppress(RayError):
            self._demand.release()
        for submission in self._sent.values():
            with suppress(RayError):
                ray.cancel(submission.stream, force=True)
        return done

    def _find_nodes(self) -> dict[str, int]:
        living = (node for node in ray.nodes() if node["Alive"])
        return {node["NodeID"]: int(node["Resources"].get("CPU", 0)) for node in living}

    def _launch(self, task: Task) -> Any:
        return _run.remote(_RELEASE, cloudpickle.dumps(task))

    def _capacity(self) -> float:
        return min(_TASKS_PER_CPU * max(1, self.cpus), self._memory.most_tasks)

    def _look_around(self, is_filling: bool) -> None:
        if time.monotonic() - self._looked_at_s < _LOOK_EVERY_S:
            return
        had_cpus, self._node_cpus = self.cpus, self._find_nodes()
        if had_cpus and not self.cpus:
            log.warning("The cluster has lost its last worker. Waiting for one to join.")
        # Asking for more takes time, and the cores that are there come first.
        self._demand.update(self.wanted_cpus, self._node_cpus, may_raise=not is_filling)
        if self._memory.most_tasks:
            self._stall.check(
                self._node_cpus, lambda: any(map(_Submission.is_running, self._sent.values()))
            )
        else:  # The pause is our own.
            self._stall.note_progress()
        self._looked_at_s = time.monotonic()

    def _send(self, submission: _Submission) -> None:
        submission.sent_at_s = time.monotonic()
        if submission.is_call:
            self._sent[submission.work.send()] = submission
        elif self._capacity():
            submission.stream = self._launch(submission.work)
            self._sent[submission.stream.completed()] = submission
            self._sent_since_wait += 1
        else:
            self._lost.append(submission)

    def _collect(self, *, skip_errors: bool = False) -> Iterator[tuple[Any, Any]]:
        if not self._sent:
            return
        ended = ray.wait(list(self._sent), num_returns=len(self._sent), timeout=0)[0]
        answers = [
            key if self._sent[key].is_call else list(self._sent[key].stream)[-1] for key in ended
        ]
        if answers:  # Fetches the large ones from their nodes, all at once.
            ray.wait(answers, num_returns=len(answers), timeout=_TICK_S)
        failure: MccRayError | None = None
        for submission, reference in zip(
            [self._sent.pop(key) for key in ended], answers, strict=True
        ):
            self._stall.note_progress()
            try:
                answer = ray.get(reference)
            except RayError as error:
                if not (answer := self._failure(submission, error)):
                    continue
            self._calls -= submission.is_call
            if isinstance(answer, ImportError):
                answer = MccRayError(str(answer))
            if isinstance(answer, MccRayError):
                failure = failure or answer  # The other answers are still worth keeping.
                continue
            self._memory.note_success()
            yield submission.work, answer
        if failure and not skip_errors:
            raise failure

    def _other_release(self) -> MccRayError | None:
        """Ask every node for its release, since an actor of another one fails without a word."""
        nodes = (NodeAffinitySchedulingStrategy(node, soft=True) for node in self._node_cpus)
        asked = [
            _run.options(num_cpus=0, scheduling_strategy=n).remote(_RELEASE, None) for n in nodes
        ]
        streams = {each.completed(): each for each in asked}
        ended = ray.wait(list(streams), num_returns=len(streams), timeout=_CHECK_S)[0]
        with suppress(RayError):
            answers = ray.get([list(streams[key])[-1] for key in ended])
            return next((MccRayError(str(answer)) for answer in answers if answer), None)
        return None

    def _failure(self, submission: _Submission, error: RayError) -> MccRayError | None:
        """Return why the run must end, or else queue the work again."""
        what = submission.work.describe()
        cause = error.cause if isinstance(error, RayTaskError) else error
        kind = type(cause).__name__
        if submission.is_call and (mismatch := self._other_release()):
            return mismatch
        if not isinstance(cause, RayError):
            return MccRayError(f"A task failed on {what}: {kind}: {cause}")
        if isinstance(cause, OutOfMemoryError):
            try:
                self._memory.note_kill(self.cpus, what)
            except MccRayError as hopeless:
                return hopeless
        elif not self._memory.is_short:
            is_node = isinstance(cause, NodeDiedError)
            submission.losses += 1 / _NODE_LOSSES_PER_ATTEMPT if is_node else 1
            if submission.losses >= _ATTEMPTS:
                return MccRayError(
                    f"A worker died {_ATTEMPTS} times or more on {what} ({kind}). It may be out of "
                    "memory, or the estimator or channel model crashes it."
                )
            log.info("Retrying work that was lost (%s).", kind)
        self._lost.append(submission)
        return None


class TaskSupply(Protocol):
    """Hands out tasks and takes their answers."""

    @property
    def is_over(self) -> bool:
        """Whether to stop at once, cancelling what still runs."""

    def take(self, cpus: int) -> Any:
        """Return the next `Task` for a cluster of this size, or None if there is none just now."""

    def accept(self, task: Any, answer: Any) -> None:
        """Take the answer of a task."""


def run_tasks(supply: TaskSupply, tick: Callable[[], None], *, wanted_cpus: int = 0) -> None:
    """Keep the cluster busy until the supply is over, or has no task left and none runs.

    Args:
        supply: Where tasks come from and answers go.
        tick: Called a few times a second.
        wanted_cpus: The cores that the work could use, which an autoscaler is told.

    Raises:
        MccRayError: As `TaskPool.wait` does.
    """
    pool = TaskPool()
    pool.wanted_cpus = wanted_cpus
    try:
        while not supply.is_over:
            while pool.has_room() and (task := supply.take(max(1, pool.cpus))) is not None:
                pool.submit(task)
            if pool.is_idle:
                break
            for task, answer in pool.wait():
                supply.accept(task, answer)
            tick()
    finally:
        pool.close()
