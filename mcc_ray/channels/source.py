"""Sources, drops and users: what a simulation knows of where its channels come from.

A *source* gives each realization a *drop*, and a drop holds *users*. The source has two halves.
`Source` stays with the driver, which asks it for keys and counts. Its `Dropper` travels with a
block, and makes the drops on a worker.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcc_ray.channels.learned_prior import learned_bytes
from mcc_ray.channels.limits import Limits
from mcc_ray.channels.multipath import Taps
from mcc_ray.channels.priors import Prior, PriorKind, flat_covariance
from mcc_ray.channels.sampling import Sampling
from mcc_ray.common.hashing import content_key
from mcc_ray.nr.places import PATTERN_SPACING_KHZ, Places

Unforeseen = dict[str, set[str]]
"""By the key of a user's code, the files that it has read and that the key does not cover."""


@dataclass(frozen=True)
class Scene:
    """What the points of a group ask of their source.

    Attributes:
        seed: The sweep's.
        users: How many are served at once.
        sampling: The antennas, slots and tones of a window.
        ahead_ms: The time from the window's latest slot to the use of the estimate.
        prior: The form in which the estimator wants each user's prior, or None if it wants none.
        k: The number of subbands, of which a sounding spans one.
        subcarrier_spacing_khz: The width in which a tone meets noise.
        places: How the connected users share the sounding symbols, or None if no pilots meet.
    """

    seed: int
    users: int
    sampling: Sampling
    ahead_ms: float = 0.0
    prior: PriorKind | None = None
    k: int = 1
    subcarrier_spacing_khz: float = PATTERN_SPACING_KHZ
    places: Places | None = None

    @property
    def cyclic_shifts(self) -> int:
        """The most users that are heard on one place."""
        return self.places.cyclic_shifts if self.places else 1


@dataclass(frozen=True, kw_only=True)
class User:
    """One terminal in one realization.

    Its channel has the mean power 1, and the two gains carry its level. The base station hears it
    at `snr_db` times `uplink_gain`, and serves it at `downlink_snr_db` times `downlink_gain`. Where
    the drop decides the SNRs, those two settings count as 0 dB.

    Attributes:
        channel: From the scene's sampling to (antenna, slot, tone), complex64. It is also asked for
            one slot with the scene's `ahead_ms`, if that is not 0.
        taps: The same channel path by path, if it is known so. Then only the tones that are
            sounded are ever computed. All users of a source have it, or none.
        uplink_gain: A linear factor of power.
        downlink_gain: A linear factor of power.
        limits: Where its own paths lie. None stands for the source's limits.
        prior: Its covariance, if the scene asks for one.
        traits: Finite numbers that describe it. Each becomes a column of `Result.users`.
        has_path: False if its channel is zero. It then adds nothing to a sum over the users, and
            is left out of a mean. Some served user of each drop must have a path.
    """

    channel: Callable[[Sampling], np.ndarray]
    taps: Callable[[Sampling], Taps] | None = None
    uplink_gain: float = 1.0
    downlink_gain: float = 1.0
    limits: Limits | None = None
    prior: Prior | None = None
    traits: Mapping[str, float] = field(default_factory=dict)
    has_path: bool = True


@dataclass(frozen=True)
class Drop:
    """The users of one realization. The first `Scene.users` of them are served.

    Attributes:
        user: Makes the user of a number, from 0. Nothing but the seed, the realization and that
            number may steer its random draws, so that all results are paired. Of those who are
            not served, only the ones that `seats_of` names are asked for.
        neighbours: Gives the power that other cells add as white noise to each pilot of a place, in
            the unit of `User.uplink_gain`. It takes the lowest number of a user on that place.
    """

    user: Callable[[int], User]
    neighbours: Callable[[int], float] | None = None


class Dropper(ABC):
    """The worker's half of a source. It is pickled, with whatever its block's drops need."""

    @abstractmethod
    def drop(self, realization: int) -> Drop:
        """Return the drop of one of the block's realizations."""

    @contextmanager
    def opened(self, unforeseen: Unforeseen | None = None) -> Iterator["Dropper"]:
        """Yield it ready for use. One that runs a user's code adds to `unforeseen`."""
        yield self

    @property
    def nbytes(self) -> int:
        """About the size of its large arrays."""
        return 0


@dataclass(frozen=True)
class Split:
    """How the realizations of a finite source are shared between judging and learning.

    Attributes:
        judged: So many of the first ones share nothing with the training set.
        training: Those that lie wholly within the training set.
        identity: JSON values for the training set, which a learned prior depends on.
    """

    judged: int
    training: range
    identity: Any


class Source(ABC):
    """The driver's half of a source. The defaults are those of an endless, random one.

    Attributes:
        limits: The widest among its users. The plan's checks and costs follow from them.
        limits_differ: Whether its users bring limits of their own.
        hazards: Sentences on what may keep its channels from being recovered.
        own_code: The `Proxy` of a user's model, which has to be tried before it has a key.
        standard_model: A `Cdl` or `Tdl` that describes a lone user, if there is one.
    """

    limits: Limits
    limits_differ = False
    hazards: Sequence[str] = ()
    own_code: Any = None
    standard_model: Any = None

    @abstractmethod
    def identity(self, scene: Scene) -> Any:
        """Return JSON values for all that determines its drops, besides the scene."""

    @abstractmethod
    def dropper(self, scene: Scene, realizations: np.ndarray) -> Dropper:
        """Return what travels with a block of these distinct, rising realizations."""

    def draws(self, scene: Scene) -> str:
        """Return text that is equal for sources whose realizations pair with each other."""
        return content_key(scene.seed, self.identity(scene))

    def most_in_block(self, scene: Scene) -> float:
        """Return how many realizations one dropper can carry."""
        return math.inf

    def priors_size(self, scene: Scene) -> int:
        """Return at most about the bytes of a drop's priors, without making them."""
        return learned_bytes(scene.sampling, scene.prior) if scene.prior else 0

    def count(self, users: int) -> float:
        """Return how many realizations it has of cells with so many users."""
        return math.inf

    def split(self, users: int) -> Split | None:
        """Return which of those are set aside for learning, or None if it has fresh ones."""
        return None

    def series(self, users: int) -> Sequence[int]:
        """Return the lengths of the runs of realizations that depend on each other, if any do."""
        return ()

    def on_comb(self, tones: int, tone_spacing_khz: float, label: str) -> "Source | None":
        """Return it on the tones of an SRS configuration, or None if it was made for others.

        Raises:
            InputError: It cannot give these tones. The message calls it `label`.
        """
        return self

    def check(self, scene: Scene, label: str) -> list[str]:
        """Return sentences on what is doubtful about this scene.

        Raises:
            InputError: It cannot give the scene. The message calls it `label`.
        """
        return []

    def covariance(self, sampling: Sampling, beams: bool) -> np.ndarray:
        """Return a typical user's as `covariance_of` does. A search starts from it."""
        return flat_covariance(self.limits, sampling)


def prior_bytes(priors: Sequence[Prior]) -> int:
    """Return about the size of these priors' arrays."""
    return sum(getattr(each, "nbytes", 0) for prior in priors for each in vars(prior).values())
