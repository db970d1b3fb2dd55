"""The second step: what the base station hears of the users of some drops."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

import numpy as np

from mcc_ray.channels.limits import limits_in
from mcc_ray.channels.priors import Prior
from mcc_ray.channels.source import Drop, Unforeseen
from mcc_ray.estimators import Link
from mcc_ray.patterns import random_subbands
from mcc_ray.simulation.arrivals import arrivals_of
from mcc_ray.simulation.block import Block, noise_variance, shifts_of


@dataclass(frozen=True)
class Windows:
    """The arguments of `Estimator.estimate` for one user in some solves, and the right answer."""

    observed: np.ndarray
    """(solve, antenna, slot, M)"""
    subbands: np.ndarray
    """(solve, slot)"""
    noise_var: np.ndarray
    """(solve,)"""
    link: Link
    truth: np.ndarray
    """(solve, antenna, k * M), at the time of use."""


@dataclass(frozen=True)
class Heard:
    """The windows of the served users with one number, as far as they share a link and a prior.

    Attributes:
        user: That number.
        entries: (solve,), the places of these solves among those that were asked for.
    """

    user: int
    entries: np.ndarray
    windows: Windows
    prior: Prior | None


class Sounding:
    """The served users of some drops, ready to be sounded with any pattern, shift and SNR.

    In solve s, a user sends pilots on the subbands of its hop position, s soundings later. The base
    station hears its `Arrival` there, and noise of the variance `(noise_variance + interference) /
    uplink_gain`. So every window is scaled to its own user's power.

    Args:
        block: The settings, the patterns and the SNRs.
        realizations: (realization,), rising. Some or all of the block's.
        drops: One for each of them.

    Attributes:
        realizations: As given.
        arrivals: For each realization, that of each served user.
        served: For each realization, its served users.
        truths: (realization, user, antenna, tone), at the time of use.
        downlink_gains: (realization, user).
        has_path: (realization, user).
    """

    def __init__(self, block: Block, realizations: np.ndarray, drops: Sequence[Drop]) -> None:
        self._block, self.realizations = block, realizations
        self._shifts = shifts_of(block.settings, realizations)
        self.arrivals = [
            arrivals_of(drop, block.scene, block.link, number)
            for drop, number in zip(drops, realizations.tolist(), strict=True)
        ]
        self.served = [[arrival.user for arrival in cell] for cell in self.arrivals]
        self.truths = self._of_each("truth").astype(np.complex64, copy=False)
        self.downlink_gains = self._of_each("user.downlink_gain")
        self.has_path = self._of_each("user.has_path")
        self._uplink_gains = self._of_each("user.uplink_gain")
        self._interference = self._of_each("interference")
        self._hop_positions = self._of_each("seat.hop_position")

    def drops_of(self, solves: np.ndarray) -> np.ndarray:
        """Return the index of each solve's realization among `realizations`, (solve,)."""
        return self.realizations.searchsorted(self._block.realization[solves // self._block.shifts])

    def hear(self, solves: np.ndarray) -> Iterator[Heard]:
        """Yield every served user's windows in some of the block's solves, (solve,)."""
        block, drops = self._block, self.drops_of(solves)
        k, seed, slots = block.link.k, block.scene.seed, block.scene.sampling.slots
        row, column = np.divmod(solves, block.shifts)
        rows, among_rows = np.unique(row, return_inverse=True)
        points = [block.points[index] for index in block.point[rows]]
        pairs = zip(points, block.realization[rows], strict=True)
        patterns = np.array([p.subbands or random_subbands(k, seed, number) for p, number in pairs])
        thermal = np.array([noise_variance(p.snr_db, block.snr_gain) for p in points])[among_rows]
        times = np.arange(1 - slots, 1) + self._shifts[drops, column][:, None]
        for user in range(block.scene.users):
            positions = self._hop_positions[drops, user, None]
            subbands = patterns[among_rows[:, None], (times + positions) % k]
            if block.orders is not None:
                is_standard = (patterns == block.orders[0]).all(axis=1)[among_rows, None]
                subbands = np.where(is_standard, block.orders[positions, times % k], subbands)
            noise_var = thermal + self._interference[drops, user]
            noise_var /= self._uplink_gains[drops, user]
            for entries, link, prior in self._alike(drops, user):
                own = drops[entries], user, subbands[entries], noise_var[entries]
                yield Heard(user, entries, self._windows(*own, link), prior)

    def _of_each(self, attribute: str) -> np.ndarray:
        """Return an attribute of the arrivals, (realization, user, ...)."""
        return np.array([list(map(attrgetter(attribute), cell)) for cell in self.arrivals])

    def _alike(
        self, drops: np.ndarray, number: int
    ) -> Iterator[tuple[np.ndarray, Link, Prior | None]]:
        """Yield the entries of `drops` at which the user of this number has one link and prior."""
        block = self._block
        found: dict[tuple[Link, int], tuple[Prior | None, list[int]]] = {}
        for drop in np.unique(drops).tolist():
            arrival, link = self.arrivals[drop][number], block.link
            if arrival.user.limits:
                limits: dict[str, Any] = {**limits_in(arrival.user.limits), **block.assumed}
                link = replace(link, **limits)
            prior = arrival.prior_of_place if block.hears_others else arrival.user.prior
            found.setdefault((link, id(prior)), (prior, []))[1].append(drop)
        for (link, _), (prior, alike) in found.items():
            yield np.flatnonzero(np.isin(drops, alike)), link, prior

    def _windows(
        self, drops: np.ndarray, user: int, subbands: np.ndarray, noise_var: np.ndarray, link: Link
    ) -> Windows:
        antennas, slots, _ = self._block.scene.sampling.shape
        observed = np.empty((len(drops), antennas, slots, link.subband_tones), np.complex64)
        deviations = np.sqrt(noise_var).astype(np.float32)[:, None, None, None]
        for drop in np.unique(drops).tolist():
            entries = np.flatnonzero(drops == drop)
            signal, noise = self.arrivals[drop][user].on(subbands[entries])
            noise.view(np.float32)[...] *= deviations[entries]
            noise += signal
            observed[entries] = noise
        return Windows(observed, subbands, noise_var, link, self.truths[drops, user])


def sounding_of(block: Block, unforeseen: Unforeseen | None = None) -> Sounding:
    """Take the first two steps for all of a block's realizations. See `Dropper.opened`."""
    realizations = np.unique(block.realization)
    with block.dropper.opened(unforeseen) as dropper:
        return Sounding(block, realizations, [dropper.drop(n) for n in realizations.tolist()])
