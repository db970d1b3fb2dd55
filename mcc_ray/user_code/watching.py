"""Seeing which files and libraries a user's code uses, from within its process."""

import os
import sys
import threading
from collections.abc import Iterable
from pathlib import Path
from types import FrameType
from typing import Any, Literal, NamedTuple
from urllib.parse import unquote, urlsplit

from mcc_ray.common.child import send_news
from mcc_ray.user_code.places import is_input, is_own, stamp_of

# Where Python's installation and the system keep their compiled libraries.
_INSTALLED = tuple(os.path.realpath(Path(top, "lib")) for top in (sys.prefix, sys.base_prefix, "/"))


class Sighting(NamedTuple):
    """A "file" or a "module", with its size and date when it was first seen, or a "library"."""

    kind: Literal["file", "module", "library"]
    name: str
    stamp: tuple[int, int] | None = None


class Watcher:
    """Notes the files that Python opens, and in a trial also those that are named to a library.

    Args:
        files: Those that are known to count.
        folder: That of the user's program.
        is_trial: A trial may be cut off, so it sends each `Sighting` to the parent at once.
    """

    def __init__(self, files: Iterable[str], folder: str, is_trial: bool) -> None:
        self._seen = {name: stamp_of(name) for name in files}
        self._sure, self._folder, self._is_trial = set(self._seen), folder, is_trial
        self._texts, self._sent = set[str](), set[Sighting]()
        self._pid = os.getpid()

    def start(self) -> None:
        """Watch this process until it ends."""
        sys.addaudithook(self._note_event)
        if self._is_trial:
            sys.settrace(self._note_call)
            threading.settrace(self._note_arguments)

    def note_module(self, file: str) -> None:
        """Note a module of the user's, which counts wherever it lies."""
        file = _absolute(file)
        self._sure.add(file)
        self._note(file)
        self._send(Sighting("module", file, self._seen.get(file)))

    def files(self) -> tuple[set[str], set[str]]:
        """Return the user's files that were only read so far, and those that have changed."""
        stamps = {name: stamp for name, stamp in self._seen.copy().items() if self._counts(name)}
        self._seen = dict(stamps)
        written = {name for name, stamp in stamps.items() if stamp_of(name) != stamp}
        return stamps.keys() - written, written

    def libraries(self) -> set[str]:
        """Return the loaded modules that the code has named to a library, as to `import_module`."""
        return {name for name in self._texts.copy() if name in sys.modules}

    def _counts(self, file: str) -> bool:
        return file in self._sure or is_input(file, self._folder)

    def _note(self, name: str | bytes | os.PathLike[Any]) -> None:
        file = _absolute(name)
        if file not in self._seen:
            stamp = self._seen[file] = stamp_of(file)
            self._send(Sighting("file", file, stamp))

    def _send(self, sighting: Sighting) -> None:
        is_fork = os.getpid() != self._pid  # It shares the pipe, and would garble it.
        if self._is_trial and not is_fork and sighting not in self._sent:
            self._sent.add(sighting)
            send_news(sighting)

    def _note_event(self, event: str, details: tuple[Any, ...]) -> None:
        if event == "open" and not isinstance(details[0], int) and not details[2] & os.O_WRONLY:
            self._note(details[0])
            for name in self.libraries():  # An import opens files.
                self._send(Sighting("library", name))
        elif event == "ctypes.dlopen" and details[0]:
            if not os.path.realpath(os.fsdecode(details[0])).startswith(_INSTALLED):
                self._note(details[0])
        elif event == "sqlite3.connect" and isinstance(details[0], str | bytes | os.PathLike):
            self._note_database(os.fsdecode(details[0]))

    def _note_database(self, name: str) -> None:
        file = unquote(urlsplit(name).path) if name.startswith("file:") else name
        self._note(file)
        # While an editor has it open, the latest changes may be only in this log.
        log_bytes, _ = stamp_of(f"{file}-wal") or (0, 0)
        if log_bytes:
            self._note(f"{file}-wal")

    def _note_call(self, frame: FrameType, *_: Any) -> None:
        """Note what the user's code hands to a library, which may open it from compiled code."""
        if frame.f_back and is_own(frame.f_back.f_code.co_filename):
            self._texts.update(str(name).partition(".")[0] for name in _names_in(frame))
            self._note_arguments(frame)

    def _note_arguments(self, frame: FrameType, *_: Any) -> None:
        """In a further thread every call is watched, since there a pool calls for the user."""
        for name in _names_in(frame):
            if stamp_of(name):
                self._note(name)


def _names_in(frame: FrameType) -> list[str | Path]:
    return [value for value in frame.f_locals.values() if isinstance(value, str | Path)]


def _absolute(name: str | bytes | os.PathLike[Any]) -> str:
    return os.path.abspath(os.fsdecode(name))  # noqa: PTH100 (It also removes "..".)
