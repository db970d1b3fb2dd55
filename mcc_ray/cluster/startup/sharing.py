"""A process has room for one Ray. Its threads share that one, and a forked copy cannot use it."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

from mcc_ray.common.errors import MccRayError


class SharedRay:
    """Starts Ray for its first user, and stops it when the last one leaves."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._stack = ExitStack()
        self._users: list[int] = []
        self._address: str | None = None
        self._was_started = self._is_forked = False
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._after_fork)

    @property
    def is_running(self) -> bool:
        """Whether this process has a Ray, ours or the program's own."""
        with self._lock:
            return _is_initialized()

    def require_usable(self) -> None:
        """Refuse in a forked process, where the threads of Ray's client no longer exist."""
        if self._is_forked:
            raise MccRayError(
                "This process was forked from one that had used Ray, which does not survive a "
                "fork. Give all the sweeps to one `run_all`, which uses every core, or start your "
                "processes with multiprocessing.get_context('spawn')."
            )

    @contextmanager
    def use(
        self, address: str | None, start: Callable[[], AbstractContextManager[None]]
    ) -> Iterator[None]:
        """Have Ray ready inside the block. A Ray that the program started is left running."""
        self.require_usable()
        thread = threading.get_ident()
        with self._lock:
            if not self._users and not _is_initialized():
                self._was_started, self._address = True, address
                self._stack.enter_context(start())
                self._stack.callback(setattr, self, "_address", None)
            elif thread not in (self._users or [thread]) and not self._serves(address):
                raise MccRayError(
                    f"address: another thread is using a Ray, so this one cannot join {address} "
                    "too. Wait for that thread, or run this sweep in a process of its own."
                )
            self._users.append(thread)
        try:
            yield
        finally:
            if not self._is_forked:
                with self._lock:
                    self._users.remove(thread)
                    if not self._users:
                        self._stack.close()

    def _serves(self, address: str | None) -> bool:
        return address in (None, "auto", self._address)

    def _after_fork(self) -> None:
        self._lock = threading.Lock()
        self._is_forked = self._was_started or _is_initialized()


def _is_initialized() -> bool:
    # Another thread may be in the middle of importing Ray.
    return getattr(sys.modules.get("ray"), "is_initialized", bool)()
