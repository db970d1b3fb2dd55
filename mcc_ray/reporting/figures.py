"""Figures of a sweep's results."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from mcc_ray.checks import real_number
from mcc_ray.errors import InputError, suggest
from mcc_ray.reporting.curves import abscissa, is_scale
from mcc_ray.reporting.drawing.frames import MOST_PANELS
from mcc_ray.reporting.drawing.panels import draw_curves, draw_heat_maps
from mcc_ray.results.result import Result
from mcc_ray.simulation.metrics import Metric
from mcc_ray.sweep.axes import DEFAULTS, SETTINGS
from mcc_ray.sweep.labels import abridged, describe, label


def plot(
    result: Result,
    *,
    x: str | None = None,
    y: str | None = None,
    where: Mapping[str, Any] | None = None,
    title: str | None = None,
    width_in: float | None = None,
) -> Figure:
    """Draw the metric of each pattern, or of whatever competes, with its 95% interval.

    Args:
        result: What `run` or `load` returned.
        x: The setting to run along, by default the numeric one with most values. "shift" gives
            the median of each shift.
        y: A second setting, which gives heat maps.
        where: The values to keep, as in `{"window": 10, "pattern": ["mcc", "3gpp"]}`.
        title: By default the sweep's `title`, or else what is drawn and under which settings.
        width_in: Fits the figure to a column of a paper, with its lettering still at 9 points.

    Returns:
        A Matplotlib figure. Neither pyplot nor your `rcParams` are touched.

    Raises:
        InputError: An option names a setting or a value that the sweep does not have.
    """
    if width_in is not None:
        width_in = real_number("width_in", width_in, least=2.5, most=40)
    require_axis("x", None if x in ("shift", *result.conditions) else x)
    require_axis("y", None if y in result.conditions else y)
    if y is not None and x in (y, "shift"):
        raise InputError(f"y: a heat map needs two different settings, not {x!r} and {y!r}.")
    if x == "shift" and result.by_shift.empty:
        raise InputError(
            "x: the sweep was solved at only some shifts, so it has no figure by shift."
        )
    table = _select(result.by_shift if x == "shift" else result.summary, where or {})
    table, noun = table.assign(entrant=result.entrants(table)), result.record.noun
    varying = [name for name in result.conditions if table[name].nunique() > 1 and name != y]
    chosen = x or abscissa(table, varying)
    across = [name for name in varying if name != chosen]
    if x is None and y is None and len(across) == 1 and _suits_heat_maps(table, across[0]):
        y = across.pop()
    title, subtitle = result.record.title if title is None else title, ""
    if title is None:
        title, subtitle = (
            default_title(result.metric, chosen, y, noun=noun),
            _fixed_settings(table, result),
        )
    options: dict[str, Any] = {
        "title": title,
        "subtitle": subtitle,
        "width_in": width_in,
        "noun": noun,
    }
    if y is None:
        return draw_curves(table, chosen, across, result.metric, **options)
    if chosen is None:
        raise InputError(f"y: a heat map needs two settings, and none but {y} varies.")
    return draw_heat_maps(table, chosen, y, [*across, "entrant"], result.metric, **options)


def default_title(metric: Metric, *along: str | None, noun: str = "pattern") -> str:
    """Return a title such as "Channel estimation error against SNR"."""
    names = " and ".join(label(setting) for setting in along if setting)
    return f"{metric.meaning} {f'against {names}' if names else f'of each {noun}'}"


def _fixed_settings(table: pd.DataFrame, result: Result) -> str:
    """Return the channel, the estimator and k, and whatever else is held away from its default."""
    fixed = {n: table[n].iloc[0] for n in DEFAULTS if table[n].nunique(dropna=False) == 1}
    main: dict[str, Any] = {n: fixed[n] for n in ("channel", "estimator", "k") if n in fixed}
    if "pattern" not in result.record.rank_by and table["pattern"].nunique() == 1:
        main["pattern"] = table["pattern"].iloc[0]
    changed = {name: value for name, value in fixed.items() if value != DEFAULTS[name]}
    return describe(
        {n: value for n, value in (main | changed).items() if n not in result.record.derived}
    )


def require_axis(option: str, setting: str | None) -> None:
    """Refuse a setting that no figure can run along."""
    if setting is not None and setting not in SETTINGS[1:]:
        raise InputError(f"{option}: no axis {setting!r}. {suggest(setting, SETTINGS[1:])}")


def _suits_heat_maps(table: pd.DataFrame, setting: str) -> bool:
    """Tell whether heat maps would show every point where panels of curves cannot."""
    fit = table["entrant"].nunique() <= MOST_PANELS < table[setting].nunique()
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
