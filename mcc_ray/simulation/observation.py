"""The first step: draw channels and noise, and cut out what the base station hears."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcc_ray.channels import ChannelModel, Sampling, draw_channels, draw_noise
from mcc_ray.channels.models import models_of_users
from mcc_ray.channels.radio import with_radio_errors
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


class Draws:
    """Every user's channel and noise in some of a block's realizations.

    Args:
        block: The settings, and a file's channels.
        model: The block's model, opened. A recording needs none.
        solves: (solve,), those of the block whose realizations are drawn.

    Attributes:
        truth: (realization, user, antenna, tone), at the time of use.
    """

    def __init__(self, block: Block, model: ChannelModel, solves: np.ndarray) -> None:
        self._block, users = block, block.settings["users"]
        self._numbers = np.unique(block.realization[solves // block.shifts])
        self._shifts = shifts_of(block.settings, self._numbers)
        antennas, _, tones = shape = block.sampling.shape
        self._channels = np.empty((len(self._numbers), users, *shape), np.complex64)
        self._noise = np.empty_like(self._channels)
        self.truth = np.empty((len(self._numbers), users, antennas, tones), np.complex64)
        models = models_of_users(model, users)
        for place, number in enumerate(self._numbers.tolist()):
            for user in range(users):
                at = place, user
                self._channels[at], self.truth[at] = self._channel(
                    models[user % len(models)], number, user
                )
                self._noise[at] = draw_noise(
                    block.settings["seed"], number, block.sampling, user=user
                )

    def places(self, solves: np.ndarray) -> np.ndarray:
        """Return the index of each solve's realization among those drawn, (solve,)."""
        return self._numbers.searchsorted(self._block.realization[solves // self._block.shifts])

    def observe(self, solves: np.ndarray) -> Iterator[Windows]:
        """Yield each user's windows in some solves, (solve,). Each user is one shift further."""
        block, which = self._block, self.places(solves)
        k, seed, (antennas, slots, _) = block.link.k, block.settings["seed"], block.sampling.shape
        row, column = np.divmod(solves, block.shifts)
        shift = self._shifts[which, column]
        rows, place = np.unique(row, return_inverse=True)
        points = [block.points[index] for index in block.point[rows]]
        pairs = zip(points, block.realization[rows], strict=True)
        patterns = np.array([p.subbands or random_subbands(k, seed, number) for p, number in pairs])
        variances = [noise_variance(p.snr_db, block.snr_gain) for p in points]
        noise_var = np.array(variances)[place]

        users, width = self._channels.shape[1], block.link.subband_tones
        within = k * np.arange(antennas * slots).reshape(antennas, slots)
        for user in range(users):
            times = np.arange(1 - slots, 1) + shift[:, None] + user
            subbands = patterns[place[:, None], times % k]
            firsts = (which * users + user) * (k * within.size)
            sounded = firsts[:, None, None] + within + subbands[:, None]
            observed = self._noise.reshape(-1, width).take(sounded, axis=0)
            observed.view(np.float32)[...] *= np.sqrt(noise_var).astype(np.float32)[
                :, None, None, None
            ]
            observed += self._channels.reshape(-1, width).take(sounded, axis=0)
            yield Windows(observed, subbands, noise_var.copy(), block.link, self.truth[which, user])

    def _channel(self, model: Any, number: int, user: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the window's slots and the truth, with the radio's errors."""
        block, seed = self._block, self._block.settings["seed"]
        link, window = block.link, block.sampling
        use = replace(window, slots=1, ahead_ms=link.ahead_ms)

        def received(sampling: Sampling, slots: slice) -> np.ndarray:
            if block.recorded is None:
                channels = draw_channels(model, seed, [number], sampling, user=user)
            else:
                place = np.unique(block.realization).searchsorted(number)
                channels = block.recorded[None, place, user, :, slots]
            return with_radio_errors(
                channels,
                seed,
                [number],
                sampling,
                phase_error_deg=link.phase_error_deg,
                timing_error_ns=link.timing_error_ns,
                user=user,
            )[0]

        slots = received(window, slice(window.slots))
        return slots, (received(use, slice(-1, None)) if link.ahead_ms else slots)[:, -1]
