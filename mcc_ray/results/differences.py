"""Differences between points' figures of merit, with 95% intervals from resampled realizations.

A point's *values* are what `Metric.values` returns: (realization,) in linear units, or
(realization, user) for a pooled statistic. `series` is described in `dependence`. It is empty where
the realizations are independent.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mcc_ray.results import dependence
from mcc_ray.results.dependence import Series
from mcc_ray.results.intervals import intervals_of
from mcc_ray.simulation.metrics import Metric

_PAIRS_AT_ONCE = 60
_ROUNDING = 1e-12
_FIRST_LESS_SECOND = np.array([1.0, -1.0])


class Interval(NamedTuple):
    """An estimate and the ends of its 95% interval."""

    value: float
    low: float
    high: float


def figures_of(metric: Metric, values: Sequence[np.ndarray]) -> np.ndarray:
    """Return each point's figure of merit in the reported unit, (point,)."""
    return metric.scale(_each(metric.statistic.of, values))


def unpaired_difference(
    metric: Metric, first: np.ndarray, second: np.ndarray, series: tuple[Series, Series] = ((), ())
) -> Interval:
    """Return the figure of `first` less that of `second`, which have met different draws."""
    statistic = metric.statistic
    value = _FIRST_LESS_SECOND @ figures_of(metric, [first, second])
    if not (statistic.is_bounded(first) and statistic.is_bounded(second)):
        return Interval(value, -math.inf, math.inf)
    resampled = metric.scale(statistic.resampled(first[None], 1))
    resampled -= metric.scale(statistic.resampled(second[None], 2))
    ((low, high),) = statistic.middle_95(resampled, min(len(first), len(second)))
    sides = list(zip((first, second), series, strict=True))
    if any(dependence.is_dependent(runs, len(values)) for values, runs in sides):
        widths = (np.ptp(intervals_of(metric, values[None], runs)[0, 1:]) for values, runs in sides)
        margin = math.hypot(*widths) / 2
        low, high = min(low, value - margin), max(high, value + margin)
    return Interval(float(value), float(low), float(high))


def paired_differences(
    metric: Metric,
    values: Sequence[np.ndarray],
    pairs: Sequence[tuple[int, int]],
    series: Sequence[Series] | None = None,
) -> np.ndarray:
    """Return the figure of `values[i]` less that of `values[j]` for each (i, j), as (pair, 3).

    A pair uses the realizations that both have. `series` has an entry for each of `values`. No
    pair's interval depends on the other pairs.
    """
    statistic, by_count = metric.statistic, defaultdict(list)
    for place, (i, j) in enumerate(pairs):
        by_count[min(len(values[i]), len(values[j]))].append(place)
    found = np.tile([np.nan, -np.inf, np.inf], (len(pairs), 1))
    for count, places in by_count.items():
        # A pattern's resamples serve all of its pairs, and cost far more at large counts.
        step = _PAIRS_AT_ONCE * (1 if count < 256 else 32)
        for start in range(0, len(places), step):
            chosen = np.array(places[start : start + step])
            members, rows = np.unique([pairs[place] for place in chosen], return_inverse=True)
            first, second = rows.reshape(-1, 2).T
            shared = [values[member][:count] for member in members]
            figures = figures_of(metric, shared)
            found[chosen, 0] = figures[first] - figures[second]
            is_bounded = np.array([statistic.is_bounded(each) for each in shared])
            bounded = is_bounded[first] & is_bounded[second]
            if bounded.any():
                resampled = metric.scale(_each(statistic.resampled, shared))
                changes = resampled[first[bounded]] - resampled[second[bounded]]
                found[chosen[bounded], 1:] = statistic.middle_95(changes, count)
    for place, (i, j) in enumerate(pairs):
        runs = (series[i] or series[j]) if series else ()
        count = min(len(values[i]), len(values[j]))
        if dependence.is_dependent(runs, count) and found[place, 2] < math.inf:
            both = [values[i][:count], values[j][:count]]
            found[place] = dependence.widened(metric, found[place], both, _FIRST_LESS_SECOND, runs)
    return _without_rounding(found)


def mean_difference(
    metric: Metric, pairs: Sequence[tuple[np.ndarray, np.ndarray]], series: Series = ()
) -> Interval:
    """Return the mean of several paired differences, such as one for each SNR, with its interval.

    All pairs are resampled together, over the realizations that all of them have.
    """
    statistic, count = metric.statistic, min(len(values) for pair in pairs for values in pair)
    rows = [values[:count] for pair in pairs for values in pair]
    weights = np.tile(_FIRST_LESS_SECOND, len(pairs)) / len(pairs)
    found = np.array([weights @ figures_of(metric, rows), -np.inf, np.inf])
    if all(map(statistic.is_bounded, rows)):
        resampled = weights[None] @ metric.scale(_each(statistic.resampled, rows))
        found[1:] = statistic.middle_95(resampled, count)[0]
        if dependence.is_dependent(series, count):
            found = dependence.widened(metric, found, rows, weights, series)
    return Interval(*_without_rounding(found).tolist())


def mean_gain(
    metric: Metric, pairs: Sequence[tuple[np.ndarray, np.ndarray]], series: Series = ()
) -> Interval:
    """Return `mean_difference` with the sign that is positive where each first one is better."""
    if metric.sign > 0:
        pairs = [(second, first) for first, second in pairs]
    return mean_difference(metric, pairs, series)


def _without_rounding(differences: np.ndarray) -> np.ndarray:
    """Equal figures that were summed in another order must not be told apart."""
    return np.where(np.abs(differences) < _ROUNDING, 0.0, differences)


def _each(of_rows: Callable[[np.ndarray], np.ndarray], values: Sequence[np.ndarray]) -> np.ndarray:
    """Apply a statistic's method to many points' values, at once if they have one shape."""
    if len({each.shape for each in values}) == 1:
        return of_rows(np.stack(values))
    return np.array([of_rows(each[None])[0] for each in values])
