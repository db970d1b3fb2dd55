"""Drawing the cell's throughput against its edge's."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mcc_ray.reporting.curves import split
from mcc_ray.reporting.drawing.frames import frame, name_axes
from mcc_ray.reporting.drawing.pens import Pens
from mcc_ray.reporting.drawing.styles import house_style
from mcc_ray.results.intervals import is_unbounded, with_ends
from mcc_ray.simulation.metrics import EDGE_THROUGHPUT, THROUGHPUT, Metric
from mcc_ray.sweep.labels import label, value_text

BY_EDGE = EDGE_THROUGHPUT.column
TITLE = "The cell's throughput against its edge's"

_MARKER_SIZES_PT = 4.8, 11


def draw_trade_off(
    table: pd.DataFrame,
    along: str | None,
    across: Sequence[str],
    *,
    title: str,
    remarks: Sequence[str],
    width_in: float | None,
) -> Figure:
    """Draw rows of a summary with their 95% intervals, in a panel for each choice of `across`.

    A line joins the points of one `entrant` in the order of the numeric setting `along`.
    """
    pens, groups, remarks = Pens(table), split(table, across), list(remarks)
    values = sorted(table[along].dropna().unique()) if along else []
    if along:
        listed = ", ".join(map(value_text, values))
        remarks.append(f"The markers grow with the {label(along)}: {listed}.")
    sizes_pt = dict(zip(values, np.linspace(*_MARKER_SIZES_PT, len(values)), strict=True))
    size = (4.6, 3.6) if len(groups) == 1 else (3.6, 3.4)
    texts = [title, *remarks, *pens.entrants, *(value_text([*g.values()]) for g, _ in groups)]
    with house_style(texts):
        figure, panels = frame(
            groups, size, pens.legend(lines=bool(along)), title, remarks, width_in
        )
        for axes, rows in panels:
            axes.grid(True)
            for own, style, _ in pens.curves(rows):
                points = own.sort_values(along) if along else own
                edges, cells = points[BY_EDGE], points[THROUGHPUT.column]
                bars = {"color": style["color"], "linewidth": 0.7, "alpha": 0.35}
                axes.hlines(cells, *_ends(points, EDGE_THROUGHPUT), **bars)
                axes.vlines(edges, *_ends(points, THROUGHPUT), **bars)
                axes.plot(edges, cells, **style)
                if along:
                    areas = points[along].map(sizes_pt) ** 2
                    axes.scatter(edges, cells, areas, style["color"], marker=style["marker"])
        name_axes(figure, "Edge throughput (Mbit/s)", "The cell's throughput (Mbit/s)")
    return figure


def _ends(points: pd.DataFrame, metric: Metric) -> list[pd.Series]:
    """Return the ends of the intervals, with NaN for those that are unbounded."""
    _, low, high = (points[name] for name in with_ends(metric.column))
    return [end.mask(is_unbounded(metric, low, high)) for end in (low, high)]
