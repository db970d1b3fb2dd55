"""A Wiener filter for each subband, with a delay profile that it measures itself."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from mcc_ray.common.checks import check_field, flag
from mcc_ray.estimators.buildable import solve_each
from mcc_ray.estimators.link import Link
from mcc_ray.estimators.needs import Needs


@dataclass(frozen=True, kw_only=True)
class Wiener:
    """What a base station can do today: filter each subband of each DFT beam on its own.

    A beam's delay profile is the mean periodogram of the window's soundings, with a sine taper and
    twice oversampled, less `noise_var * (1 + 1 / sqrt(slots))`, and at least 0. The filter is the
    exact one for that profile times Jakes' correlation at the link's Doppler limit, over a
    subband's visits. It keeps the delays of `Link.own_delays_ns`. A subband without a visit is 0.

    Attributes:
        predict: Estimate the channel at the time of use. Otherwise filter each subband's latest
            visit alone, and hold it.
        track_phase: First find and remove each slot's own phase and timing.

    Raises:
        InputError: If a setting is neither true nor false.

    Examples:
        Two of three subbands of a flat channel say nothing about the third:

        >>> link = Link(tones=24, k=3, tone_spacing_khz=240, interval_ms=5, max_delay_ns=0,
        ...             max_doppler_hz=0)
        >>> latest = Wiener().estimate(np.ones((1, 1, 2, 8)), [[0, 2]], [1e-3], link)
        >>> abs(latest[0, 0, ::8]).round(1)
        array([1., 0., 1.])
    """

    name: ClassVar[str] = "wiener"

    predict: bool = True
    track_phase: bool = False

    def __post_init__(self) -> None:
        check_field(self, "predict", flag)
        check_field(self, "track_phase", flag)

    @property
    def needs(self) -> Needs:
        """What a sweep has to know of it."""
        return Needs(
            beams=True, predicts=self.predict, tracks_phase=self.track_phase, tracks_alone=True
        )

    def estimate(
        self, observed: np.ndarray, subbands: np.ndarray, noise_var: np.ndarray, link: Link
    ) -> np.ndarray:
        """Estimate the channel, with the arrays of `Estimator.estimate`."""
        from mcc_ray.estimators.wiener.solver import filtered  # Numba takes a second to load.

        solver = partial(filtered, predict=self.predict)
        return solve_each(solver, observed, subbands, noise_var, link, tracked=self.track_phase)

    def estimate_with_numpy(
        self, observed: np.ndarray, subbands: np.ndarray, noise_var: np.ndarray, link: Link
    ) -> np.ndarray:
        """Do what `estimate` does, in plain NumPy. The tracker is the same in both."""
        from mcc_ray.estimators.wiener import reference  # SciPy is slow to load.

        solver = partial(reference.filtered, predict=self.predict)
        return solve_each(solver, observed, subbands, noise_var, link, tracked=self.track_phase)
