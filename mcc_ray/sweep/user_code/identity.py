"""Users' own objects: telling when one has changed, and sending it to workers."""

import dis
import hashlib
import importlib
import importlib.util
import inspect
import io
import pickle
import site
import sys
import sysconfig
import types
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from mcc_ray.errors import InputError

_PACKAGE = Path(__file__).parents[2]
# What Python or pydantic note on a class. It varies between runs and does not affect results.
_BOOKKEEPING = (
    *("__abstractmethods__", "__annotations__", "__dataclass_fields__", "__dataclass_params__"),
    *("__dict__", "__doc__", "__firstlineno__", "__module__", "__orig_bases__", "__parameters__"),
    *("__protocol_attrs__", "__repr__", "__slotnames__", "__static_attributes__", "__weakref__"),
    *("__pydantic_", "__signature__", "_abc_impl"),
)


def fingerprint(field: str, item: Any) -> str:
    """Return a hash of an object's state and of all the user's code that it can reach.

    Code counts as it was loaded, not as it now stands on disk, and without comments or line
    numbers. A library counts by its version and the source of the module that is used.
    """
    try:
        pickle.loads(dumps(item))
        return _Walk(item).digest.hexdigest()
    except Exception as error:
        raise InputError(
            f"{field} cannot be sent to the workers: {type(error).__name__}: {error}. "
            "Open files and connections inside its methods."
        ) from error


def dumps(item: Any) -> bytes:
    """Pickle `item` together with the user's modules that it needs, which workers may lack."""
    with ExitStack() as stack:
        registered = cloudpickle.list_registry_pickle_by_value()
        for name in (own_modules(item) & sys.modules.keys()) - registered:
            cloudpickle.register_pickle_by_value(sys.modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        buffer = io.BytesIO()
        _Pickler(buffer).dump(item)
        return buffer.getvalue()


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, item: Any) -> Any:
        # Pickle would refer to a cached function by a name that workers cannot import.
        if type(item) is type(_is_installed):
            module = sys.modules.get(item.__module__)
            if module is None or _is_own(module):
                return _cached, (item.__wrapped__, item.cache_parameters())
        return super().reducer_override(item)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def own_modules(item: Any) -> set[str]:
    """Return the names of the user's modules that `item` needs."""
    return _Walk(item).own_modules


def own_import_paths() -> list[str]:
    """Return the folders of the user's on `sys.path`, for imports that run inside their code."""
    folders = (Path(entry).resolve() for entry in sys.path)
    return [str(folder) for folder in folders if folder.is_dir() and not _is_installed(str(folder))]


