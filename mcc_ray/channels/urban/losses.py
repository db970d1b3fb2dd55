"""What a link loses on its way, by clause 7.4. Distances are along the ground.

All arrays broadcast, and `height_m` is the user's.
"""

import numpy as np

from mcc_ray.channels.urban.network import SCENARIOS

_LIGHT_M_PER_NS = 0.2998


def chance_of_sight(model: str, outdoor_m: np.ndarray, height_m: np.ndarray) -> np.ndarray:
    """Return the probability of a line of sight over the outdoor distance, by table 7.4.2-1."""
    near = np.minimum(18 / outdoor_m, 1)
    if model == "UMi":
        return near + np.exp(-outdoor_m / 36) * (1 - near)
    return (near + np.exp(-outdoor_m / 63) * (1 - near)) * (1 + _above_roofs(outdoor_m, height_m))


def environment_height_m(
    model: str, distance_m: np.ndarray, height_m: np.ndarray, uniforms: np.ndarray
) -> np.ndarray:
    """Return the height that the breakpoint counts from, by note 1 of table 7.4.1-1.

    It is 1 m, but for a high user in UMa it may be one of 12, 15, ... up to 1.5 m below the user.
    `uniforms` are (2, ...), from 0 to 1.
    """
    if model == "UMi":
        return np.ones(np.shape(distance_m))
    odds = _above_roofs(distance_m, height_m)
    choices = (height_m - 13.5) // 3 + 1
    return np.where(uniforms[0] < odds / (1 + odds), 12 + 3 * np.floor(uniforms[1] * choices), 1)


def path_loss_db(
    model: str,
    carrier_ghz: float,
    distance_m: np.ndarray,
    height_m: np.ndarray,
    in_sight: np.ndarray,
    environment_m: np.ndarray,
) -> np.ndarray:
    """Return the loss without walls and shadowing, by table 7.4.1-1."""
    mast_m = SCENARIOS[model].mast_m
    drop_m, lg_f = mast_m - height_m, np.log10(carrier_ghz)
    lg_d = np.log10(distance_m**2 + drop_m**2) / 2
    clearances_m2 = (mast_m - environment_m) * (height_m - environment_m)
    breakpoint_m = 4 * clearances_m2 * carrier_ghz / _LIGHT_M_PER_NS
    lg_breakpoint = np.log10(breakpoint_m**2 + drop_m**2)
    if model == "UMa":
        near = 28 + 22 * lg_d + 20 * lg_f
        far = 28 + 40 * lg_d + 20 * lg_f - 9 * lg_breakpoint
        hidden = 13.54 + 39.08 * lg_d + 20 * lg_f - 0.6 * (height_m - 1.5)
    else:
        near = 32.4 + 21 * lg_d + 20 * lg_f
        far = 32.4 + 40 * lg_d + 20 * lg_f - 9.5 * lg_breakpoint
        hidden = 22.4 + 35.3 * lg_d + 21.3 * lg_f - 0.3 * (height_m - 1.5)
    seen = np.where(distance_m <= breakpoint_m, near, far)
    return np.where(in_sight, seen, np.maximum(seen, hidden))


def building_loss_db(
    carrier_ghz: float, is_high_loss: np.ndarray, depth_m: np.ndarray, normal: np.ndarray
) -> np.ndarray:
    """Return the loss of the wall and of the way indoors, by table 7.4.3-2, at every carrier."""
    glass, coated_glass, concrete = (
        10 ** (-(fixed_db + db_per_ghz * carrier_ghz) / 10)
        for fixed_db, db_per_ghz in ((2, 0.2), (23, 0.3), (5, 4))
    )
    high_db = 5 - 10 * np.log10(0.7 * coated_glass + 0.3 * concrete) + 6.5 * normal
    low_db = 5 - 10 * np.log10(0.3 * glass + 0.7 * concrete) + 4.4 * normal
    return np.where(is_high_loss, high_db, low_db) + 0.5 * depth_m


def _above_roofs(distance_m: np.ndarray, height_m: np.ndarray) -> np.ndarray:
    """Return C of tables 7.4.1-1 and 7.4.2-1. No user of UMa is within 18 m, where it is 0."""
    by_distance = 1.25 * (distance_m / 100) ** 3 * np.exp(-distance_m / 150)
    return (np.maximum(height_m - 13, 0) / 10) ** 1.5 * by_distance
