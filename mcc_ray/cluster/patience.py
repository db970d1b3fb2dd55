"""How long to wait for a cluster that makes no progress, and what to say when giving up."""

import logging
import math
import os
import time
from collections.abc import Callable, Mapping
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from mcc_ray.cluster.startup.limits import explain_stall
from mcc_ray.common.errors import InputError, MccRayError

log = logging.getLogger(__name__)

PATIENCE_VARIABLE = "MCC_RAY_PATIENCE_S"
_DEFAULT_PATIENCE_S = 900.0
_LOOK_AFTER_S = 20.0
_REMARK_AFTER_S = 120.0
_LONGEST_PAUSE_S = 30.0
_ADVICE = (
    f"What was finished is kept, so running again resumes. Set {PATIENCE_VARIABLE} to wait longer."
)


def patience_s() -> float:
    """Return the seconds for which nothing may move before a run gives up.

    Raises:
        InputError: If the environment variable is set to anything but a positive number.
    """
    text = os.environ.get(PATIENCE_VARIABLE) or str(_DEFAULT_PATIENCE_S)
    try:
        if float(text) > 0:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"{PATIENCE_VARIABLE}: must be a number of seconds above 0, not {text!r}.")


@ray.remote(num_cpus=0, max_retries=0)
def _probe() -> None:
    pass


class StallWatch:
    """Ends a wait in which no task even starts. A task that runs may take as long as it likes."""

    def __init__(self) -> None:
        self._patience_s = patience_s()
        self._look_after_s = min(_LOOK_AFTER_S, self._patience_s / 4)
        self.note_progress()

    def note_progress(self) -> None:
        """Start the wait anew, because a task has ended."""
        self._ended_at_s = self._ran_at_s = time.monotonic()
        self._probe: Any = None
        self._has_remarked = False

    def check(self, node_cpus: Mapping[str, int], is_any_running: Callable[[], bool]) -> None:
        """Say why a long wait goes on, or end it.

        Args:
            node_cpus: The cores of each living node, by the node's id.
            is_any_running: Tells whether a worker has begun one of the tasks.

        Raises:
            MccRayError: If no task has run for too long. The message gives the cause.
        """
        now_s = time.monotonic()
        if now_s - self._ended_at_s < self._look_after_s:
            return
        if is_any_running():
            self._ran_at_s = now_s
            if now_s - self._ended_at_s > self._patience_s:
                self._remark("Tasks are running, but none has finished for a long time.")
            return
        idle_s = now_s - self._ran_at_s
        if idle_s < self._look_after_s:
            return
        if any(node_cpus.values()) and (limit := explain_stall()):  # Waiting cannot mend this.
            raise MccRayError(f"No task has started for {idle_s:.0f} s. {limit}")
        cause = self._cause(node_cpus)
        if idle_s > self._patience_s:
            raise MccRayError(f"No task has started for {idle_s:.0f} s. {cause} {_ADVICE}")
        if idle_s > _REMARK_AFTER_S:
            self._remark(f"No task has started for {idle_s:.0f} s. {cause}")

    def _cause(self, node_cpus: Mapping[str, int]) -> str:
        if not any(node_cpus.values()):
            return "The cluster has no CPU for tasks, and no worker has joined it."
        if self._probe is None:  # It needs a worker but no core, which tells the two causes apart.
            node = max(node_cpus, key=node_cpus.__getitem__)
            there = NodeAffinitySchedulingStrategy(node, soft=True)
            self._probe = _probe.options(scheduling_strategy=there).remote()
        try:
            ray.get(self._probe, timeout=0)
        except ray.exceptions.RayError:
            return (
                "Ray's worker processes do not start. Their machine may be out of memory or "
                "threads, or its Python installation may be broken; raylet.err in Ray's logs "
                "says which."
            )
        return f"Other work holds the cores of the cluster, which has {sum(node_cpus.values())}."

    def _remark(self, text: str) -> None:
        if not self._has_remarked:
            log.warning("%s Still waiting.", text)
        self._has_remarked = True


class MemoryBackoff:
    """Runs fewer tasks while Ray ends workers for lack of memory, and pauses if one is too many."""

    def __init__(self) -> None:
        self._patience_s = patience_s()
        self._most_tasks = math.inf
        self._pause_s = self._resume_at_s = 0.0
        self._short_since_s: float | None = None
        self._killed_at_s = -math.inf

    @property
    def most_tasks(self) -> float:
        """How many tasks may be with Ray just now."""
        return 0 if time.monotonic() < self._resume_at_s else self._most_tasks // 1

    @property
    def is_short(self) -> bool:
        """Whether memory ran short so recently that it may explain a worker's death."""
        return time.monotonic() - self._killed_at_s < 2 * _LONGEST_PAUSE_S

    def note_kill(self, cpus: int, what: str) -> None:
        """Back off, because the task `what` was ended on a cluster of `cpus` cores.

        Raises:
            MccRayError: If no task has found enough memory for too long.
        """
        now_s = time.monotonic()
        if self._killed_at_s == -math.inf:
            log.warning("A machine is short of memory. Running fewer tasks until that passes.")
        self._killed_at_s = now_s
        self._short_since_s = self._short_since_s or now_s
        if now_s - self._short_since_s > self._patience_s:
            raise MccRayError(
                f"For {now_s - self._short_since_s:.0f} s, Ray has ended every task for lack of "
                f"memory, most recently {what}. Either another program fills the machine, or one "
                f"task needs more than the machine has. {_ADVICE}"
            )
        fewer = min(self._most_tasks, cpus) - 1
        self._most_tasks = max(1, fewer)
        if fewer < 1 and now_s >= self._resume_at_s:
            self._pause_s = min(2 * self._pause_s or 1.0, _LONGEST_PAUSE_S)
            self._resume_at_s = now_s + self._pause_s

    def note_success(self) -> None:
        """Recover a little. It is slower than backing off, so that most tasks get through."""
        self._most_tasks += 0.125
        self._pause_s, self._short_since_s = 0.0, None
