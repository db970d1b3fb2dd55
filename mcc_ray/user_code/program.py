"""What `import` means to one sweep file, or to the running program."""

import inspect
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from mcc_ray.user_code.places import is_own

NOTE = "__mcc_ray_program__"  # Among the globals of a sweep file and its helpers: their `Program`.
SCRIPT = "mcc_ray_sweep_file"  # Not "__main__", so that a file which ends by running can be read.
_lock = threading.RLock()
loading: ContextVar[str | None] = ContextVar("loading", default=None)
"""The user's file that is being imported."""


def own_modules() -> dict[str, ModuleType]:
    """Return the user's modules that this process has imported, and the folders that hold them."""
    modules = {n: m for n, m in sys.modules.copy().items() if type(m) is ModuleType}
    files = {name: vars(module).get("__file__") for name, module in modules.items()}
    # Some libraries give a module that they make up a file name without a folder.
    own = {n for n, file in files.items() if file and is_own(file) and Path(file).is_absolute()}
    above = {name.rsplit(".", up)[0] for name in own for up in range(name.count(".") + 1)}
    own |= {SCRIPT, *(name for name in above if not files.get(name))}
    return {n: m for n, m in modules.items() if n in own and n not in ("__main__", "__mp_main__")}


@dataclass
class Program:
    """A script, the user's modules that it has imported, and where it looks for more."""

    script: ModuleType = field(default_factory=lambda: sys.modules["__main__"])
    modules: dict[str, ModuleType] = field(default_factory=own_modules)
    path: list[str] = field(default_factory=lambda: [str(Path(p).absolute()) for p in sys.path])
    folder: Path = field(default_factory=Path.cwd)


def program_of(item: Any) -> Program:
    """Return the program whose files define an object's methods."""
    members = (each for kind in type(item).__mro__ for each in vars(kind).values())
    functions = (inspect.unwrap(each) for each in members if type(each) is FunctionType)
    notes = (getattr(function, "__globals__", {}).get(NOTE) for function in functions)
    return next(filter(None, notes), None) or Program()


@contextmanager
def only_modules(modules: dict[str, ModuleType]) -> Iterator[None]:
    """Make these the only modules of the user's that `sys.modules` lists."""

    def swap(wanted: dict[str, ModuleType]) -> None:
        for name in own_modules().keys() - wanted.keys():
            del sys.modules[name]
        sys.modules.update(wanted)

    with _lock:
        before = own_modules()
        swap(modules)
        try:
            yield
        finally:
            swap(before)


@dataclass(eq=False)
class Importer:
    """Imports chosen files from source: cached bytecode misses a quick edit of the same size."""

    is_chosen: Callable[[str], bool]
    sources: dict[str, bytes] = field(default_factory=dict)
    """Text that takes the place of what is on disk."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        """Return what the other finders do, with our loader for a chosen file."""
        if name in sys.stdlib_module_names:  # A neighbour called signal.py must not replace it.
            path = [entry for entry in sys.path if not is_own(entry)]
        others = (finder for finder in sys.meta_path if not isinstance(finder, Importer))
        spec = next(filter(None, (other.find_spec(name, path, target) for other in others)), None)
        if spec and spec.has_location and self.is_chosen(file := str(spec.origin)):
            spec.loader = _Loader(name, file, self.sources) if file.endswith(".py") else spec.loader
        return spec


class _Loader(SourceFileLoader):
    def __init__(self, name: str, file: str, sources: dict[str, bytes]) -> None:
        super().__init__(name, file)
        self._sources = sources

    def exec_module(self, module: ModuleType) -> None:
        token = loading.set(self.path)
        try:
            text = self._sources.get(self.path) or self.get_data(self.path)
            exec(self.source_to_code(text, self.path), vars(module))
        finally:
            loading.reset(token)
