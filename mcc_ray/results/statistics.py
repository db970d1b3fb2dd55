"""The median of a point's realizations, its 95% interval, and differences between two medians.

Everything here takes one value a realization, in linear units. `scale` turns a median into the
figure that is reported, by default dB. `series` is described in `dependence`; it is empty where
the realizations are independent.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from mcc_ray.results import dependence
from mcc_ray.results.dependence import Series
from mcc_ray.simulation.metrics import decibels

RESAMPLES = 2000
_TAIL = 0.025
_RESAMPLED_AT_ONCE = 1 << 20
_PAIRS_AT_ONCE = 60
_FIRST_LESS_SECOND = np.array([1.0, -1.0])

Scale = Callable[[np.ndarray], np.ndarray]


class Interval(NamedTuple):
    """An estimate and the ends of its 95% interval."""

    value: float
    low: float
    high: float


def medians(values: Sequence[np.ndarray]) -> np.ndarray:
    """Return the median of each of many (realization,) arrays, which may differ in length."""
    rows = map(np.sort, values)  # A call of np.median costs ten times as much.
    return np.array([(row[(len(row) - 1) // 2] + row[len(row) // 2]) / 2 for row in rows])


def median_interval(values: np.ndarray, series: Series = (), scale: Scale = decibels) -> Interval:
    """Return the median of (realization,) values with its interval; see `median_intervals`."""
    return Interval(*median_intervals(values[None], series, scale)[0].tolist())


def median_intervals(
    values: np.ndarray, series: Series = (), scale: Scale = decibels
) -> np.ndarray:
    """Return each row's median and interval: (row, realization) to (row, 3).

    The interval lies between two order statistics, and holds for any distribution. Below six values
    none reaches 95%, so it is unbounded. For dependent values it is widened.
    """
    count = values.shape[1]
    ordered = np.sort(values)
    median = ordered[:, [(count - 1) // 2, count // 2]].mean(axis=1)
    rank = _outer_rank(count)
    found = scale(np.stack([median, ordered[:, rank - 1], ordered[:, -rank]], axis=1))
    if rank == 0:
        found[:, 1:] = -np.inf, np.inf
    elif dependence.is_dependent(series, count):
        for row, interval in zip(values, found, strict=True):
            interval[:] = dependence.widened(interval, row[None], np.ones(1), series, scale)
    return found


@cache
def _outer_rank(count: int) -> int:
    """Return the largest r with P(Binomial(count, 1/2) < r) within the tail."""
    heads = np.arange(count // 2)
    log_terms = np.concatenate([[0], np.cumsum(np.log((count - heads) / (heads + 1)))])
    cumulative = np.cumsum(np.exp(log_terms - count * math.log(2)))
    return int(np.searchsorted(cumulative, _TAIL, side="right"))


def difference(
    first: np.ndarray,
    second: np.ndarray,
    *,
    paired: bool = True,
    series: tuple[Series, Series] = ((), ()),
    scale: Scale = decibels,
) -> Interval:
    """Return the median of `first` less that of `second`, with a bootstrap interval.

    Both are (realization,). A paired difference uses the realizations that both have.
    """
    if paired:
        return Interval(*paired_differences([first, second], [(0, 1)], series, scale)[0].tolist())
    sides = list(zip((first, second), series, strict=True))
    resampled = _resampled_medians(first[None], 1), _resampled_medians(second[None], 2)
    value = scale(np.median(first)) - scale(np.median(second))
    found = np.array([value, -np.inf, np.inf])
    if _outer_rank(min(len(first), len(second))):
        found[1:] = _percentiles(scale(resampled[0]) - scale(resampled[1]))[0]
        if any(dependence.is_dependent(runs, len(values)) for values, runs in sides):
            a, b = (median_interval(values, runs, scale) for values, runs in sides)
            margin = math.hypot(a.high - a.low, b.high - b.low) / 2
            found[1:] = min(found[1], value - margin), max(found[2], value + margin)
    return Interval(*found.tolist())


def paired_differences(
    values: Sequence[np.ndarray],
    pairs: Sequence[tuple[int, int]],
    series: Sequence[Series] | None = None,
    scale: Scale = decibels,
) -> np.ndarray:
    """Return the paired `difference` of `values[i]` and `values[j]` for each (i, j), as (pair, 3).

    `series` has an entry for each of `values`. No pair's interval depends on the other pairs.
    """
    by_count = defaultdict(list)
    for place, (i, j) in enumerate(pairs):
        by_count[min(len(values[i]), len(values[j]))].append(place)
    found = np.tile([np.nan, -np.inf, np.inf], (len(pairs), 1))
    for count, places in by_count.items():
        # A pattern's resamples serve all of its pairs, and cost far more at large counts.
        step = _PAIRS_AT_ONCE * (1 if count < 256 else 32)
        for start in range(0, len(places), step):
            chosen = places[start : start + step]
            members, rows = np.unique([pairs[place] for place in chosen], return_inverse=True)
            first, second = rows.reshape(-1, 2).T
            shared = np.stack([values[member][:count] for member in members])
            figures = scale(np.median(shared, axis=1))
            found[chosen, 0] = figures[first] - figures[second]
            if _outer_rank(count):
                resampled = scale(_resampled_medians(shared, 0))
                found[chosen, 1:] = _percentiles(resampled[first] - resampled[second])
    for place, (i, j) in enumerate(pairs):
        if runs := series and (series[i] or series[j]):
            count = min(len(values[i]), len(values[j]))
            if _outer_rank(count) and dependence.is_dependent(runs, count):
                both = np.stack([values[i][:count], values[j][:count]])
                found[place] = dependence.widened(
                    found[place], both, _FIRST_LESS_SECOND, runs, scale
                )
    return found


def mean_difference(
    pairs: Sequence[tuple[np.ndarray, np.ndarray]], series: Series = (), scale: Scale = decibels
) -> Interval:
    """Return the mean of several paired differences, such as one for each SNR, with its interval.

    All pairs are resampled together, over the realizations that all of them have.
    """
    count = min(len(values) for pair in pairs for values in pair)
    rows = np.stack([values[:count] for pair in pairs for values in pair])
    weights = np.tile(_FIRST_LESS_SECOND, len(pairs)) / len(pairs)
    found = np.array([weights @ scale(np.median(rows, axis=1)), -np.inf, np.inf])
    if _outer_rank(count):
        found[1:] = _percentiles(weights[None] @ scale(_resampled_medians(rows, 0)))[0]
        if dependence.is_dependent(series, count):
            found = dependence.widened(found, rows, weights, series, scale)
    return Interval(*found.tolist())


def _percentiles(resampled: np.ndarray) -> np.ndarray:
    """Return `np.quantile` at both tails, (row, resample) to (row, 2). It reorders the rows."""
    part, whole = math.modf(_TAIL * (RESAMPLES - 1))
    ends, outer = np.empty((len(resampled), 2)), int(whole) + 1
    # NumPy partitions quickly only about a single place.
    resampled.partition(outer)
    ends[:, 0] = (1 - part) * resampled[:, :outer].max(axis=1) + part * resampled[:, outer]
    resampled.partition(RESAMPLES - 1 - outer)
    ends[:, 1] = (1 - part) * resampled[:, -outer:].min(axis=1) + part * resampled[:, -1 - outer]
    return ends


def _resampled_medians(values: np.ndarray, stream: int) -> np.ndarray:
    """Return medians of the same resamples of each row: (row, realization) to (row, resample)."""
    count = values.shape[1]
    order = np.argsort(values)
    ordered = np.take_along_axis(values, order, axis=1)
    middle = (count - 1) // 2, count // 2
    places = np.zeros((2, len(values), RESAMPLES), np.uint8 if count < 256 else np.int32)
    below_all = 0
    if count < 256:
        # Walk up each row's values, and count the steps until half of a resample is passed.
        # In bytes, that is ten times as fast as sorting each resample.
        times_picked, passed = _times_picked(count, stream), np.zeros_like(places[0])
        for realization in order.T:
            passed += times_picked.take(realization, axis=0)
            if passed.max() <= middle[0]:
                below_all += 1
            elif passed.min() > middle[1]:
                break
            else:
                for place, half in zip(places, middle, strict=True):
                    place += (passed <= half).view(np.uint8)
    else:
        ranks = np.argsort(order).astype(np.int32)
        for resamples, picks in _picks(count, stream):
            for row, rank in enumerate(ranks):
                places[:, row, resamples] = np.sort(rank[picks])[:, middle].T
    flat = places + (below_all + count * np.arange(len(values))[:, None])
    return (ordered.take(flat[0]) + ordered.take(flat[1])) / 2


def _picks(count: int, stream: int) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield some of the resamples at a time, and their (resample, count) realizations."""
    rng = np.random.default_rng([stream, count])
    step = max(1, _RESAMPLED_AT_ONCE // count)
    for start in range(0, RESAMPLES, step):
        size = min(step, RESAMPLES - start)
        yield slice(start, start + size), rng.integers(count, size=(size, count))


@lru_cache(maxsize=16)
def _times_picked(count: int, stream: int) -> np.ndarray:
    """Return how often each resample holds each realization, (realization, resample)."""
    times = np.zeros((count, RESAMPLES), np.uint8)
    for resamples, picks in _picks(count, stream):
        np.add.at(times, (picks, np.arange(RESAMPLES)[resamples, None]), 1)
    return times
