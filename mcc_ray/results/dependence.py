"""Intervals for realizations that are consecutive pieces of a recording.

Neighbouring pieces meet nearly the same channel, so they say less than as many independent
realizations. An interval is widened to the larger of two margins. One scales it by the number of
independent realizations that the pieces are worth. The other resamples a few long stretches of the
recording as wholes, which also catches the slow drift that this count overlooks.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from mcc_ray.simulation.metrics import Metric

Series = Sequence[int]
"""The lengths of the runs of realizations that are consecutive pieces of one recording, in order.
Different runs are independent, and so are any realizations beyond the last run."""

_RESAMPLES = 400
_LEVEL = 0.975


def coarsest(several: Iterable[Series]) -> Series:
    """Return the one with the longest run, which an average over all of them must allow for."""
    return max(several, key=lambda runs: max(runs, default=0))


def is_dependent(series: Series, count: int) -> bool:
    """Tell whether any two of the first `count` realizations are pieces of one recording."""
    return bool(series) and len(_lengths(series, count)) < count


def by_realization(values: np.ndarray) -> np.ndarray:
    """Return one number for each realization of a point's values: the mean over any users."""
    return values.reshape(len(values), -1).mean(axis=1)


def independent_count(values: np.ndarray, series: Series) -> float:
    """Return how many independent realizations (realization,) values are worth.

    That is their number over the integrated autocorrelation of their ranks, which is summed up to
    the first lag at which it is no longer positive.
    """
    count = len(values)
    if not is_dependent(series, count) or np.ptp(values) == 0:
        return count
    lengths = _lengths(series, count)
    recording = np.repeat(np.arange(len(lengths)), lengths)
    ordered = np.sort(values)
    ranks = ordered.searchsorted(values, "left") + ordered.searchsorted(values, "right")
    ranks = ranks - ranks.mean()
    power = total = ranks @ ranks
    for lag in range(1, lengths.max()):
        product = (ranks[lag:] * ranks[:-lag]) @ (recording[lag:] == recording[:-lag])
        if product <= 0:
            break
        total += 2 * product
    share = power / total
    # Correlation is measured about the values' own mean, so even a single slow swing would count
    # as about four. Whole recordings stay independent.
    return float(max(count * share - 3 * (1 - share), count**2 / (lengths @ lengths)))


def widened(
    metric: Metric,
    interval: np.ndarray,
    rows: Sequence[np.ndarray],
    weights: np.ndarray,
    series: Series,
) -> np.ndarray:
    """Widen an interval, (value, low, high), that took its realizations for independent.

    Its value is the sum of the figures of merit of some points' values, `rows`, times `weights`.
    """
    from scipy.special import stdtrit  # Slow to import, and only recordings need it.

    value, low, high = interval
    count = len(rows[0])
    independent = independent_count(
        weights @ metric.scale(np.array([*map(by_realization, rows)])), series
    )
    students = stdtrit(max(independent, 2), _LEVEL) / stdtrit(count, _LEVEL)
    by_count = (high - low) / 2 * np.sqrt(count / independent) * students

    sizes = _stretches(series, count, independent)
    times = np.repeat(_times_picked(len(sizes)), sizes, axis=1)
    each = np.array([metric.statistic.of_repeated(row, times) for row in rows])
    resampled = weights @ metric.scale(each)
    freedom = max(count**2 / (sizes @ sizes) - 1, 1)  # Stretches of unequal sizes count as fewer.
    variance = np.var(resampled) * (freedom + 1) / freedom
    margin = max(by_count, stdtrit(freedom, _LEVEL) * np.sqrt(variance))
    return np.array([value, min(low, value - margin), max(high, value + margin)])


def _lengths(series: Series, count: int) -> np.ndarray:
    """Return the lengths of the runs among exactly `count` realizations."""
    ends = np.cumsum(np.asarray(series, dtype=int))
    lengths = np.diff(np.minimum(ends, count), prepend=0)
    return np.concatenate([lengths[lengths > 0], np.ones(count - lengths.sum(), int)])


def _stretches(series: Series, count: int, independent: float) -> np.ndarray:
    """Return the sizes of the stretches. None reaches from one recording into the next."""
    # With a root, more data give both more stretches and longer ones.
    wanted = max(round(independent ** (1 / 3)), 3)
    lengths = _lengths(series, count)
    parts = np.maximum(np.round(lengths * wanted / count), 1).astype(int)
    sizes = [(length + np.arange(n)) // n for length, n in zip(lengths, parts, strict=True)]
    return np.concatenate(sizes)


@lru_cache(maxsize=16)
def _times_picked(stretches: int) -> np.ndarray:
    """Return how often each resample holds each stretch, (resample, stretch)."""
    rng = np.random.default_rng([3, stretches])
    return rng.multinomial(stretches, [1 / stretches] * stretches, _RESAMPLES).astype(np.int16)
