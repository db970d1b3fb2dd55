"""Keeping MLflow's view of a sweep up to date, without letting MLflow hold the sweep up.

MLflow runs in a child process. Its import takes seconds and reads the environment, a server may
hang, and the user may have runs of their own open; a process isolates all three and can be killed.
"""

import json
import logging
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Literal

from mcc_ray.files import write_atomically
from mcc_ray.reporting.artifacts import FILES
from mcc_ray.results.record import Record
from mcc_ray.results.result import Result
from mcc_ray.tracking.content import identity, result_content
from mcc_ray.tracking.process_handle import Child
from mcc_ray.tracking.target import (
    ARTIFACTS,
    Target,
    find_target,
    finished_run,
    relocate,
    server_lacks,
)

log = logging.getLogger(__name__)

_FORMAT = 1
_PROGRESS_EVERY_S = 10
_ABORT_S = 4


@contextmanager
def spare_processes() -> Iterator[list[Child]]:
    """Yield the `spares` by which successive trackers pass on a process that has MLflow loaded."""
    spares: list[Child] = []
    try:
        yield spares
    finally:
        for child in spares:
            child.kill()


class Tracker:
    """Logs one sweep to `tracking_uri`, by default `mlflow.db` in its workspace.

    Only the constructor raises. MLflow's troubles end in one warning, and a later run of the sweep
    adds what is missing.
    """

    def __init__(
        self, record: Record, tracking_uri: str | None = None, spares: list[Child] | None = None
    ) -> None:
        self._spares = spares
        self._record = record
        self._target = find_target(record.workspace, tracking_uri)
        self._child: Child | None = None
        self._reported_at = -float("inf")

    def start(self) -> None:
        """Begin to open the sweep's run, and return at once."""
        with suppress(OSError):  # `finish` tries again, and warns.
            self._opened()

    def progress(self, done_solves: int, total_solves: int) -> None:
        """Pass on how far the sweep is. Never blocks."""
        if self._child and time.monotonic() - self._reported_at >= _PROGRESS_EVERY_S:
            self._reported_at = time.monotonic()
            self._child.send("progress", [int(done_solves), int(total_solves)])

    def finish(self, result: Result) -> None:
        """Log the curves and the files of `write_artifacts`, and close the run."""
        if self._child is None and is_logged(result.record, self._target):
            return
        try:
            child = self._opened()
        except OSError as error:
            self._warn(str(error))
            return
        child.send("finish", result_content(result))
        word, content = child.outcome()
        if word == "done" and self._spares is not None:
            self._spares.append(child)
            self._child = None
        self._end()  # Not if interrupted, so that `abort` can still close the run.
        if word != "done":
            self._warn(content)
        elif not self._target.database:
            receipts = _receipts(result.record) | {str(self._target): content}
            saved = {"format": _FORMAT, "identity": identity(result.record), "runs": receipts}
            with suppress(OSError):
                write_atomically(result.record.folder / "tracking.json", json.dumps(saved).encode())

    def abort(self, status: Literal["KILLED", "FAILED"]) -> None:
        """Close the run with this status, if MLflow manages that within a few seconds."""
        try:
            if self._child and (self._child.is_ready or self._reported_at > 0):
                self._child.send("abort", status)
                self._child.outcome(within_s=_ABORT_S)
        finally:
            self._end()

    def _opened(self) -> Child:
        if self._child is None:
            self._child = self._spares.pop() if self._spares else Child()
            self._child.open(self._target, self._record)
        return self._child

    def _end(self) -> None:
        child, self._child = self._child, None
        if child:
            child.kill()

    def _warn(self, cause: str) -> None:
        cause = " ".join(self._target.redact(cause).split())[:300].rstrip(".")
        remedy = "run the sweep again to fill it in"
        if self._target.database == self._record.workspace / "mlflow.db":
            remedy += ", after deleting that file if it is damaged"
        log.warning(
            "MLflow at %s was not updated: %s. No result is lost; %s.", self._target, cause, remedy
        )


def is_logged(record: Record, target: Target) -> bool:
    """Tell quickly whether the target has all of this sweep."""
    if target.database is None:
        run_id = _receipts(record).get(str(target))
        return run_id is not None and not (target.is_server and server_lacks(target, run_id))
    try:
        run_id = finished_run(target.database, identity(record))
        if run_id is None:
            return False
        relocate(target.database)
    except (OSError, sqlite3.Error):
        return False
    artifacts = target.database.parent / ARTIFACTS / run_id / "artifacts"
    return all((artifacts / name).exists() for name in FILES if (record.folder / name).exists())


def _receipts(record: Record) -> dict[str, str]:
    """Return the sweep's finished run on each server that has one."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        saved = json.loads((record.folder / "tracking.json").read_bytes())
        if (saved["format"], saved["identity"]) == (_FORMAT, identity(record)):
            return dict(saved["runs"])
    return {}
