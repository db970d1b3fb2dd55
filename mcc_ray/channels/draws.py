"""The channel-model role, and the seeded draws of channels and noise that keep results paired."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol, runtime_checkable

import numpy as np

from mcc_ray.channels.sampling import Sampling
from mcc_ray.common.errors import InputError, MccRayError, traced

# The first entry of a spawn key, so that no two uses of one seed share a stream.
CHANNEL_STREAM = 1
NOISE_STREAM = 2
TRAINING_STREAM = 4
RADIO_STREAM = 5
SHIFT_STREAM = 6
SEAT_STREAM = 7
NEIGHBOUR_STREAM = 8

_SPLITMIX_STEP = np.uint64(0x9E3779B97F4A7C15)
_ENTRIES_IN_CACHE = 1 << 14


@runtime_checkable
class ChannelModel(Protocol):
    """Anything that draws channels, and tells the receiver where their paths may lie.

    It may also have `name`, `min_delay_ns` (else 0), and `covariance(sampling, beams)`, which
    returns what `covariance_of` describes. The users of a cell all draw from it, unless it has
    `for_user(user, users)`, which returns the model of one of them as `Cdl.for_user` does.
    """

    @property
    def max_delay_ns(self) -> float:
        """The largest delay of any path."""
        ...

    @property
    def max_doppler_hz(self) -> float:
        """The largest Doppler shift of any path, in either direction."""
        ...

    def sample(self, rng: np.random.Generator, sampling: Sampling) -> np.ndarray:
        """Return one complex realization, (antenna, slot, tone), of mean power 1.

        Draw the same numbers from `rng` whatever the sampling: every window and interval then
        meets the same channel.
        """
        ...


def model_name(model: object) -> str:
    """Return what messages call a model: its `name`, or else its class."""
    return str(getattr(model, "name", None) or type(model).__name__)


def seeds_of(seed: int, stream: int, realization: int, user: int) -> np.random.SeedSequence:
    """Return the source of one draw. A cell's first user has the draws of a lone user."""
    place = (stream, int(realization), user) if user else (stream, int(realization))
    return np.random.SeedSequence(seed, spawn_key=place)


def draw_channels(
    model: ChannelModel,
    seed: int,
    realizations: Sequence[int],
    sampling: Sampling,
    *,
    user: int = 0,
) -> np.ndarray:
    """Return the channels that a sweep with this seed meets.

    A realization is the same to the bit whatever else is in the call, and the same to rounding
    where two samplings overlap.

    Args:
        model: A standard model, or your own.
        seed: The sweep's seed.
        realizations: The numbers of the realizations, from 0.
        sampling: The antennas, slots and tones.
        user: Which of a cell's users, from 0. `model` must have that user's azimuth.

    Returns:
        (realization, antenna, slot, tone), complex64.

    Raises:
        InputError: The model returns another shape, NaN, or only zeros in the latest slot.
        MccRayError: The model raises an exception.
    """
    return draw_stream(model, seed, CHANNEL_STREAM, realizations, sampling, user)


def draw_stream(
    model: ChannelModel,
    seed: int,
    stream: int,
    realizations: Sequence[int],
    sampling: Sampling,
    user: int = 0,
) -> np.ndarray:
    """Return what `draw_channels` does, from any stream of the seed."""
    channels = np.empty((len(realizations), *sampling.shape), dtype=np.complex64)
    who = f"Channel model {model_name(model)!r}"
    for channel, number in zip(channels, realizations, strict=True):
        rng = np.random.default_rng(seeds_of(seed, stream, number, user))
        try:
            drawn = np.asarray(model.sample(rng, sampling))
        except Exception as error:
            raise MccRayError(f"{who} failed in realization {number}: {traced(error)}") from error
        if drawn.shape != sampling.shape or drawn.dtype.kind not in "iufc":
            raise InputError(
                f"{who} must return numbers of the shape (antenna, slot, tone) = "
                f"{sampling.shape}, but returned {drawn.dtype} of the shape {drawn.shape}."
            )
        with np.errstate(over="ignore"):
            channel[...] = drawn
        if not np.isfinite(channel.view(np.float32)).all():
            raise InputError(f"{who} returned NaN or infinity in realization {number}.")
        if not channel[:, -1].any():
            raise InputError(
                f"{who} returned only zeros for the latest slot of realization {number}, "
                "so its NMSE is undefined."
            )
    return channels


