"""Objects by value: as bytes for another process, and as a hash that is the same in every one."""

import dis
import hashlib
import importlib
import io
import re
import sys
from collections.abc import Iterator, Mapping
from functools import cached_property, lru_cache
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import cloudpickle
import numpy as np

from mcc_ray.user_code.places import is_own, stamp_of

Place = tuple[str, ...]
"""A module's name, and the attributes that lead to one of its variables."""

PLAIN = (type(None), bool, int, float, complex, str, bytes)
_CACHED_FUNCTION = type(lru_cache(print))
# What Python and pydantic note on a class. It varies between runs of the same code.
_NOTES = "__(annotations_|doc_|firstlineno_|module_|signature_|slotnames_|pydantic)_"


class Pickler(cloudpickle.Pickler):
    """Names the objects that `places` lists by id, and knows what scripts use and pickle lacks."""

    def __init__(self, places: Mapping[int, Place]) -> None:
        self.output, self.places = io.BytesIO(), places
        super().__init__(self.output)

    def dumps(self, item: Any) -> bytes:
        """Return the pickle of one object."""
        self.dump(item)
        return self.output.getvalue()

    def persistent_id(self, item: Any) -> Place | str | None:
        """Return what the receiving process looks up for itself: a variable, or a path."""
        if type(item) is object or getattr(item, "__dict__", None) == {}:
            # It may be a library's marker, such as "not given", for which no copy will do.
            for name in {*(sys.modules if type(item) is object else [type(item).__module__])}:
                space = getattr(sys.modules.get(name), "__dict__", {}) if name != "__main__" else {}
                if keys := [key for key, value in space.copy().items() if value is item]:
                    return self.places.get(id(item), (name, keys[0]))
        return self.places.get(id(item)) or (item.as_posix() if isinstance(item, Path) else None)

    def reducer_override(self, item: Any) -> Any:
        """Return the recipe that rebuilds `item`, or NotImplemented for pickle's usual one."""
        kind = type(item)
        if kind is cached_property:  # In Python 3.11 it holds a lock.
            return cached_property, (item.func,), {"attrname": item.attrname}
        if kind is WeakKeyDictionary:
            return kind, (dict(item),)
        if kind.__name__ == "TypeAliasType":
            return kind, (item.__name__, object)  # Only type checkers read its value.
        if kind is TypeVar:  # Or it would get a random id.
            return kind, (item.__name__,)
        if kind is _CACHED_FUNCTION and not _library_of(item.__wrapped__):
            return _cached, (item.__wrapped__, item.cache_parameters())
        recipe = super().reducer_override(item)
        if kind is FunctionType and recipe is not NotImplemented and (home := _library_of(item)):
            # A decorator's wrapper finds its globals in its library, and need not carry them.
            state = item.__closure__ or (), item.__defaults__, item.__kwdefaults__, vars(item)
            return _function, (item.__code__, home), state, None, None, _fill
        return recipe


def _library_of(function: Any) -> str | None:
    namespace = getattr(function, "__globals__", {})
    file, name = namespace.get("__file__"), namespace.get("__name__", "")
    is_imported = name != "__main__" and getattr(sys.modules.get(name), "__dict__", 0) is namespace
    return name if is_imported and file and not is_own(file) else None


def _function(code: CodeType, module: str) -> FunctionType:
    cells = tuple(CellType() for _ in code.co_freevars)
    return FunctionType(code, vars(importlib.import_module(module)), closure=cells)


def _fill(function: Any, state: Any) -> None:
    cells, function.__defaults__, function.__kwdefaults__, function.__dict__ = state
    for cell, given in zip(function.__closure__ or (), cells, strict=True):
        cell.cell_contents = given.cell_contents


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


