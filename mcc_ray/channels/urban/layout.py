"""Nineteen sites on a hexagonal grid with wrap-around, as in clause 7.8.1."""

import numpy as np

BEARINGS_RAD = np.deg2rad([30.0, 150.0, 270.0])
"""Where a site's sectors face. Each looks at a neighbouring site."""

_TURNS = np.exp(1j * np.pi / 3 * np.arange(6))
_STEPS = np.exp(1j * BEARINGS_RAD[0]) * _TURNS
# In site distances, as x + j y.
_SITES = np.concatenate([[0], _STEPS, 2 * _STEPS, _STEPS * (1 + _TURNS[1])])
_COPIES = np.concatenate([[0], _STEPS * (3 + 2 * _TURNS[1])])

SITES = len(_SITES)
SECTORS = SITES * len(BEARINGS_RAD)


def positions_m(uniforms: np.ndarray, isd_m: float, least_m: np.ndarray) -> np.ndarray:
    """Return points that fall uniformly in the central site's hexagon, outside a circle about it.

    With wrap-around all sites are alike, so these stand for users anywhere in the network.

    Args:
        uniforms: (3, user), from 0 to 1.
        isd_m: The distance between sites.
        least_m: (user,), the circle's radius, which is less than half of `isd_m`.

    Returns:
        (user,), as x + j y.
    """
    side, across, outward = uniforms
    hole = (2 * least_m / isd_m) ** 2
    # The area up to an angle a from the middle of a side grows as tan(a) - hole a.
    area = (2 * across - 1) * (np.tan(np.pi / 6) - hole * np.pi / 6)
    angle = (2 * across - 1) * np.pi / 6
    for _ in range(5):  # Newton's steps, which are then exact to a millimetre.
        angle -= (np.tan(angle) - hole * angle - area) / (np.cos(angle) ** -2 - hole)
    radius = np.sqrt(hole + outward * (np.cos(angle) ** -2 - hole)) * isd_m / 2
    return radius * np.exp(1j * angle) * _STEPS[(6 * side).astype(int)]


def from_sites_m(positions: np.ndarray, isd_m: float) -> np.ndarray:
    """Return the way from each site's nearest copy to each of (user,) positions, (user, site)."""
    ways = positions[:, None, None] - isd_m * (_SITES[:, None] + _COPIES)
    nearest = (ways.real**2 + ways.imag**2).argmin(axis=2)
    return positions[:, None] - isd_m * (_SITES + _COPIES[nearest])
