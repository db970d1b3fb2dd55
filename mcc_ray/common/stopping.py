"""Stopping tidily when a scheduler or `kill` asks for it."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def sigterm_unwinds() -> Iterator[None]:
    """Make SIGTERM end a block as tidily as Ctrl-C does, unless the program handles it itself."""
    received = []

    def leave(number: int, _: object) -> None:
        received.append(number)
        raise KeyboardInterrupt  # The one exception that Ray's waits pass on unchanged.

    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, leave)
    try:
        yield
    except KeyboardInterrupt:
        if received:
            raise SystemExit(128 + signal.SIGTERM) from None
        raise
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
