"""An object in a Python process of its own, which may crash or be cut off."""

import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from mcc_ray.cpus import ONE_THREAD
from mcc_ray.errors import MccRayError, RemoteError, traced

_PROGRAM = "import sys; sys.path.append(sys.argv.pop()); import mcc_ray.child as c; c._serve()"


class Child:
    """Makes `kind()` in a new process, which has one thread for numerics and ends with this one.

    It starts in an empty folder that is removed afterwards. With `patience_s`, a call that takes
    longer ends the process, and what it prints is dropped.
    """

    def __init__(self, kind: Callable[[], Any], patience_s: float | None = None) -> None:
        self.patience_s = patience_s
        self._scratch = tempfile.TemporaryDirectory(prefix="mcc-ray-", ignore_cleanup_errors=True)
        self._process: Any
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM, str(Path(__file__).parents[1])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL if patience_s else None,
            env=os.environ | ONE_THREAD,
        )
        pickle.dump((kind, self._scratch.name), self._process.stdin)

    def call(self, method: str, *arguments: Any) -> Any:
        """Return what a method of the object returns.

        Raises:
            MccRayError: The method raised it.
            RemoteError: It raised anything else.
            ChildProcessError: The process has ended.
        """
        timer = threading.Timer(self.patience_s or 0, self._process.kill)
        if self.patience_s:
            timer.start()
        try:
            pickle.dump((method, arguments), self._process.stdin)
            self._process.stdin.flush()
            answer = pickle.load(self._process.stdout)
        except BaseException as error:  # Also Ctrl-C, after which an answer would be left over.
            self.close()
            if not isinstance(error, OSError | EOFError | ValueError | pickle.UnpicklingError):
                raise
            raise ChildProcessError(f"exit code {self._process.returncode}") from None
        finally:
            timer.cancel()
        if isinstance(answer, Exception):
            raise answer
        return answer

    def close(self) -> None:
        """End the process."""
        with suppress(OSError, ValueError, subprocess.TimeoutExpired):
            self._process.communicate(timeout=1)  # It ends by itself once its input is closed.
        self._process.kill()
        self._process.wait()
        self._scratch.cleanup()


def _serve() -> None:
    asked, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # The object may print.
    kind, scratch = pickle.load(asked)
    calls: SimpleQueue[Any] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                calls.put(pickle.load(asked))
        finally:  # The parent has gone, perhaps in the middle of a call.
            shutil.rmtree(scratch, ignore_errors=True)
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    os.chdir(scratch)
    served = kind()
    while True:
        method, arguments = calls.get()
        try:
            answer = pickle.dumps(getattr(served, method)(*arguments))
        except Exception as error:
            is_ours = type(error).__module__ == MccRayError.__module__
            answer = pickle.dumps(error if is_ours else RemoteError(traced(error)))
        answers.write(answer)
        answers.flush()
