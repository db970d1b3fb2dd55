"""Matching the names that a user gives to the axes of an array."""

import difflib
import itertools
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mcc_ray.common.errors import InputError, suggest

FREQUENCY_AXES = ("tone", "delay", "path")
PORT_AXES = ("polarization", "column", "row")
"""What can stand for "antenna", in the order of a `Panel`'s ports: the last changes fastest."""
AXES = ("realization", "user", "antenna", *PORT_AXES, "slot", *FREQUENCY_AXES, "iq")

# What other tools call them. These are only offered, since "rx" is not always the antenna.
_OTHER_NAMES = {
    **{name: name for name in AXES},
    **dict.fromkeys(("batch", "drop"), "realization"),
    **dict.fromkeys(("ue", "ut", "terminal"), "user"),
    **dict.fromkeys(("ant", "port", "rx", "rx_ant"), "antenna"),
    **dict.fromkeys(("pol", "slant"), "polarization"),
    "col": "column",
    **dict.fromkeys(("symbol", "snapshot", "time", "packet"), "slot"),
    **dict.fromkeys(("tap", "lag"), "delay"),
    **dict.fromkeys(("cluster", "ray"), "path"),
    **dict.fromkeys(("complex", "re_im", "real_imag"), "iq"),
    **dict.fromkeys(("subcarrier", "carrier", "frequency", "freq"), "tone"),
}


def meaning(name: str) -> str | None:
    """Return the axis that a name probably stands for. It allows for a slip, and no more."""
    close = difflib.get_close_matches(name, _OTHER_NAMES, n=1, cutoff=0.75)
    return _OTHER_NAMES[close[0]] if close else None


def port_names(order: Any) -> tuple[str, ...]:
    """Return a user's `port_order` as names in lower case, or raise an InputError."""
    names = _listed(order)
    if names is None or len(set(names) & set(PORT_AXES)) < len(names):
        raise InputError(
            'port_order: must list "polarization", "column" and "row" once each, with the one that '
            f"changes fastest last, not {order!r:.80}."
        )
    return names


def ports_in_file(order: Sequence[str], shape: Sequence[int]) -> np.ndarray:
    """Return the place in a file of each of a panel's ports, (port,).

    Args:
        order: The file's `port_order`. It may lack an axis of length 1.
        shape: The panel's (polarization, column, row).
    """
    lengths = dict(zip(PORT_AXES, shape, strict=True))
    order = [*order, *(name for name in PORT_AXES if name not in order)]
    places = np.arange(np.prod(shape)).reshape([lengths[name] for name in order])
    return places.transpose([order.index(name) for name in PORT_AXES]).ravel()


def _listed(names: Any) -> tuple[str, ...] | None:
    """Return a list of names, or text that holds some, in lower case. Anything else is None."""
    if isinstance(names, str):
        names = names.replace(",", " ").split()
    if not isinstance(names, Iterable) or isinstance(names, Mapping | set):
        return None
    given = list(names)
    if not all(isinstance(name, str) for name in given):
        return None
    return tuple(name.strip().casefold() for name in given)


def axis_names(axes: Any, pick: Mapping[str, int]) -> tuple[str, ...]:
    """Return a user's `axes` as names in lower case, or raise an InputError."""
    names = _listed(axes)
    if not names:
        raise InputError(f'axes: must be a list of names such as ["slot", "tone"], not {axes!r}.')
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"axes: {name!r} occurs twice.")
    for name in pick.keys() - set(names):
        raise InputError(f"pick: {name!r} is not among the axes. {suggest(name, names)}")
    if not any(name in names and name not in pick for name in FREQUENCY_AXES):
        close = [name for name in names if name not in AXES and meaning(name) in FREQUENCY_AXES]
        offers = "".join(f" Does {name!r} mean {meaning(name)!r}?" for name in close)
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
            remedy = _for_unknown(name, length, names)
            raise InputError(f"{said}: {name!r} is none of {', '.join(AXES)}. {remedy}")
    ports = [name for name in PORT_AXES if name in positions and name not in pick]
    if ports and "antenna" in positions and "antenna" not in pick:
        raise InputError(
            f"{said}: 'antenna' stands for all ports, so it cannot be used beside {ports[0]!r}. If "
            "it runs along a line of ports, name it 'column'. Otherwise split it into rows and "
            "columns, and save the array again."
        )
    if "polarization" in ports and shape[positions["polarization"]] > 2:
        raise InputError(
            f"{said}: that gives {shape[positions['polarization']]} polarizations, and a panel has "
            "at most 2. Are the names in the right order?"
        )
    return positions


def _for_unknown(name: str, length: int, names: Sequence[str]) -> str:
    """Return what to do about an axis of this name. `pick` drops data, so it comes last."""
    meant = meaning(name)
    advice = f"To use only one of its {length} entries, add pick = {{ {name} = 0 }}."
    if "user" not in names and may_be_users(name):
        advice = f"If it runs over the users of a cell, name it 'user'. {advice}"
    if meant is None or meant in names:
        return advice
    question = f"Does {name!r} mean {meant!r}?"
    return f"{question} {advice}" if name.startswith(("rx", "tx")) else question


def may_be_users(name: str) -> bool:
    """Tell whether an axis of this name could run over terminals, as Sionna's "tx" and "rx" do."""
    return name == "rx" or ("ant" not in name and meaning(name) in ("user", None))
