"""Figures of a sweep's results."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mcc_ray.common.checks import real_number
from mcc_ray.common.errors import InputError, suggest
from mcc_ray.common.files import Location
from mcc_ray.common.outputs import COLUMN_IN, FIGURE_SUFFIXES, destination, write_file
from mcc_ray.reporting.curves import abscissa, fixed_settings, informed_remarks, is_scale
from mcc_ray.reporting.drawing import trade_off, users
from mcc_ray.reporting.drawing.frames import MOST_PANELS
from mcc_ray.reporting.drawing.panels import draw_curves, draw_heat_maps
from mcc_ray.reporting.drawing.quantities import Quantity, figure_of_merit, gain_over
from mcc_ray.reporting.drawing.styles import render
from mcc_ray.results.gains import gains_over
from mcc_ray.results.result import Result
from mcc_ray.simulation.metrics import THROUGHPUT
from mcc_ray.sweep.axes import SETTINGS
from mcc_ray.sweep.labels import abridged, label

# The titles of the figures that run along a result, and not along a setting.
_OF_THROUGHPUT = users.TITLES | {trade_off.BY_EDGE: trade_off.TITLE}


def plot(
    result: Result,
    *,
    x: str | None = None,
    y: str | None = None,
    where: Mapping[str, Any] | None = None,
    title: str | None = None,
    width_in: float | None = None,
    versus: str | None = None,
) -> Figure:
    """Draw the metric of each pattern, or of whatever competes, with its 95% interval.

    Args:
        result: What `run` or `load` returned.
        x: The setting to run along, by default the numeric one with most values. "shift" gives
            the figure of each shift. With either throughput as the metric, "throughput" gives the
            distribution of the users', and in a network "coupling_loss_db" gives it against that.
            "edge_throughput" gives the cell's throughput against its edge's.
        y: A second setting, which gives heat maps.
        where: The values to keep, as in `{"window": 10, "pattern": ["mcc", "3gpp"]}`.
        title: By default the sweep's `title`, or else what is drawn and under which settings.
        width_in: Fits the figure to a column of a paper, with its lettering still at 9 points.
        versus: A competitor, such as "3gpp". The others' paired gains over it are drawn in place of
            the figures. A gain is clear where its interval stays above zero.

    Returns:
        A Matplotlib figure. Neither pyplot nor your `rcParams` are touched.

    Raises:
        InputError: An option names a setting or a value that the sweep does not have.
    """
    if width_in is not None:
        width_in = real_number("width_in", width_in, least=2.5, most=40)
    if x in _OF_THROUGHPUT:
        if y is not None or versus is not None:
            raise InputError(f'x: "{x}" is a figure of its own, which takes neither y nor versus.')
        return _plot_throughput(result, str(x), where or {}, title, width_in)
    require_axis("x", None if x in ("shift", *result.conditions) else x)
    require_axis("y", None if y in result.conditions else y)
    if y is not None and x in (y, "shift"):
        raise InputError(f"y: a heat map needs two different settings, not {x!r} and {y!r}.")
    if x == "shift" and result.metric.statistic.is_pooled:
        raise InputError(f"x: {result.metric.label} is taken over users, and not shift by shift.")
    if x == "shift" and result.by_shift.empty:
        raise InputError(
            "x: the sweep was solved at only some shifts, so it has no figure by shift."
        )
    if versus is None:
        table = result.by_shift if x == "shift" else result.summary
        quantity = figure_of_merit(result.metric, table, x)
    elif x == "shift":
        raise InputError("versus: a gain is taken over all shifts, so x cannot be the shift.")
    else:
        table, quantity = gains_over(result, str(versus)), gain_over(result.metric, str(versus))
    table = _select(table, where or {})
    table, noun = table.assign(entrant=result.entrants(table)), result.record.noun
    varying = [name for name in result.conditions if table[name].nunique() > 1 and name != y]
    chosen = x or abscissa(table, varying)
    across = [name for name in varying if name != chosen]
    # Colours cannot show whether a gain is clear.
    may_colour = x is None and y is None and versus is None
    if may_colour and len(across) == 1 and _suits_heat_maps(table, across[0]):
        y = across.pop()
    title, subtitle = result.record.title if title is None else title, ""
    if title is None:
        title = default_title(quantity, chosen, y, noun=noun)
        subtitle = fixed_settings(table, result)
    options: dict[str, Any] = {
        "title": title,
        "subtitle": subtitle,
        "width_in": width_in,
        "noun": noun,
    }
    if y is None:
        return draw_curves(table, chosen, across, quantity, **options)
    if chosen is None:
        raise InputError(f"y: a heat map needs two settings, and none but {y} varies.")
    return draw_heat_maps(table, chosen, y, [*across, "entrant"], quantity, **options)


def save_figure(
    result: Result, path: Location, *, width_in: float = COLUMN_IN, **options: Any
) -> Path:
    """Write a sweep's figure for a paper. The file's properties name the sweep and our version.

    Args:
        result: What `run` or `load` returned.
        path: A .pdf file, which embeds TrueType fonts, a .svg file, or a .png file of 600 dpi.
        width_in: By default one column of an IEEE journal. Two columns are 7.16 inches wide.
        **options: Those of `plot`.

    Returns:
        The file's path.

    Raises:
        InputError: The name has another ending, or an option is wrong.
        MccRayError: The file cannot be written.
    """
    target = destination(path, FIGURE_SUFFIXES)
    figure = plot(result, width_in=width_in, **options)
    return write_file(
        target, render(figure, target.suffix.lower()[1:], dpi=600, sweep=result.record.id)
    )


def figures_of_users(result: Result) -> list[str]:
    """Return the values of `x` with which `plot` can draw this result's users."""
    if THROUGHPUT not in result.metrics:
        return []
    return [users.DISTRIBUTION, users.BY_LOSS] if any(_has_losses(result)) else [users.DISTRIBUTION]


def _has_losses(result: Result) -> list[bool]:
    losses_db = (result.trait_of(point, users.BY_LOSS) for point in result.record.points)
    return [bool(np.isfinite(each).all()) for each in losses_db]


def _plot_throughput(
    result: Result, x: str, where: Mapping[str, Any], title: str | None, width_in: float | None
) -> Figure:
    if THROUGHPUT not in result.metrics or (x == users.BY_LOSS and not any(_has_losses(result))):
        network = ' and a channel such as "UMa"' if x == users.BY_LOSS else ""
        raise InputError(f'x: "{x}" needs a sweep with metric = "throughput"{network}.')
    table = result.summary[_has_losses(result)] if x == users.BY_LOSS else result.summary
    table = _select(table, where)
    table = table.assign(entrant=result.entrants(table))
    across = [name for name in result.conditions if table[name].nunique() > 1]
    remarks = informed_remarks(table)
    if title is None:
        title, remarks = _OF_THROUGHPUT[x], [fixed_settings(table, result), *remarks]
    options: dict[str, Any] = {"title": title, "remarks": remarks, "width_in": width_in}
    if x != trade_off.BY_EDGE:
        return users.draw_users(result, table, x, across, **options)
    along = abscissa(table, [name for name in across if is_scale(table[name])])
    return trade_off.draw_trade_off(table, along, [n for n in across if n != along], **options)


def default_title(quantity: Quantity, *along: str | None, noun: str = "pattern") -> str:
    """Return a title such as "Channel estimation error against SNR"."""
    names = " and ".join(label(setting) for setting in along if setting)
    return f"{quantity.meaning} {f'against {names}' if names else f'of each {noun}'}"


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
