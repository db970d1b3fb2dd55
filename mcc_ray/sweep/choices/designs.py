"""The value of a sweep's `designs`: solved patterns that travel with it."""

from collections.abc import Iterable, Mapping
from typing import Any

from mcc_ray.common.errors import InputError
from mcc_ray.patterns import Design
from mcc_ray.sweep import values

Designs = tuple[tuple[str, tuple[Design, ...]], ...]
"""Pairs of what was asked for, such as "mcc" or "mcc(budget=3)", and a design for each k."""

# What a design can do without. They are long, or differ from one solve to the next.
_LEFT_OUT = ("front", "front_proven", "solve_s", "cpu_s")


def design_choices(value: Mapping[str, Any] | Iterable[tuple[str, Any]]) -> Designs:
    """Return what the value of `designs` stands for."""
    try:
        given = dict(value)
    except (TypeError, ValueError):
        raise InputError(
            "designs: must be a table of designs by pattern, as `mcc-ray export` writes it."
        ) from None
    found = []
    for asked, entries in given.items():
        designs = sorted(map(_design, values.listed("designs", entries)), key=lambda d: d.k)
        values.require_distinct("designs", (f"{asked} at k = {design.k}" for design in designs))
        for design in designs:
            if str(asked).partition("(")[0] != design.kind:
                raise InputError(f"designs: one of the kind {design.kind} stands under {asked!r}.")
        found.append((asked, tuple(designs)))
    return tuple(sorted(found, key=lambda pair: pair[0]))


def design_table(design: Design) -> dict[str, Any]:
    """Return a design as TOML can hold it, which is without None."""
    table = {key: value for key, value in design.to_dict().items() if key not in _LEFT_OUT}
    table["rules"] = {key: value for key, value in table["rules"].items() if value is not None}
    return {key: value for key, value in table.items() if value is not None}


def _design(entry: Any) -> Design:
    if isinstance(entry, Design):
        return entry
    if not isinstance(entry, Mapping):
        raise InputError(f"designs: {entry!r:.60} is neither a Design nor a table of one.")
    try:
        return Design.from_dict({"front": [], **entry})
    except InputError as error:
        raise InputError(f"designs: {str(error).removeprefix('design: ')}") from None
