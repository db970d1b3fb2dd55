"""Drawing the users of each point: how their throughput is spread, and how it falls with loss."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcc_ray.reporting.curves import split
from mcc_ray.reporting.drawing.frames import frame, name_axes
from mcc_ray.reporting.drawing.pens import Pens
from mcc_ray.reporting.drawing.styles import house_style
from mcc_ray.results.by_loss import means_by_loss
from mcc_ray.results.result import Result
from mcc_ray.simulation.metrics import EDGE_THROUGHPUT
from mcc_ray.sweep.labels import value_text

DISTRIBUTION, BY_LOSS = "throughput", "coupling_loss_db"
TITLES = {
    DISTRIBUTION: "How the users' throughput is distributed",
    BY_LOSS: "A user's throughput against its coupling loss",
}
"""By what runs along the figure."""

_PERCENTS = np.linspace(0, 100, 201)


def draw_users(
    result: Result,
    table: pd.DataFrame,
    x: str,
    across: Sequence[str],
    *,
    title: str,
    remarks: Sequence[str],
    width_in: float | None,
) -> Figure:
    """Draw a curve for some rows of `result.summary`, which have an `entrant` each.

    `x` is one of `TITLES`, and each choice of `across` gets a panel.
    """
    pens, groups = Pens(table), split(table, across)
    size = (4.6, 3.3) if len(groups) == 1 else (2.9, 2.4)
    texts = [title, *remarks, *pens.entrants, *(value_text([*g.values()]) for g, _ in groups)]
    with house_style(texts):
        legend = pens.legend(lines=True)
        figure, panels = frame(groups, size, legend, title, list(remarks), width_in)
        for axes, rows in panels:
            axes.grid(True)
            for own, style, place in pens.curves(rows):
                point = result.record.points[own.index[0]]
                throughputs = result.values_of(point, EDGE_THROUGHPUT)
                if x == DISTRIBUTION:
                    marked = (20 + 40 * place // pens.count, 40)
                    axes.plot(
                        np.percentile(throughputs, _PERCENTS), _PERCENTS, markevery=marked, **style
                    )
                else:
                    _by_loss(axes, throughputs, result.trait_of(point, BY_LOSS), style)
        if x == DISTRIBUTION:
            for axes, _ in panels:
                axes.axhline(5, color="#555555", linewidth=0.6, zorder=1)
                axes.set_ylim(0, 100)
            panels[0][0].set_xlim(left=0)
            name_axes(figure, "A user's throughput (Mbit/s)", "Users with less (%)")
        else:
            panels[0][0].set_ylim(bottom=0)
            name_axes(figure, "Coupling loss (dB)", "Mean throughput (Mbit/s)")
    return figure


def _by_loss(
    axes: Axes, throughputs: np.ndarray, losses_db: np.ndarray, style: dict[str, Any]
) -> None:
    loss_db, mean, low, high = means_by_loss(throughputs, losses_db).T
    axes.plot(loss_db, mean, **style)
    axes.fill_between(loss_db, low, high, color=style["color"], alpha=0.15, linewidth=0)