class _Walk:
    """Feeds everything that can be reached from an object into a hash."""

    def __init__(self, item: Any) -> None:
        self.digest = hashlib.sha256()
        self.own_modules: set[str] = set()
        # Holding the objects keeps their ids from being used again.
        self._seen: dict[int, tuple[int, Any]] = {}
        self.add(item)

    def add(self, *items: Any) -> None:
        for item in items:
            if item is None or type(item) in (bool, int, float, complex, str, bytes):
                self.digest.update(f"{item!r};".encode(errors="backslashreplace"))
            elif type(item) is tuple:
                self.add("tuple", len(item), *item)
            elif id(item) in self._seen:
                self.add("again", self._seen[id(item)][0])
            else:
                self._seen[id(item)] = len(self._seen), item
                self._add_object(item)

    def _add_object(self, item: Any) -> None:
        if type(item) is list:
            self.add("list", tuple(item))
        elif type(item) in (dict, types.MappingProxyType):
            self.add("dict", tuple(item.items()))
        elif type(item) in (set, frozenset):
            self.add("set", tuple(sorted(item, key=lambda member: _Walk(member).digest.digest())))
        elif type(item) is np.ndarray and not item.dtype.hasobject:
            self.add(str(item.dtype), item.shape, hashlib.sha256(item.tobytes()).digest())
        elif isinstance(item, Path):
            self.add("path", _file_digest(item) if _is_small_file(item) else str(item))
        elif isinstance(item, types.CodeType):
            names = item.co_names, item.co_varnames, item.co_freevars
            self.add(item.co_code, item.co_consts, item.co_exceptiontable, names)
        elif isinstance(item, types.ModuleType):
            self._add_module(item, ())
        elif isinstance(item, type | types.FunctionType):
            self._add_definition(item)
        elif isinstance(item, staticmethod | classmethod):
            self.add(item.__func__)
        elif isinstance(item, property):
            self.add(item.fget, item.fset)
        elif isinstance(item, cached_property):
            self.add(item.func)
        elif callable(item) and inspect.isfunction(getattr(item, "__wrapped__", None)):
            self.add(type(item), item.__wrapped__)  # Such as lru_cache and Numba make.
        elif inspect.ismemberdescriptor(item) or inspect.isgetsetdescriptor(item):
            self.add(item.__name__)
        else:
            reducer = cloudpickle.Pickler.dispatch_table.get(type(item))
            parts = reducer(item) if reducer else item.__reduce_ex__(4)
            parts = (parts,) if isinstance(parts, str) else parts
            self.add(type(item), *(tuple(p) if isinstance(p, Iterator) else p for p in parts))

    def _add_definition(self, item: Any) -> None:
        module = sys.modules.get(item.__module__)
        self.add(item.__name__)
        if module is not None and not _is_own(module):
            self._add_module(module, ())
            # A library's decorator may hold the user's function.
            self.add(getattr(item, "__wrapped__", None))
            return
        if module is not None and module.__name__ != "__main__":
            self.own_modules.add(module.__name__)
        if isinstance(item, type):
            names = [key for key in sorted(vars(item)) if not key.startswith(_BOOKKEEPING)]
            self.add(item.__bases__, *((name, vars(item)[name]) for name in names))
            return
        self.add(item.__code__, item.__defaults__, item.__kwdefaults__)
        instructions = list(_instructions(item.__code__))
        names = sorted({i.argval for i in instructions if i.opcode in dis.hasname})
        loaded = {i.argval for i in instructions if i.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        reached = [item.__globals__[name] for name in sorted(loaded & item.__globals__.keys())]
        for cell in item.__closure__ or ():
            with suppress(ValueError):  # Not assigned yet.
                reached.append(cell.cell_contents)
        reached += [_own_module(i.argval) for i in instructions if i.opname == "IMPORT_NAME"]
        for value in reached:
            if isinstance(value, types.ModuleType):
                self._add_module(value, names)
            else:
                self.add(value)

    def _add_module(self, module: types.ModuleType, names: Any, depth: int = 0) -> None:
        """Add a library by its version, or of a user's module the members that `names` has."""
        if not _is_own(module):
            self.add(_library_identity(module))
            return
        self.own_modules.add(module.__name__)
        for name in names or sorted(key for key in vars(module) if not key.startswith("__")):
            value = vars(module).get(name)
            if not isinstance(value, types.ModuleType):
                self.add(value)
            elif depth < 4:
                self._add_module(value, names, depth + 1)


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


def _own_module(name: str) -> types.ModuleType | None:
    """Import the module if it is the user's. A library may be slow to load, or be absent here."""
    with suppress(ImportError, ValueError):
        spec = importlib.util.find_spec(name.partition(".")[0])
        if spec and spec.has_location and spec.origin and not _is_installed(spec.origin):
            return importlib.import_module(name)
    return None


def _is_own(module: types.ModuleType) -> bool:
    file = getattr(module, "__file__", None)
    return module.__name__ == "__main__" or (file is not None and not _is_installed(file))


@cache
def _is_installed(file: str) -> bool:
    path = Path(file).resolve()
    roots = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
    roots.append(str(_PACKAGE))
    return any(path.is_relative_to(Path(root).resolve()) for root in roots) or bool(
        {"site-packages", "dist-packages"} & set(path.parts)
    )


@cache
def _library_identity(module: types.ModuleType) -> tuple[str, ...]:
    top = module.__name__.partition(".")[0]
    # Our own code counts by the version of the numerics, which every key includes.
    if top == "mcc_ray" or top in sys.stdlib_module_names:
        return (top,)
    file = Path(getattr(module, "__file__", None) or "")
    source = _file_digest(file) if file.suffix == ".py" and file.is_file() else ""
    return module.__name__, str(getattr(sys.modules.get(top), "__version__", "")), source


def _is_small_file(path: Path) -> bool:
    return path.is_file() and path.stat().st_size <= 256 << 20


def _file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
