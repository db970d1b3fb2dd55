"""The driver's end of the process that talks to MLflow."""

import json
import os
import queue
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from mcc_ray.tracking.target import QUIET, Target

_START_UP_S = 180
_SILENCE_S = 25
# MLflow's own retries take four minutes and can create a run twice, so `server.py` has ours.
# A user's values of these prevail.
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
from mcc_ray.tracking.process import main
main()"""


class Child:
    """A process that logs one sweep after another. Threads do the waiting on its pipes."""

    def __init__(self) -> None:
        self.is_ready = False
        self._may_hang = False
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
        for work in (self._write, self._read):
            threading.Thread(target=work, name="mcc-ray-mlflow", daemon=True).start()

    def begin(self, order: str, target: Target, run: dict[str, Any]) -> None:
        """Give the first order about a run, "open" or "remove"."""
        self._may_hang = target.database is None
        # The URI goes through the pipe, because anyone can read a command line.
        place = [target.database and str(target.database), target.uri, target.experiment]
        self.send(order, {"target": place, "driver": os.getpid(), "run": run})

    def send(self, order: str, content: Any) -> None:
        """Pass on an order, without waiting."""
        self._orders.put(json.dumps([order, content]).encode() + b"\n")

    def outcome(self, within_s: float = float("inf")) -> tuple[str, str]:
        """Wait for "done" with the run's id, or for "failed" or "lost" with the cause."""
        deadline = time.monotonic() + within_s
        while True:
            patience_s = _SILENCE_S if self.is_ready and self._may_hang else _START_UP_S
            try:
                left_s = max(0, min(patience_s, deadline - time.monotonic()))
                word, content = self._answers.get(timeout=left_s)
            except queue.Empty:
                return "lost", f"no answer in {patience_s} s"
            if word != "alive":
                return word, content

    def kill(self) -> None:
        """End the process, whatever it is doing."""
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
        self._answers.put(("lost", "the process that logs to it ended early"))
