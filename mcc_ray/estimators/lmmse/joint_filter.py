"""LMMSE on all antennas together, from each path's covariance in space and in time.

The dense covariance has `antennas * slots * M` rows. Here a panel's two polarizations are solved
apart, and a slot is projected on products of a direction in space and one within the subband. Only
those products are kept that could hold more than a trace of the noise's power.
"""

import numpy as np

from mcc_ray.channels.priors import Paths
from mcc_ray.common.errors import InputError
from mcc_ray.estimators import window_tables as tables
from mcc_ray.estimators.link import Link
from mcc_ray.estimators.lmmse.filters import Projected, assumed_noise

MOST_ROWS = 4096
"""The limit on the projected covariance, which then takes 268 MB."""
# A direction is dropped if all slots together hold this share of the noise in it.
_FAINT = 1e-5
_BYTES_AT_ONCE = 32 << 20


def jointly(
    paths: Paths,
    observed: np.ndarray,
    subbands: np.ndarray,
    noise_var: np.ndarray,
    link: Link,
    beams: bool,
) -> np.ndarray:
    """Return the channel `link.ahead_ms` after checked windows, (batch, antenna, k * M)."""
    assert paths.space is not None
    width, slots = link.subband_tones, observed.shape[2]
    basis = tables.path_basis(paths, width)
    batch = Projected(observed, subbands, noise_var + paths.floor, link, beams, *basis)
    band = paths.ramps(np.arange(link.band_tones))
    parts = [_Part(space, band[:, :width] @ batch.basis.conj()) for space in paths.space]
    windows = batch.projected.reshape(len(observed), len(parts), -1, slots, batch.basis.shape[1])
    gains = np.empty((*windows.shape[:3], len(band)), complex)
    for entries, sounded, noise in batch.alike():
        between, wanted = paths.over_window(band[:, sounded * width].T, bool(link.ahead_ms))
        for place, part in enumerate(parts):
            gains[entries, place] = part.gains(windows[entries, place], between, wanted, noise)
    return batch.to_antennas(gains.reshape(*observed.shape[:2], -1)) @ band.astype(batch.kind)


def factored_rows(paths: Paths, link: Link, slots: int, noise_var: float) -> int:
    """Return the rows of the largest matrix that `jointly` would factor, or refuse as it would."""
    assert paths.space is not None
    basis, powers = tables.path_basis(paths, link.subband_tones)
    noise = float(assumed_noise(np.array(noise_var + paths.floor), powers))
    atoms = paths.ramps(np.arange(link.subband_tones)) @ basis.conj()
    size = max(len(_Part(space, atoms).kept(slots, noise)[0]) for space in paths.space)
    _check_rows(size, slots)
    return size * slots


def _check_rows(size: int, slots: int) -> None:
    if size * slots > MOST_ROWS:
        raise InputError(
            f"estimator: joint lmmse would factor {size * slots:,} rows, {size} for each of "
            f"{slots} slots, and the limit is {MOST_ROWS:,}. Use a shorter window, fewer antennas "
            "or a lower SNR, or leave out joint."
        )


class _Part:
    """Beams with covariances `space`, (path, beam, beam), and paths' `atoms`, (path, rank)."""

    def __init__(self, space: np.ndarray, atoms: np.ndarray) -> None:
        self._directions = np.linalg.eigh(space.sum(axis=0))[1]
        self._to_beams = space @ self._directions
        self._space, self._atoms = self._directions.conj().T @ self._to_beams, atoms
        self._powers = np.diagonal(self._space, axis1=1, axis2=2).real.T @ np.abs(atoms) ** 2

    def kept(self, slots: int, noise_var: float) -> tuple[np.ndarray, ...]:
        """Return the direction in space and that in the subband of each product that is kept."""
        return np.nonzero(self._powers * slots > _FAINT * noise_var)

    def gains(
        self, windows: np.ndarray, between: np.ndarray, wanted: np.ndarray, noise_var: float
    ) -> np.ndarray:
        """Take (entry, beam, slot, rank) to (entry, beam, path); see `Paths.over_window`."""
        from scipy.linalg import lapack

        _, beams, slots, rank = windows.shape
        gains = np.zeros((len(windows), beams, len(self._atoms)), complex)
        in_space, in_band = self.kept(slots, noise_var)
        if not len(in_space):
            return gains
        factor = self._factor(in_space, in_band, between, slots, noise_var)
        weights = np.zeros((beams, slots, rank), complex)
        back = (wanted[:, None] * self._atoms.conj().T).reshape(slots * rank, -1)
        for window, found in zip(windows, gains, strict=True):
            turned = (self._directions.conj().T @ window.reshape(beams, -1)).reshape(window.shape)
            heard = turned[in_space, :, in_band].T.conj().ravel()
            # The factor is that of the conjugate, since LAPACK reads rows as columns.
            half = lapack.ztrtrs(factor, heard, lower=1)[0]
            solved = lapack.ztrtrs(factor, half, lower=1, trans=2)[0].conj()
            weights[in_space, :, in_band] = solved.reshape(slots, -1).T
            matches = weights.reshape(beams, -1) @ back
            found[...] = (self._to_beams @ matches.T[..., None])[..., 0].T
        return gains

    def _factor(
        self,
        in_space: np.ndarray,
        in_band: np.ndarray,
        between: np.ndarray,
        slots: int,
        noise: float,
    ) -> np.ndarray:
        size = len(in_space)
        _check_rows(size, slots)
        atoms, (rows, columns) = self._atoms[:, in_band], np.triu_indices(slots)
        blocks = np.zeros((slots, size, slots, size), complex)
        step = max(1, _BYTES_AT_ONCE // (16 * size * max(between.shape)))
        for first in range(0, size, step):
            some = slice(first, first + step)
            outer = self._space[:, in_space[some, None], in_space]
            outer *= atoms[:, some, None] * atoms[:, None].conj()
            products = between @ outer.reshape(len(atoms), -1)
            blocks[rows, some, columns] = products.reshape(len(rows), -1, size)
        return tables.factor_of(blocks.reshape(slots * size, -1), noise)
