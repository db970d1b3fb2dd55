"""Pickling objects with the user's classes, functions and modules inside, as they are in memory."""

import importlib
import inspect
import io
import marshal
import sys
from collections.abc import Collection
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from importlib.machinery import EXTENSION_SUFFIXES
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar

import numpy as np
from cloudpickle import cloudpickle

from mcc_ray.user_code.sources import (
    HELPERS_NOTE,
    SOURCE_NOTE,
    Helpers,
    Namespace,
    class_homes,
    folders_of,
    is_own,
    source_digest,
)

receiver: ContextVar[tuple[str, Helpers]] = ContextVar("receiver")
"""While unpickling: the key of the code, and the helpers that its modules will belong to."""

_CACHED_FUNCTION = type(lru_cache(print))
_SET_BY_IMPORT = (
    *("__builtins__", "__cached__", "__doc__", "__file__", "__loader__", "__name__"),
    *("__package__", "__path__", "__spec__", "__warningregistry__", HELPERS_NOTE, SOURCE_NOTE),
)


@dataclass(eq=False)
class EmptyModule:
    """Stands for a module before its members are filled in, so that they can refer to it."""

    namespace: Namespace

    def __reduce__(self) -> tuple[Any, ...]:
        given = self.namespace
        names: tuple[str, ...] = "__name__", "__file__", "__package__"
        known = {key: given[key] for key in names if key in given}
        if (folders := folders_of(given)) is not None:
            known["__path__"] = folders
        return _empty_module, (known | {SOURCE_NOTE: (None, source_digest(given))},)


@dataclass(eq=False)
class _GlobalsOf:
    module: EmptyModule

    def __reduce__(self) -> tuple[Any, ...]:
        return vars, (self.module,)


def home_of(item: Any) -> Namespace | None:
    """Return the globals of the user's module that is, or defines, `item`; otherwise None."""
    candidates: list[Any] = []
    if isinstance(item, ModuleType):
        candidates = [vars(item)]
    elif isinstance(item, type) and (module := class_homes.get(item, lambda: None)()):
        candidates = [vars(module)]
    elif isinstance(item, type):
        # By its methods first, since the module's name may stand for another file by now.
        methods = [member for member in vars(item).values() if type(member) is FunctionType]
        spaces = [_unwrapped_globals(method) for method in methods]
        candidates = [space for space in spaces if space.get("__name__") == item.__module__][:1]
        if not candidates and item.__module__ in sys.modules:
            candidates = [vars(sys.modules[item.__module__])]
    elif type(item) in (FunctionType, _CACHED_FUNCTION):
        # By its globals, since a decorator may have given it the name of another function.
        candidates = [getattr(item, "__globals__", None), _unwrapped_globals(item)]
    return next((space for space in candidates if space and is_own(space)), None)


