"""A file that is being written. If its writer is killed, what is left cannot pass for data.

It has a hidden name without the ending of its format. Its first bytes, by which every format is
recognized, come last. And its writer holds a lock on it, so the next one can tell a leftover.
"""

import io
import os
import re
import secrets
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

# It is no text in UTF-8 either, and covers the whole header of a .mat file.
_MARK = b"\xff mcc-ray has not finished writing this file. ".ljust(128, b"\xff")
# Releases up to 0.3.0 added the format's ending, and held no lock.
_NAME = re.compile(r"\.[0-9a-f]{16}\.partial(?P<ending>\.\w+)?")
_ABANDONED_AFTER_S = 3600


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Yield a file to write and read. It becomes `path` only if the block succeeds."""
    remove_leftovers(path.parent)
    with ExitStack() as stack:
        partial, raw = _new_file(path.parent, stack)
        marked = _Marked(raw)
        with io.BufferedRandom(marked) as file:
            yield file
        marked.unmark()
        os.fsync(raw.fileno())
        raw.close()  # Windows cannot rename an open file.
        partial.replace(path)


def remove_leftovers(folder: Path) -> None:
    """Remove what killed writers have left. Where no lock can tell, that takes an hour's rest."""
    with suppress(OSError):  # A folder may be writable and not readable.
        for path in folder.glob(".*.partial*"):
            name = _NAME.fullmatch(path.name)
            if name and path.is_file():
                _remove_if_abandoned(path, is_locked_in_use=not name["ending"])


def _remove_if_abandoned(path: Path, is_locked_in_use: bool) -> None:
    with suppress(OSError), ExitStack() as stack:  # As when its writer holds the lock.
        with path.open("rb+", buffering=0) as file:
            is_free = is_locked_in_use and _lock(file, stack)
        if is_free or path.stat().st_mtime < time.time() - _ABANDONED_AFTER_S:
            path.unlink()


def _new_file(folder: Path, stack: ExitStack) -> tuple[Path, io.FileIO]:
    """Return an empty, locked file, which is removed with the stack unless it has been renamed."""
    while True:
        path = folder / f".{secrets.token_hex(8)}.partial"
        stack.callback(path.unlink, missing_ok=True)
        file = stack.enter_context(io.FileIO(path, "x+"))
        # Until it is locked, another writer may take it for a leftover.
        with suppress(BlockingIOError):
            _lock(file, stack)
            if path.exists():
                return path, file


def _lock(file: io.FileIO, stack: ExitStack) -> bool:
    """Lock a file until the stack ends, even if it is closed. False if there are no locks here.

    Raises:
        BlockingIOError: Someone else holds the lock.
    """
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise
    except (ImportError, OSError):
        return False
    stack.callback(os.close, os.dup(file.fileno()))
    return True


class _Marked(io.RawIOBase):
    """A file that has `_MARK` on the disk in place of its first bytes, until `unmark`."""

    def __init__(self, file: io.FileIO) -> None:
        self._file, self._head = file, bytearray(len(_MARK))

    def write(self, data: Any) -> int:
        start = self._file.tell()
        if start >= len(_MARK):
            return self._file.write(data)
        part = bytes(data[: len(_MARK) - start])  # The buffer above sends the rest after it.
        count = self._file.write(_MARK[start : start + len(part)])
        self._head[start : start + count] = part[:count]
        return count

    def readinto(self, buffer: Any) -> int:
        start = self._file.tell()
        count = self._file.readinto(buffer)
        held = self._head[start : start + count]
        buffer[: len(held)] = held
        return count

    def unmark(self) -> None:
        """Write the true first bytes."""
        size = self._file.seek(0, io.SEEK_END)
        self._file.seek(0)
        self._file.write(self._head[:size])

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def truncate(self, size: int | None = None) -> int:
        return self._file.truncate(size)

    def readable(self) -> bool:
        return True

    def writable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True
