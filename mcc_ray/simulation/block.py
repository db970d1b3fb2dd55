"""A block of solves: what a worker is given, and what it returns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mcc_ray.channels import Sampling
from mcc_ray.channels.draws import SHIFT_STREAM, seeds_of
from mcc_ray.channels.priors import Prior
from mcc_ray.estimators import Link
from mcc_ray.simulation.metrics import Gauge

Samples = dict[str, dict[str, np.ndarray]]
"""By a `Gauge`'s column and a point's key, (realization, shift). NaN where it is not computed."""

_MOST_TOGETHER = 32
_MOST_DRAWN_BYTES = 256 << 20


@dataclass(frozen=True)
class Rows:
    """The results of one block. A row is one realization of one point, under all its shifts."""

    keys: Sequence[str]
    point: np.ndarray
    """(row,), an index into `keys`."""
    realization: np.ndarray
    """(row,)"""
    metrics: dict[str, np.ndarray]
    """(row, shift) for each column that was measured."""

    def copy_into(self, samples: Samples) -> None:
        """Fill in the rows that `samples` has room for."""
        order = np.argsort(self.point, kind="stable")
        ends = np.searchsorted(self.point[order], np.arange(len(self.keys) + 1))
        for metric in self.metrics.keys() & samples.keys():
            for index, key in enumerate(self.keys):
                if (stored := samples[metric].get(key)) is not None:
                    rows = order[ends[index] : ends[index + 1]]
                    rows = rows[self.realization[rows] < len(stored)]
                    stored[self.realization[rows]] = self.metrics[metric][rows]


class Variant(NamedTuple):
    """What tells one point of a block from the others."""

    key: str
    pattern: str
    subbands: tuple[int, ...] | None
    """None stands for a new permutation in each realization."""
    snr_db: float


@dataclass(frozen=True)
class Block:
    """Some realizations of some points of one group. Its solves are numbered row by row."""

    group: str
    settings: dict[str, Any]
    link: Link
    sampling: Sampling
    estimator: Any
    model: Any
    """None for a recording. This and the estimator are each one of ours, or a `Proxy`."""
    priors: Sequence[Prior]
    """The covariance of each user, one for all of them, or none if the estimator takes none."""
    gauges: Sequence[Gauge]
    snr_gain: float
    """What a sounded tone gains over `snr_db`, from total power and from repetition."""
    points: Sequence[Variant] = ()
    point: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    """(row,), an index into `points`."""
    realization: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    """(row,)"""
    recorded: np.ndarray | None = None
    """A file's channels for the distinct realizations, (realization, user, antenna, slot, tone).
    The last slot is the truth. It is one more than the window has if the link looks ahead."""

    @property
    def solves(self) -> int:
        """Each row has `shifts`."""
        return len(self.point) * self.shifts

    @property
    def shifts(self) -> int:
        """See `shift_count`."""
        return shift_count(self.settings)

    @property
    def nbytes(self) -> int:
        """About the size of its large arrays."""
        tables = (array for prior in self.priors for array in vars(prior).values())
        return sum(getattr(array, "nbytes", 0) for array in (self.recorded, *tables))

    def describe(self, row: int = 0) -> str:
        """Return one row's point and realization, for a message."""
        point = self.points[self.point[row]]
        settings = {"pattern": point.pattern, "snr_db": point.snr_db, **self.settings}
        settings["realization"] = self.realization[row]
        return ", ".join(f"{key} = {value}" for key, value in settings.items() if value is not None)


@dataclass(frozen=True)
class Evaluated:
    """A block's results, and the seconds that they took."""

    rows: Rows
    seconds: float
    unforeseen: dict[str, set[str]] = field(default_factory=dict)
    """By the key of a user's code, the files that it read and that the key does not cover."""


def drawn_bytes(sampling: Sampling, users: int) -> int:
    """Return the memory of one realization's channels and noise."""
    return 16 * users * math.prod(sampling.shape)


def drawn_together(sampling: Sampling, users: int) -> int:
    """Return how many realizations a worker holds at once. They share a linear receiver's work."""
    return max(1, min(_MOST_TOGETHER, _MOST_DRAWN_BYTES // drawn_bytes(sampling, users)))


def shift_count(settings: Mapping[str, Any]) -> int:
    """Return at how many of the k shifts a realization is solved."""
    return min(settings["shifts"] or settings["k"], settings["k"])


def shifts_of(settings: Mapping[str, Any], realizations: np.ndarray) -> np.ndarray:
    """Return those shifts, (realization, shift). Each realization draws its own, if not all.

    They are scattered by the golden ratio, so as not to fall in step with a tree of hops.
    """
    k, count = settings["k"], shift_count(settings)
    if count == k:
        return np.broadcast_to(np.arange(k), (len(realizations), k))
    step = min((n for n in range(1, k) if math.gcd(n, k) == 1), key=lambda n: abs(n - 0.618 * k))
    seeds = (seeds_of(settings["seed"], SHIFT_STREAM, number, 0) for number in realizations)
    firsts = np.array([int(each.generate_state(1)[0]) * k >> 32 for each in seeds])
    return (firsts[:, None] + step * np.arange(count)) % k


def noise_variance(snr_db: float, snr_gain: float) -> float:
    """Return the noise variance on one sounded tone, for a channel of power 1."""
    return 10 ** (-snr_db / 10) / snr_gain
