"""Telling the user's modules from installed ones, and finding their source without running it."""

import ast
import hashlib
import pkgutil
import site
import sys
import sysconfig
import weakref
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any, Self

from mcc_ray.errors import InputError

Namespace = dict[str, Any]

# Notes that we leave among a module's globals: its `Helpers`, and its source when it was imported.
HELPERS_NOTE = "__mcc_ray_helpers__"
SOURCE_NOTE = "__mcc_ray_source__"

class_homes: weakref.WeakKeyDictionary[type, weakref.ref[ModuleType]] = weakref.WeakKeyDictionary()
"""The modules of the classes in a sweep file's helpers, which `sys.modules` does not list."""


@dataclass(frozen=True)
class Source:
    """One module of the user's, as it was read from disk.

    Attributes:
        file: Where it lay. None for a folder without `__init__.py`.
        folders: Where a package's modules lie. None for a plain module.
        text: Its source. None for a compiled extension or a bare folder.
        digest: A hash of the file, without comments and layout.
    """

    file: str | None
    folders: tuple[str, ...] | None
    text: bytes | None
    digest: str

    @classmethod
    def read(cls, file: str | None, folders: Iterable[str] | None = None) -> Self:
        """Return the module that lies in `file` now."""
        folders = None if folders is None else tuple(folders)
        data = Path(file).read_bytes() if file else b""
        text = data if file and file.endswith(".py") else None
        if text is not None:
            with suppress(SyntaxError, ValueError):  # Its import will report that.
                data = ast.dump(ast.parse(text)).encode()
        return cls(file, folders, text, hashlib.sha256(data).hexdigest())

    @property
    def defines_sweeps(self) -> bool:
        """Whether the file holds axes, which may be edited without a change to any estimator."""
        return b"Sweep(" in (self.text or b"")


@dataclass(eq=False)
class Helpers:
    """What `import` means to one sweep file, or to the running program.

    Attributes:
        roots: The folders that are searched, as in `sys.path`.
        modules: The user's modules that are imported already.
        sources: Source that takes the place of what is on disk.
    """

    roots: list[str]
    modules: dict[str, ModuleType] = field(default_factory=dict)
    sources: dict[str, Source] = field(default_factory=dict)

    def find(self, name: str) -> Source | None:
        """Return the user's module of this dotted name, or None if it is installed or missing."""
        if name in self.sources:
            return self.sources[name]
        if name in self.modules:
            namespace = vars(self.modules[name])
            file, folders = namespace.get("__file__"), folders_of(namespace)
            try:
                return Source.read(file, folders)
            except OSError:  # It came from another machine, and goes on as it is in memory.
                return Source(file, None if folders is None else tuple(folders), b"", "")
        parent, _, last = name.rpartition(".")
        if not parent:
            spec = find_spec(name, self.roots)
        elif (package := self.find(parent)) and package.folders:
            spec = PathFinder.find_spec(last, list(package.folders))
        else:
            return None
        if spec is None or not is_own_spec(spec):
            return None
        return Source.read(spec.origin, spec.submodule_search_locations)

    def names_in(self, package: str, folders: Iterable[str]) -> Iterator[str]:
        """Yield the modules right inside a package, or with "" the top-level ones."""
        yield from (n for n in [*self.sources, *self.modules] if n.rpartition(".")[0] == package)
        own = [folder for folder in folders if not is_installed(folder)]
        yield from (found.name for found in pkgutil.iter_modules(own, package and f"{package}."))


def search_path() -> list[str]:
    """Return `sys.path` in a form that does not depend on the working folder."""
    return [str(Path(entry).absolute()) for entry in sys.path]


def find_spec(name: str, roots: list[str]) -> ModuleSpec | None:
    """Return what importing a top-level name would load, unless that is Python's own or ours."""
    if name in sys.stdlib_module_names or name in ("mcc_ray", "__main__"):
        return None
    for finder in sys.meta_path:
        if not type(finder).__module__.startswith("mcc_ray."):
            path = roots if finder is PathFinder else None
            if spec := finder.find_spec(name, path):
                return spec
    return None


def is_own_spec(spec: ModuleSpec) -> bool:
    """Tell whether a module that was found is the user's."""
    return _all_own([spec.origin] if spec.has_location else spec.submodule_search_locations)


def is_own(namespace: Mapping[str, Any]) -> bool:
    """Tell whether these globals are those of a module, script or notebook of the user's."""
    name = str(namespace.get("__name__"))
    if HELPERS_NOTE in namespace or name == "__main__":
        return True
    # Some libraries give a module that they make up a file name without a folder.
    if isinstance(file := namespace.get("__file__"), str) and _is_absolute(file):
        return not is_installed(file)
    if "__path__" in namespace:
        return _all_own(folders_of(namespace))
    is_listed = getattr(sys.modules.get(name), "__dict__", None) is namespace
    return not is_listed and namespace.get("__spec__") is None


def folders_of(namespace: Mapping[str, Any]) -> list[str] | None:
    """Return the folders of a package, given its globals."""
    path = namespace.get("__path__")
    # Listing the path of a folder without `__init__.py` would search `sys.path` anew.
    path = getattr(path, "__dict__", {}).get("_path", path)
    return list(path) if isinstance(path, list | tuple) else None


def own_modules() -> dict[str, ModuleType]:
    """Return the user's modules that this process has imported."""
    return {
        name: module
        for name, module in list(sys.modules.items())
        if type(module) is ModuleType
        and name not in ("__main__", "__mp_main__")
        and vars(module).keys() & {"__file__", "__path__"}
        and is_own(vars(module))
    }


def source_digest(namespace: Namespace) -> str:
    """Return a hash of the file that an imported module came from.

    A script, a notebook or a file with sweeps gives "": it counts only by the parts that are used.

    Raises:
        InputError: The file has been edited since, so the module in memory is out of date.
    """
    spec, file = namespace.get("__spec__"), namespace.get("__file__")
    seen_spec, digest = namespace.get(SOURCE_NOTE, (None, ""))
    name = namespace.get("__name__")
    if HELPERS_NOTE in namespace or not (spec and file) or name == "__main__":
        return digest
    try:
        source = Source.read(file)
    except OSError:
        return digest
    now = "" if source.defines_sweeps else source.digest
    # Reloading a module keeps its globals, and gives it a new spec.
    if seen_spec is spec and digest != now:
        raise InputError(
            f"{file} was edited after this Python process had imported it, so the edit would have "
            f"no effect. Restart Python, or call importlib.reload on {name} and make the objects "
            "that use it again."
        )
    namespace[SOURCE_NOTE] = spec, now
    return now


@cache
def is_installed(file: str) -> bool:
    """Tell whether a file or folder is part of Python, of an installed library or of mcc-ray."""
    if {"site-packages", "dist-packages"} & set(Path(file).parts):
        return True
    return any(map(Path(file).resolve().is_relative_to, _installed_roots()))


@cache
def _is_absolute(file: str) -> bool:
    return Path(file).is_absolute()


@cache
def _installed_roots() -> list[Path]:
    roots = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
    return [Path(root).resolve() for root in (*roots, str(Path(__file__).parents[1]))]


def _all_own(places: Iterable[Any] | None) -> bool:
    places = list(places or ())
    return bool(places) and not any(map(is_installed, places))
