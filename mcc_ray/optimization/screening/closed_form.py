"""The expected error of an LMMSE receiver, which scores a pattern without drawing a channel."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mcc_ray.optimization.screening.kernel import explained_power

# The kernel has single precision, so the noise is at least this share of a subband's power.
_LEAST_NOISE = 1e-5
# A subband's direction is left out if all soundings together hold this share of the noise in it.
_FAINT = 0.3
# The wanted band's weakest directions count as lost while they hold this share of the noise.
_UNSCORED = 0.003
_MOST_BEAMS = 6
# These bound a score's time and memory. A longer window is scored by its latest slots.
_MOST_DIRECTIONS = 512
_MOST_RANK = 64
_MOST_OBSERVATIONS = 256


@dataclass(frozen=True)
class Beam:
    """One covariance, projected on its strong directions. `kernel` describes the tables."""

    between: np.ndarray
    to_wanted: np.ndarray
    noise_var: float


@dataclass(frozen=True)
class Scenario:
    """A channel's covariance and a noise level, ready to score any order of k subbands.

    With y for a window and h for the band in its latest slot, LMMSE leaves the error
    `1 - |L^-1 R_yh|^2` of a channel of power 1, where `L L^H = R_yy + noise_var I`.
    """

    beams: Sequence[Beam]

    @classmethod
    def of(cls, covariance: np.ndarray, k: int, noise_var: float) -> "Scenario":
        """Prepare a covariance, (beam or 1, 2 * slots - 1, 2 * tones - 1), for k subbands.

        The latest slot is wanted. Beyond six beams, the weakest share their mean covariance.
        """
        powers = covariance[:, covariance.shape[1] // 2, covariance.shape[2] // 2].real
        order, beams = np.argsort(-powers, kind="stable"), []
        for pooled in np.split(order, range(1, min(len(order), _MOST_BEAMS))):
            share = powers[pooled].sum() / powers.sum()
            if share > 1e-9:
                beams.append(_beam(covariance[pooled].mean(axis=0), k, noise_var, share))
        return cls(beams)

    def errors(self, patterns: np.ndarray) -> np.ndarray:
        """Return the expected error over the channel's power, (pattern, shift).

        `patterns` is (pattern, slot).
        """
        k = self.beams[0].to_wanted.shape[1]
        if patterns.shape[1] != k or patterns.min() < 0 or patterns.max() >= k:
            raise ValueError(f"Patterns must have {k} subbands, from 0 to {k - 1}.")
        errors = np.ones(len(patterns) * k)
        for beam in self.beams:
            windows = _windows(patterns, len(beam.between))
            errors -= explained_power(beam.between, beam.to_wanted, beam.noise_var, windows)
        return np.maximum(errors, 1e-7).reshape(len(patterns), -1)


def _windows(patterns: np.ndarray, slots: int) -> np.ndarray:
    """Return the subbands of each (pattern, slot) at each shift, as (pattern * shift, age)."""
    k = patterns.shape[1]
    times = (np.arange(k)[:, None] - np.arange(slots)) % k
    return patterns[:, times].reshape(-1, slots)


def score_db(scenarios: Sequence[Scenario], patterns: np.ndarray) -> np.ndarray:
    """Return each pattern's root-mean-square error over its shifts, in dB, averaged over scenarios.

    patterns: (pattern, slot).
    """
    each = [5 * np.log10(np.square(s.errors(patterns)).mean(axis=1)) for s in scenarios]
    return np.mean(each, axis=0)


def _beam(lags: np.ndarray, k: int, noise_var: float, share: float) -> Beam:
    """Project lags, (2 * slots - 1, 2 * tones - 1), which hold `share` of the channel's power."""
    now, tones = lags.shape[0] // 2, (lags.shape[1] + 1) // 2
    width, power = tones // k, lags[now, tones - 1].real
    noise_var = max(noise_var / power, _LEAST_NOISE * width)
    in_band = lags[now, tones - 1 :] / power

    powers, basis = _directions(in_band[:width].tobytes())
    basis = basis[:, : np.clip(np.sum(powers * (now + 1) > _FAINT * noise_var), 1, _MOST_RANK)]
    ages = slice(now, now + _MOST_OBSERVATIONS // basis.shape[1])
    powers, targets = _directions(in_band.tobytes())
    tails = np.cumsum(powers[::-1])[::-1] / tones
    targets = targets[:, : max(1, np.sum(tails > _UNSCORED * min(noise_var, 0.1)))]

    to_tones = _to_tones(lags[ages] / power, basis)
    slots, rank, _ = to_tones.shape
    newer = to_tones.reshape(slots, rank, 2 * k - 1, width) @ basis.conj()
    projection = targets.conj() * np.sqrt(share / tones)
    to_wanted = np.empty((slots, k, projection.shape[1], rank), np.complex64)
    for subband in range(k):
        first = (k - 1 - subband) * width
        rows = to_tones[:, :, first : first + tones].reshape(-1, tones)
        to_wanted[:, subband] = (rows @ projection).reshape(slots, rank, -1).mT
    return Beam(
        between=np.ascontiguousarray(newer[:, :, ::-1].conj().swapaxes(1, 2), np.complex64),
        to_wanted=to_wanted,
        noise_var=float(noise_var),
    )


def _to_tones(lags: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return the covariance of a tone with an older subband, (age, rank, step in tones)."""
    from scipy.fft import fft, ifft, next_fast_len

    size = next_fast_len(lags.shape[1])
    convolved = ifft(fft(lags, size)[:, None] * fft(basis.T, size), overwrite_x=True)
    return convolved[..., len(basis) - 1 : lags.shape[1]]


@lru_cache(maxsize=64)  # Settings that differ only in their SNR have the same bands.
def _directions(lag_bytes: bytes) -> tuple[np.ndarray, np.ndarray]:
    """Return the strong eigenvalues, largest first, and eigenvectors of a band with these lags."""
    lags = np.frombuffer(lag_bytes, complex)
    tones = len(lags)
    both_ways = np.concatenate([lags[:0:-1].conj(), lags])
    # Pivoted Cholesky stops at the band's rank, which is far below its number of tones.
    factor, left = np.zeros((min(tones, _MOST_DIRECTIONS), tones), complex), np.ones(tones)
    rank = 0
    while rank < len(factor) and left.max() > 1e-8:
        pivot = int(left.argmax())
        column = (
            both_ways[tones - 1 - pivot :][:tones] - factor[:rank, pivot].conj() @ factor[:rank]
        )
        factor[rank] = column / np.sqrt(left[pivot])
        left -= np.abs(factor[rank]) ** 2
        rank += 1
    vectors, values, _ = np.linalg.svd(factor[:rank].T, full_matrices=False)
    return values**2, vectors
