"""The best linear estimate, given the channel's joint covariance in time and frequency."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from mcc_ray.channels.covariance import prior_of
from mcc_ray.channels.priors import Paths, Prior, Rays, Table
from mcc_ray.channels.sampling import Sampling
from mcc_ray.common.checks import check_field, flag, real_number
from mcc_ray.common.errors import InputError
from mcc_ray.estimators.base import checked_windows
from mcc_ray.estimators.link import Link
from mcc_ray.estimators.lmmse import filters, ray_filter
from mcc_ray.estimators.lmmse.joint_filter import factored_rows, jointly
from mcc_ray.estimators.needs import Needs
from mcc_ray.estimators.phase_tracking import track_phase
from mcc_ray.estimators.window_tables import (
    checked_covariance,
    needed_lags,
    path_basis,
    subband_basis,
)


@dataclass(frozen=True, kw_only=True)
class Lmmse:
    """`R_hy (R_yy + noise_var I)^-1 y`, from the covariance that `with_covariance` binds.

    Each subband is first projected onto the eigenvectors of its own covariance that hold any
    power, which leaves about 8 numbers of 24 at the defaults and changes nothing else.

    In a sweep it is told the covariance of every user on its pilots, and estimates them together.

    Attributes:
        beams: Estimate each DFT beam with its own covariance. Otherwise each antenna, with one
            covariance for all.
        track_phase: First find and remove each slot's own phase and timing; see `track_phase`.
        predict: Estimate the channel at the time of use, or else in the latest slot.
        joint: Use the correlation between beams or antennas too. It takes its covariance from a
            sweep or from `with_channel`.
        prior: What has been bound. Without one, a sweep binds its channel's covariance.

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
    predict: bool = True
    joint: bool = False
    prior: Prior | None = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        for name in ("beams", "track_phase", "predict", "joint"):
            check_field(self, name, flag)

    @property
    def covariance(self) -> np.ndarray | None:
        """What `with_covariance` has bound."""
        return self.prior.lags if self.prior else None

    @property
    def has_covariance(self) -> bool:
        """Whether `with_covariance` has bound one, which a sweep then leaves in place."""
        return self.prior is not None

    @property
    def needs(self) -> Needs:
        """What a sweep has to know of it."""
        return Needs(
            with_prior=None if self.has_covariance else self._with_prior,
            knows_statistics=True,
            hears_others=True,
            beams=self.beams,
            joint=self.joint,
            predicts=self.predict,
            tracks_phase=self.track_phase,
            shares_filters=True,
            check=self.check if self.has_covariance else None,
            matrix_bytes=self._matrix_bytes,
        )

    def with_covariance(self, covariance: np.ndarray, ahead: np.ndarray | None = None) -> "Lmmse":
        """Return a copy that knows `R(dt, df) = E[h(t + dt, f + df) conj(h(t, f))]`.

        Args:
            covariance: (beam or 1, 2 * slots - 1, 2 * tones - 1), with zero lag at the centre, as
                `mcc_ray.channels.covariance_of` gives it. It may reach further than a window needs.
            ahead: `R(dt + ahead_ms, df)` in the same shape, which is needed to predict.
                `covariance_of` gives it for a sampling that has `ahead_ms`.

        Returns:
            An estimator with the same settings.

        Raises:
            InputError: If an array has another shape or is not finite, or there is no power.
        """
        lags = checked_covariance(covariance)
        if ahead is not None:
            ahead = np.asarray(ahead, dtype=complex)
            if ahead.shape != lags.shape or not np.isfinite(ahead).all():
                raise InputError(f"ahead: must be finite and have the shape {lags.shape}.")
        return self._with_prior(Table(lags, ahead))

    def with_channel(self, source: Any, sampling: Sampling, ahead_ms: float = 0) -> "Lmmse":
        """Return a copy that knows a channel's covariance, as it would in a sweep.

        Args:
            source: A model, or what `ChannelFile.open` returns.
            sampling: That of the windows to come.
            ahead_ms: That of their link.

        Returns:
            An estimator with the same settings.

        Raises:
            InputError: As `covariance_of` does.
        """
        ahead_ms = real_number("ahead_ms", ahead_ms, least=0)
        prior = prior_of(source, sampling, self.beams, ahead_ms, self.joint)
        return self._with_prior(replace(prior, made_for=(sampling, ahead_ms)))

    def check(self, link: Link, antennas: int, slots: int) -> None:
        """Make sure that the covariance which is bound can serve some windows.

        Args:
            link: Their link.
            antennas: Their antennas.
            slots: Their length.

        Raises:
            InputError: It cannot, or none is bound.
        """
        prior = self.prior
        if prior is None:
            raise InputError(
                "lmmse: needs the channel's covariance. A sweep supplies it; otherwise use "
                "Lmmse().with_covariance(covariance_of(channel, sampling, beams=True))."
            )
        if prior.made_for:
            sampling, ahead_ms = prior.made_for
            given = antennas, slots, link.band_tones, link.tone_spacing_khz, link.interval_ms
            made = *sampling.shape, sampling.tone_spacing_khz, sampling.interval_ms
            is_other_time = self.predict and link.ahead_ms != ahead_ms
            if given != made or link.panel != sampling.panel or is_other_time:
                raise InputError(
                    f"lmmse: with_channel was given {sampling} and ahead_ms = {ahead_ms:g}, which "
                    "are not those of these windows."
                )
        elif isinstance(prior, Table):
            if self.predict and link.ahead_ms and prior.ahead is None:
                raise InputError(
                    "ahead_ms: lmmse cannot predict from the covariance that is bound to it. Give "
                    "with_covariance its second argument, or set predict = false."
                )
            if self.joint and antennas > 1:
                raise InputError(
                    "joint: with_covariance tells lmmse nothing of the correlation between "
                    "antennas. Use with_channel, or let the sweep bind its own."
                )
            needed_lags(prior.lags, antennas, slots, link.band_tones)

    def _matrix_bytes(self, prior: Prior | None, link: Link, slots: int, noise_var: float) -> int:
        prior, width = self.prior or prior, link.subband_tones
        if prior is None:
            return 0
        if isinstance(prior, Rays):  # The matrix, and the two of which it is the product.
            return 3 * 16 * ray_filter.factored_rows(prior, link, slots) ** 2
        if isinstance(prior, Paths) and prior.space is not None:
            return 16 * factored_rows(prior, link, slots, noise_var) ** 2
        if isinstance(prior, Paths):
            _, powers = path_basis(prior, width)
        else:
            _, powers = subband_basis(prior.lags[:, prior.lags.shape[1] // 2 :], width)
        return 2 * 16 * (slots * len(powers)) ** 2  # The matrix, and the blocks that make it up.

    def _with_prior(self, prior: Prior) -> "Lmmse":
        bound = replace(self)
        object.__setattr__(bound, "prior", prior)
        return bound

    def estimate(
        self, observed: np.ndarray, subbands: np.ndarray, noise_var: np.ndarray, link: Link
    ) -> np.ndarray:
        """Estimate the channel, with the arrays of `Estimator.estimate`.

        Raises:
            InputError: If an array is wrong, or no covariance that covers the window and the time
                of use is bound.
        """
        observed, subbands, noise_var = checked_windows(observed, subbands, noise_var, link)
        self.check(link, *observed.shape[1:3])
        assert self.prior
        link = link if self.predict else replace(link, ahead_ms=0)
        found = None
        if self.track_phase:
            known: dict[str, Any] = {"covariance": self.covariance, "beams": self.beams}
            found = track_phase(observed, subbands, noise_var, link, **known)
            observed = found.steadied
        given = observed, subbands, noise_var, link, self.beams
        if isinstance(self.prior, Rays):
            bands = ray_filter.from_rays(self.prior, observed, subbands, noise_var, link)
        elif isinstance(self.prior, Paths) and self.prior.space is not None:
            bands = jointly(self.prior, *given)
        else:
            bands = filters.by_beam(self.prior, *given)
        return found.restore(bands) if found else bands
