"""The LMMSE filter of each beam, from a covariance in either of its forms.

Windows with the same hops and noise share a factorization. Products are stacked entry by entry, so
that no rounding depends on the rest of the batch.
"""

from collections.abc import Iterator

import numpy as np

from mcc_ray.channels.panel import to_beams
from mcc_ray.channels.priors import Paths, Prior
from mcc_ray.errors import InputError
from mcc_ray.estimators import window_tables as tables
from mcc_ray.estimators.link import Link

# The least noise assumed, as a share of a subband's power. It keeps a noiseless problem solvable.
_LEAST_NOISE = 1e-11


class _Batch:
    """Windows in the basis of a subband's signal. `lags` is (beam or 1, dt from 0, tone lag)."""

    def __init__(
        self,
        observed: np.ndarray,
        subbands: np.ndarray,
        noise_var: np.ndarray,
        link: Link,
        beams: bool,
        lags: np.ndarray,
    ) -> None:
        self.link, self._beams, self._subbands = link, beams, subbands
        self.kind = np.result_type(observed, np.complex64)
        self.basis, powers = tables.subband_basis(lags, link.subband_tones)
        self._noise_var = np.maximum(noise_var, _LEAST_NOISE * powers.sum())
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
    prior: Prior,
    observed: np.ndarray,
    subbands: np.ndarray,
    noise_var: np.ndarray,
    link: Link,
    beams: bool,
) -> np.ndarray:
    """Return the channel `link.ahead_ms` after checked windows, (batch, antenna, k * M)."""
    given = observed, subbands, noise_var, link, beams
    if isinstance(prior, Paths):
        within = prior.powers @ prior.ramps(np.arange(1 - link.subband_tones, link.subband_tones))
        return _from_paths(prior, _Batch(*given, within[:, None]))
    shape = *observed.shape[1:3], link.band_tones
    lags = tables.needed_lags(prior.lags, *shape)
    wanted = tables.needed_lags(required_ahead(prior), *shape) if link.ahead_ms else lags
    return _from_table(lags, wanted, _Batch(*given, lags))


def required_ahead(prior: Prior) -> np.ndarray:
    """Return the covariance with the time of use, or say how to give it."""
    if prior.ahead is None:
        raise InputError(
            "ahead_ms: lmmse cannot predict from the covariance that is bound to it. Give "
            "with_covariance its second argument, or set predict = false."
        )
    return prior.ahead


def _served(beam: int, beams: int) -> slice:
    return slice(None) if beams == 1 else slice(beam, beam + 1)


def _from_table(lags: np.ndarray, wanted: np.ndarray, batch: _Batch) -> np.ndarray:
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


def _from_paths(paths: Paths, batch: _Batch) -> np.ndarray:
    """Estimate each path's gain, of which there are far fewer than tones."""
    from scipy.linalg import lapack

    link, projected, slots = batch.link, batch.projected, paths.sampling.slots
    band = paths.ramps(np.arange(link.band_tones))
    atoms = band[:, : link.subband_tones] @ batch.basis.conj()  # (path, rank)
    weighted = paths.powers[:, :, None] * atoms.conj()
    ages = np.arange(slots)[::-1]
    in_time = paths.in_time[slots - 1 + ages - ages[:, None]]  # (slot, slot, path)
    wanted = paths.in_time_ahead if link.ahead_ms else paths.in_time
    assert wanted is not None
    size = projected.shape[2]
    gains = np.empty((*projected.shape[:2], len(band)), complex)
    for entries, sounded, noise_var in batch.alike():
        turns = band[:, sounded * link.subband_tones].T  # (slot, path)
        seen = turns[:, None] * atoms.T  # (slot, rank, path)
        left = (seen[:, :, None] * (in_time * turns.conj())[:, None]).reshape(-1, len(band))
        cross = (seen.conj() * wanted[slots - 1 + ages, None]).reshape(size, -1)
        windows = projected[entries, :, :, None]
        for beam, (powers, right) in enumerate(zip(paths.powers, weighted, strict=True)):
            gram = (left @ right).reshape(size, size)
            gram.flat[:: size + 1] += noise_var
            _, weights, failed = lapack.zposv(gram.T, cross * powers, lower=1, overwrite_a=1)
            if failed:
                raise FloatingPointError("lmmse: rounding made a covariance indefinite.")
            served = _served(beam, len(weighted))
            gains[entries, served] = (weights.T @ windows[:, served])[..., 0]
    return batch.to_antennas(gains) @ band.astype(batch.kind)
