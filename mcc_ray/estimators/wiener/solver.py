"""The fast version of `Wiener`.

Each eigenvalue e of the covariance between a subband's visits asks for a solve with `e R + noise`,
where R is the beam's Toeplitz covariance over tones. The inverses for a few of the eigenvalues
combine to those for all the others, so those few matrices serve every subband.
"""

from functools import lru_cache

import numpy as np
from scipy import fft

from mcc_ray.estimators.cyclic_shifts import is_own
from mcc_ray.estimators.kernels import toeplitz
from mcc_ray.estimators.link import Link
from mcc_ray.estimators.wiener.model import delay_profile, jakes, usable_noise

# The relative error of an inverse that is combined from others.
_TOLERANCE = 1e-5


def filtered(
    beams: np.ndarray, subbands: np.ndarray, noise_var: float, link: Link, predict: bool
) -> np.ndarray:
    """Take a (beam, slot, M) window to the estimate, (beam, k * M)."""
    count, slots, width = beams.shape
    profile = delay_profile(beams.astype(np.complex64), noise_var)
    band = np.zeros((count, link.k, width), complex)
    if not profile.any():
        return band.reshape(count, -1)
    noise_var = usable_noise(profile, slots, noise_var)
    turns_per_ms = 1e-3 * link.max_doppler_hz
    seen, owners, eigenvalues, rows = _over_time(
        tuple(subbands.tolist()),
        turns_per_ms * link.interval_ms,
        link.ahead_ms / link.interval_ms if predict else None,
    )
    # Eigenvalues far below this offset all give the same matrix, which is the noise's.
    nodes, weights = _interpolation(eigenvalues, noise_var / profile.max())

    membership = owners == np.arange(len(seen))[:, None]
    mixing = (weights.T[:, None] * membership).reshape(-1, len(rows)) @ rows
    sides = (mixing @ beams.view(float)).view(complex).reshape(count, len(nodes), -1, width)
    band[:, seen] = _part(sides, nodes, profile, noise_var, _own_delays(link))
    return band.reshape(count, -1)


def without_others(beams: np.ndarray, noise_var: float, link: Link) -> np.ndarray:
    """Return a (beam, slot, M) window less what each slot alone shows of the other shifts."""
    profile = delay_profile(beams.astype(np.complex64), noise_var)
    noise_var = usable_noise(profile, 1, noise_var)
    return beams - _part(beams[:, None], np.ones(1), profile, noise_var, ~_own_delays(link))


def _own_delays(link: Link) -> np.ndarray:
    return is_own(link, np.arange(2 * link.subband_tones) / (2 * link.subband_tones))


def _part(
    sides: np.ndarray, nodes: np.ndarray, profile: np.ndarray, noise_var: float, kept: np.ndarray
) -> np.ndarray:
    """Take (beam, node, side, M) to the sum over the nodes of `R_kept (node R + noise)^-1 side`."""
    width = sides.shape[3]
    columns = nodes[:, None] * fft.rfft(profile, norm="forward")[:, None, :width]
    columns[..., 0] += noise_var
    solved = toeplitz.solve(columns.reshape(-1, width), sides.reshape(-1, *sides.shape[2:]))
    spectra = fft.ifft(solved.reshape(sides.shape).sum(axis=1), 2 * width)
    spectra *= (profile * kept)[:, None]
    return fft.fft(spectra, overwrite_x=True)[..., :width]


@lru_cache(maxsize=64)  # A sweep meets the same hops and speeds again and again.
def _over_time(
    subbands: tuple[int, ...], turns: float, ahead: float | None
) -> tuple[np.ndarray, ...]:
    """Diagonalize the covariance between each subband's visits.

    Args:
        subbands: That of each slot.
        turns: Those of the Doppler limit in one slot.
        ahead: The slots until the time of use. None takes each subband's latest visit alone.

    Returns:
        The subbands that were visited. Then for each eigenvector: its place among those, its
        eigenvalue, and (slot,) its entries times its correlation with the time of use.
    """
    slots = len(subbands)
    seen, counts = np.unique(subbands, return_counts=True)
    by_subband, ends = np.argsort(subbands, kind="stable"), np.cumsum(counts)
    used = np.ones_like(counts) if ahead is None else counts
    parts = []
    for length in np.unique(used):
        places = np.flatnonzero(used == length)
        visits = by_subband[ends[places, None] + np.arange(-length, 0)]
        wanted = visits if ahead is None else slots - 1 + ahead
        values, vectors = np.linalg.eigh(jakes(turns * (visits[:, :, None] - visits[:, None, :])))
        weighted = vectors * np.vecmat(jakes(turns * (wanted - visits)), vectors)[:, None, :]
        rows = np.zeros((len(places), slots, length))
        rows[np.arange(len(places))[:, None], visits] = weighted
        parts.append((places.repeat(length), values.ravel(), rows.mT.reshape(-1, slots)))
    return seen, *map(np.concatenate, zip(*parts, strict=True))


def _interpolation(values: np.ndarray, offset: float) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes among `values`, and (value, node) weights w, for every x of at least `offset`.

    `1 / (value + x)` is then `sum(w / (node + x))`. With `offset` added to values and nodes, the
    relative error is at most the product over the nodes of `|value - node| / (value + node)`.
    """
    shifted = np.maximum(values, 0) + offset
    errors, chosen = np.ones(len(values)), []
    while errors.max() > _TOLERANCE:
        chosen.append(errors.argmax())
        errors *= abs(shifted - shifted[chosen[-1]]) / (shifted + shifted[chosen[-1]])
    nodes, same = shifted[chosen], np.eye(len(chosen), dtype=bool)
    # The axes are (value, node, other node).
    gaps = np.where(same, 1, shifted[:, None, None] - nodes) / (nodes[:, None] - nodes + same)
    sums = (nodes[:, None] + nodes) / (shifted[:, None, None] + nodes)
    return np.maximum(values[chosen], 0), np.prod(gaps * sums, axis=2)
