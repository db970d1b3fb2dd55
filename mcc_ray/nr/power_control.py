"""The power of a sounding, by TS 38.213 clause 7.3.1, and the noise that it meets."""

import numpy as np

_THERMAL_DBM_PER_HZ = -174.0
_CONTROLLED_WIDTH_KHZ = 180.0


def sounding_power_dbm(
    loss_db: np.ndarray, width_khz: float, *, p0_dbm: float, alpha: float, most_dbm: float
) -> np.ndarray:
    """Return what terminals send in a sounding that spans this width, under open-loop control."""
    wanted_dbm = p0_dbm + 10 * np.log10(width_khz / _CONTROLLED_WIDTH_KHZ) + alpha * loss_db
    return np.minimum(wanted_dbm, most_dbm)


def noise_dbm(width_khz: float, noise_figure_db: float) -> float:
    """Return a receiver's noise in this width."""
    return _THERMAL_DBM_PER_HZ + 10 * float(np.log10(1e3 * width_khz)) + noise_figure_db
