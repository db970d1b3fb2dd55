"""The best linear estimate, given the channel's joint covariance in time and frequency."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mcc_ray.checks import flag
from mcc_ray.errors import InputError
from mcc_ray.estimators.base import checked_windows, to_antennas, to_beams
from mcc_ray.estimators.link import Link

# Shares of a subband's power. A direction below the first is dropped; the second is the least
# noise assumed, which keeps a noiseless problem solvable.
_NEGLIGIBLE = 1e-12
_LEAST_NOISE = 1e-11


@dataclass(frozen=True, kw_only=True)
class Lmmse:
    """`R_hy (R_yy + noise_var I)^-1 y`, from the covariance that `with_covariance` binds.

    Each subband is first projected onto the eigenvectors of its own covariance that hold any
    power, which leaves about 8 numbers of 24 at the defaults and changes nothing else.

    beams: estimate each DFT beam with its own covariance. Otherwise each antenna, with one
        covariance for all. Correlation between beams or antennas is not used.
    """

    name: ClassVar[str] = "lmmse"

    beams: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "beams", flag("beams", self.beams))

    def with_covariance(self, covariance: np.ndarray) -> "Lmmse":
        """Return a copy that knows `R(dt, df) = E[h(t + dt, f + df) conj(h(t, f))]`.

        covariance: (beam or 1, 2 * slots - 1, 2 * tones - 1), with zero lag at the centre, as
            `mcc_ray.channels.covariance_of` gives it. It may reach further than a window needs.
        """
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
        bound = replace(self)
        # No field, because it is no setting: it follows from the channel.
        object.__setattr__(bound, "_covariance", lags)
        return bound

    def estimate(
        self, observed: np.ndarray, subbands: np.ndarray, noise_var: np.ndarray, link: Link
    ) -> np.ndarray:
        """Return the latest slot's channel, (batch, antenna, k * M); see `Estimator.estimate`."""
        observed, subbands, noise_var = checked_windows(observed, subbands, noise_var, link)
        batch, antennas, slots, width = observed.shape
        lags = self._lags(antennas, slots, link.band_tones)
        basis, power = _subband_basis(lags, width)
        noise_var = np.maximum(noise_var, _LEAST_NOISE * power)
        alike: dict[tuple[bytes, float], list[int]] = {}
        for entry in range(batch):
            alike.setdefault((subbands[entry].tobytes(), noise_var[entry]), []).append(entry)

        # Entry by entry throughout, so that no rounding depends on the rest of the batch.
        projected = np.empty((batch, antennas, slots * basis.shape[1]), dtype=complex)
        for entry, window in enumerate(observed):
            window = to_beams(window[None].astype(complex))[0] if self.beams else window
            projected[entry] = (window @ basis.conj()).reshape(antennas, -1)
        latest = np.empty((batch, antennas, link.band_tones), np.result_type(observed, 1j))
        for beam, beam_lags in enumerate(lags):
            served = slice(None) if len(lags) == 1 else slice(beam, beam + 1)
            tables = _Tables(beam_lags, basis)
            for entries in alike.values():
                tables.prepare(subbands[entries[0]], noise_var[entries[0]])
                for entry in entries:
                    latest[entry, served] = tables.filter(projected[entry, served])
        if self.beams and antennas > 1:
            for band in latest:
                band[...] = to_antennas(band[None])[0]
        return latest

    def _lags(self, antennas: int, slots: int, tones: int) -> np.ndarray:
        """Return the lags that a window needs, (beam or 1, dt from 0, 2 * tones - 1)."""
        lags = getattr(self, "_covariance", None)
        if lags is None:
            raise InputError(
                "lmmse: needs the channel's covariance. A sweep supplies it; otherwise use "
                "Lmmse().with_covariance(covariance_of(channel, sampling, beams=True))."
            )
        now, here = lags.shape[1] // 2, lags.shape[2] // 2
        if len(lags) not in (1, antennas) or now + 1 < slots or here + 1 < tones:
            raise InputError(
                f"covariance: the shape {lags.shape} does not cover {antennas} antennas, "
                f"{slots} slots and {tones} tones."
            )
        return lags[:, now : now + slots, here - tones + 1 : here + tones]


def _subband_basis(lags: np.ndarray, width: int) -> tuple[np.ndarray, float]:
    """Return an orthonormal basis of any subband's signal, (M, rank), and the power in it."""
    tones = np.arange(width)
    within = lags[:, 0].mean(axis=0)[lags.shape[2] // 2 + tones[:, None] - tones]
    powers, vectors = np.linalg.eigh(within)
    return vectors[:, powers > _NEGLIGIBLE * powers[-1]], float(np.trace(within).real)


class _Tables:
    """One beam's projected covariances for every step in time and subband, and one filter."""

    def __init__(self, lags: np.ndarray, basis: np.ndarray) -> None:
        from scipy.linalg import lapack

        self._lapack = lapack
        width, rank = basis.shape
        # (age, step in tones, rank): a tone of the latest slot against an observed subband.
        self._to_tones = np.array(
            [sliding_window_view(row, width).copy() @ basis[::-1].copy() for row in lags]
        )
        # (step in slots, step in subbands, rank, rank): two observed subbands.
        self._between = basis.conj().T @ self._to_tones.reshape(len(lags), -1, width, rank)
        self._width = width
        self._k = (self._between.shape[1] + 1) // 2
        slots = np.arange(len(lags))
        self._slot_steps = np.abs(slots[:, None] - slots)

    def prepare(self, subbands: np.ndarray, noise_var: float) -> None:
        """Factor the covariance of a window that sounded `subbands`, (slot,)."""
        # Only blocks on and below the diagonal are right, and only those are read.
        blocks = self._between[self._slot_steps, self._k - 1 + subbands[:, None] - subbands]
        size = blocks.shape[0] * blocks.shape[2]
        gram = blocks.transpose(1, 3, 0, 2).reshape(size, size)
        gram.flat[:: size + 1] += noise_var
        self._factor, failed = self._lapack.zpotrf(gram.T, lower=1, clean=0, overwrite_a=1)
        if failed:
            raise InputError("covariance: is not positive semi-definite, so no channel has it.")
        starts = (self._k - 1 - subbands) * self._width
        tones = self._k * self._width
        self._cross = np.hstack(
            [
                table[start : start + tones]
                for table, start in zip(self._to_tones[::-1], starts, strict=True)
            ]
        )

    def filter(self, projected: np.ndarray) -> np.ndarray:
        """Turn projected windows, (beam, slot * rank), into their latest slots, (beam, tone)."""
        weights, _ = self._lapack.zpotrs(self._factor, projected.T, lower=1)
        return (self._cross @ weights).T
