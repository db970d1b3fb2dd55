"""Keeping one run in MLflow up to date, without letting MLflow hold the work up.

MLflow runs in a child process. Its import takes seconds and reads the environment, a server may
hang, and the user may have runs of their own open; a process isolates all three and can be killed.
"""

import logging
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from mcc_ray.common.child import Child
from mcc_ray.common.errors import MccRayError, RemoteError
from mcc_ray.tracking.scribe import START_UP_S, start_scribe
from mcc_ray.tracking.target import Target

log = logging.getLogger(__name__)

_ABORT_S = 4
_SILENCE_S = 25  # Only a server can hang. A file may be slow while its tables are made.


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
            self._scribe().tell("progress", {})

    def send_news(self, news: dict[str, Any]) -> None:
        """Pass on what `SweepRun.progress` takes. Never blocks."""
        if self._child:
            self._has_news = True
            self._child.tell("progress", news)

    def complete(self, content: dict[str, Any]) -> str | None:
        """Pass on what `SweepRun.complete` takes. Return the run's id, or None after a warning."""
        try:
            return self._last_call("finish", content)
        except MccRayError as error:
            self._warn(str(error))
            return None

    def abort(self, status: Literal["KILLED", "FAILED"]) -> None:
        """Close the run with this status, if MLflow manages that within a few seconds."""
        try:
            if self._child and (self._child.has_spoken or self._has_news):
                self._child.ask("abort", status)
                with suppress(MccRayError, RemoteError, ChildProcessError):
                    self._child.answer(within_s=_ABORT_S)
        finally:
            self._end()

    def remove(self) -> str:
        """Delete the sweep's runs and their files. Return why any stay, or nothing."""
        try:
            return self._last_call("remove")
        except MccRayError as error:
            return str(error)
        finally:
            self._end()

    def _last_call(self, method: str, *arguments: Any) -> str:
        """Return the scribe's answer, or raise an `MccRayError` with the cause of its failure.

        If the wait is interrupted, the process stays, so that `abort` can still close the run.
        """
        try:
            child = self._scribe()
            child.ask(method, *arguments)
            answer = child.answer()
        except (OSError, RemoteError) as error:
            self._end()
            raise MccRayError(f"the process that logs to it has failed, with {error}") from None
        except MccRayError:
            self._hand_on()
            raise
        self._hand_on()
        return answer

    def _scribe(self) -> Child:
        if self._child is None:
            self._child = self._spares.pop() if self._spares else start_scribe()
            self._child.patience_s = START_UP_S if self._target.database else _SILENCE_S
            self._child.tell("begin", self._target, self._about)
        return self._child

    def _hand_on(self) -> None:
        if self._child and self._spares is not None:
            self._spares.append(self._child)
            self._child = None
        self._end()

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
