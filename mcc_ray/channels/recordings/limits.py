"""The delays and Dopplers that a recording's paths span."""

from dataclasses import dataclass

import numpy as np

from mcc_ray.channels.spectrum import OVERSAMPLING, blurred, fit_spectrum, some_rows

# The share of the power that may lie beyond each limit.
_TAIL = 1e-3
_SNAPSHOTS = 128


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Where paths are expected. `notes` has a sentence for whatever was estimated."""

    min_delay_ns: float
    max_delay_ns: float
    max_doppler_hz: float
    notes: tuple[str, ...] = ()


def delay_span(bands: np.ndarray) -> tuple[float, float]:
    """Return the least and largest delay of (snapshot, tone), in periods of the tone spacing."""
    powers = _above_noise(bands.conj())
    points = len(powers)
    # Delay wraps. Look half a period to each side of the centre of power, and prefer late to early.
    centre = np.angle(powers @ np.exp(2j * np.pi * np.arange(points) / points)) / (2 * np.pi)
    start = round(((centre + 0.25) % 1 - 0.75) * points)
    shares = np.cumsum(np.roll(powers, -start))
    first, last = start + np.searchsorted(shares, [_TAIL, 1 - _TAIL])
    if abs(first) <= OVERSAMPLING:  # Within one cell of zero, the data cannot tell.
        first = 0
    return float(first / points), float(max(first, last) / points)


def doppler_span(series: np.ndarray) -> float:
    """Return the largest Doppler shift of (snapshot, slot), in cycles a slot."""
    powers = _above_noise(series)
    shifts = np.abs(np.fft.fftfreq(len(powers)))
    order = np.argsort(shifts, kind="stable")
    return float(shifts[order[np.searchsorted(np.cumsum(powers[order]), 1 - _TAIL)]])


def _above_noise(snapshots: np.ndarray) -> np.ndarray:
    """Return the spectrum of (snapshot, sample) without a measurement's noise, summing to 1."""
    rows = some_rows(snapshots, _SNAPSHOTS)
    if not len(rows):
        return np.full(OVERSAMPLING, 1 / OVERSAMPLING)
    powers = fit_spectrum(rows / np.sqrt(np.mean(np.abs(rows) ** 2)))
    smooth = blurred(blurred(powers))
    # Noise shows as the level of the emptiest quarter. Fewer snapshots let it stray further.
    clear = powers * (smooth > np.quantile(smooth, 0.25) * (3 + 30 / len(rows)))
    # If little stands out, that level is the channel itself, which then fills the whole period.
    powers = clear if clear.sum() > 0.25 * powers.sum() else powers
    return powers / powers.sum()