def require_times(model: ChannelModel, sampling: Sampling) -> None:
    """Refuse a model that cannot give a channel at another time than its slots.

    The test is that a lone slot at the time of one of the window's slots equals that slot.
    """
    window = replace(sampling, slots=max(2, sampling.slots))
    (slots,) = draw_channels(model, 0, [0], window)
    for age in (0, 1):
        lone = replace(sampling, slots=1, ahead_ms=-age * sampling.interval_ms)
        (slot,) = draw_channels(model, 0, [0], lone)
        if np.linalg.norm(slot[:, 0] - slots[:, -1 - age]) > 1e-4 * np.linalg.norm(slot):
            raise InputError(
                f"ahead_ms: channel model {model_name(model)!r} cannot give the channel at the "
                "time of use. Its sample must take the times from sampling.times_s, and draw the "
                "same numbers from rng however many slots there are."
            )


def draw_noise(seed: int, realization: int, sampling: Sampling, *, user: int = 0) -> np.ndarray:
    """Return the noise that a sweep with this seed meets: circular Gaussian, of variance 1.

    An entry is a hash of the seed, the realization, its antenna, its slot's age and its tone, so
    it does not change with the number of antennas, slots or tones.

    Args:
        seed: The sweep's seed.
        realization: The realization's number, from 0.
        sampling: The antennas, slots and tones.
        user: Which of a cell's users, from 0.

    Returns:
        (antenna, slot, tone), complex64.
    """
    return noise_on(np.arange(sampling.tones)[None], seed, realization, sampling, user)


def noise_on(
    tones: np.ndarray, seed: int, realization: int, sampling: Sampling, user: int
) -> np.ndarray:
    """Return `draw_noise` at (slot or 1, tone) places in the band, (antenna, slot, tone)."""
    sequence = seeds_of(seed, NOISE_STREAM, realization, user)
    antennas = np.arange(sampling.antennas, dtype=np.uint64) << np.uint64(32)
    ages = np.arange(sampling.slots, dtype=np.uint64)[::-1]
    rows = _splitmix(sequence.generate_state(1, np.uint64), antennas[:, None] + ages).reshape(-1, 1)
    tones, slots = tones.astype(np.uint64), np.arange(len(rows)) % sampling.slots
    noise = np.empty((len(rows), tones.shape[1]), dtype=np.complex64)
    step = _ENTRIES_IN_CACHE // tones.shape[1] or 1
    for first in range(0, len(noise), step):
        some = slice(first, first + step)
        bits = _splitmix(rows[some], tones if len(tones) == 1 else tones[slots[some]])
        # Box-Muller: one half of the bits gives the power, the other the phase.
        uniform = (bits >> np.uint64(32)).astype(np.uint32).astype(np.float32) + np.float32(0.5)
        radius = np.sqrt(np.abs(np.log(uniform * np.float32(2.0**-32))))
        angle = bits.astype(np.int32).astype(np.float32) * np.float32(2 * np.pi * 2.0**-32)
        noise[some].real, noise[some].imag = radius * np.cos(angle), radius * np.sin(angle)
    return noise.reshape(sampling.antennas, sampling.slots, -1)


def _splitmix(state: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Return output number `position` of the SplitMix64 generator that starts at `state`."""
    bits = state + (position + np.uint64(1)) * _SPLITMIX_STEP
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    bits ^= bits >> np.uint64(31)
    return bits
