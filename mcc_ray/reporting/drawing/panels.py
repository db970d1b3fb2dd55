"""Drawing a table of points as panels of curves, dots or colours."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator

from mcc_ray.reporting.curves import informed_remarks, is_scale, split
from mcc_ray.reporting.drawing.frames import frame, name_axes
from mcc_ray.reporting.drawing.pens import Pens
from mcc_ray.reporting.drawing.quantities import Quantity
from mcc_ray.reporting.drawing.styles import house_style, plain
from mcc_ray.results.intervals import is_unbounded, with_ends
from mcc_ray.sweep.labels import axis_title, value_text

_GREY = "#EBEBEB"
_MOST_TICKS = 12
_MOST_MARKERS = 20
_CEILING: dict[str, Any] = {"color": "#555555", "linewidth": 0.9, "zorder": 1}


def draw_curves(
    table: pd.DataFrame,
    x: str | None,
    across: Sequence[str],
    quantity: Quantity,
    *,
    title: str = "",
    subtitle: str = "",
    noun: str = "pattern",
    width_in: float | None = None,
) -> Figure:
    """Draw a quantity and its interval against `x`, in a panel for each choice of `across`.

    A curve is the rows of one `entrant`, which a sentence calls a `noun`. A `sweep` column overlays
    sweeps. Without `x`, each entrant gets a row of its own.
    """
    table, value_title = _with_values(table, quantity), quantity.title
    pens = Pens(table)
    groups = split(table, across)
    with house_style(_texts(table, title + subtitle)):
        if x is None:
            size = (5.2, 0.9 + 0.24 * pens.count)
        else:
            size = (4.6, 3.3) if len(groups) == 1 else (2.9, 2.4)
        legend = pens.legend(lines=x is not None and is_scale(table[x]))
        legend = legend if x else legend[len(pens.entrants) :]
        if "ideal" in table:
            legend.append((Line2D([], [], **_CEILING), "ideal"))
        caveats = _caveats(table, f"In the grey area, no {noun}", [*across, *filter(None, [x])])
        if table["value_high"].isna().any():
            least = quantity.metric.statistic.least_realizations(table["users"].min())
            caveats.append(f"Below {least} realizations, intervals are unbounded.")
        figure, panels = frame(groups, size, legend, title, [subtitle, *caveats], width_in)
        for axes, rows in panels:
            if x is None and quantity.is_gain:
                axes.axvline(0, **_CEILING)
            elif quantity.is_gain:
                axes.axhline(0, **_CEILING)
            if x is None:
                _rows_of_dots(axes, rows, pens, 18 if width_in and width_in < 5 else 99)
            elif is_scale(table[x]):
                _lines(axes, rows, x, [table[x].min(), table[x].max()], pens)
            else:
                _columns_of_dots(axes, rows, x, list(dict.fromkeys(_names(table[x]))), pens)
        if x is not None and is_scale(table[x]):
            _scale(panels[0][0], np.sort(table[x].dropna().unique()))
        for axes, rows in panels:
            _grey_out(axes, rows, x, table)
        name_axes(figure, *((value_title, "") if x is None else (axis_title(x), value_title)))
    return figure


def draw_heat_maps(
    table: pd.DataFrame,
    x: str,
    y: str,
    across: Sequence[str],
    quantity: Quantity,
    *,
    title: str = "",
    subtitle: str = "",
    noun: str = "pattern",
    width_in: float | None = None,
) -> Figure:
    """Draw a quantity as colour over `x` and `y`, in a panel for each choice of `across`."""
    table = _with_values(table, quantity)
    columns, lines = (_levels(table[name]) for name in (x, y))
    limits = table["value"].min(), table["value"].max()
    with house_style(_texts(table, title + subtitle)):
        remarks = [subtitle, *_caveats(table, f"At the crosses, no {noun}", [*across, x, y])]
        figure, panels = frame(split(table, across), (3.0, 2.6), [], title, remarks, width_in)
        is_loss = quantity.metric.sign > 0 and not quantity.is_gain
        colours = "viridis_r" if is_loss else "viridis"
        for axes, rows in panels:
            cells = np.full((len(lines), len(columns)), np.nan)
            places = [lines.get_indexer(_names(rows[y])), columns.get_indexer(_names(rows[x]))]
            cells[*places] = rows["value"]
            mesh = axes.pcolormesh(cells, cmap=colours, vmin=limits[0], vmax=limits[1])
            line, column = np.array(places)[:, ~rows["recovered"].to_numpy(bool)] + 0.5
            axes.plot(column, line, "x", color="white", markersize=3, markeredgewidth=0.6)
            for axis, names, most in ((axes.xaxis, columns, 7), (axes.yaxis, lines, 10)):
                ticks = np.arange(0, len(names), math.ceil(len(names) / most))
                axis.set_ticks(ticks + 0.5, [plain(name, 20) for name in names[ticks]])
        name_axes(figure, axis_title(x), axis_title(y))
        figure.colorbar(mesh, ax=figure.axes, label=quantity.title, aspect=30)
    return figure


def _with_values(table: pd.DataFrame, quantity: Quantity) -> pd.DataFrame:
    names = zip(with_ends(quantity.column), with_ends("value"), strict=True)
    table = table.rename(columns=dict(names) | {f"ideal_{quantity.column}": "ideal"})
    # NaN is not drawn.
    is_open = is_unbounded(quantity.metric, table["value_low"], table["value_high"])
    return table.assign(**{end: table[end].mask(is_open) for end in with_ends("value")[1:]})


def _caveats(table: pd.DataFrame, mark: str, settings: Sequence[str]) -> list[str]:
    caveats = ["Partial result: the sweep is not finished."] if "partial" in table else []
    places = [table[name] for name in settings] or np.zeros(len(table))
    if not table["recovered"].groupby(places, dropna=False).any().all():
        caveats.append(f"{mark} recovers the channel.")
    return caveats + informed_remarks(table)


def _grey_out(axes: Axes, rows: pd.DataFrame, x: str | None, table: pd.DataFrame) -> None:
    """Shade the places along `x` at which no curve of this panel recovers the channel."""
    if not rows["recovered"].any():
        axes.set_facecolor(_GREY)
    elif x is not None and not rows["recovered"].all():
        names = _levels(table[x].dropna() if is_scale(table[x]) else table[x])
        places = names.to_numpy(float) if is_scale(table[x]) else np.arange(len(names))
        scale, limits = axes.xaxis.get_transform(), axes.get_xlim()
        drawn = scale.transform(places)
        edges = [limits[0], *scale.inverted().transform((drawn[1:] + drawn[:-1]) / 2), limits[1]]
        recovered = rows["recovered"].groupby(np.array(_names(rows[x]))).any()
        for place in np.flatnonzero(names.isin(recovered.index[~recovered])):
            axes.axvspan(*edges[place : place + 2], color=_GREY, linewidth=0, zorder=0)
        axes.set_xlim(limits)


def _lines(axes: Axes, table: pd.DataFrame, x: str, ends: list[float], pens: Pens) -> None:
    axes.grid(True)
    for rows, style, place in pens.curves(table.sort_values(x, kind="stable")):
        every = math.ceil(len(rows) / _MOST_MARKERS)
        # Earlier entrants are drawn on top, so that the one named first is never hidden.
        zorder = 3 - place / pens.count / 2
        if rows[x].isna().all():  # It does not apply to this channel: one result for all values.
            rows = pd.concat([rows.assign(**{x: end}) for end in ends])
            style["marker"] = ""
        axes.plot(rows[x], rows["value"], markevery=every, zorder=zorder, **style)
        if "ideal" in rows:
            axes.plot(rows[x], rows["ideal"], marker="_" if len(rows) == 1 else "", **_CEILING)
        low, high = _bounds(rows)
        if len(rows) == 1:
            axes.vlines(rows[x], low, high, color=style["color"], linewidth=1)
        else:
            alpha = float(np.clip(0.55 / pens.count, 0.07, 0.16))
            axes.fill_between(rows[x], low, high, color=style["color"], alpha=alpha, linewidth=0)


def _columns_of_dots(axes: Axes, table: pd.DataFrame, x: str, names: list[str], pens: Pens) -> None:
    axes.grid(True, axis="y")
    for rows, style, place in pens.curves(table):
        style["linestyle"] = ""
        offset = 0.7 * ((place + 0.5) / pens.count - 0.5)
        places = [names.index(name) + offset for name in _names(rows[x])]
        axes.vlines(places, *_bounds(rows), color=style["color"], linewidth=1)
        axes.plot(places, rows["value"], **style)
        if "ideal" in rows:
            reach = 0.35 / pens.count
            axes.hlines(rows["ideal"], np.add(places, -reach), np.add(places, reach), **_CEILING)
    crowded = len(names) * max(map(len, names)) > 30
    slant: dict[str, Any] = {"rotation": 25, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(range(len(names)), [plain(n, 32) for n in names], **(slant if crowded else {}))
    axes.set_xlim(-0.5, len(names) - 0.5)


def _rows_of_dots(axes: Axes, table: pd.DataFrame, pens: Pens, letters: int) -> None:
    axes.grid(True, axis="x")
    each = pens.count // len(pens.entrants)
    for rows, style, place in pens.curves(table):
        style["linestyle"] = ""
        row, within = divmod(place, each)
        height = [row + 0.6 * ((within + 0.5) / each - 0.5)]
        axes.hlines(height, *_bounds(rows), color=style["color"], linewidth=1.2)
        axes.plot(rows["value"], height, **style)
        if "ideal" in rows:
            axes.vlines(rows["ideal"], height[0] - 0.5 / each, height[0] + 0.5 / each, **_CEILING)
    names = [textwrap.fill(plain(name), letters, break_long_words=False) for name in pens.entrants]
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(pens.entrants) - 0.5, -0.5)


def _scale(axes: Axes, values: np.ndarray) -> None:
    """Put ticks at the swept values, on a log scale where that spaces them more evenly."""

    def unevenness(places: np.ndarray) -> float:
        return float(np.ptp(places) / np.diff(places).min() / (len(places) - 1))

    places = values
    if len(values) > 2 and values[0] > 0 and 1.5 * unevenness(np.log(values)) < unevenness(values):
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
        places = np.log(values)
    elif len(values) > _MOST_TICKS or (len(values) > 1 and unevenness(values) > 2):
        whole = bool(np.all(values == np.round(values)))
        axes.xaxis.set_major_locator(MaxNLocator(7, integer=whole, steps=[1, 2, 5, 10]))
        return
    ticks = values[:: math.ceil(len(places) / _MOST_TICKS)]
    axes.set_xticks(ticks, [f"{tick:.4g}".replace("-", "−") for tick in ticks])


def _bounds(rows: pd.DataFrame) -> np.ndarray:
    """Return (2, point) ends of intervals; NaN, which is not drawn, where they are unbounded."""
    return rows[["value_low", "value_high"]].to_numpy(float).T


def _names(column: pd.Series) -> list[str]:
    return list(map(value_text, column.tolist()))


def _levels(column: pd.Series) -> pd.Index:
    return pd.Index(_names(column.sort_values() if is_scale(column) else column)).unique()


def _texts(table: pd.DataFrame, title: str) -> list[str]:
    columns = [
        name for name in ("entrant", "pattern", "sweep", "estimator", "channel") if name in table
    ]
    return [title, *(str(text) for name in columns for text in table[name].unique())]
