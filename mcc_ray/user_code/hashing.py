"""A hash of what pickling an object would send, which is the same in every process."""

import copy
import hashlib
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from mcc_ray.user_code.pickling import EmptyModule, Pickler, home_of
from mcc_ray.user_code.reach import DYNAMIC_NAMES, Reach
from mcc_ray.user_code.sources import HELPERS_NOTE, Helpers, Namespace, source_digest

# What Python and pydantic note on a class or function. It varies between runs of the same code.
_NOTES = (
    *("__annotations__", "__doc__", "__firstlineno__", "__module__", "__signature__"),
    *("__slotnames__", "__pydantic_core_schema__", "__pydantic_parent_namespace__"),
    *("__pydantic_serializer__", "__pydantic_validator__", "__pydantic_setattr_handlers__"),
    *("__pydantic_decorators__", "_cloudpickle_submodules"),
)


class Hasher:
    """Follows the pickler's own recipes, so nothing is sent that is not hashed.

    The pickle's bytes would not do: they hold line numbers, paths, and sets in a random order.

    Attributes:
        homes: The globals of the user's modules that are being hashed, the innermost last.
        paths: The `Path` objects that were met.
        is_users: Whether any class, function or module of the user's was met.
    """

    def __init__(self, pickler: Pickler, reach: Reach, program: Helpers) -> None:
        self.digest = hashlib.sha256()
        self.homes: list[Namespace] = []
        self.paths: list[str] = []
        self.is_users = False
        self._pickler, self._reach, self._program = pickler, reach, program
        # Holding the objects keeps their ids from being used again.
        self._seen: dict[int, tuple[int, Any]] = {}

    def add(self, *items: Any) -> None:
        """Add objects, and all that they refer to."""
        for item in items:
            if item is None or type(item) in (bool, int, float, complex, str, bytes):
                self.digest.update(f"{item!r};".encode(errors="backslashreplace"))
                if type(item) is str:
                    self._reach.texts.add(item)
            elif type(item) is tuple:
                self.digest.update(b"(%d;" % len(item))
                self.add(*item)
            elif id(item) in self._seen:
                self.digest.update(b"again %d;" % self._seen[id(item)][0])
            else:
                self._seen[id(item)] = len(self._seen), item
                self._add_object(item)

    def _add_object(self, item: Any) -> None:
        kind = type(item)
        if kind in (list, dict, bytearray):
            self.add(kind.__name__.encode(), tuple(item.items() if kind is dict else item))
        elif kind in (set, frozenset):
            self.add(b"set", tuple(sorted(item, key=self._digest_of)))
        elif kind is np.ndarray and not item.dtype.hasobject:
            self.add(b"array", str(item.dtype), item.shape, hashlib.sha256(item.tobytes()).digest())
            self._reach.texts.update(item.ravel().tolist() if item.dtype.kind == "U" else ())
        elif kind is CodeType:
            counts = item.co_argcount, item.co_posonlyargcount, item.co_kwonlyargcount
            names = item.co_names, item.co_varnames, item.co_freevars, item.co_cellvars
            self.add(item.co_code, item.co_consts, item.co_exceptiontable, item.co_flags)
            self.add(counts, names)
        elif kind is EmptyModule:
            self.add(b"module", source_digest(item.namespace))
        elif issubclass(kind, Path):
            self.paths.append(str(item))
            # A file counts by its contents, which are added later, wherever its folder is moved.
            self.add(b"path", item.name if item.is_file() else str(item))
        elif (home := home_of(item)) is None:
            self._add_recipe(item)
        else:
            self.is_users = True
            self.homes.append(home)
            self._add_imports(item, home)
            self._add_recipe(item)
            self.homes.pop()  # Not after an error, which is then blamed on this module.

    def _add_imports(self, item: Any, home: Namespace) -> None:
        helpers = home.get(HELPERS_NOTE, self._program)
        if self._pickler.imports(home):
            self._reach.add_import(home["__name__"], helpers)
        if type(item) is FunctionType and item.__globals__ is home:
            package = home.get("__package__") or ""
            self._reach.add_code(item.__code__, helpers, package, home.get("__file__"))

    def _add_recipe(self, item: Any) -> None:
        recipe = self._pickler.recipe(item)
        if isinstance(item, ModuleType) and home_of(item) is None:
            self._add_name(item.__name__, "")
            if item.__name__ not in sys.modules:  # Made by the user's code, so sent whole.
                self.add(recipe)
        elif isinstance(recipe, str):
            self._add_name(getattr(item, "__module__", None) or type(item).__module__, recipe)
        elif isinstance(item, type | FunctionType) and len(recipe) == 6:
            self.is_users = True
            self.add(*(_without_notes(part) for part in (*recipe[1], *recipe[2])))
        else:
            self.add(tuple(tuple(p) if isinstance(p, Iterator) else p for p in recipe))

    def _add_name(self, module: str, name: str) -> None:
        """Add something that a worker looks up by its name."""
        top = module.partition(".")[0]
        home = self.homes[-1] if self.homes else {}
        helpers = home.get(HELPERS_NOTE, self._program)
        # Our modules may move, and NUMERICS stands for their code.
        self.digest.update(f"{top if top == 'mcc_ray' else module} {name};".encode())
        if top not in ("mcc_ray", "cloudpickle") and top not in sys.stdlib_module_names:
            self._reach.add_import(module, helpers)
        if name in DYNAMIC_NAMES:
            self._reach.dynamic[helpers, str(Path(home.get("__file__") or "x").parent)] = None

    def _digest_of(self, member: Any) -> bytes:
        apart = copy.copy(self)
        apart.digest, apart.paths = hashlib.sha256(), []
        if type(member) not in (int, float, str):
            apart._seen = dict(self._seen)
        apart.add(member)
        return apart.digest.digest()


def _without_notes(part: Any) -> Any:
    if type(part) is not dict:
        return part
    kept = {key: value for key, value in part.items() if key not in _NOTES}
    if "__globals__" in kept:
        kept["__globals__"] = tuple(sorted(kept["__globals__"].items()))
    else:  # The file of a library's function differs between machines.
        kept.pop("__file__", None)
        kept.pop("__path__", None)
    return tuple(sorted(kept.items()))
