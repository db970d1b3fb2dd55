"""A block of solves: what a worker is given, and what it returns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from mcc_ray.channels import Sampling
from mcc_ray.channels.draws import SHIFT_STREAM, seeds_of
from mcc_ray.channels.source import Dropper, Scene, Unforeseen
from mcc_ray.estimators import Link
from mcc_ray.simulation.metrics import Gauge
from mcc_ray.simulation.samples import Rows

_MOST_TOGETHER = 32
_MOST_DRAWN_BYTES = 256 << 20


class Variant(NamedTuple):
    """What tells one point of a block from the others."""

    key: str
    pattern: str
    subbands: tuple[int, ...] | None
    """None stands for a new permutation in each realization."""
    snr_db: float | None
    """None where the drop decides it."""


@dataclass(frozen=True, kw_only=True)
class Block:
    """Some realizations of some points of one group.

    A *row* is one realization of one point, and a *solve* is a row at one of its shifts. Solves are
    numbered row by row. In each solve, every served user's channel is estimated once.

    Attributes:
        group: The group's key.
        settings: Its value on each axis.
        scene: What the source was asked for.
        dropper: The source's half that makes the drops of these realizations.
        link: What the estimator is told of a user that has no limits of its own.
        assumed: The limits that it is told of every user, whatever their own are.
        snr_gain: What a sounded tone gains over `snr_db`, from total power and from repetition.
        orders: `Srs.orders`, if connected users hop as the standard says. With any other pattern
            than its first row, a hop position is a shift in time.
        hears_others: As in the estimator's `Needs`.
        estimator: One of ours, or a `Proxy`.
        gauges: What is measured.
        points: The pattern and the SNR of each point.
        point: (row,), an index into `points`.
        realization: (row,).
    """

    group: str
    settings: dict[str, Any]
    scene: Scene
    dropper: Dropper
    link: Link
    assumed: Mapping[str, float]
    snr_gain: float
    orders: np.ndarray | None = None
    hears_others: bool = False
    estimator: Any
    gauges: Sequence[Gauge]
    points: Sequence[Variant]
    point: np.ndarray
    realization: np.ndarray

    @property
    def solves(self) -> int:
        """Each row has `shifts`."""
        return len(self.point) * self.shifts

    @property
    def shifts(self) -> int:
        """See `shift_count`."""
        return shift_count(self.settings)

    def only(self, row: int) -> Self:
        """Return a block of one of its rows."""
        return replace(self, point=self.point[[row]], realization=self.realization[[row]])

    def describe(self, row: int = 0) -> str:
        """Return one row's point and realization, for a message."""
        point = self.points[self.point[row]]
        settings = {"pattern": point.pattern, "snr_db": point.snr_db, **self.settings}
        settings["realization"] = self.realization[row]
        return ", ".join(f"{key} = {value}" for key, value in settings.items() if value is not None)


@dataclass(frozen=True)
class Evaluated:
    """A block's results, the seconds that they took, and the files that users' code has read."""

    rows: Rows
    seconds: float
    unforeseen: Unforeseen = field(default_factory=dict)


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


def noise_variance(snr_db: float | None, snr_gain: float) -> float:
    """Return the noise variance on one sounded tone, for a user whose uplink gain is 1."""
    return 10 ** (-(snr_db or 0) / 10) / snr_gain
