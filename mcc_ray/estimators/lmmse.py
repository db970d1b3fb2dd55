"""The best linear estimate, given the channel's joint covariance in time and frequency."""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from mcc_ray.checks import check_field, flag
from mcc_ray.errors import InputError
from mcc_ray.estimators import window_tables as tables
from mcc_ray.estimators.base import checked_windows, to_antennas, to_beams
from mcc_ray.estimators.link import Link
from mcc_ray.estimators.phase_tracking import track_phase

# The least noise assumed, as a share of a subband's power. It keeps a noiseless problem solvable.
_LEAST_NOISE = 1e-11


@dataclass(frozen=True, kw_only=True)
class Lmmse:
    """`R_hy (R_yy + noise_var I)^-1 y`, from the covariance that `with_covariance` binds.

    Each subband is first projected onto the eigenvectors of its own covariance that hold any
    power, which leaves about 8 numbers of 24 at the defaults and changes nothing else.

    Attributes:
        beams: Estimate each DFT beam with its own covariance. Otherwise each antenna, with one
            covariance for all. Correlation between beams or antennas is not used.
        track_phase: First find and remove each slot's own phase and timing; see `track_phase`.
        covariance: What `with_covariance` has bound. Without one, a sweep binds its channel's.

    Raises:
        InputError: If a setting is not true or false.

    Examples:
        A channel that is the same on all tones and in all slots:

        >>> link = Link(tones=4, k=2, tone_spacing_khz=240, interval_ms=5, max_delay_ns=0,
        ...             max_doppler_hz=0)
        >>> lmmse = Lmmse().with_covariance(np.ones((1, 1, 7)))
        >>> lmmse.estimate(np.ones((1, 1, 1, 2)), [[0]], [0.5], link).real.round(3)
        array([[[0.8, 0.8, 0.8, 0.8]]])
    """

    name: ClassVar[str] = "lmmse"

    beams: bool = True
    track_phase: bool = False
    covariance: np.ndarray | None = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        for name in ("beams", "track_phase"):
            check_field(self, name, flag)

    @property
    def has_covariance(self) -> bool:
        """Whether `with_covariance` has bound one, which a sweep then leaves in place."""
        return self.covariance is not None

    def with_covariance(self, covariance: np.ndarray) -> "Lmmse":
        """Return a copy that knows `R(dt, df) = E[h(t + dt, f + df) conj(h(t, f))]`.

        Args:
            covariance: (beam or 1, 2 * slots - 1, 2 * tones - 1), with zero lag at the centre, as
                `mcc_ray.channels.covariance_of` gives it. It may reach further than a window needs.

        Returns:
            An estimator with the same settings.

        Raises:
            InputError: If the array has another shape, is not finite or has no power.
        """
        bound = replace(self)
        object.__setattr__(bound, "covariance", tables.checked_covariance(covariance))
        return bound

    def estimate(
        self, observed: np.ndarray, subbands: np.ndarray, noise_var: np.ndarray, link: Link
    ) -> np.ndarray:
        """Estimate the latest slot's channel, with the arrays of `Estimator.estimate`.

        Raises:
            InputError: If an array is wrong, or no covariance that covers the window is bound.
        """
        observed, subbands, noise_var = checked_windows(observed, subbands, noise_var, link)
        known = self.covariance
        if known is None:
            raise InputError(
                "lmmse: needs the channel's covariance. A sweep supplies it; otherwise use "
                "Lmmse().with_covariance(covariance_of(channel, sampling, beams=True))."
            )
        _, antennas, slots, _ = observed.shape
        lags = tables.needed_lags(known, antennas, slots, link.band_tones)
        if not self.track_phase:
            return self._filter(observed, subbands, noise_var, link, lags)
        found = track_phase(observed, subbands, noise_var, link, covariance=known, beams=self.beams)
        return found.restore(self._filter(found.steadied, subbands, noise_var, link, lags))

    def _filter(
        self,
        observed: np.ndarray,
        subbands: np.ndarray,
        noise_var: np.ndarray,
        link: Link,
        lags: np.ndarray,
    ) -> np.ndarray:
        from scipy.linalg import lapack

        batch, antennas, slots, width = observed.shape
        basis, powers = tables.subband_basis(lags, width)
        noise_var = np.maximum(noise_var, _LEAST_NOISE * powers.sum())
        alike = tables.alike(subbands, noise_var)

        # Entry by entry throughout, so that no rounding depends on the rest of the batch.
        projected = np.empty((batch, antennas, slots * basis.shape[1]), dtype=complex)
        for entry, window in enumerate(observed):
            window = to_beams(window[None].astype(complex))[0] if self.beams else window
            projected[entry] = (window @ basis.conj()).reshape(antennas, -1)
        latest = np.empty((batch, antennas, link.band_tones), np.result_type(observed, 1j))
        for beam, beam_lags in enumerate(lags):
            served = slice(None) if len(lags) == 1 else slice(beam, beam + 1)
            to_tones = tables.to_tones(beam_lags, basis)
            between = tables.between_subbands(to_tones, basis)
            for entries in alike:
                sounded = subbands[entries[0]]
                factor = tables.window_factor(between, sounded, noise_var[entries[0]])
                starts = zip(to_tones[::-1], (link.k - 1 - sounded) * width, strict=True)
                cross = np.hstack([table[at : at + link.band_tones] for table, at in starts])
                for entry in entries:
                    weights, _ = lapack.zpotrs(factor, projected[entry, served].T, lower=1)
                    latest[entry, served] = (cross @ weights).T
        if self.beams and antennas > 1:
            for band in latest:
                band[...] = to_antennas(band[None])[0]
        return latest
