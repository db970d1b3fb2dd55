"""Taking charge of `import`, so that each sweep file and each block gets its own helpers."""

import importlib
import sys
import threading
import time
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from importlib.machinery import ExtensionFileLoader, ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

from mcc_ray.errors import InputError, MccRayError
from mcc_ray.user_code.sources import (
    HELPERS_NOTE,
    SOURCE_NOTE,
    Helpers,
    Source,
    class_homes,
    find_spec,
    is_installed,
    is_own_spec,
    own_modules,
    search_path,
    source_digest,
)

# Not "__main__", so that a script which ends by running its sweep can be loaded too.
_SWEEP_MODULE = "mcc_ray_sweep_file"
_STARTED_S = time.time()

_lock = threading.RLock()
_loading: ContextVar[str | None] = ContextVar("loading", default=None)
_lent_folders: list[str] = []
_extensions: dict[str | None, str] = {}


def refuse_while_loading(function: str) -> None:
    """Stop a sweep file that starts work while it is only being read.

    Args:
        function: The name of the function that was called, such as "run".

    Raises:
        InputError: A sweep file, or a helper of one, is being loaded.
    """
    if file := _loading.get():
        raise InputError(
            f"{function}() is called while {Path(file).name} is being loaded, where it would "
            "ignore the command's options. Nothing was computed. Put the call under "
            f'`if __name__ == "__main__":`, or remove it.'
        )


@contextmanager
def sweep_module(path: Path) -> Iterator[ModuleType]:
    """Yield an empty module to run a sweep file in, with its folder first on the import path.

    The helpers that it imports are read from disk, and belong to this file alone.
    """
    with _lock:
        sys.path[:] = [entry for entry in sys.path if entry not in _lent_folders]
        before = list(sys.path)
        sys.path.insert(0, str(path.parent))
        importlib.invalidate_caches()
        helpers = Helpers(search_path())
        module = ModuleType(_SWEEP_MODULE)
        vars(module).update({"__file__": str(path), HELPERS_NOTE: helpers})
        helpers.modules = _still_valid(own_modules(), helpers) | {_SWEEP_MODULE: module}
        try:
            with _installed(_Importer(helpers)), _reading(str(path)):
                yield module
        finally:
            del helpers.modules[_SWEEP_MODULE]
            helpers.roots = search_path()
            # Until the next load, so that the program can call methods that import something.
            _lent_folders[:] = [entry for entry in sys.path if entry not in before]
            sys.path[:] = before + _lent_folders


@contextmanager
def importing_only(helpers: Helpers) -> Iterator[None]:
    """Serve the user's modules from `helpers`, and refuse any other module of the user's.

    Raises:
        MccRayError: Another was imported, even if the user's code caught that error.
    """
    importer = _SealedImporter(helpers)
    with _lock, _installed(importer):
        yield
    if importer.refusal:
        raise importer.refusal


def _still_valid(imported: dict[str, ModuleType], helpers: Helpers) -> dict[str, ModuleType]:
    """Return those of the program's modules that a sweep file would import just as they are."""
    valid = {}
    for name, module in imported.items():
        file = vars(module).get("__file__")
        top = name.partition(".")[0]
        spec = find_spec(top, helpers.roots)
        is_shadowed = spec and spec.origin != getattr(imported.get(top), "__file__", None)
        if is_shadowed or not file or HELPERS_NOTE in vars(module):
            continue
        try:
            if SOURCE_NOTE not in vars(module) and Path(file).stat().st_mtime > _STARTED_S:
                return {}
            source_digest(vars(module))
        except (InputError, OSError):
            return {}  # The others may hold parts of the one that has changed.
        valid[name] = module
    return {name: m for name, m in valid.items() if name.rpartition(".")[0] in ("", *valid)}


@contextmanager
def _installed(importer: "_Importer") -> Iterator[None]:
    """Swap the user's modules in `sys.modules` for those of the importer, and back."""
    hidden = own_modules()
    for name in hidden:
        del sys.modules[name]
    sys.modules.update(importer.helpers.modules)
    sys.meta_path.insert(0, importer)
    try:
        yield
    finally:
        sys.meta_path.remove(importer)
        for name, module in own_modules().items():
            importer.helpers.modules[name] = module
            del sys.modules[name]
        sys.modules.update(hidden)


@contextmanager
def _reading(file: str | None) -> Iterator[None]:
    token = _loading.set(file)
    try:
        yield
    finally:
        _loading.reset(token)


class _Importer:
    """Imports the user's modules from their source, and keeps it.

    Python's own cache of bytecode misses an edit within one second that keeps the file's size.
    """

    def __init__(self, helpers: Helpers) -> None:
        self.helpers = helpers

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name in sys.stdlib_module_names:  # A neighbour called signal.py must not replace it.
            return PathFinder.find_spec(name, list(filter(is_installed, search_path())))
        if (source := self.source(name, path)) is None:
            return None
        loader = self
        if source.file and source.text is None:
            loader = _extension_loader(name, source)  # type: ignore[assignment]
        spec = ModuleSpec(name, loader, origin=source.file)  # type: ignore[arg-type]
        spec.has_location = source.file is not None
        spec.submodule_search_locations = None if source.folders is None else list(source.folders)
        return spec

    def source(self, name: str, path: Sequence[str] | None) -> Source | None:
        if (spec := _own_spec(name, path)) is None:
            return None
        source = Source.read(spec.origin, spec.submodule_search_locations)
        self.helpers.sources[name] = source
        return source

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        source = self.helpers.sources[module.__name__]
        digest = "" if source.defines_sweeps else source.digest
        vars(module).update({HELPERS_NOTE: self.helpers, SOURCE_NOTE: (None, digest)})
        code = compile(source.text or b"", source.file or "", "exec", dont_inherit=True)
        with _reading(source.file):
            exec(code, vars(module))
        for member in list(vars(module).values()):
            if isinstance(member, type) and member.__module__ == module.__name__:
                class_homes[member] = weakref.ref(module)


class _SealedImporter(_Importer):
    refusal: MccRayError | None = None

    def source(self, name: str, path: Sequence[str] | None) -> Source | None:
        if name not in self.helpers.sources and (spec := _own_spec(name, path)) and spec.origin:
            self.refusal = MccRayError(
                f"Your code imports {spec.origin} in a way that could not be foreseen, so its "
                f"results would outlive an edit of that file. Write `import {name}` in the method "
                "that needs it, and change sys.path only at the top of your file."
            )
            raise self.refusal
        return self.helpers.sources.get(name)


def _own_spec(name: str, path: Sequence[str] | None) -> ModuleSpec | None:
    spec = find_spec(name, search_path()) if path is None else PathFinder.find_spec(name, path)
    return spec if spec and is_own_spec(spec) else None


def _extension_loader(name: str, source: Source) -> ExtensionFileLoader:
    file = str(source.file)
    if not Path(file).is_file() or Source.read(file).digest != source.digest:
        raise MccRayError(f"{file} is compiled, so every worker needs the same file at that path.")
    if _extensions.setdefault(file, source.digest) != source.digest:
        raise MccRayError(f"{file} has changed since it was loaded. Restart Python and Ray.")
    return ExtensionFileLoader(name, file)
