"""Keeping MLflow's view of a sweep up to date, without letting MLflow hold the sweep up.

MLflow runs in a child process. Its import takes seconds and reads the environment, a server may
hang, and the user may have runs of their own open; a process isolates all three and can be killed.
"""

import json
import logging
import os
import queue
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from mcc_ray.files import write_atomically
from mcc_ray.reporting.artifacts import FILES
from mcc_ray.reporting.tracking_content import identity, result_content, sweep_content
from mcc_ray.reporting.tracking_target import (
    ARTIFACTS,
    QUIET,
    Target,
    find_target,
    finished_run,
    relocate,
    server_lacks,
)
from mcc_ray.sweep.record import Record
from mcc_ray.sweep.result import Result

log = logging.getLogger(__name__)

_FORMAT = 1
_PROGRESS_EVERY_S = 10
_START_UP_S = 180
_SILENCE_S = 25
_ABORT_S = 4
# MLflow's own retries take four minutes. A user's values of these prevail.
_IMPATIENT = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "10",
    "PGCONNECT_TIMEOUT": "5",
}
# Schedulers signal every process of a job, and this one must outlast that to mark the run KILLED.
_PROGRAM = """import signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
signal.signal(signal.SIGTERM, signal.SIG_IGN)
sys.path.append(sys.argv[1])
from mcc_ray.reporting.mlflow_process import main
main()"""


class Tracker:
    """Logs one sweep to `tracking_uri`, by default `mlflow.db` in its workspace.

    Only the constructor raises. MLflow's troubles end in one warning, and a later run of the sweep
    adds what is missing.
    """

    def __init__(self, record: Record, tracking_uri: str | None = None) -> None:
        self._record = record
        self._target = find_target(record.workspace, tracking_uri)
        self._child: _Child | None = None
        self._reported_at = -float("inf")

    def start(self) -> None:
        """Begin to open the sweep's run, and return at once."""
        with suppress(OSError):  # `finish` tries again, and warns.
            self._child = self._child or _Child(self._target, self._record)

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
            self._child = self._child or _Child(self._target, result.record)
        except OSError as error:
            self._warn(str(error))
            return
        self._child.send("finish", result_content(result))
        word, content = self._child.outcome()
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


class _Child:
    """The driver's end of `mlflow_process`. Threads do the waiting on its pipes."""

    def __init__(self, target: Target, record: Record) -> None:
        self.is_ready = False
        self._may_hang = target.database is None
        self._orders: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[tuple[str, str]] = queue.SimpleQueue()
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM, str(Path(__file__).parents[2])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # MLflow's messages may hold credentials.
            env={**_IMPATIENT, **os.environ, **QUIET, "OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,
        )
        # The URI goes through the pipe, because anyone can read a command line.
        place = {"database": target.database and str(target.database), "uri": target.uri}
        self.send("open", {**place, "driver": os.getpid(), "sweep": sweep_content(record)})
        for work in (self._write, self._read):
            threading.Thread(target=work, name="mcc-ray-mlflow", daemon=True).start()

    def send(self, order: str, content: Any) -> None:
        self._orders.put(json.dumps([order, content]).encode() + b"\n")

    def outcome(self, within_s: float = float("inf")) -> tuple[str, str]:
        """Wait for "done" with the run's id, or "failed" with the cause, while it shows life."""
        deadline = time.monotonic() + within_s
        while True:
            patience_s = _SILENCE_S if self.is_ready and self._may_hang else _START_UP_S
            try:
                left_s = max(0, min(patience_s, deadline - time.monotonic()))
                word, content = self._answers.get(timeout=left_s)
            except queue.Empty:
                return "failed", f"no answer in {patience_s} s"
            if word != "alive":
                return word, content

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()
        self._orders.put(b"")

    def _write(self) -> None:
        assert self._process.stdin
        with suppress(OSError), self._process.stdin as pipe:
            while line := self._orders.get():
                pipe.write(line)
                pipe.flush()

    def _read(self) -> None:
        assert self._process.stdout
        with self._process.stdout as pipe:
            for line in pipe:
                with suppress(ValueError, TypeError):  # A start-up script may print too.
                    word, content = json.loads(line)
                    self.is_ready = True
                    self._answers.put((word, content))
        self._answers.put(("failed", "the process that logs to it ended early"))
