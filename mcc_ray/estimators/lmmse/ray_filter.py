"""LMMSE for known rays with unknown phases.

A beam hears `y = A x + noise`, where column r of A is ray r at the sounded tones and times, and x
has independent entries of known powers. The estimate of x is a ridge regression, which is solved
over the rays or over the observations, whichever are fewer. Jointly, the beams that share their
phases are stacked into one y.
"""

import numpy as np

from mcc_ray.channels.panel import to_beams
from mcc_ray.channels.priors import Rays, part_count
from mcc_ray.estimators.link import Link
from mcc_ray.estimators.lmmse.filters import assumed_noise
from mcc_ray.estimators.window_tables import factor_of

# A ray is left out if the whole window holds this share of one observation's noise of it.
_FAINT = 1e-5


def from_rays(
    rays: Rays, observed: np.ndarray, subbands: np.ndarray, noise_var: np.ndarray, link: Link
) -> np.ndarray:
    """Return the channel `link.ahead_ms` after checked windows, (batch, antenna, k * M)."""
    in_beams = rays.kind.beams or rays.kind.joint
    windows = to_beams(observed.astype(complex), link.panel) if in_beams else observed
    own = slice(rays.own)
    delays_s, path = np.unique(rays.delays_s[own], return_inverse=True)
    at_use = np.exp(2j * np.pi * rays.dopplers_hz[own] * (link.ahead_ms * 1e-3))
    to_paths = at_use[:, None] * (path[:, None] == np.arange(len(delays_s)))
    band = np.exp(-2j * np.pi * np.outer(delays_s, rays.sampling.frequencies_hz))
    noise_var = assumed_noise(noise_var, link.subband_tones * rays.powers.mean(axis=0))
    bands = np.empty((*observed.shape[:2], link.band_tones), complex)
    for entry, window in enumerate(windows):
        atoms = _Atoms(rays, subbands[entry], link.subband_tones)
        solve = _jointly if rays.kind.joint else _by_beam
        bands[entry] = solve(rays, atoms, window, noise_var[entry])[:, own] @ to_paths @ band
    bands = to_beams(bands, link.panel, inverse=True) if in_beams else bands
    return bands.astype(np.result_type(observed, np.complex64))


def factored_rows(rays: Rays, link: Link, slots: int) -> int:
    """Return at most the rows of a matrix that `from_rays` would factor."""
    count = len(rays.delays_s)
    return count if rays.kind.joint else min(count, slots * link.subband_tones)


class _Atoms:
    """A, as the product of `by_slot`, (slot, ray), and `by_tone`, (M, ray)."""

    def __init__(self, rays: Rays, subbands: np.ndarray, width: int) -> None:
        frequencies_hz = rays.sampling.frequencies_hz
        in_time = np.outer(rays.sampling.times_s, rays.dopplers_hz)
        in_band = np.outer(frequencies_hz[subbands * width], rays.delays_s)
        self.by_slot = np.exp(2j * np.pi * (in_time - in_band))
        delays_s, self._path = np.unique(rays.delays_s, return_inverse=True)
        self._paths_by_tone = np.exp(-2j * np.pi * np.outer(frequencies_hz[:width], delays_s))
        self.rows = len(subbands) * width

    def dense(self) -> np.ndarray:
        """Return A, (slot * M, ray)."""
        return (self.by_slot[:, None] * self._paths_by_tone[:, self._path]).reshape(self.rows, -1)

    def gram(self) -> np.ndarray:
        """Return `A^H A`, (ray, ray)."""
        of_paths = self._paths_by_tone.conj().T @ self._paths_by_tone
        return of_paths[self._path][:, self._path] * (self.by_slot.conj().T @ self.by_slot)

    def matched(self, window: np.ndarray) -> np.ndarray:
        """Return `A^H y` for each beam of (beam, slot, M), (beam, ray)."""
        of_paths = window @ self._paths_by_tone.conj()
        return np.sum(of_paths[:, :, self._path] * self.by_slot.conj(), axis=1)


def _by_beam(rays: Rays, atoms: _Atoms, window: np.ndarray, noise_var: float) -> np.ndarray:
    """Return the rays' gains, (beam, ray)."""
    powers = rays.powers
    gains = np.zeros((len(window), powers.shape[1]), complex)
    has_few_rows = atoms.rows < powers.shape[1]
    matrix = atoms.dense() if has_few_rows else atoms.gram()
    heard = window.reshape(len(window), -1) if has_few_rows else atoms.matched(window)
    for beam, own in enumerate(powers):
        served = slice(None) if len(powers) == 1 else slice(beam, beam + 1)
        kept = np.flatnonzero(own * atoms.rows > _FAINT * noise_var)
        if not len(kept):
            continue
        if has_few_rows:
            weighted = matrix[:, kept].conj() * own[kept]
            weights = _solved(matrix[:, kept] @ weighted.T, heard[served], noise_var)
            gains[served, kept] = weights @ weighted
        else:
            gram = matrix.copy() if len(kept) == len(own) else matrix[np.ix_(kept, kept)]
            gains[served, kept] = _solved(gram, heard[served, kept], noise_var / own[kept])
    return gains


def _jointly(rays: Rays, atoms: _Atoms, window: np.ndarray, noise_var: float) -> np.ndarray:
    """Return the rays' gains, (beam, ray)."""
    gram, matched, gains = atoms.gram(), atoms.matched(window), []
    for beams in np.split(np.arange(len(window)), part_count(rays.sampling.panel, beams=True)):
        across = rays.at_beams.T[beams]
        heard = np.sum(across.conj() * matched[beams], axis=0, keepdims=True)
        gains.append(across * _solved(gram * (across.conj().T @ across), heard, noise_var))
    return np.concatenate(gains)


def _solved(matrix: np.ndarray, rows: np.ndarray, diagonal: np.ndarray | float) -> np.ndarray:
    """Return `(matrix + diagonal)^-1` times each row. The Hermitian matrix is overwritten."""
    from scipy.linalg import lapack

    # The factor is that of the transpose, which is the conjugate.
    return lapack.zpotrs(factor_of(matrix, diagonal), rows.conj().T, lower=1)[0].conj().T
