"""Freezing users' objects, with their code, at the moment when a sweep is planned."""

import importlib
from functools import cached_property
from pathlib import Path
from typing import Any

from mcc_ray.errors import InputError
from mcc_ray.user_code import data_files
from mcc_ray.user_code.code import Code
from mcc_ray.user_code.hashing import Hasher
from mcc_ray.user_code.libraries import Library, all_releases, find_library
from mcc_ray.user_code.pickling import Pickler
from mcc_ray.user_code.reach import Reach
from mcc_ray.user_code.sources import HELPERS_NOTE, Helpers, Source, own_modules, search_path


class Snapshot:
    """Hashes and packs objects. It reads each module's file once, so the two always agree.

    Examples:
        >>> from mcc_ray import Hold
        >>> with Snapshot().pack(Hold(), None).opened() as (estimator, model):
        ...     estimator.name
        'hold'
    """

    def __init__(self) -> None:
        # Holding the objects keeps their ids from being used again.
        self._packed: dict[tuple[int, ...], tuple[Code, Any]] = {}
        self._sources: dict[tuple[Helpers, str], Source | None] = {}
        self._libraries: dict[str, Library | None] = {}
        self._files: dict[str, str | None] = {}
        self._imported: set[int] = set()

    def fingerprint(self, field: str, item: Any) -> str:
        """Return a hash of an object's state, of the code that it can reach and of its libraries.

        Args:
            field: What to call the object in a message.
            item: An estimator or a channel model.

        Raises:
            InputError: It cannot be sent to workers, or its code in memory is out of date.
        """
        return self._code(field, (item,)).key

    def pack(self, *items: Any) -> Code:
        """Return the objects in a form that any worker can run.

        Raises:
            InputError: As for `fingerprint`.
        """
        return self._code("An estimator or channel model", items)

    @cached_property
    def _program(self) -> Helpers:
        importlib.invalidate_caches()
        return Helpers(search_path(), own_modules())

    def _code(self, field: str, items: tuple[Any, ...]) -> Code:
        ids = tuple(map(id, items))
        while ids not in self._packed:
            reach = Reach(self._imported, self._sources)
            hasher = Hasher(Pickler(self._imported), reach, self._program)
            count = len(self._imported)
            try:
                code = self._build(items, hasher, reach)
            except InputError as error:
                raise InputError(f"{field}: {error}") from None
            except Exception as error:
                if len(self._imported) == count and not self._import_instead(hasher):
                    raise InputError(
                        f"{field} cannot be sent to the workers: {type(error).__name__}: {error}. "
                        "Open files and connections inside its methods."
                    ) from error
            # Otherwise again, now that more modules are known to go as source.
            if len(self._imported) == count:
                self._packed[ids] = code, items
        return self._packed[ids][0]

    def _import_instead(self, hasher: Hasher) -> bool:
        """Let workers import the module that holds something, like a lock, that cannot travel."""
        for home in reversed(hasher.homes):
            module = home.get(HELPERS_NOTE, self._program).modules.get(home.get("__name__"))
            if module is not None and vars(module) is home and id(home) not in self._imported:
                self._imported.add(id(home))
                return True
        return False

    def _build(self, items: tuple[Any, ...], hasher: Hasher, reach: Reach) -> Code:
        hasher.add(items)
        size = None
        while size != (size := (len(reach.modules), len(reach.sources), len(reach.texts))):
            reach.add_guesses()
            hasher.add(tuple(sorted(reach.modules.items())))
        libraries = {
            name: library
            for name, roots in sorted(reach.others.items())
            if (library := self._library(name, roots))
        }
        files = self._named_files(hasher.paths, reach)
        hasher.add(
            sorted((name, source.digest) for name, source in reach.sources.items()),
            [(name, library.version, library.digest) for name, library in libraries.items()],
            [all_releases(helpers.roots) for helpers, _ in reach.dynamic],
            list(files.values()),
        )
        pickler = Pickler(self._imported)
        pickler.dump((items, reach.modules))
        return Code(
            key=hasher.digest.hexdigest(),
            pickled=pickler.output.getvalue(),
            is_users=hasher.is_users or bool(reach.sources or libraries.keys() - {"numpy"}),
            sources=reach.sources,
            libraries=libraries,
            files={path: d for path, d in files.items() if path.endswith(data_files.READ_ONLY)},
            keeps_imports=not reach.sources_need_modules,
        )

    def _library(self, name: str, roots: list[str]) -> Library | None:
        if name not in self._libraries:
            self._libraries[name] = find_library(name, roots)
        return self._libraries[name]

    def _named_files(self, paths: list[str], reach: Reach) -> dict[str, str]:
        """Return the hashes of the files that paths and strings in the user's code point to."""
        texts = sorted(text for text in reach.texts if text.lower().endswith(data_files.SUFFIXES))
        folders = [*sorted(reach.folders), str(Path.cwd())]
        files = {}
        for path in (str(Path(folder, name)) for name in paths + texts for folder in folders):
            if path not in self._files:
                self._files[path] = data_files.file_digest(path)
            digest = self._files[path]
            if digest and not (path.endswith(".py") and Source.read(path).defines_sweeps):
                files[path] = digest
        return files
