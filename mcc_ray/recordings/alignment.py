"""Removing the gain, phase and timing that a radio adds to each slot.

A slot's correction is three numbers (g, p, d), which multiply tone n by
`exp(g + j p + j d (n - centre))` on every antenna. Matching each slot to the one before gives a
first guess, but takes some of the channel's own motion with it. So the guess is refined by
maximum likelihood: the corrected slots should be a stationary Gaussian process in time, whose
Doppler spectrum is learned along the way.
"""

import numpy as np

from mcc_ray.channels.spectrum import OVERSAMPLING

_ROUNDS = 12
_MOST_ENTRIES = 1024
# White power assumed beside the channel, as a share of it. It falls to this over the rounds.
_FLOOR = 1e-5


def corrected(slots: np.ndarray, corrections: np.ndarray) -> np.ndarray:
    """Return (antenna, slot, tone) with the corrections, (slot, 3), applied."""
    return slots * _factors(corrections, _offsets(slots.shape[-1]))


def steps(slots: np.ndarray) -> np.ndarray:
    """Return the corrections, (slot - 1, 3), that best match each slot to the one before it.

    Args:
        slots: (antenna, slot, tone), none of them zero.
    """
    tones = slots.shape[-1]
    offsets = _offsets(tones)
    products = np.einsum("atn,atn->tn", slots[:, 1:], slots[:, :-1].conj())
    points = 4 * tones
    peaks = np.abs(np.fft.fft(products, points)).argmax(axis=1)
    slopes = -2 * np.pi * np.fft.fftfreq(points)[peaks]
    for _ in range(3):  # Newton's method on the squared height of the peak.
        turned = products * np.exp(1j * np.outer(slopes, offsets))
        height, first, second = (turned @ (1j * offsets) ** power for power in range(3))
        curvature = np.abs(first) ** 2 + (second * height.conj()).real
        change = -(first * height.conj()).real / np.where(curvature < 0, curvature, -np.inf)
        slopes += np.clip(change, -np.pi / points, np.pi / points)
    phases = -np.angle(np.sum(products * np.exp(1j * np.outer(slopes, offsets)), axis=1))
    gains = -np.diff(np.log(np.linalg.norm(slots, axis=(0, 2))))
    return np.column_stack([gains, phases, slopes])


def align(slots: np.ndarray, times: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Return the corrections, (slot, 3), of one stretch of a recording.

    Args:
        slots: (antenna, slot, tone), none of them zero.
        times: Their rising numbers, (slot,), with gaps where slots are dead.
        held: The corrections of the first slots, (at least 1, 3), which are not changed.
    """
    antennas, count, tones = slots.shape
    fixed = len(held)
    if count == fixed:
        return held
    later = held[-1] + np.cumsum(steps(slots[:, fixed - 1 :]), axis=0)
    corrections = np.concatenate([held, later])
    if count < 4:
        return corrections

    antenna, tone = np.divmod(_scattered(antennas * tones), tones)
    entries = slots[antenna, :, tone].T
    entries /= np.linalg.norm(entries * np.exp(corrections[:, :1])) / np.sqrt(count)
    # Slopes are scaled to the band's edge, so that all three unknowns are of one size.
    scale = np.array([1, 1, tones / 2])
    offsets = _offsets(tones)[tone] / scale[2]
    corrections *= scale
    doppler = Doppler(times - times[0])
    for floor in np.geomspace(1e-2, _FLOOR, _ROUNDS // 2).tolist() + [_FLOOR] * (_ROUNDS // 2):
        now = entries * _factors(corrections, offsets)
        grams = [(now * offsets**power) @ now.conj().T for power in range(3)]
        grams[0] *= 1 + floor * np.eye(count)
        doppler.fit(grams[0], 3)
        corrections[fixed:] += _newton_step(doppler.precision(), grams, fixed)
    return corrections / scale


def filled(slots: np.ndarray, times: np.ndarray, time: int) -> np.ndarray:
    """Return the slot at `time`, (antenna, tone), interpolated from (antenna, slot, tone)."""
    rows = slots.swapaxes(0, 1).reshape(len(times), -1)
    gram = rows @ rows.conj().T
    gram *= (1 + _FLOOR * np.eye(len(times))) / gram.diagonal().real.mean()
    doppler = Doppler(times - time)
    doppler.fit(gram, 12)
    weights = doppler.powers @ doppler.atoms.conj().T @ doppler.precision()
    return np.einsum("t,atn->an", weights, slots)


class Doppler:
    """A Doppler spectrum for slots at uneven times. The fit is that of `channels.spectrum`."""

    def __init__(self, times: np.ndarray) -> None:
        points = OVERSAMPLING // 2 * int(np.ptp([0, *times]) + 1)
        self.atoms = np.exp(2j * np.pi / points * np.outer(times, np.arange(points)))
        self.powers = np.full(points, 1 / points)

    def precision(self) -> np.ndarray:
        """Return the inverse of the covariance, (slot, slot)."""
        covariance = (self.atoms * self.powers) @ self.atoms.conj().T
        return np.linalg.inv(covariance + 0.1 * _FLOOR * np.eye(len(covariance)))

    def fit(self, gram: np.ndarray, iterations: int) -> None:
        """Move the spectrum towards a sample covariance, (slot, slot), of mean power near 1."""
        for _ in range(iterations):
            whitened = self.precision() @ self.atoms
            matches = np.sum(whitened.conj() * (gram @ whitened), axis=0).real
            self.powers *= np.maximum(matches, 0) / np.sum(whitened.conj() * self.atoms, 0).real


def _newton_step(precision: np.ndarray, grams: list[np.ndarray], fixed: int) -> np.ndarray:
    """Return a Gauss-Newton step, (slot - fixed, 3), on `tr(C^-1 G) - 2 sum(g)`."""
    plain, once, twice = (precision * gram.T for gram in grams)
    free = slice(fixed, None)
    sums, weighted = plain[free].sum(axis=1), once[free].sum(axis=1)
    gradient = np.concatenate([sums.real - 1, sums.imag, weighted.imag])
    plain, once, twice = plain[free, free], once[free, free], twice[free, free]
    hessian = np.block(
        [
            [plain.real + np.eye(len(plain)), -plain.imag, -once.imag],
            [plain.imag, plain.real, once.real],
            [once.imag, once.real, twice.real],
        ]
    )
    step = -np.linalg.solve(hessian + 1e-3 * np.eye(len(hessian)), gradient)
    return step.reshape(3, -1).T / max(1, 2 * np.abs(step).max())


def _factors(corrections: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    gains, phases, slopes = corrections.T[:, :, None]
    return np.exp(gains + 1j * (phases + slopes * offsets))


def _offsets(tones: int) -> np.ndarray:
    return np.arange(tones) - (tones - 1) / 2


def _scattered(count: int) -> np.ndarray:
    """Return a bounded number of places, in steps that cannot fall in time with the antennas."""
    return np.sort(np.argsort(np.arange(count) * (5**0.5 - 1) / 2 % 1)[:_MOST_ENTRIES])
