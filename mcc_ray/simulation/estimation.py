"""The third step: have the estimator rebuild the band, and check what it returns."""

import numpy as np

from mcc_ray.channels.priors import Prior
from mcc_ray.common.errors import InputError
from mcc_ray.estimators import Estimator
from mcc_ray.estimators.needs import needs_of
from mcc_ray.simulation.sounding import Heard


class Receiver:
    """An estimator at work, which is given what it has declared that it needs.

    Args:
        estimator: One of ours, or an opened `Proxy`.
        label: What a message calls it.
    """

    def __init__(self, estimator: Estimator, label: str) -> None:
        self._estimator, self._label = estimator, label
        self._with_prior = needs_of(estimator).with_prior
        self._prior: Prior | None = None

    def estimate(self, heard: Heard) -> np.ndarray:
        """Return the estimates, (solve, antenna, k * M).

        Raises:
            InputError: They have another shape or are not finite, or the user lacks a prior.
        """
        self._bind(heard.prior)
        windows = heard.windows
        given = windows.observed, windows.subbands, windows.noise_var, windows.link
        bands, wanted = np.asarray(self._estimator.estimate(*given)), windows.truth.shape
        if bands.shape != wanted or bands.dtype.kind not in "iufc":
            raise InputError(
                f"Estimator {self._label!r} must return numbers of the shape (batch, antenna, "
                f"k * M) = {wanted}, but returned {bands.dtype} of the shape {bands.shape}"
            )
        if not np.isfinite(bands).all():
            raise InputError(f"Estimator {self._label!r} returned NaN or infinity")
        return bands

    def _bind(self, prior: Prior | None) -> None:
        if self._with_prior is None:
            return
        if prior is None:
            raise InputError(f"Estimator {self._label!r} needs a covariance, and the user has none")
        if prior is not self._prior:  # A user's estimator is sent whole tables for each.
            self._estimator, self._prior = self._with_prior(prior), prior
