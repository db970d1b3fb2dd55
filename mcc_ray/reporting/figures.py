"""Figures of a sweep's results."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from mcc_ray.checks import real_number
from mcc_ray.errors import InputError, suggest
from mcc_ray.reporting.curves import abscissa, is_scale
from mcc_ray.reporting.drawing.frames import MOST_PANELS
from mcc_ray.reporting.drawing.panels import MERIT_TITLE, draw_curves, draw_heat_maps
from mcc_ray.reporting.labels import abridged
from mcc_ray.results.result import Result
from mcc_ray.sweep.axes import SETTINGS


def plot(
    result: Result,
    *,
    x: str | None = None,
    y: str | None = None,
    where: Mapping[str, Any] | None = None,
    title: str | None = None,
    width_in: float | None = None,
) -> Figure:
    """Return a figure of each pattern's NMSE with its 95% interval, a panel for other settings.

    `x` is the setting to run along, by default the numeric one with most values; "shift" gives
    NMSE by shift. `y` names a second setting and gives heat maps. `where` keeps some values, as in
    `{"window": 10, "pattern": ["mcc", "3gpp"]}`. `title` defaults to the sweep's name.
    `width_in` fits the figure to a column of a paper, with its lettering still at 9 points.
    """
    if width_in is not None:
        width_in = real_number("width_in", width_in, least=2.5, most=40)
    require_axis("x", None if x == "shift" else x)
    require_axis("y", y)
    if y is not None and x in (y, "shift"):
        raise InputError(f"y: a heat map needs two different settings, not {x!r} and {y!r}.")
    table = _select(result.by_shift if x == "shift" else result.summary, where or {})
    title = result.name if title is None else title
    varying = [name for name in SETTINGS[1:] if table[name].nunique() > 1 and name != y]
    chosen = x or abscissa(table, varying)
    across = [name for name in varying if name != chosen]
    if x is None and y is None and len(across) == 1 and _suits_heat_maps(table, across[0]):
        y = across.pop()
    if y is not None:
        if chosen is None:
            raise InputError(f"y: a heat map needs two settings, and none but {y} varies.")
        return draw_heat_maps(
            table, chosen, y, [*across, "pattern"], title=title, width_in=width_in
        )
    value_title = "Median NMSE (dB)" if x == "shift" else MERIT_TITLE
    return draw_curves(
        table, chosen, across, title=title, value_title=value_title, width_in=width_in
    )


def require_axis(option: str, setting: str | None) -> None:
    """Refuse a setting that no figure can run along."""
    if setting is not None and setting not in SETTINGS[1:]:
        raise InputError(f"{option}: no axis {setting!r}. {suggest(setting, SETTINGS[1:])}")


def _suits_heat_maps(table: pd.DataFrame, setting: str) -> bool:
    """Tell whether heat maps would show every point where panels of curves cannot."""
    fit = table["pattern"].nunique() <= MOST_PANELS < table[setting].nunique()
    return fit and is_scale(table[setting])


def _select(table: pd.DataFrame, where: Mapping[str, Any]) -> pd.DataFrame:
    for setting, wanted in where.items():
        if setting not in SETTINGS:
            raise InputError(f"where: no setting {setting!r}. {suggest(setting, SETTINGS)}")
        values = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]
        known = table[setting].unique().tolist()
        if not values or any(value not in known for value in values):
            raise InputError(f"where: {setting} has the values {abridged(known)}, not {wanted!r}.")
        table = table[table[setting].isin(values)]
    return table
