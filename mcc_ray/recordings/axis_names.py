"""Matching the names that a user gives to the axes of an array."""

import difflib
import itertools
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mcc_ray.common.errors import InputError, suggest

FREQUENCY_AXES = ("tone", "delay", "path")
AXES = ("realization", "antenna", "slot", *FREQUENCY_AXES, "iq")

# What other tools call them. These are only offered, since "rx" is not always the antenna.
_OTHER_NAMES = {
    **{name: name for name in AXES},
    **dict.fromkeys(("batch", "drop"), "realization"),
    **dict.fromkeys(("rx", "rx_ant"), "antenna"),
    **dict.fromkeys(("symbol", "snapshot", "time", "packet"), "slot"),
    **dict.fromkeys(("tap", "lag"), "delay"),
    **dict.fromkeys(("cluster", "ray"), "path"),
    **dict.fromkeys(("complex", "re_im", "real_imag"), "iq"),
    **dict.fromkeys(("subcarrier", "carrier", "frequency"), "tone"),
}


def hint(name: str) -> str:
    """Return a sentence that offers the axis which `name` may mean, or nothing."""
    close = difflib.get_close_matches(name, _OTHER_NAMES, n=1)
    return f" Does {name!r} mean {_OTHER_NAMES[close[0]]!r}?" if close else ""


def axis_names(axes: Any, pick: Mapping[str, int]) -> tuple[str, ...]:
    """Return a user's `axes` as names in lower case, or raise an InputError."""
    if isinstance(axes, str):
        axes = axes.replace(",", " ").split()
    given = list(axes) if isinstance(axes, Iterable) and not isinstance(axes, Mapping | set) else []
    if not given or not all(isinstance(name, str) for name in given):
        raise InputError(f'axes: must be a list of names such as ["slot", "tone"], not {axes!r}.')
    names = tuple(name.strip().casefold() for name in given)
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"axes: {name!r} occurs twice.")
    for name in pick.keys() - set(names):
        raise InputError(f"pick: {name!r} is not among the axes. {suggest(name, names)}")
    if not any(name in names and name not in pick for name in FREQUENCY_AXES):
        endings = tuple(f"{name!r}?" for name in FREQUENCY_AXES)
        offers = "".join(text for text in map(hint, names) if text.endswith(endings))
        raise InputError(
            f"axes: one of {list(names)} must be 'tone', or else 'delay' for taps or 'path' for "
            f"path gains.{offers}"
        )
    return names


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
    frequency = next(name for name in FREQUENCY_AXES if name in names and name not in pick)
    whole = {one for one in readings if frequency in dict(one)}
    readings = whole if whole or frequency == "tone" else readings  # One path or tap will do.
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
        if length > 1 and name in FREQUENCY_AXES and name != frequency and name not in pick:
            raise InputError(f"{said}: only one may be 'tone', 'delay' or 'path'.")
        if length > 1 and name not in AXES and name not in pick:
            raise InputError(
                f"{said}: {name!r} is none of {', '.join(AXES)}.{hint(name)} To use one of its "
                f"{length} entries, add pick = {{ {name} = 0 }}."
            )
    return positions
