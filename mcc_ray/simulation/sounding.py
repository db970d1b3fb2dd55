"""The second step: what the base station hears of the users of some drops."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcc_ray.channels import Sampling, draw_noise
from mcc_ray.channels.limits import limits_in
from mcc_ray.channels.priors import Prior
from mcc_ray.channels.radio import with_radio_errors
from mcc_ray.channels.source import Drop, Unforeseen, User
from mcc_ray.estimators import Link
from mcc_ray.patterns import random_subbands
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

    In solve s, user u sends pilots on the subbands of its pattern at the shift s + u. No two served
    users meet. With g for the uplink gains, the base station hears on each of those pilots

        h_u + sum of sqrt(g_v / g_u) h_v over the overheard users v + noise,

    where the noise has the variance `(noise_variance + interference) / g_u`. So every window is
    scaled to its own user's power. Each h has its own terminal's errors of phase and timing.

    Args:
        block: The settings, the patterns and the SNRs.
        realizations: (realization,), rising. Some or all of the block's.
        drops: One for each of them.

    Attributes:
        realizations: As given.
        served: For each realization, its served users.
        truths: (realization, user, antenna, tone), at the time of use.
        downlink_gains: (realization, user).
        has_path: (realization, user).
    """

    def __init__(self, block: Block, realizations: np.ndarray, drops: Sequence[Drop]) -> None:
        self._block, self.realizations = block, realizations
        self._shifts = shifts_of(block.settings, realizations)
        scene, users = block.scene, range(block.scene.users)
        self.served = [[drop.user(user) for user in users] for drop in drops]
        self.downlink_gains = np.array([[u.downlink_gain for u in cell] for cell in self.served])
        self.has_path = np.array([[u.has_path for u in cell] for cell in self.served])
        self._uplink_gains = np.array([[u.uplink_gain for u in cell] for cell in self.served])
        self._interference = np.array([[d.interference.get(u, 0) for u in users] for d in drops])

        antennas, _, tones = scene.sampling.shape
        self._signals = np.empty((len(drops), len(users), *scene.sampling.shape), np.complex64)
        self._noise = np.empty_like(self._signals)
        self.truths = np.empty((len(drops), len(users), antennas, tones), np.complex64)
        for place, number in enumerate(realizations.tolist()):
            for user in users:
                self._listen(place, drops[place], user)
                self._noise[place, user] = draw_noise(scene.seed, number, scene.sampling, user=user)

    def places(self, solves: np.ndarray) -> np.ndarray:
        """Return the place of each solve's realization among `realizations`, (solve,)."""
        return self.realizations.searchsorted(self._block.realization[solves // self._block.shifts])

    def hear(self, solves: np.ndarray) -> Iterator[Heard]:
        """Yield every served user's windows in some of the block's solves, (solve,)."""
        block, places = self._block, self.places(solves)
        k, seed, slots = block.link.k, block.scene.seed, block.scene.sampling.slots
        row, column = np.divmod(solves, block.shifts)
        rows, among_rows = np.unique(row, return_inverse=True)
        points = [block.points[index] for index in block.point[rows]]
        pairs = zip(points, block.realization[rows], strict=True)
        patterns = np.array([p.subbands or random_subbands(k, seed, number) for p, number in pairs])
        thermal = np.array([noise_variance(p.snr_db, block.snr_gain) for p in points])[among_rows]
        times = np.arange(1 - slots, 1) + self._shifts[places, column][:, None]
        for user in range(block.scene.users):
            subbands = patterns[among_rows[:, None], (times + user) % k]
            noise_var = thermal + self._interference[places, user]
            noise_var /= self._uplink_gains[places, user]
            for entries, link, prior in self._alike(places, user):
                own = places[entries], user, subbands[entries], noise_var[entries]
                yield Heard(user, entries, self._windows(*own, link), prior)

    def _listen(self, place: int, drop: Drop, number: int) -> None:
        """Fill in one served user's truth, and all that arrives with its pilots but the noise."""
        scene, served = self._block.scene, self.served[place][number]
        signal = self._signals[place, number]
        signal[...] = at_use = self._arriving(place, served, number, scene.sampling)
        if scene.ahead_ms:
            use = replace(scene.sampling, slots=1, ahead_ms=scene.ahead_ms)
            at_use = self._arriving(place, served, number, use)
        self.truths[place, number] = at_use[:, -1]
        for other_number in drop.overheard.get(number, ()):
            other = drop.user(other_number)
            amplitude = np.float32(np.sqrt(other.uplink_gain / served.uplink_gain))
            signal += amplitude * self._arriving(place, other, other_number, scene.sampling)

    def _arriving(self, place: int, user: User, number: int, sampling: Sampling) -> np.ndarray:
        """Return a user's channel with its radio's errors, (antenna, slot, tone)."""
        link = self._block.link
        return with_radio_errors(
            user.channel(sampling)[None],
            self._block.scene.seed,
            [self.realizations[place]],
            sampling,
            phase_error_deg=link.phase_error_deg,
            timing_error_ns=link.timing_error_ns,
            user=number,
        )[0]

    def _alike(
        self, places: np.ndarray, number: int
    ) -> Iterator[tuple[np.ndarray, Link, Prior | None]]:
        """Yield the entries of `places` at which the user of this number has one link and prior."""
        found: dict[tuple[Link, int], list[int]] = {}
        for place in np.unique(places).tolist():
            user, link = self.served[place][number], self._block.link
            if user.limits:
                limits: dict[str, Any] = {**limits_in(user.limits), **self._block.assumed}
                link = replace(link, **limits)
            found.setdefault((link, id(user.prior)), []).append(place)
        for (link, _), alike in found.items():
            yield np.flatnonzero(np.isin(places, alike)), link, self.served[alike[0]][number].prior

    def _windows(
        self, places: np.ndarray, user: int, subbands: np.ndarray, noise_var: np.ndarray, link: Link
    ) -> Windows:
        _, users, antennas, slots, _ = self._signals.shape
        # Seen as rows of one subband each, the arrays give all windows in one pass.
        within = link.k * np.arange(antennas * slots).reshape(antennas, slots)
        firsts = (places * users + user) * (link.k * within.size)
        sounded = firsts[:, None, None] + within + subbands[:, None]
        observed = self._noise.reshape(-1, link.subband_tones).take(sounded, axis=0)
        observed.view(np.float32)[...] *= np.sqrt(noise_var).astype(np.float32)[:, None, None, None]
        observed += self._signals.reshape(-1, link.subband_tones).take(sounded, axis=0)
        return Windows(observed, subbands, noise_var, link, self.truths[places, user])


def sounding_of(block: Block, unforeseen: Unforeseen | None = None) -> Sounding:
    """Take the first two steps for all of a block's realizations. See `Dropper.opened`."""
    realizations = np.unique(block.realization)
    with block.dropper.opened(unforeseen) as dropper:
        return Sounding(block, realizations, [dropper.drop(n) for n in realizations.tolist()])