class Pickler(cloudpickle.Pickler):
    """Gives no name that a worker would have to look up among the user's files.

    Args:
        imported: The ids of the globals of modules that cannot be pickled. Workers import these.
    """

    def __init__(self, imported: Collection[int]) -> None:
        self.output = io.BytesIO()
        super().__init__(self.output)
        self._imported = imported
        self._empty: dict[int, EmptyModule] = {}
        self._compiled: dict[int, int] = {}

    def reducer_override(self, item: Any) -> Any:
        """Return the recipe that rebuilds `item`, or NotImplemented for pickle's usual one."""
        home = home_of(item)
        if home is not None and self.imports(home) and (recipe := _by_import(item, home)):
            return recipe
        if home is not None and isinstance(item, ModuleType):
            members = {key: home[key] for key in sorted(home) if key not in _SET_BY_IMPORT}
            return _same, (self._empty_module(home),), members
        if home is not None and type(item) is FunctionType:
            make, (code, shared, *rest), *state = self._dynamic_function_reduce(item)
            if home is item.__globals__:
                shared = _GlobalsOf(self._empty_module(home))
            return make, (code, shared, *rest), *state
        if home is not None and type(item) is _CACHED_FUNCTION:
            return _cached, (item.__wrapped__, item.cache_parameters())
        if type(item) is CodeType:  # With its file's name, for messages.
            return marshal.loads, (marshal.dumps(item),)
        if type(item) is cached_property:  # In Python 3.11 it holds a lock.
            return cached_property, (item.func,), {"attrname": item.attrname}
        if type(item) is TypeVar:
            return TypeVar, (item.__name__,)
        if type(item).__module__.startswith("numba.") and hasattr(type(item), "_reduce_states"):
            states = item._reduce_states()
            if "uuid" in states:
                states["uuid"] = self._compiled.setdefault(id(item), len(self._compiled))
            return _numba_function, (item._reduce_class(), states)
        if home is not None:
            recipe = cloudpickle._dynamic_class_reduce(item)
        else:
            recipe = super().reducer_override(item)
        if isinstance(item, type) and recipe is not NotImplemented and len(recipe) > 2:
            # Without its tracking id, or a worker would merge the class with an earlier version.
            make, (*arguments, _, extra), *state = recipe
            return make, (*arguments, None, extra), *state
        return recipe

    def imports(self, home: Namespace) -> bool:
        """Tell whether workers import this module of the user's, and get no copy of it."""
        is_compiled = str(home.get("__file__")).endswith(tuple(EXTENSION_SUFFIXES))
        return is_compiled or id(home) in self._imported

    def recipe(self, item: Any) -> Any:
        """Return what pickling `item` writes down: a tuple as from `__reduce__`, or a name."""
        if (recipe := self.reducer_override(item)) is not NotImplemented:
            return recipe
        if isinstance(item, type | FunctionType):
            return item.__qualname__
        reducer = self.dispatch_table.get(type(item))
        return reducer(item) if reducer else item.__reduce_ex__(4)

    def _empty_module(self, namespace: Namespace) -> EmptyModule:
        return self._empty.setdefault(id(namespace), EmptyModule(namespace))


def _unwrapped_globals(function: Any) -> Namespace:
    return getattr(inspect.unwrap(function), "__globals__", {})


def _by_import(item: Any, home: Namespace) -> tuple[Any, ...] | None:
    path = [] if isinstance(item, ModuleType) else item.__qualname__.split(".")
    found = home.get(path[0]) if path else item
    if reduce(lambda outer, name: getattr(outer, name, None), path[1:], found) is not item:
        return None
    source_digest(home)  # Refuses a file that has been edited since the import.
    # The program may have set some of them since the import.
    constants = {k: v for k, v in home.items() if k not in _SET_BY_IMPORT and _is_data(v)}
    return _imported, (home["__name__"], constants, path)


def _is_data(value: Any, depth: int = 0) -> bool:
    if type(value) in (tuple, list, dict) and depth < 8:
        members = value.items() if type(value) is dict else value
        return all(_is_data(member, depth + 1) for member in members)
    if isinstance(value, np.ndarray | np.generic):
        return not value.dtype.hasobject
    return value is None or type(value) in (bool, int, float, complex, str)


def _imported(name: str, constants: dict[str, Any], path: list[str]) -> Any:
    module = importlib.import_module(name)
    vars(module).update(constants)
    return reduce(getattr, path, module)


def _empty_module(known: dict[str, Any]) -> ModuleType:
    module = ModuleType(str(known.get("__name__")))
    vars(module).update(known | {HELPERS_NOTE: receiver.get()[1]})
    return module


def _same(item: Any) -> Any:
    return item


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def _numba_function(kind: Any, states: dict[str, Any]) -> Any:
    if "uuid" in states:
        # Numba keeps what it has compiled under this name, with the globals of that time.
        states["uuid"] = f"{receiver.get()[0]}-{states['uuid']}"
    for value in states.values():
        if type(value) is FunctionType and HELPERS_NOTE in value.__globals__:
            value.__module__ = None  # type: ignore[assignment]  # Or Numba would import it.
    return kind._rebuild(**states)
