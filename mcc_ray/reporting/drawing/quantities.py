"""What a figure draws of each point."""

from typing import NamedTuple

import pandas as pd

from mcc_ray.simulation.metrics import Metric


class Quantity(NamedTuple):
    """A column of a table, beside which stand the ends of its interval.

    Attributes:
        column: Its name.
        title: What an axis calls it.
        meaning: What the figure's title calls it.
        metric: What it is a figure or a difference of.
        is_gain: Whether it is a difference, which is better the higher it is.
    """

    column: str
    title: str
    meaning: str
    metric: Metric
    is_gain: bool = False


def figure_of_merit(metric: Metric, table: pd.DataFrame, x: str | None = None) -> Quantity:
    """Return the metric's own figure, under the name of what was computed for this table."""
    if x == "shift":
        words = f"{metric.statistic.label} {metric.label}"
    else:
        is_some = (table["shifts"] > 0) & (table["shifts"] < table["k"])
        words = metric.merit_label(set(table.loc[is_some, "shifts"]))
    return Quantity(metric.column, metric.titled(words), metric.meaning, metric)


def gain_over(metric: Metric, baseline: str) -> Quantity:
    """Return the column `gain` of `gains_over`."""
    title = metric.titled(f"gain in {metric.label}")
    return Quantity("gain", title, f"Paired gain over {baseline}", metric, is_gain=True)
