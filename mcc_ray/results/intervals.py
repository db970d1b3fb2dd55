"""A metric's 95% intervals: as numbers, as columns and as text."""

import math

import numpy as np
import pandas as pd

from mcc_ray.results import dependence
from mcc_ray.results.dependence import Series
from mcc_ray.simulation.metrics import Metric, decibels


def intervals_of(metric: Metric, values: np.ndarray, series: Series = ()) -> np.ndarray:
    """Return each row's figure of merit and its interval, (row, 3), in the reported unit.

    `values` is linear, (row, realization), or (row, realization, user) for a pooled statistic. The
    interval is unbounded for too few realizations, and widened for dependent ones.
    """
    statistic = metric.statistic
    found = np.tile([np.nan, -np.inf, np.inf], (len(values), 1))
    found[:, 0] = metric.scale(statistic.of(values))
    if not statistic.is_bounded(values[0]):
        return found
    found[:, 1:] = metric.scale(statistic.interval(values))
    if dependence.is_dependent(series, values.shape[1]):
        for row, interval in zip(values, found, strict=True):
            interval[:] = dependence.widened(metric, interval, [row], np.ones(1), series)
    return found.clip(*metric.bounds)


def width_db(metric: Metric, values: np.ndarray, series: Series = ()) -> float:
    """Return what `precision_db` bounds: the width of the interval of a point's values, in dB.

    That is of the distance from the metric's ideal, or of the figure itself if the ideal varies.
    The width is infinite where the interval is unbounded.
    """
    ends = intervals_of(metric, values[None], series)[0, 1:]
    if np.isinf(ends).any():
        return math.inf
    ideal = metric.ends(2).ideal if metric.ends else 0  # It is the same for any array.
    return float(np.ptp(decibels(np.abs(metric.linear(ends) - ideal))))


def verdicts_of(metric: Metric, differences: np.ndarray) -> np.ndarray:
    """Say "better", "worse" or "tied" of each difference, (pair, 3), or "unranked" if unbounded."""
    lower, higher = ("better", "worse")[:: metric.sign]
    _, low, high = differences.T
    return np.select([high < 0, low > 0, high < math.inf], [lower, higher, "tied"], "unranked")


def with_ends(column: str) -> list[str]:
    """Return the names of a column and of the two that hold the ends of its interval."""
    return [column, f"{column}_low", f"{column}_high"]


def interval_columns(column: str, intervals: np.ndarray) -> dict[str, np.ndarray]:
    """Return (row, 3) intervals as three named columns."""
    return dict(zip(with_ends(column), intervals.T, strict=True))


def interval_texts(
    metric: Metric, table: pd.DataFrame, column: str, *, signed: bool = False
) -> list[str]:
    """Return a table's column with its intervals, each such as "-3.92 [-4.10, -3.71]"."""
    style = f"+.{metric.decimals}f" if signed else f".{metric.decimals}f"
    texts = []
    for value, low, high in table[with_ends(column)].to_numpy():
        ends = "unbounded" if high == math.inf else f"{low:{style}}, {high:{style}}"
        texts.append(f"{value:{style}} [{ends}]")
    return texts
