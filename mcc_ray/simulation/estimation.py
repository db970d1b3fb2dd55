"""The second step: have the estimator rebuild the band, and check what it returns."""

import numpy as np

from mcc_ray.common.errors import InputError
from mcc_ray.estimators import Estimator
from mcc_ray.simulation.observation import Windows


def estimate(estimator: Estimator, windows: Windows, label: str) -> np.ndarray:
    """Return the estimates, (solve, antenna, k * M).

    Raises:
        InputError: They have another shape, or are not finite. The message calls it `label`.
    """
    given = windows.observed, windows.subbands, windows.noise_var, windows.link
    bands, wanted = np.asarray(estimator.estimate(*given)), windows.truth.shape
    if bands.shape != wanted or bands.dtype.kind not in "iufc":
        raise InputError(
            f"Estimator {label!r} must return numbers of the shape (batch, antenna, k * M) = "
            f"{wanted}, but returned {bands.dtype} of the shape {bands.shape}"
        )
    if not np.isfinite(bands).all():
        raise InputError(f"Estimator {label!r} returned NaN or infinity")
    return bands
