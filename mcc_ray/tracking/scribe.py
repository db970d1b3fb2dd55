"""The object that talks to MLflow for a `RunLog`, in a process of its own."""

import gc
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from mcc_ray.common.child import Child, give_sign_of_life, is_awaited
from mcc_ray.common.errors import MccRayError
from mcc_ray.tracking.server import Patience, bypass_proxy, innermost_cause, require_answer
from mcc_ray.tracking.target import IDENTITY_TAG, QUIET, Target

if TYPE_CHECKING:
    from mcc_ray.tracking.mlflow_runs import SweepRun

START_UP_S = 180
_RETRY_AFTER_S = 60
# MLflow's own retries take four minutes and can create a run twice, so `server.py` has ours.
# A user's values of these prevail.
_IMPATIENT = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "10",
    "PGCONNECT_TIMEOUT": "5",
}


def start_scribe() -> Child:
    """Return a new process with a `Scribe`."""
    return Child(
        Scribe,
        START_UP_S,
        environment={**_IMPATIENT, **os.environ, **QUIET},
        is_quiet=True,  # MLflow's messages may hold credentials.
        is_deaf=True,  # Schedulers signal every process of a job, and this one must mark the run.
    )


class Scribe:
    """Serves one run after another: `begin`, any `progress`, and one of the other methods.

    Those raise an `MccRayError` with the cause if MLflow fails.
    """

    def __init__(self) -> None:
        gc.set_threshold(100_000)  # Or a quarter of the time to import MLflow goes to collections.

    def begin(self, target: Target, about: dict[str, Any]) -> None:
        """Turn to the run that a `sweep_content` describes."""
        self._target, self._about = target, about
        self._run: SweepRun | None = None
        self._news: dict[str, Any] = {}
        self._retry_at_s = 0.0
        bypass_proxy(target)

    def progress(self, news: dict[str, Any]) -> None:
        """Open the run if need be, and log what `SweepRun.progress` takes."""
        self._news |= news  # Of several that have piled up, the latest of each kind counts.
        if is_awaited() or time.monotonic() < self._retry_at_s:
            return
        try:
            self._run = self._run or self._open(self._about)
            self._run.progress(self._news, is_wanted=lambda: not is_awaited())
            self._news = {}
        except Exception:  # The server may be back by the end, which is all that matters.
            self._run, self._retry_at_s = None, time.monotonic() + _RETRY_AFTER_S

    def finish(self, content: dict[str, Any]) -> str:
        """Log what `SweepRun.complete` takes, and return the run's id."""
        # Anew, as recomputing changes the identity, and someone may have deleted the run meanwhile.
        final = content["tags"].get(IDENTITY_TAG, self._about["identity"])
        with _explained():
            run = self._open(self._about | {"identity": final})
            run.complete(content)
        return run.id

    def abort(self, status: str) -> None:
        """End the run as KILLED or FAILED."""
        with _explained():
            run = self._run or self._open(self._about)
            run.close(status)

    def remove(self) -> str:
        """Delete the sweep's runs and their files. Return why any stay, or nothing."""
        with _explained():
            require_answer(self._target)
            from mcc_ray.tracking.experiments import remove_sweep

            return remove_sweep(self._target, self._about, Patience(give_sign_of_life))

    def _open(self, about: dict[str, Any]) -> "SweepRun":
        require_answer(self._target)
        from mcc_ray.tracking.experiments import prepare_database
        from mcc_ray.tracking.mlflow_runs import SweepRun

        if self._target.database:
            prepare_database(self._target.database)
        give_sign_of_life()
        return SweepRun(self._target, about, Patience(give_sign_of_life))


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise MccRayError(innermost_cause(error)) from None
