"""The estimator role, and what the built-in estimators share."""

import math
from typing import Protocol, runtime_checkable

import numpy as np

from mcc_ray.channels.panel import checked_panel
from mcc_ray.common.checks import check_field, flag, whole_number
from mcc_ray.common.errors import InputError
from mcc_ray.estimators.link import Link


@runtime_checkable
class Estimator(Protocol):
    """Anything that rebuilds the whole band from a window of sounded subbands."""

    def estimate(
        self, observed: np.ndarray, subbands: np.ndarray, noise_var: np.ndarray, link: Link
    ) -> np.ndarray:
        """Estimate the channel `link.ahead_ms` after the latest slot, for each entry on its own.

        Args:
            observed: (batch, antenna, slot, M), oldest slot first.
            subbands: (batch, slot), the subband that each slot sounded.
            noise_var: (batch,), the noise variance of one observed entry.
            link: The band, and the limits of the channel's delays and Dopplers.

        Returns:
            (batch, antenna, k * M).

        Raises:
            InputError: In the built-in estimators, if an array has the wrong shape or values.
        """
        ...


def checked_windows(
    observed: np.ndarray, subbands: np.ndarray, noise_var: np.ndarray, link: Link
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the arguments of `Estimator.estimate` as arrays, or say which is wrong."""
    observed, subbands = np.asarray(observed), np.asarray(subbands)
    if observed.ndim != 4 or observed.shape[3] != link.subband_tones or 0 in observed.shape[1:]:
        raise InputError(
            f"observed: expected the shape (batch, antenna, slot, {link.subband_tones}), "
            f"got {observed.shape}."
        )
    if not np.isfinite(observed).all():
        raise InputError("observed: holds NaN or infinity.")
    batch, antennas, slots, _ = observed.shape
    checked_panel(link.panel, antennas)
    if subbands.shape != (batch, slots):
        raise InputError(f"subbands: expected the shape {(batch, slots)}, got {subbands.shape}.")
    if ((subbands < 0) | (subbands >= link.k) | (subbands % 1 != 0)).any():
        raise InputError(f"subbands: must be whole numbers from 0 to {link.k - 1}.")
    noise_var = np.asarray(noise_var, dtype=float)
    if noise_var.shape not in ((), (batch,)):
        raise InputError(f"noise_var: expected the shape {(batch,)}, got {noise_var.shape}.")
    if not (np.isfinite(noise_var) & (noise_var >= 0)).all():
        raise InputError("noise_var: must be finite and not negative.")
    return observed, subbands.astype(np.int64), np.broadcast_to(noise_var, (batch,))


def check_grid_settings(estimator: object) -> None:
    """Check the settings that `Fista` and `Sbl` share."""
    check_field(estimator, "delay_oversampling", whole_number, least=1, most=64)
    check_field(estimator, "doppler_oversampling", whole_number, least=1, most=64)
    check_field(estimator, "guard_cells", whole_number, least=0)
    for name in ("beams", "track_phase", "predict"):
        check_field(estimator, name, flag)


def mean_power(windows: np.ndarray) -> np.ndarray:
    """Return the mean power in each of some complex128 (batch, ...) windows, (batch,)."""
    parts = np.ascontiguousarray(windows).view(float)
    return 2 * np.square(parts).reshape(len(parts), math.prod(parts.shape[1:])).mean(axis=1)
