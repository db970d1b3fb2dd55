"""The statistics that turn a point's realizations into one figure, and their 95% intervals.

All take `values` in linear units, as (row, realization). A pooled statistic takes (row,
realization, user). Each row is treated alone, and all rows meet the same resamples.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

RESAMPLES = 2000
LEAST_REALIZATIONS = 6
"""Below this, no two order statistics hold the median with a chance of 95%."""

_TAIL = 0.025
_RESAMPLED_AT_ONCE = 1 << 20
# With fewer expected beyond a percentile, its resampled interval is too narrow. The second bound
# is for users who fare alike within a realization.
_LEAST_USERS_BEYOND, _LEAST_REALIZATIONS_BEYOND = 10, 2

Scale = Callable[[np.ndarray], np.ndarray]
"""From linear values to the unit in which they are reported."""


class Statistic(ABC):
    """A way to sum up realizations. Intervals come from resampling whole realizations."""

    is_pooled = False
    """Whether it looks at each user, and not at one number for each realization."""

    @property
    @abstractmethod
    def label(self) -> str:
        """What stands before a metric's name, such as "median"."""

    @abstractmethod
    def of(self, values: np.ndarray) -> np.ndarray:
        """Return each row's statistic, (row,)."""

    @abstractmethod
    def of_repeated(self, row: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return one row's statistic if its realizations count (resample, realization) `times`."""

    def least_realizations(self, users: int) -> int:
        """Return how many realizations of so many users an interval needs to be bounded."""
        return LEAST_REALIZATIONS

    def is_bounded(self, row: np.ndarray) -> bool:
        """Tell whether one row has enough realizations for an interval."""
        return len(row) >= self.least_realizations(row[0].size)

    def resampled(self, values: np.ndarray, stream: int = 0) -> np.ndarray:
        """Return each row's statistic in seeded resamples, (row, resample)."""
        found = np.empty((len(values), RESAMPLES))
        for resamples, picks in _picks(values.shape[1], stream):
            times = _counted(picks)
            found[:, resamples] = [self.of_repeated(row, times) for row in values]
        return found

    def middle_95(self, resampled: np.ndarray, count: int) -> np.ndarray:
        """Return an interval's ends from resamples of `count` realizations, (row, 2).

        Resamples of a few realizations vary too little. So the tails are those that would give
        Student's interval for normal values, which Hesterberg (2015) calls expanded percentiles.
        """
        from scipy.special import ndtr, stdtrit  # Slow to import, and the median needs neither.

        reach = math.sqrt(count / (count - 1)) * stdtrit(count - 1, _TAIL)
        return _tails(resampled, float(ndtr(reach)))

    def interval(self, values: np.ndarray) -> np.ndarray:
        """Return the ends of each row's 95% interval, (row, 2). The rows must be bounded."""
        return self.middle_95(self.resampled(values), values.shape[1])

    def standing(self, values: np.ndarray, scale: Scale) -> np.ndarray:
        """Return what orders the entrants of a race, (row,), in the reported unit."""
        return scale(self.of(values))


@dataclass(frozen=True)
class Mean(Statistic):
    """The mean over realizations."""

    @property
    def label(self) -> str:
        return "mean"

    def of(self, values: np.ndarray) -> np.ndarray:
        return values.mean(axis=1)

    def of_repeated(self, row: np.ndarray, times: np.ndarray) -> np.ndarray:
        return times @ row / times.sum(axis=1)


@dataclass(frozen=True)
class Percentile(Statistic):
    """A percentile over the users of all realizations, as `np.percentile` takes it."""

    percent: float
    is_pooled = True

    @property
    def label(self) -> str:
        is_teen = 10 < self.percent < 20
        ending = "th" if is_teen else {1.0: "st", 2.0: "nd", 3.0: "rd"}.get(self.percent % 10, "th")
        return f"{self.percent:g}{ending}-percentile"

    def of(self, values: np.ndarray) -> np.ndarray:
        return np.percentile(values.reshape(len(values), -1), self.percent, axis=1)

    def of_repeated(self, row: np.ndarray, times: np.ndarray) -> np.ndarray:
        return _repeated_quantile(row, times, self.percent / 100)

    def least_realizations(self, users: int) -> int:
        percent_beyond = min(self.percent, 100 - self.percent)
        beyond = max(_LEAST_USERS_BEYOND / users, _LEAST_REALIZATIONS_BEYOND)
        return max(LEAST_REALIZATIONS, math.ceil(100 * beyond / percent_beyond))

    def standing(self, values: np.ndarray, scale: Scale) -> np.ndarray:
        """The mean of the users about it, as far as the nearer end, is steadier in a race."""
        ordered = np.sort(values.reshape(len(values), -1))
        count = max(1, round(min(self.percent, 100 - self.percent) / 50 * ordered.shape[1]))
        return scale(
            (ordered[:, :count] if self.percent < 50 else ordered[:, -count:]).mean(axis=1)
        )


@dataclass(frozen=True)
class Median(Statistic):
    """The median over realizations."""

    @property
    def label(self) -> str:
        return "median"

    def of(self, values: np.ndarray) -> np.ndarray:
        ordered, count = np.sort(values), values.shape[1]  # np.median costs ten times as much.
        return (ordered[:, (count - 1) // 2] + ordered[:, count // 2]) / 2

    def of_repeated(self, row: np.ndarray, times: np.ndarray) -> np.ndarray:
        return _repeated_quantile(row, times, 0.5)

    def resampled(self, values: np.ndarray, stream: int = 0) -> np.ndarray:
        return _resampled_medians(values, stream)

    def middle_95(self, resampled: np.ndarray, count: int) -> np.ndarray:
        """Resampled medians err on the wide side as they are."""
        return _tails(resampled, _TAIL)

    def interval(self, values: np.ndarray) -> np.ndarray:
        """It lies between two order statistics, and so holds for any distribution."""
        rank = _outer_rank(values.shape[1])
        return np.sort(values)[:, [rank - 1, -rank]]

    def standing(self, values: np.ndarray, scale: Scale) -> np.ndarray:
        """A race has few realizations, of which a median would use only one or two.

        So it takes the mean of the reported figures, which is their median if they are symmetric.
        """
        return scale(values).mean(axis=1)


@cache
def _outer_rank(count: int) -> int:
    """Return the largest r with P(Binomial(count, 1/2) < r) within the tail."""
    heads = np.arange(count // 2)
    log_terms = np.concatenate([[0], np.cumsum(np.log((count - heads) / (heads + 1)))])
    cumulative = np.cumsum(np.exp(log_terms - count * math.log(2)))
    return int(np.searchsorted(cumulative, _TAIL, side="right"))


def _tails(resampled: np.ndarray, tail: float) -> np.ndarray:
    """Return `np.quantile` at both tails, (row, resample) to (row, 2). It reorders the rows."""
    part, whole = math.modf(tail * (RESAMPLES - 1))
    ends, outer = np.empty((len(resampled), 2)), int(whole) + 1
    # NumPy partitions quickly only about a single place.
    resampled.partition(outer)
    ends[:, 0] = (1 - part) * resampled[:, :outer].max(axis=1) + part * resampled[:, outer]
    resampled.partition(RESAMPLES - 1 - outer)
    ends[:, 1] = (1 - part) * resampled[:, -outer:].min(axis=1) + part * resampled[:, -1 - outer]
    return ends


def _repeated_quantile(row: np.ndarray, times: np.ndarray, share: float) -> np.ndarray:
    """Return `np.quantile` of a row whose realizations are repeated `times`, (resample,)."""
    order = np.argsort(row, axis=None)
    ordered, realization = row.ravel()[order], order // row[0].size
    passed = np.cumsum(times[:, realization], axis=1, dtype=np.int32)
    place = share * (passed[:, -1] - 1)
    lower, upper = ((passed <= at[:, None]).sum(axis=1) for at in (np.floor(place), np.ceil(place)))
    return (1 - place % 1) * ordered[lower] + place % 1 * ordered[upper]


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


def _counted(picks: np.ndarray) -> np.ndarray:
    """Return how often each resample holds each realization, in the shape of `picks`."""
    places = picks + picks.shape[1] * np.arange(len(picks))[:, None]
    return np.bincount(places.ravel(), minlength=picks.size).reshape(picks.shape).astype(np.int32)


@lru_cache(maxsize=16)
def _times_picked(count: int, stream: int) -> np.ndarray:
    """Return `_counted` for all resamples, as bytes, (realization, resample)."""
    times = np.concatenate([_counted(picks) for _, picks in _picks(count, stream)])
    return np.ascontiguousarray(times.T, np.uint8)
