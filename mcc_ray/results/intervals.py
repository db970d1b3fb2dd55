"""A metric's 95% intervals: as numbers, as columns and as text."""

import math
from typing import Any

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
        return found.clip(*metric.bounds)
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
    if is_unbounded(metric, *ends):
        return math.inf
    ideal = metric.ends(2).ideal if metric.ends else 0  # It is the same for any array.
    return float(np.ptp(decibels(np.abs(metric.linear(ends) - ideal))))


def is_unbounded(metric: Metric, low: Any, high: Any) -> Any:
    """Tell which intervals allow all that the metric can be, for lack of realizations."""
    return (low <= metric.bounds[0]) & (high >= metric.bounds[1])


def negated(intervals: np.ndarray) -> np.ndarray:
    """Return (row, 3) intervals of the opposite sign."""
    return 0.0 - intervals[:, [0, 2, 1]]


def verdicts_of(metric: Metric, differences: np.ndarray) -> np.ndarray:
    """Say "better", "worse" or "tied" of each difference, (pair, 3), or "unranked" if unbounded."""
    return verdicts_of_gains(negated(differences) if metric.sign > 0 else differences)


def verdicts_of_gains(gains: np.ndarray) -> np.ndarray:
    """Return `verdicts_of` differences that are better the higher they are."""
    _, low, high = gains.T
    return np.select([low > 0, high < 0, high < math.inf], ["better", "worse", "tied"], "unranked")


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
    style = f"+{metric.style}" if signed else metric.style
    texts = []
    for value, low, high in table[with_ends(column)].to_numpy():
        ends = "unbounded" if is_unbounded(metric, low, high) else f"{low:{style}}, {high:{style}}"
        texts.append(f"{value:{style}} [{ends}]")
    return texts
