"""The figure of merit, its interval, and differences between two of them."""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

RESAMPLES = 2000
_TAIL = 0.025
_RESAMPLED_AT_ONCE = 1 << 20
# An exact estimate has NMSE 0; this keeps it, and differences from it, finite at -300 dB.
_FLOOR = 1e-30


class Interval(NamedTuple):
    """An estimate and its 95% interval, in dB."""

    value_db: float
    low_db: float
    high_db: float


def decibels(power: np.ndarray) -> np.ndarray:
    """Return `10 log10(power)`."""
    return 10 * np.log10(np.maximum(power, _FLOOR))


def worst_quarter(nmse: np.ndarray) -> np.ndarray:
    """Average the worst `max(1, k // 4)` shifts: (realization, shift) to (realization,)."""
    return np.sort(nmse, axis=1)[:, -max(1, nmse.shape[1] // 4) :].mean(axis=1)


def median_interval(values: np.ndarray) -> Interval:
    """Return the median of (realization,) powers, between two of their order statistics.

    The interval holds for any distribution. Below six values none reaches 95%, so it is unbounded.
    """
    ordered = np.sort(values)
    median_db = float(decibels(np.median(ordered)))
    rank = _outer_rank(len(ordered))
    if rank == 0:
        return Interval(median_db, -math.inf, math.inf)
    low_db, high_db = decibels(ordered[[rank - 1, -rank]])
    return Interval(median_db, float(low_db), float(high_db))


@cache
def _outer_rank(count: int) -> int:
    """Return the largest r with P(Binomial(count, 1/2) < r) within the tail."""
    heads = np.arange(count // 2)
    log_terms = np.concatenate([[0], np.cumsum(np.log((count - heads) / (heads + 1)))])
    cumulative = np.cumsum(np.exp(log_terms - count * math.log(2)))
    return int(np.searchsorted(cumulative, _TAIL, side="right"))


def difference(first: np.ndarray, second: np.ndarray, *, paired: bool = True) -> Interval:
    """Return the median of `first` less that of `second`, in dB, with a bootstrap interval.

    Both are (realization,) powers. A paired difference uses the realizations that both have.
    """
    if paired:
        return paired_differences([first, second])[0, 1]
    resampled = _resampled_db(first[None], stream=1)[0] - _resampled_db(second[None], stream=2)[0]
    return _percentile_interval(first, second, resampled)


def paired_differences(values: Sequence[np.ndarray]) -> dict[tuple[int, int], Interval]:
    """Return the paired `difference` of every ordered pair (i, j) of (realization,) powers."""
    intervals = {}
    for count in sorted({len(row) for row in values}):
        members = [index for index, row in enumerate(values) if len(row) >= count]
        shared = np.stack([values[index][:count] for index in members])
        resampled = _resampled_db(shared, stream=0) if len(members) > 1 else shared
        for a, i in enumerate(members):
            for b, j in enumerate(members[:a]):
                if min(len(values[i]), len(values[j])) == count:
                    found = _percentile_interval(shared[a], shared[b], resampled[a] - resampled[b])
                    intervals[i, j] = found
                    intervals[j, i] = Interval(-found.value_db, -found.high_db, -found.low_db)
    return intervals


def _percentile_interval(first: np.ndarray, second: np.ndarray, resampled: np.ndarray) -> Interval:
    value_db = float(decibels(np.median(first)) - decibels(np.median(second)))
    if _outer_rank(min(len(first), len(second))) == 0:
        return Interval(value_db, -math.inf, math.inf)
    low_db, high_db = np.quantile(resampled, [_TAIL, 1 - _TAIL])
    return Interval(value_db, float(low_db), float(high_db))


def _resampled_db(values: np.ndarray, stream: int) -> np.ndarray:
    """Return medians of the same resamples of each row: (row, realization) to (row, resample)."""
    count = values.shape[1]
    rng = np.random.default_rng([stream, count])
    order = np.argsort(values, axis=1)
    ordered = np.take_along_axis(values, order, axis=1)
    # Sorting small integers is several times faster than selecting among the values themselves.
    ranks = np.argsort(order, axis=1).astype(np.int32)
    medians = np.empty((len(values), RESAMPLES))
    step = max(1, _RESAMPLED_AT_ONCE // count)
    for start in range(0, RESAMPLES, step):
        picks = rng.integers(count, size=(min(step, RESAMPLES - start), count))
        for row, rank in enumerate(ranks):
            middle = np.sort(rank[picks], axis=1)[:, [(count - 1) // 2, count // 2]]
            medians[row, start : start + step] = ordered[row][middle].mean(axis=1)
    return decibels(medians)