class Hasher:
    """Hashes what a pickle would hold. Its bytes would not do: they hold ids and line numbers.

    On the way it collects the `words` (names and texts), the modules that the code `imports`, the
    globals of the `scripts` whose functions it meets, the `variables` that those functions use, the
    `files` that are held as a `Path`, and by their ids the objects whose state is `copied`.
    """

    def __init__(self, places: Mapping[int, Place], copy_root: str = "") -> None:
        self.words, self.files, self.imports = set[str](), set[str](), dict[str, None]()
        self.scripts: dict[int, dict[str, Any]] = {}
        self.variables: dict[str, Any] = {}
        self.copied: dict[int, Any] = {}
        self._pickler, self._copy_root = Pickler(places), copy_root
        self._known: dict[int, tuple[str, Any]] = {}  # Holding an object keeps its id from reuse.

    def digest(self, item: Any) -> str:
        """Return a hash of an object and all that it refers to."""
        if type(item) is str:
            self.words.add(item)
            return ascii(item.removeprefix(self._copy_root))
        if type(item) in PLAIN:
            return hashlib.sha256(item).hexdigest() if type(item) is bytes else repr(item)
        if id(item) not in self._known:
            self._known[id(item)] = str(len(self._known)), item  # For whatever refers back to it.
            parts = ",".join(map(self.digest, self._parts(item)))
            self._known[id(item)] = hashlib.sha256(parts.encode()).hexdigest(), item
        return self._known[id(item)][0]

    def has_met(self, item: Any) -> bool:
        """Tell whether `digest` would return at once, and collect nothing that could matter."""
        return type(item) in PLAIN or id(item) in self._known

    def _parts(self, item: Any) -> Any:
        kind = type(item)
        if place := self._pickler.places.get(id(item)):
            return self._name(place[0], ""), *place[1:]
        if kind in (tuple, list, dict):
            return kind.__name__, *(item.items() if kind is dict else item)
        if kind in (set, frozenset):  # Each from the same start, as their order is random.
            return "set", *sorted(self._digest_apart(member) for member in item)
        if kind is np.ndarray and item.dtype.names:  # Field by field, as the padding is random.
            return tuple((name, item[name]) for name in item.dtype.names)
        if kind.__module__ == "torch.storage":  # Its pickle holds its address.
            raw = getattr(item, "_untyped_storage", item).cpu()
            return str(getattr(item, "dtype", "")), sys.modules["torch"].ByteTensor(raw).numpy()
        if hasattr(kind, "_reduce_states"):  # Numba gives each function a random id.
            return tuple(entry for entry in item._reduce_states().items() if entry[0] != "uuid")
        if isinstance(item, Path):  # A file counts by its contents, wherever its folder is moved.
            self.files.update([str(item.absolute())] if stamp_of(item) else [])
            return "path", item.name if item.suffix else str(item)
        if kind is CodeType:
            self.imports.update(dict.fromkeys(imports_of(item)))
            names = item.co_names, item.co_varnames, item.co_freevars, item.co_argcount
            return item.co_code, item.co_consts, item.co_exceptiontable, item.co_flags, names
        if isinstance(item, ModuleType):
            if (listed := sys.modules.get(item.__name__)) not in (None, item):
                raise ValueError(f"two different modules are called {item.__name__}")
            return self._name(item.__name__, "") if listed else _members(vars(item), "__")
        return self._recipe(item)

    def _recipe(self, item: Any) -> Any:
        recipe = self._pickler.reducer_override(item)
        if isinstance(item, type | FunctionType) and recipe is NotImplemented:
            return self._name(item.__module__, item.__qualname__)
        if isinstance(item, type) and recipe[2:]:
            values = [member.value for member in getattr(item, "__members__", {}).values()]
            return item.__name__, item.__bases__, values, _members(recipe[2][0], _NOTES)
        if isinstance(item, FunctionType) and not _library_of(item):
            space = self.scripts.setdefault(id(item.__globals__), item.__globals__)
            used = {name: space[name] for name in names_in(item.__code__) if name in space}
            self.variables |= used
            defaults = item.__defaults__, item.__kwdefaults__
            return item.__name__, item.__code__, defaults, item.__closure__, vars(item), used
        if recipe is NotImplemented:
            reducer = self._pickler.dispatch_table.get(type(item))
            recipe = reducer(item) if reducer else item.__reduce_ex__(4)
            if not reducer and not isinstance(recipe, str):
                self.copied[id(item)] = item
        if isinstance(recipe, str):
            return self._name(getattr(item, "__module__", None) or type(item).__module__, recipe)
        return [tuple(part) if isinstance(part, Iterator) else part for part in recipe]

    def _name(self, module: str, name: str) -> tuple[str, str]:
        self.imports[module] = None
        # Our modules may move, and NUMERICS stands for their code.
        return "mcc_ray" if module.startswith("mcc_ray.") else module, name

    def _digest_apart(self, item: Any) -> str:
        known, self._known = self._known, dict({} if type(item) in PLAIN else self._known)
        digest, self._known = self.digest(item), known
        return digest


def _members(members: dict[str, Any], without: str) -> list[tuple[str, Any]]:
    return sorted((name, value) for name, value in members.items() if not re.match(without, name))


def names_in(code: CodeType) -> list[str]:
    """Return the names that some code uses, also in the functions inside it."""
    inner = (names_in(each) for each in code.co_consts if isinstance(each, CodeType))
    return [*code.co_names, *(name for names in inner for name in names)]


def imports_of(code: CodeType) -> Iterator[str]:
    """Yield the modules that some code may import, but not the functions inside it."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            for member in members.argval or [""]:
                yield "." * level.argval + f"{step.argval}.{member}".strip(".")
