"""Keeping one run in MLflow up to date, without letting MLflow hold the work up.

MLflow runs in a child process. Its import takes seconds and reads the environment, a server may
hang, and the user may have runs of their own open; a process isolates all three and can be killed.
"""

import logging
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from mcc_ray.tracking.process_handle import Child
from mcc_ray.tracking.target import Target

log = logging.getLogger(__name__)

_ABORT_S = 4


class RunLog:
    """One run in MLflow. Nothing here raises: MLflow's troubles end in one warning.

    Args:
        target: Where the run is kept.
        about: What opens the run, as `sweep_content` returns it.
        spares: Idle processes that have MLflow loaded, to take from and to give back to.
    """

    def __init__(
        self, target: Target, about: dict[str, Any], spares: list[Child] | None = None
    ) -> None:
        self._target, self._about, self._spares = target, about, spares
        self._child: Child | None = None
        self._has_news = False

    @property
    def is_started(self) -> bool:
        """Whether the run has been started and has not ended."""
        return self._child is not None

    def start(self) -> None:
        """Begin to open the run, and return at once."""
        with suppress(OSError):  # Finishing tries again, and warns.
            self._opened()

    def send_news(self, news: dict[str, Any]) -> None:
        """Pass on what `SweepRun.progress` takes. Never blocks."""
        if self._child:
            self._has_news = True
            self._child.send("progress", news)

    def complete(self, content: dict[str, Any]) -> str | None:
        """Pass on what `SweepRun.complete` takes. Return the run's id, or None after a warning."""
        try:
            child = self._opened()
        except OSError as error:
            self._warn(str(error))
            return None
        child.send("finish", content)
        word, answer = self._outcome(child)
        if word != "done":
            self._warn(answer)
            return None
        return answer

    def abort(self, status: Literal["KILLED", "FAILED"]) -> None:
        """Close the run with this status, if MLflow manages that within a few seconds."""
        try:
            if self._child and (self._child.is_ready or self._has_news):
                self._child.send("abort", status)
                self._child.outcome(within_s=_ABORT_S)
        finally:
            self._end()

    def remove(self) -> str:
        """Delete the sweep's runs and their files. Return why any stay, or nothing."""
        try:
            return self._outcome(self._opened("remove"))[1]
        finally:
            self._end()

    def _outcome(self, child: Child) -> tuple[str, str]:
        word, answer = child.outcome()
        if word != "lost" and self._spares is not None:
            self._spares.append(child)
            self._child = None
        self._end()  # Not if interrupted, so that `abort` can still close the run.
        return word, answer

    def _opened(self, order: str = "open") -> Child:
        if self._child is None:
            self._child = self._spares.pop() if self._spares else Child()
            self._child.begin(order, self._target, self._about)
        return self._child

    def _end(self) -> None:
        child, self._child = self._child, None
        if child:
            child.kill()

    def _warn(self, cause: str) -> None:
        target, cause = self._target, self._target.brief(cause)
        remedy = "run the sweep again to fill it in"
        if "error code 401" in cause or "UNAUTHENTICATED" in cause:
            cause = "it needs a log-in, and ours is missing or wrong"
            remedy = f"set MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD, and {remedy}"
        elif "error code 403" in cause or "PERMISSION_DENIED" in cause:
            cause = f"your account may not write to the experiment {target.experiment!r}"
            remedy += ", with --experiment NAME for an experiment of your own"
        elif "stored in mlflow-artifacts:" in cause and not target.is_server:
            cause = "this database is a server's, and only that can store the experiment's files"
            remedy += ", with the server's URL as --tracking-uri"
        elif "cannot be stored in" in cause:
            remedy += " once that place can be written, or with --experiment NAME for another"
        elif cause.endswith("was deleted"):
            remedy += ", with --experiment NAME for another experiment, or after restoring that one"
        elif target.database == Path(self._about["folder"]).parents[1] / "mlflow.db":
            remedy += ", after deleting that file if it is damaged"
        log.warning(
            "MLflow at %s was not updated: %s. No result is lost; %s.", target, cause, remedy
        )
