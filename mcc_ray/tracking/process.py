"""The process that talks to MLflow for a `RunLog`, and ends when the driver does.

Each line of its input is a JSON pair (order, content): "open", any "progress", then "finish" or
"abort"; or else "remove". It answers "alive" as it works, and last "done" or "failed", and then
awaits another "open" or "remove".
"""

import gc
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

from mcc_ray.tracking.server import Patience, bypass_proxy, innermost_cause, require_answer
from mcc_ray.tracking.target import IDENTITY_TAG, Target

if TYPE_CHECKING:
    from mcc_ray.tracking.mlflow_runs import SweepRun

_RETRY_AFTER_S = 60
_Orders = queue.SimpleQueue[list[Any]]
_Signal = Callable[[], None]


def main() -> None:
    """Serve one sweep after another."""
    gc.set_threshold(100_000)  # Or a quarter of the time to import MLflow goes to collections.
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # MLflow prints links to its runs.
    orders: _Orders = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(orders,), daemon=True).start()
    order, opening = orders.get()
    threading.Thread(target=_follow, args=(opening["driver"],), daemon=True).start()

    def answer(word: str, content: str = "") -> None:
        print(json.dumps([word, content]), file=answers)

    while True:
        database, uri, experiment = opening["target"]
        target = Target(database and Path(database), uri, experiment)
        work = _serve if order == "open" else _remove
        try:
            bypass_proxy(target)
            answer("done", work(target, opening["run"], orders, lambda: answer("alive")))
        except Exception as error:
            answer("failed", innermost_cause(error))
        order, opening = orders.get()


def _serve(target: Target, about: dict[str, Any], orders: _Orders, alive: _Signal) -> str:
    """Carry out the orders, and return the run's id."""
    run: SweepRun | None = None
    retry_at = 0.0
    news: dict[str, Any] = {}
    content: Any
    order, content = ["progress", {}] if orders.empty() else orders.get()
    while order not in ("finish", "abort"):
        news |= content  # Of several that have piled up, the latest of each kind counts.
        if orders.empty() and time.monotonic() >= retry_at:
            try:
                run = run or _open(target, about, alive)
                run.progress(news, is_wanted=orders.empty)
                news = {}
            except Exception:  # The server may be back by the end, which is all that matters.
                run, retry_at = None, time.monotonic() + _RETRY_AFTER_S
        order, content = orders.get()
    if order == "finish":
        # Anew, as the identity is final only now, and someone may have deleted the run meanwhile.
        final = content["tags"].get(IDENTITY_TAG, about["identity"])
        run = _open(target, about | {"identity": final}, alive)
        run.complete(content)
    else:
        run = run or _open(target, about, alive)
        run.close(content)
    return run.id


def _remove(target: Target, about: dict[str, Any], _: _Orders, alive: _Signal) -> str:
    require_answer(target)
    from mcc_ray.tracking.experiments import remove_sweep

    return remove_sweep(target, about, Patience(alive))


def _open(target: Target, about: dict[str, Any], alive: _Signal) -> "SweepRun":
    require_answer(target)
    from mcc_ray.tracking.experiments import prepare_database
    from mcc_ray.tracking.mlflow_runs import SweepRun

    if target.database:
        prepare_database(target.database)
    alive()
    return SweepRun(target, about, Patience(alive))


def _listen(orders: _Orders) -> None:
    with suppress(ValueError):  # A line that the driver's death cut short.
        for line in sys.stdin.buffer:
            orders.put(json.loads(line))
    os._exit(1)


def _follow(driver: int) -> None:
    """End with the driver even if a fork of it keeps our input open."""
    while os.name == "nt" or os.getppid() == driver:
        time.sleep(0.5)
    os._exit(1)
