"""A window's covariance, from the channel's covariance over time and frequency."""

from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mcc_ray.channels.priors import Paths
from mcc_ray.common.errors import InputError

# A direction with less than this share of the strongest one's power is dropped.
_NEGLIGIBLE = 1e-12


def checked_covariance(covariance: np.ndarray) -> np.ndarray:
    """Return a (beam, 2 * slots - 1, 2 * tones - 1) covariance as an array, or say what's wrong."""
    lags = np.asarray(covariance, dtype=complex)
    if lags.ndim != 3 or not lags.size or lags.shape[1] % 2 == 0 or lags.shape[2] % 2 == 0:
        raise InputError(
            "covariance: expected the shape (beam, 2 * slots - 1, 2 * tones - 1), "
            f"got {lags.shape}."
        )
    if not np.isfinite(lags).all():
        raise InputError("covariance: holds NaN or infinity.")
    if not (lags[:, lags.shape[1] // 2, lags.shape[2] // 2].real.mean() > 0):
        raise InputError("covariance: its centre, the channel's power, must be above 0.")
    return lags


def needed_lags(lags: np.ndarray, antennas: int, slots: int, tones: int) -> np.ndarray:
    """Return the lags that a window needs, (beam or 1, dt from 0, 2 * tones - 1)."""
    now, here = lags.shape[1] // 2, lags.shape[2] // 2
    if len(lags) not in (1, antennas) or now + 1 < slots or here + 1 < tones:
        raise InputError(
            f"covariance: the shape {lags.shape} does not cover {antennas} antennas, "
            f"{slots} slots and {tones} tones."
        )
    return lags[:, now : now + slots, here - tones + 1 : here + tones]


def subband_basis(lags: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Return an orthonormal basis of any subband's signal, (M, rank), and its ascending powers."""
    tones = np.arange(width)
    within = lags[:, 0].mean(axis=0)[lags.shape[2] // 2 + tones[:, None] - tones]
    powers, vectors = np.linalg.eigh(within)
    kept = powers > _NEGLIGIBLE * powers[-1]
    return vectors[:, kept], powers[kept]


def path_basis(paths: Paths, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Return what `subband_basis` does, in a time that grows only as M."""
    spread = paths.ramps(np.arange(width)).T * np.sqrt(paths.powers.mean(axis=0))
    vectors, values, _ = np.linalg.svd(spread, full_matrices=False)
    kept = np.flatnonzero(values**2 > _NEGLIGIBLE * values[0] ** 2)[::-1]
    return vectors[:, kept], values[kept] ** 2


def alike(subbands: np.ndarray, noise_var: np.ndarray) -> Iterable[list[int]]:
    """Return the sets of a batch's entries whose windows have the same covariance."""
    found: dict[tuple[bytes, float], list[int]] = {}
    for entry, (row, noise) in enumerate(zip(subbands, noise_var.tolist(), strict=True)):
        found.setdefault((row.tobytes(), noise), []).append(entry)
    return found.values()


def to_tones(lags: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return one beam's covariance of a tone with an earlier subband, (age, tone step, rank)."""
    reverse = basis[::-1].copy()
    return np.array([sliding_window_view(row, len(basis)).copy() @ reverse for row in lags])


def between_subbands(tones: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Turn `to_tones` into the covariance of two subbands, (age, subband step, rank, rank)."""
    return basis.conj().T @ tones.reshape(len(tones), -1, *basis.shape)


def window_factor(between: np.ndarray, subbands: np.ndarray, noise_var: float) -> np.ndarray:
    """Return the Cholesky factor for (slot,) `subbands`. Only its lower triangle is right."""
    slots = np.arange(len(subbands))
    steps = between.shape[1] // 2 + subbands[:, None] - subbands
    blocks = between[np.abs(slots[:, None] - slots), steps]
    size = blocks.shape[0] * blocks.shape[2]
    return factor_of(blocks.transpose(1, 3, 0, 2).reshape(size, size), noise_var)


def factor_of(gram: np.ndarray, noise_var: np.ndarray | float) -> np.ndarray:
    """Overwrite a matrix with the Cholesky factor of its transpose plus noise, and return that.

    It reads the upper triangle, and only the factor's lower triangle is right.
    """
    from scipy.linalg import lapack

    gram.flat[:: len(gram) + 1] += noise_var
    factor, failed = lapack.zpotrf(gram.T, lower=1, clean=0, overwrite_a=1)
    if failed:
        raise InputError("covariance: is not positive semi-definite, so no channel has it.")
    return factor
