"""The entries of a sweep's `panel` axis."""

import re
from collections.abc import Mapping
from typing import Any

from mcc_ray.channels import Panel
from mcc_ray.channels.panel import SECTOR
from mcc_ray.common.errors import InputError
from mcc_ray.sweep import values

LINE = "line"
"""Stands for `antennas` vertical, isotropic antennas in a line."""

_SIZE = re.compile(r"(\d{1,9})\s*[x×*]\s*(\d{1,9})\s*[x×*]\s*(\d{1,9})")


def panel_choices(value: Any) -> tuple[Panel | str, ...]:
    """Return what the value of `panel` stands for."""
    return tuple(dict.fromkeys(map(_choice, values.listed("panel", value))))


def _choice(entry: Any) -> Panel | str:
    if isinstance(entry, Panel):
        return entry
    if isinstance(entry, Mapping):
        return values.built("panel", Panel, entry)
    if entry is None or (text := str(entry).strip().casefold()) == LINE:
        return LINE
    if text == SECTOR.name:
        return SECTOR
    if size := _SIZE.fullmatch(text):
        return _choice(dict(zip(("rows", "columns", "polarizations"), size.groups(), strict=True)))
    raise InputError(
        f'panel: {entry!r} is no panel. Write rows x columns x polarizations, such as "2x8x2", a '
        f'table with those three keys, "{SECTOR.name}" or "{LINE}".'
    )
