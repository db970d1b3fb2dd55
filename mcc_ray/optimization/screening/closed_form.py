"""The expected error of an LMMSE receiver, which scores a pattern without drawing a channel."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mcc_ray.optimization.screening.kernel import explained_power

# The kernel has single precision, so the noise is at least this share of a subband's power.
_LEAST_NOISE = 1e-5
# A subband's direction is left out if all soundings together hold this share of the noise in it.
_FAINT = 0.3
# The latest slot's weakest directions count as lost while they hold this share of the noise.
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
    to_latest: np.ndarray
    noise_var: float


@dataclass(frozen=True)
class Scenario:
    """A channel's covariance and a noise level, ready to score patterns of one k."""

    beams: Sequence[Beam]

    @classmethod
    def of(cls, covariance: np.ndarray, k: int, noise_var: float) -> "Scenario":
        """Prepare a covariance, (beam or 1, 2 * slots - 1, 2 * tones - 1), for k subbands.

        Beyond six beams, the weakest share their mean covariance.
        """
        powers = covariance[:, covariance.shape[1] // 2, covariance.shape[2] // 2].real
        order = np.argsort(-powers, kind="stable")
        sets = np.split(order, range(1, min(len(order), _MOST_BEAMS)))
        return cls(
            [
                _beam(covariance[beams].mean(axis=0), k, noise_var, share)
                for beams in sets
                if (share := powers[beams].sum() / powers.sum()) > 1e-9
            ]
        )

    def errors(self, patterns: np.ndarray) -> np.ndarray:
        """Return the expected error over the channel's power, (pattern, shift).

        patterns: (pattern, slot).
        """
        k = self.beams[0].to_latest.shape[1]
        if patterns.shape[1] != k or patterns.min() < 0 or patterns.max() >= k:
            raise ValueError(f"Patterns must have {k} subbands, from 0 to {k - 1}.")
        errors = np.ones(patterns.shape)
        for beam in self.beams:
            errors -= explained_power(beam.between, beam.to_latest, beam.noise_var, patterns)
        return np.maximum(errors, 1e-7)


def score_db(scenarios: Sequence[Scenario], patterns: np.ndarray) -> np.ndarray:
    """Return each pattern's root-mean-square error over its shifts, in dB, averaged over scenarios.

    patterns: (pattern, slot).
    """
    each = [5 * np.log10(np.square(s.errors(patterns)).mean(axis=1)) for s in scenarios]
    return np.mean(each, axis=0)


def _beam(lags: np.ndarray, k: int, noise_var: float, share: float) -> Beam:
    """Project lags, (2 * slots - 1, 2 * tones - 1), which hold `share` of the channel's power."""
    slots, tones = (lags.shape[0] + 1) // 2, (lags.shape[1] + 1) // 2
    width, power = tones // k, lags[slots - 1, tones - 1].real
    lags = lags[slots - 1 :] / power
    noise_var = max(noise_var / power, _LEAST_NOISE * width)

    powers, basis = _directions(lags[0, tones - 1 : tones - 1 + width])
    basis = basis[:, : np.clip(np.sum(powers * slots > _FAINT * noise_var), 1, _MOST_RANK)]
    slots = min(slots, _MOST_OBSERVATIONS // basis.shape[1])
    powers, targets = _directions(lags[0, tones - 1 :])
    tails = np.cumsum(powers[::-1])[::-1] / tones
    targets = targets[:, : max(1, np.sum(tails > _UNSCORED * min(noise_var, 0.1)))]

    # (age, step in tones, rank): a tone of the latest slot against an older subband.
    to_tones = sliding_window_view(lags[:slots], width, axis=1) @ basis[::-1]
    newer = basis.conj().T @ to_tones.reshape(slots, 2 * k - 1, width, -1)
    starts = (k - 1 - np.arange(k)) * width
    projection = targets.conj().T * np.sqrt(share / tones)
    to_latest = np.stack([projection @ to_tones[:, at : at + tones] for at in starts], axis=1)
    return Beam(
        between=np.ascontiguousarray(newer[:, ::-1].conj().mT, np.complex64),
        to_latest=np.ascontiguousarray(to_latest, np.complex64),
        noise_var=float(noise_var),
    )


def _directions(lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the strong eigenvalues, largest first, and eigenvectors of a band with these lags."""
    tones = len(lags)
    both_ways = np.concatenate([lags[:0:-1].conj(), lags])
    # Pivoted Cholesky stops at the band's rank, which is far below its number of tones.
    factor, left = np.zeros((min(tones, _MOST_DIRECTIONS), tones), complex), np.ones(tones)
    rank = 0
    while rank < len(factor) and left[pivot := int(left.argmax())] > 1e-8:
        column = (
            both_ways[tones - 1 - pivot :][:tones] - factor[:rank, pivot].conj() @ factor[:rank]
        )
        factor[rank] = column / np.sqrt(left[pivot])
        left -= np.abs(factor[rank]) ** 2
        rank += 1
    vectors, values, _ = np.linalg.svd(factor[:rank].T, full_matrices=False)
    return values**2, vectors
