"""A real terminal, which keeps neither phase nor timing from one sounding to the next."""

from collections.abc import Sequence

import numpy as np

from mcc_ray.channels.draws import RADIO_STREAM, seeds_of
from mcc_ray.channels.sampling import Sampling


def with_radio_errors(
    channels: np.ndarray,
    seed: int,
    realizations: Sequence[int],
    sampling: Sampling,
    *,
    phase_error_deg: float = 0.0,
    timing_error_ns: float = 0.0,
    user: int = 0,
) -> np.ndarray:
    """Multiply each slot by `exp(j phi) exp(-j 2 pi (f - f_centre) tau)`, alike on all antennas.

    The draws depend on the seed, the realization and the slot's age. The two sizes only scale
    them, so results for different sizes, windows and channels are paired.

    Args:
        channels: (realization, antenna, slot, tone).
        seed: The sweep's seed.
        realizations: The number of each realization in `channels`.
        sampling: The channels' tones and slots.
        phase_error_deg: `phi` is uniform within plus or minus this.
        timing_error_ns: `tau` is uniform within plus or minus this.
        user: Which of a cell's users, from 0.

    Returns:
        The channels as the base station would record them, in the same shape.
    """
    if not (phase_error_deg or timing_error_ns):
        return channels
    spoiled = np.empty(channels.shape, dtype=np.complex64)
    sizes = {"phase_error_deg": phase_error_deg, "timing_error_ns": timing_error_ns}
    for place, number in enumerate(realizations):
        turns = radio_turns(np.arange(sampling.tones), seed, number, sampling, user, **sizes)
        spoiled[place] = channels[place] * turns
    return spoiled


def radio_turns(
    tones: np.ndarray,
    seed: int,
    realization: int,
    sampling: Sampling,
    user: int,
    *,
    phase_error_deg: float,
    timing_error_ns: float,
) -> np.ndarray:
    """Return those factors at (tone,) or (slot, tone) places in the band, (slot, tone)."""
    offsets_hz = sampling.frequencies_hz - sampling.frequencies_hz.mean()
    sequence = seeds_of(seed, RADIO_STREAM, realization, user)
    by_age = np.random.default_rng(sequence).uniform(-1, 1, (sampling.slots, 2))
    phases_rad, delays_s = (by_age[::-1] * [np.deg2rad(phase_error_deg), timing_error_ns * 1e-9]).T
    angles_rad = phases_rad[:, None] - 2 * np.pi * (delays_s[:, None] * offsets_hz[tones])
    return np.exp(1j * angles_rad).astype(np.complex64)
