"""A library's objects that differ in every process, such as NumPy's global random generator.

A copy of one would give the user's code a new key in every run, so it is the library's own, and
goes by its name. Any other object of a library is copied, with whatever the user has set in it.
"""

import importlib
import sys
from collections.abc import Collection, Mapping
from contextlib import closing
from types import ModuleType
from typing import Any

import numpy as np

from mcc_ray.common.child import Child
from mcc_ray.user_code.pickling import Hasher, Place
from mcc_ray.user_code.places import is_own

# Whether each object differs between processes. Finding out takes two imports of its library.
_differs: dict[Place, bool] = {}


def borrowed_among(copied: Mapping[int, Any], path: list[str]) -> dict[int, Place]:
    """Return the places of those of a `Hasher`'s objects that go by name, by their ids."""
    offered = {n: place for n, place in _offered(copied).items() if not _is_seeded(copied[n])}
    unknown = [place for place in offered.values() if place not in _differs]
    if unknown:
        with (
            closing(Child(Probe, is_quiet=True)) as first,
            closing(Child(Probe, is_quiet=True)) as second,
        ):
            for child in (first, second):
                child.ask("digests", unknown, path)
            for place, one, other in zip(unknown, first.answer(), second.answer(), strict=True):
                _differs[place] = one != other
    return {number: place for number, place in offered.items() if _differs[place]}


def offered_at(place: Place) -> Any:
    """Return what a module has under a name."""
    module, name = place
    return getattr(importlib.import_module(module), name)


class Probe:
    """Hashes libraries' objects in a `Child`, as a new import gives them."""

    def digests(self, places: Collection[Place], path: list[str]) -> list[str]:
        """Return a hash of each, in which the other objects that libraries offer are just names."""
        sys.path += path
        return list(map(self._digest, places))

    def _digest(self, place: Place) -> str:
        try:
            item, hasher = offered_at(place), Hasher({})
            hasher.digest(item)
            hasher.copied.pop(id(item), None)
            return Hasher(_offered(hasher.copied)).digest(item)
        except Exception:  # The program has put it there, so it has to be copied.
            return ""


def _offered(items: Mapping[int, Any]) -> dict[int, Place]:
    """Return by their ids the places of those that some library's module holds."""
    found: dict[int, list[Place]] = {}
    for name, module in sys.modules.copy().items():
        if type(module) is not ModuleType or name.partition(".")[0] in ("__main__", "mcc_ray"):
            continue
        members = vars(module).copy()
        keys = [key for key, value in members.items() if id(value) in items]
        file = members.get("__file__")
        if keys and file and not is_own(file):
            for key in keys:
                found.setdefault(id(members[key]), []).append((name, key))
    return {number: _steadiest(items[number], places) for number, places in found.items()}


def _steadiest(item: Any, places: list[Place]) -> Place:
    """Prefer a module that is loaded whenever the object is: its class's, or a top one."""
    home = type(item).__module__
    return min(places, key=lambda place: (place[0] != home, len(place[0]), place))


def _is_seeded(item: Any) -> bool:
    """After `numpy.random.seed`, the global generator is the same in every run, and is copied."""
    is_generator = isinstance(item, np.random.RandomState)
    return is_generator and item._bit_generator.seed_seq is None
