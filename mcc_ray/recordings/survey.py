"""The delays and Dopplers that a recording's paths span."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcc_ray.channels.spectrum import OVERSAMPLING, blurred, fit_spectrum, some_rows

# The share of the power that may lie beyond each limit.
_TAIL = 1e-3
_SNAPSHOTS = 128


@dataclass(frozen=True)
class Spectrum:
    """Power over delay or over Doppler shift.

    Attributes:
        positions: The delays or shifts, rising, (point,).
        powers: Their shares of the power, noise included, (point,).
        clear: The same without the noise of the measurement, (point,).
    """

    positions: np.ndarray
    powers: np.ndarray
    clear: np.ndarray

    @property
    def rms_spread(self) -> float:
        """The standard deviation of the positions, weighted by `clear`."""
        return math.sqrt(self.clear @ (self.positions - self.clear @ self.positions) ** 2)

    def scaled(self, factor: float) -> "Spectrum":
        """Return the spectrum with its positions multiplied by `factor`."""
        return Spectrum(self.positions * factor, self.powers, self.clear)


@dataclass(frozen=True)
class Survey:
    """The spectra of a few pieces and antennas, spread over a recording.

    Attributes:
        gather: Reads (piece, antenna, slot, tone), given the places on those axes.
        shape: The recording's size along them.
        users: So many take turns along the first axis.
    """

    gather: Callable[[np.ndarray, range, range, range], np.ndarray]
    shape: tuple[int, int, int, int]
    users: int = 1

    @cached_property
    def delays(self) -> Spectrum:
        """The delay profile, in periods of the tone spacing."""
        _, _, slots, tones = self.shape
        powers, clear = _fitted(
            self._read(spread(slots, 4), range(tones)).reshape(-1, tones).conj()
        )
        points = len(powers)
        # Delay wraps. Look half a period to each side of the centre, and prefer late to early.
        centre = np.angle(clear @ np.exp(2j * np.pi * np.arange(points) / points)) / (2 * np.pi)
        places = round(((centre + 0.25) % 1 - 0.75) * points) + np.arange(points)
        return Spectrum(places / points, powers[places % points], clear[places % points])

    @cached_property
    def dopplers(self) -> Spectrum:
        """The Doppler spectrum, in cycles a slot."""
        _, _, length, tones = self.shape
        stride = 1
        while length > 1:
            slots = last_slots(length, min(256, (length - 1) // stride + 1), stride)
            series = self._read(slots, spread(tones, 16)).swapaxes(2, 3)
            powers, clear = _fitted(series.reshape(-1, len(slots)))
            found = Spectrum(*np.fft.fftshift([np.fft.fftfreq(len(powers)), powers, clear], axes=1))
            # A finely sampled channel hardly moves in so few slots: look over a longer time.
            if largest_shift(found) > 1 / 32 or slots.start < stride:
                return found.scaled(1 / stride)
            stride *= 4
        return Spectrum(np.zeros(1), np.ones(1), np.ones(1))

    def _read(self, slots: range, tones: range) -> np.ndarray:
        pieces, antennas, _, _ = self.shape
        some = np.array(spread(pieces, 64, self.users))
        return self.gather(some, spread(antennas, 4), slots, tones)


def delay_span(delays: Spectrum) -> tuple[float, float]:
    """Return the least and the largest delay of a profile over one period."""
    first, last = delays.positions[np.searchsorted(np.cumsum(delays.clear), [_TAIL, 1 - _TAIL])]
    if round(abs(first) * len(delays.clear)) <= OVERSAMPLING:
        first = 0  # Within one cell of zero, the data cannot tell.
    return float(first), float(max(first, last))


def largest_shift(dopplers: Spectrum) -> float:
    """Return the largest Doppler shift of a spectrum."""
    shifts = np.abs(dopplers.positions)
    order = np.argsort(shifts, kind="stable")
    return float(shifts[order[np.searchsorted(np.cumsum(dopplers.clear[order]), 1 - _TAIL)]])


def centring_shift(dopplers: Spectrum) -> float:
    """Return the middle of an aligned spectrum's span, in cycles a slot, or 0 to leave it.

    Alignment cannot see the shift that all paths share, and puts their mean at zero. A moving
    terminal's shifts reach equally far to both sides, so the middle is the better guess. Where one
    steady path holds most of the power, that path is.
    """
    low, high = dopplers.positions[np.searchsorted(np.cumsum(dopplers.clear), [_TAIL, 1 - _TAIL])]
    is_moving = high - low < min(0.8, 6 * dopplers.rms_spread)
    return float(low + high) / 2 if is_moving else 0.0


def spread(length: int, most: int, users: int = 1) -> range:
    """Return at most `most` evenly spaced positions that end at the last.

    If so many users take turns along the positions, the steps meet each of them in turn.
    """
    step = math.ceil(length / most)
    while math.gcd(step, users) > 1:
        step += 1
    return range((length - 1) % step, length, step)


def last_slots(length: int, count: int, stride: int) -> range:
    """Return `count` positions, `stride` apart, that end at the last."""
    return range(length - 1 - (count - 1) * stride, length, stride)


def even_runs(numbers: list[int], most: int) -> list[range]:
    """Cut a list into rising, evenly spaced runs of at most `most` numbers."""
    runs: list[range] = []
    for number in numbers:
        if runs and len(last := runs[-1]) < most:
            step = number - last[-1]
            if step > 0 and (len(last) == 1 or step == last.step):
                runs[-1] = range(last.start, number + 1, step)
                continue
        runs.append(range(number, number + 1))
    return runs


def _fitted(snapshots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the spectrum of (snapshot, sample) with and without noise, each summing to 1."""
    rows = some_rows(snapshots, _SNAPSHOTS)
    if not len(rows):
        flat = np.full(OVERSAMPLING, 1 / OVERSAMPLING)
        return flat, flat
    powers = fit_spectrum(rows / np.sqrt(np.mean(np.abs(rows) ** 2)))
    smooth = blurred(blurred(powers))
    # Noise shows as the level of the emptiest quarter. Fewer snapshots let it stray further.
    clear = powers * (smooth > np.quantile(smooth, 0.25) * (3 + 30 / len(rows)))
    # If little stands out, that level is the channel itself, which then fills the whole period.
    clear = clear if clear.sum() > 0.25 * powers.sum() else powers
    return powers / powers.sum(), clear / clear.sum()
