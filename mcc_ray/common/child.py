"""An object in a Python process of its own, which may crash, hang or be cut off."""

import math
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, BinaryIO

from mcc_ray.common.cpus import ONE_THREAD
from mcc_ray.common.errors import MccRayError, RemoteError, traced

_PROGRAM = (
    "import sys; sys.path.append(sys.argv.pop()); import mcc_ray.common.child as c; c._serve()"
)
_DEAF = "import signal as s; s.signal(s.SIGINT, s.SIG_IGN); s.signal(s.SIGTERM, s.SIG_IGN); "
# Answers follow this line. A start-up script of Python's may print before it.
_GREETING = b"mcc-ray answers\n"
_ALIVE, _NEWS, _RETURNED, _RAISED, _ENDED = range(5)


class Child:
    """Makes `kind()` in a new process, which has one thread for numerics and ends with this one.

    Calls are carried out in the order in which they are made. Threads do the waiting on the pipes,
    so only `answer` and `call` block.

    Args:
        kind: A class that the process can import.
        patience_s: How long `answer` waits for a sign of life before it ends the process.
        start_up_s: The same for the first sign. By default it is `patience_s`.
        environment: Its environment variables, by default ours.
        is_quiet: Whether what it prints is dropped.
        has_scratch: Whether it starts in an empty folder, which is removed afterwards.
            It stays if both processes are killed, so the object should remove it if it can.
        is_deaf: Whether it outlasts a Ctrl-C or SIGTERM that is sent to all our processes.

    Attributes:
        has_spoken: Whether it has given any sign of life.
        news: What it has sent with `send_news`, which outlasts its end.
    """

    def __init__(
        self,
        kind: Callable[[], Any],
        patience_s: float = math.inf,
        *,
        start_up_s: float | None = None,
        environment: Mapping[str, str] = os.environ,
        is_quiet: bool = False,
        has_scratch: bool = False,
        is_deaf: bool = False,
    ) -> None:
        self.patience_s, self.has_spoken = patience_s, False
        self.news: list[Any] = []
        self._start_up_s = start_up_s or patience_s
        self._calls: SimpleQueue[bytes] = SimpleQueue()
        self._answers: SimpleQueue[tuple[int, bytes]] = SimpleQueue()
        program = _DEAF + _PROGRAM if is_deaf else _PROGRAM
        self._process: Any = subprocess.Popen(
            [sys.executable, "-P", "-c", program, str(Path(__file__).parents[2])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL if is_quiet else None,
            env={**environment, **ONE_THREAD},
            start_new_session=is_deaf,
        )
        self._scratch = tempfile.mkdtemp(prefix="mcc-ray-") if has_scratch else None
        self._calls.put(pickle.dumps((kind, self._scratch)))
        for work in (self._write, self._read):
            threading.Thread(target=work, name="mcc-ray-child", daemon=True).start()

    def tell(self, method: str, *arguments: Any) -> None:
        """Have a method called, whose result and errors are dropped."""
        self._calls.put(pickle.dumps((method, arguments, False)))

    def ask(self, method: str, *arguments: Any) -> None:
        """Have a method called, whose result `answer` returns."""
        self._calls.put(pickle.dumps((method, arguments, True)))

    def answer(self, within_s: float = math.inf) -> Any:
        """Wait for the result of the oldest `ask` that has not been answered.

        Raises:
            MccRayError: The method raised it.
            RemoteError: It raised anything else.
            ChildProcessError: The process has ended, or has been ended for being silent.
        """
        deadline_s, word = time.monotonic() + within_s, _ALIVE
        while word == _ALIVE:
            patience_s = self.patience_s if self.has_spoken else self._start_up_s
            left_s = max(0, min(patience_s, deadline_s - time.monotonic()))
            try:
                word, pickled = self._answers.get(timeout=None if math.isinf(left_s) else left_s)
            except Empty:
                self.kill()
                raise ChildProcessError(f"no answer in {min(patience_s, within_s):g} s") from None
        if word == _ENDED:
            self._answers.put((word, pickled))  # For the next call.
            self.close()
            raise ChildProcessError(f"exit code {self._process.returncode}")
        if word == _RAISED:
            raise pickle.loads(pickled)
        return pickle.loads(pickled)

    def call(self, method: str, *arguments: Any) -> Any:
        """Return what a method of the object returns. It raises what `answer` does."""
        self.ask(method, *arguments)
        try:
            return self.answer()
        except (KeyboardInterrupt, SystemExit):  # The answer would be taken for the next call's.
            self.close()
            raise

    def close(self) -> None:
        """End the process, after a moment in which it may end by itself."""
        self._calls.put(b"")
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(timeout=1)
        self.kill()

    def kill(self) -> None:
        """End the process, whatever it is doing."""
        self._process.kill()
        self._process.wait()
        self._calls.put(b"")
        if self._scratch:
            shutil.rmtree(self._scratch, ignore_errors=True)

    def _write(self) -> None:
        with suppress(OSError), self._process.stdin as pipe:
            for pickled in iter(self._calls.get, b""):
                pipe.write(pickled)
                pipe.flush()

    def _read(self) -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError), self._process.stdout as pipe:
            for line in pipe:
                if line.endswith(_GREETING):
                    break
            while True:
                word, pickled = pickle.load(pipe)
                if word == _NEWS:
                    self.news.append(pickle.loads(pickled))
                else:
                    self.has_spoken = True
                    self._answers.put((word, pickled))
        self._answers.put((_ENDED, b""))


# The rest runs in the child.
_waiting: SimpleQueue[tuple[str, tuple[Any, ...], bool]] = SimpleQueue()
_to_parent: BinaryIO


def is_awaited() -> bool:
    """In a child: tell whether another call is waiting, so that optional work should give way."""
    return not _waiting.empty()


def give_sign_of_life() -> None:
    """In a child: renew the parent's patience, in a method that may take long."""
    _send(_ALIVE, b"")


def send_news(item: Any) -> None:
    """In any thread of a child: add to the parent's `news`. That does not renew its patience."""
    _send(_NEWS, pickle.dumps(item))


def _send(word: int, pickled: bytes) -> None:
    _to_parent.write(pickle.dumps((word, pickled)))  # In one piece, as other threads may send too.
    _to_parent.flush()


def _serve() -> None:
    global _to_parent
    from_parent, _to_parent = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # The object may print.
    _to_parent.write(_GREETING)
    parent = os.getppid()
    kind, scratch = pickle.load(from_parent)

    def leave() -> None:
        if scratch:
            shutil.rmtree(scratch, ignore_errors=True)
        os._exit(0)

    def listen() -> None:
        try:
            while True:
                _waiting.put(pickle.load(from_parent))
        finally:  # The parent has gone, perhaps in the middle of a call.
            leave()

    def follow() -> None:
        while os.getppid() == parent:  # A fork of the parent may keep our input open.
            time.sleep(0.5)
        leave()

    for work in (listen, follow):
        threading.Thread(target=work, daemon=True).start()
    if scratch:
        os.chdir(scratch)
    served = kind()
    while True:
        method, arguments, is_asked = _waiting.get()
        try:
            word, pickled = _RETURNED, pickle.dumps(getattr(served, method)(*arguments))
        except Exception as error:
            is_ours = type(error).__module__ == MccRayError.__module__
            word, pickled = _RAISED, pickle.dumps(error if is_ours else RemoteError(traced(error)))
        if is_asked:
            _send(word, pickled)
