"""The process that talks to MLflow for a `Tracker`, and ends when the driver does.

Each line of its input is a JSON pair (order, content): "open", any "progress", then "finish" or
"abort". It answers "alive" as it works, and last "failed", or "done" and awaits another "open".
"""

import json
import os
import queue
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcc_ray.tracking.target import Target, require_answer

if TYPE_CHECKING:
    from mcc_ray.tracking.mlflow_runs import SweepRun

_RETRY_AFTER_S = 60


def main() -> None:
    """Serve one sweep after another."""
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # MLflow prints links to its runs.
    orders: queue.SimpleQueue[list[Any]] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(orders,), daemon=True).start()
    order, opening = orders.get()
    threading.Thread(target=_follow, args=(opening["driver"],), daemon=True).start()

    def answer(word: str, content: str = "") -> None:
        print(json.dumps([word, content]), file=answers)

    try:
        while order == "open":
            answer("done", _serve(opening, orders, lambda: answer("alive")))
            order, opening = orders.get()
    except Exception as error:
        answer("failed", _cause(error))
    os._exit(0)  # Unloading MLflow takes a second.


def _serve(
    opening: dict[str, Any], orders: queue.SimpleQueue[list[Any]], alive: Callable[[], None]
) -> str:
    """Carry out the orders, and return the run's id."""
    target = Target(opening["database"] and Path(opening["database"]), opening["uri"])
    run: SweepRun | None = None
    retry_at = 0.0
    content: Any
    order, content = ["open", None] if orders.empty() else orders.get()
    while order not in ("finish", "abort"):
        is_stale = order == "progress" and not orders.empty()
        if not is_stale and time.monotonic() >= retry_at:
            try:
                require_answer(target)
                run = run or _open(target, opening["sweep"], alive)
                if order == "progress":
                    run.progress(*content)
            except Exception:  # The server may be back by the end, which is all that matters.
                retry_at = time.monotonic() + _RETRY_AFTER_S
        order, content = orders.get()
    require_answer(target)
    run = run or _open(target, opening["sweep"], alive)
    if order == "finish":
        run.complete(content)
    else:
        run.close(content)
    return run.id


def _open(target: Target, sweep: dict[str, Any], alive: Callable[[], None]) -> "SweepRun":
    from mcc_ray.tracking.mlflow_runs import SweepRun, prepare_database

    if target.database:
        prepare_database(target.database)
    alive()
    return SweepRun(target, sweep, alive)


def _cause(error: BaseException) -> str:
    """Return the innermost reason; the outer ones repeat it among addresses and advice."""
    while inner := error.__cause__ or error.__context__:
        error = inner
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


def _listen(orders: queue.SimpleQueue[list[Any]]) -> None:
    with suppress(ValueError):  # A line that the driver's death cut short.
        for line in sys.stdin.buffer:
            orders.put(json.loads(line))
    os._exit(1)


def _follow(driver: int) -> None:
    """End with the driver even if a fork of it keeps our input open."""
    while os.name == "nt" or os.getppid() == driver:
        time.sleep(0.5)
    os._exit(1)
