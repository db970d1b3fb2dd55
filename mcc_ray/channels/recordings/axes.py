"""Matching the names that a user gives to the axes of an array."""

import difflib
import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path

from mcc_ray.errors import InputError

AXES = ("realization", "antenna", "slot", "tone")

# What other tools call them. These are only offered, since "rx" is not always the antenna.
_OTHER_NAMES = {
    **{name: name for name in AXES},
    **dict.fromkeys(("batch", "drop"), "realization"),
    **dict.fromkeys(("rx", "rx_ant"), "antenna"),
    **dict.fromkeys(("symbol", "snapshot", "time"), "slot"),
    **dict.fromkeys(("subcarrier", "carrier", "frequency"), "tone"),
}


def hint(name: str) -> str:
    """Return a sentence that offers the axis which `name` may mean, or nothing."""
    close = difflib.get_close_matches(name, _OTHER_NAMES, n=1)
    return f" Does {name!r} mean {_OTHER_NAMES[close[0]]!r}?" if close else ""


def locate_axes(
    path: Path,
    shape: tuple[int, ...],
    names: Sequence[str] | None,
    pick: Mapping[str, int],
    *,
    matlab: bool,
) -> dict[str, int]:
    """Return the position of each named axis that is longer than 1."""
    if names is None:
        raise InputError(
            f"{path}: set `axes` to name the axes of its array {shape} in order, from "
            f"{', '.join(AXES)}. Axes of length 1 need no name."
        )
    said = f"{path}: axes: {list(names)} for the shape {shape}"
    if matlab:  # It drops trailing axes of length 1.
        shape += (1,) * (len(names) - len(shape))
    long = [axis for axis, length in enumerate(shape) if length > 1]
    if not len(long) <= len(names) <= len(shape):
        raise InputError(
            f"{said}: too {'few' if len(names) < len(long) else 'many'} names. "
            "Give one for each axis, in order; axes of length 1 need none."
        )
    single = [axis for axis, length in enumerate(shape) if length == 1]
    readings = set()
    for also in itertools.combinations(single, len(names) - len(long)):
        named = zip(names, sorted([*long, *also]), strict=True)
        readings.add(tuple((name, axis) for name, axis in named if shape[axis] > 1))
    readings = {one for one in readings if "tone" in dict(one)}
    if not readings:
        raise InputError(f"{said}: that leaves a single tone.")
    if len(readings) > 1:
        raise InputError(
            f"{said}: that can be read in several ways. Name all {len(shape)} axes, or only the "
            f"{len(long)} that are longer than 1."
        )
    positions = dict(readings.pop())
    for name in names:
        length = shape[positions[name]] if name in positions else 1
        if pick.get(name, 0) >= length:
            raise InputError(
                f"{path}: pick: {name} = {pick[name]} is beyond that axis, which has the length "
                f"{length} and is counted from 0."
            )
        if length > 1 and name not in AXES and name not in pick:
            raise InputError(
                f"{said}: {name!r} is none of {', '.join(AXES)}.{hint(name)} To use one of its "
                f"{length} entries, add pick = {{ {name} = 0 }}."
            )
    return positions
