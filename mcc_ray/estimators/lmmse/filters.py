"""The LMMSE filter of each beam, from a covariance in either of its forms.

Windows with the same hops and noise share a factorization. Products are stacked entry by entry, so
that no rounding depends on the rest of the batch.
"""

from collections.abc import Iterator

import numpy as np

from mcc_ray.channels.panel import to_beams
from mcc_ray.channels.priors import Paths, Table
from mcc_ray.estimators import window_tables as tables
from mcc_ray.estimators.link import Link

# The least noise assumed, as a share of a subband's power. It keeps a noiseless problem solvable.
_LEAST_NOISE = 1e-11


def assumed_noise(noise_var: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """Return the noise variances that filters assume, given the powers of a subband's basis."""
    return np.maximum(noise_var, _LEAST_NOISE * powers.sum())


class Projected:
    """Windows in the basis of a subband's signal."""

    def __init__(
        self,
        observed: np.ndarray,
        subbands: np.ndarray,
        noise_var: np.ndarray,
        link: Link,
        beams: bool,
        basis: np.ndarray,
        powers: np.ndarray,
    ) -> None:
        self.link, self._beams, self._subbands = link, beams, subbands
        self.kind = np.result_type(observed, np.complex64)
        self.basis = basis
        self._noise_var = assumed_noise(noise_var, powers)
        batch, antennas, slots, width = observed.shape
        projected = observed.reshape(batch, antennas * slots, width) @ self.basis.conj()
        projected = projected.reshape(batch, antennas, slots * self.basis.shape[1])
        self.projected = to_beams(projected, link.panel) if beams else projected
        """(batch, beam, slot * rank)"""

    def alike(self) -> Iterator[tuple[list[int], np.ndarray, float]]:
        """Yield the entries that share a filter, their (slot,) subbands, and their noise."""
        for entries in tables.alike(self._subbands, self._noise_var):
            yield entries, self._subbands[entries[0]], self._noise_var[entries[0]]

    def to_antennas(self, signal: np.ndarray) -> np.ndarray:
        """Take (batch, beam, ...) back to the antennas, and to the observations' precision."""
        signal = to_beams(signal, self.link.panel, inverse=True) if self._beams else signal
        return signal.astype(self.kind, copy=False)


def by_beam(
    prior: Paths | Table,
    observed: np.ndarray,
    subbands: np.ndarray,
    noise_var: np.ndarray,
    link: Link,
    beams: bool,
) -> np.ndarray:
    """Return the channel `link.ahead_ms` after checked windows, (batch, antenna, k * M)."""
    given = observed, subbands, noise_var, link, beams
    if isinstance(prior, Paths):
        return _from_paths(prior, Projected(*given, *tables.path_basis(prior, link.subband_tones)))
    shape = *observed.shape[1:3], link.band_tones
    lags = tables.needed_lags(prior.lags, *shape)
    own = prior.ahead if link.ahead_ms else prior.own_lags
    wanted = lags if own is None else tables.needed_lags(own, *shape)
    return _from_table(
        lags, wanted, Projected(*given, *tables.subband_basis(lags, link.subband_tones))
    )


def _served(beam: int, beams: int) -> slice:
    return slice(None) if beams == 1 else slice(beam, beam + 1)


def _from_table(lags: np.ndarray, wanted: np.ndarray, batch: Projected) -> np.ndarray:
    from scipy.linalg import lapack

    link, projected, alike = batch.link, batch.projected, list(batch.alike())
    bands = np.empty((*projected.shape[:2], link.band_tones), batch.kind)
    for beam in range(len(lags)):
        served, to_tones = _served(beam, len(lags)), tables.to_tones(lags[beam], batch.basis)
        between = tables.between_subbands(to_tones, batch.basis)
        if wanted is not lags:
            to_tones = tables.to_tones(wanted[beam], batch.basis)
        for entries, sounded, noise_var in alike:
            factor = tables.window_factor(between, sounded, noise_var)
            starts = zip(to_tones[::-1], (link.k - 1 - sounded) * link.subband_tones, strict=True)
            cross = np.hstack([table[at : at + link.band_tones] for table, at in starts])
            for entry in entries:
                weights, _ = lapack.zpotrs(factor, projected[entry, served].T, lower=1)
                bands[entry, served] = (cross @ weights).T
    return batch.to_antennas(bands)


def _from_paths(paths: Paths, batch: Projected) -> np.ndarray:
    filters, projected = PathFilters(paths, batch.link, batch.basis), batch.projected
    gains = np.empty((*projected.shape[:2], len(filters.band)), complex)
    for entries, sounded, noise_var in batch.alike():
        windows = projected[entries, :, :, None]
        for beam, (weights, _) in enumerate(filters.of(sounded, noise_var)):
            served = _served(beam, len(paths.powers))
            gains[entries, served] = (weights @ windows[:, served])[..., 0]
    return batch.to_antennas(gains) @ filters.band.astype(batch.kind)


class PathFilters:
    """Filters that give each path's gain, of which there are far fewer than tones.

    Attributes:
        band: (path, tone), which turns gains into the band.
    """

    def __init__(self, paths: Paths, link: Link, basis: np.ndarray) -> None:
        self._paths, self._link = paths, link
        self.band = paths.ramps(np.arange(link.band_tones))
        self._atoms = self.band[:, : link.subband_tones] @ basis.conj()  # (path, rank)

    def of(self, sounded: np.ndarray, noise_var: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each beam's filter and the gains' covariance with a window, (path, slot * rank)."""
        from scipy.linalg import lapack

        atoms, slots, rank = self._atoms, len(sounded), self._atoms.shape[1]
        turns = self.band[:, sounded * self._link.subband_tones].T
        between, wanted = self._paths.over_window(turns, bool(self._link.ahead_ms))
        outer = (atoms[:, :, None] * atoms[:, None].conj()).reshape(len(atoms), -1)
        unit_cross = (wanted[:, None] * atoms.conj().T).reshape(slots * rank, -1)
        blocks, (rows, columns) = (
            np.zeros((slots, rank, slots, rank), complex),
            np.triu_indices(slots),
        )
        for powers in self._paths.powers:
            blocks[rows, :, columns] = (between @ (powers[:, None] * outer)).reshape(-1, rank, rank)
            factor = tables.factor_of(blocks.reshape(slots * rank, -1), noise_var)
            cross = unit_cross * powers
            yield lapack.zpotrs(factor, cross, lower=1)[0].T, cross.T
