"""What keeps Ray from working on this machine, found before it turns into a hang."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from mcc_ray.common.errors import MccRayError

# The fewest threads that a run was seen to need; a machine with many cores needs more.
_THREADS_FOR_NODE = 110
_THREADS_PER_CPU = 20
_THREADS_TO_START_A_WORKER = 30


class ThreadLimit(NamedTuple):
    """A cap on threads and processes together, and how many more it allows."""

    room: int
    most: int
    name: str


def require_supported_system() -> None:
    """Refuse a local run on native Windows, where the embedded Ray cannot work."""
    if sys.platform == "win32":
        raise MccRayError(
            "Sweeps cannot run on native Windows. Install mcc-ray under WSL (`wsl --install`), or "
            "send the sweep to a cluster with `mcc-ray submit`. `design` and `score` work here."
        )


def require_threads(cpus: int) -> None:
    """Refuse at once where there is no room for the threads of a Ray of `cpus` cores."""
    needed = _least_threads(cpus)
    limit = tightest_thread_limit()
    if limit and limit.room < needed:
        fitting = (limit.room - _THREADS_FOR_NODE) // (2 * _THREADS_PER_CPU)
        raise MccRayError(
            f"Ray needs at least {needed} more threads here, and {limit.name} is {limit.most}, "
            f"which leaves {max(limit.room, 0)}. Raise that limit by {2 * needed - limit.room}"
            + (f", or run with --cpus {fitting}." if fitting > 0 else ", or use another machine.")
        )


def explain_stall() -> str:
    """Return a sentence on what keeps workers from starting on this machine, or nothing."""
    limit = tightest_thread_limit()
    if limit and limit.room < _THREADS_TO_START_A_WORKER:
        return (
            f"A worker needs more threads than are left: {limit.name} is {limit.most}, and "
            f"{limit.most - limit.room} are in use. Raise that limit, or lower --cpus."
        )
    return ""


def explain_end(cpus: int) -> str:
    """Return a sentence if a limit on threads may have ended a Ray of `cpus` cores, or nothing.

    Its threads have ended with it, so the room that is left now cannot show that they ran out.
    """
    limit = tightest_thread_limit()
    if limit and limit.room < 2 * _least_threads(cpus):
        return (
            f"It may have run out of threads: {limit.name} is {limit.most}. "
            "Raise that limit, or lower --cpus."
        )
    return ""


def _least_threads(cpus: int) -> int:
    return _THREADS_FOR_NODE + _THREADS_PER_CPU * cpus


def tightest_thread_limit() -> ThreadLimit | None:
    """Return the limit that leaves the least room, if there is one. Only Linux counts threads."""
    return (
        min([*_user_limit(), *_group_limits()], default=None) if sys.platform == "linux" else None
    )


def _user_limit() -> Iterator[ThreadLimit]:
    import resource

    most, user = resource.getrlimit(resource.RLIMIT_NPROC)[0], os.getuid()
    if user and most != resource.RLIM_INFINITY:  # Root is exempt.
        used = sum(
            process.info["num_threads"] or 0
            for process in psutil.process_iter(["uids", "num_threads"])
            if process.info["uids"] and process.info["uids"].real == user
        )
        yield ThreadLimit(most - used, most, "your limit on threads, `ulimit -u`,")


def _group_limits() -> Iterator[ThreadLimit]:
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers in ("", "pids"):
                own = Path(group.lstrip("/"))
                for each in (own, *own.parents):
                    folder = Path("/sys/fs/cgroup", controllers) / each
                    with suppress(OSError, ValueError):  # No such file, or "max".
                        most = int((folder / "pids.max").read_text())
                        room = most - int((folder / "pids.current").read_text())
                        yield ThreadLimit(room, most, "the container's or session's `pids.max`")
