"""What happens in the process where one piece of a user's code runs, alone and watched."""

import importlib
import io
import os
import pickle
import sys
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from mcc_ray.channels.priors import Paths
from mcc_ray.common.errors import MccRayError
from mcc_ray.user_code.borrowing import offered_at
from mcc_ray.user_code.packing import Code
from mcc_ray.user_code.pickling import Hasher, Place
from mcc_ray.user_code.places import digest_of, is_own, library_of, stamp_of
from mcc_ray.user_code.program import Importer
from mcc_ray.user_code.watching import Watcher

Report = tuple[set[str], dict[str, tuple[str, str]]]
"""Some files, and the release and the hash of some libraries."""


@dataclass(frozen=True)
class Recipe:
    """A new copy of the user's object, or what one of its methods makes of such a copy."""

    method: str = ""
    arguments: tuple[Any, ...] = ()


class Guest:
    """The object of a `Child`. `enter` comes first, and `report` ends a trial or a block."""

    def __init__(self) -> None:
        self._differing: dict[Place, str] = {}

    def enter(self, code: Code, is_trial: bool) -> dict[Place, str]:
        """Import the user's modules, and return the hash of each variable that had to be set."""
        self._code, self._is_trial, self._pending = code, is_trial, dict(code.variables)
        scratch = Path.cwd()
        # A machine that lacks the user's files gets a copy of them, in the same tree of folders.
        self._root = f"{scratch}/_" if self._compare(code.files) & code.contents.keys() else ""
        self._watcher = Watcher(code.files, self._here(code.folders[0]), is_trial)
        for name, copy in ((name, Path(self._here(name))) for name in code.files if self._root):
            copy.parent.mkdir(parents=True, exist_ok=True)
            if name in code.contents:
                copy.write_bytes(code.contents[name])
            else:  # Too large to be sent.
                copy.symlink_to(name)
        sys.path[:] = [*map(self._here, filter(is_own, code.path)), *sys.path, *code.path]
        self._libraries = {name: library_of(name) for name in code.libraries}
        for name, (release, *_) in self._libraries.items():
            if not is_trial and (wanted := code.libraries[name][0]) and release not in ("", wanted):
                raise MccRayError(
                    f"Your code uses {wanted} where the sweep was started, and a worker has "
                    f"{release}. Install the same everywhere."
                )
        sources = {self._here(name): text for name, text in code.contents.items()}
        sys.meta_path.insert(0, Importer(self._is_compiled_afresh, sources))
        self._watcher.start()
        self._move_to(code.folders[0])
        if not self._root and Path.cwd() != scratch:
            scratch.rmdir()  # Ray kills its workers' processes, which then cannot clean up.
        for name in code.modules:
            importlib.import_module(name)
        self._borrowed = {id(offered_at(place)): place for place in code.borrowed}
        for place in code.variables:
            self._found(place)
        self._move_to(code.folders[1])
        self._loaded(code.pickled)
        return self._differing

    def call(self, method: str, arguments: Any, recipe: Recipe | None) -> Any:
        """Return what a method gives. With a recipe, the object is first made anew."""
        if recipe is not None:
            self._item = self._loaded(self._code.pickled)
            if recipe.method:
                self._item = getattr(self._item, recipe.method)(*recipe.arguments)
        answer = getattr(self._item, method)(*arguments)
        # The other side may lack the library of any other type, such as a tensor's.
        return answer if isinstance(answer, Paths) else np.asarray(answer)

    def report(self) -> Report:
        """Return the files that were read and not written, and the libraries in use."""
        read, written = self._watcher.files()
        self._compare(set() if self._is_trial else written & self._code.files.keys())
        read = {name.removeprefix(self._root) for name in read}
        names = self._watcher.libraries() | self._libraries.keys()
        return read, {name: library_of(name)[:2] for name in names}

    def _compare(self, names: Iterable[str]) -> set[str]:
        """Return the files that are not as they were hashed. Data must then be absent."""
        unlike = {name for name in names if digest_of(name) != self._code.files[name]}
        for name in sorted(unlike):
            if stamp_of(name) and self._code.files[name] != "None" and not name.endswith(".py"):
                raise MccRayError(
                    f"{name}, which your code reads, has changed since the sweep started, or "
                    "differs on a worker. Run the sweep again."
                )
        return unlike

    def _here(self, name: str) -> str:
        return self._root + name.replace("\\", "/") if self._root else name

    def _move_to(self, folder: str) -> None:
        if self._root:
            Path(self._here(folder)).mkdir(parents=True, exist_ok=True)
        with suppress(OSError):  # Code that has no files needs no folder.
            os.chdir(self._here(folder))

    def _loaded(self, pickled: bytes) -> Any:
        unpickler = type("Unpickler", (pickle.Unpickler,), {"persistent_load": self._found})
        return unpickler(io.BytesIO(pickled)).load()

    def _found(self, place: Place | str) -> Any:
        """Return a path as this machine has it, or a variable as the user's program had it."""
        if isinstance(place, str):
            return Path(self._here(place) if Path(self._here(place)).exists() else place)
        owner = reduce(getattr, place[1:-1], importlib.import_module(place[0]))
        if place in self._pending:
            (wanted, pickled), fresh = self._pending.pop(place), ""
            with suppress(Exception):
                fresh = Hasher(self._borrowed, self._root).digest(_member(owner, place[-1]))
            if fresh != wanted:
                self._differing[place] = fresh
                setattr(owner, place[-1], self._loaded(pickled))
        return _member(owner, place[-1])

    def _is_compiled_afresh(self, file: str) -> bool:
        if is_own(file):
            self._watcher.note_module(file)
        return is_own(file) or any(file in files for *_, files in self._libraries.values())


def _member(owner: Any, name: str) -> Any:
    return vars(owner)[name] if name in vars(owner) else getattr(owner, name)
