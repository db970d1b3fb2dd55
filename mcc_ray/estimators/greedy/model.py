"""The atoms and the constants that define `Greedy`."""

import math
from dataclasses import replace

from mcc_ray.estimators.link import Grid, Link

OVERSAMPLING = 3
NORM_SHARE = 0.02
"""The share of an atom's squared norm that is added to what remains of it."""
EM_STEPS = 2
LEAST_NOISE = 1e-9
"""As a share of the observed power. Below it rounding would take over."""


def grid_of(link: Link, slots: int) -> Grid:
    """Return the atoms: the whole period of delay, and the Dopplers out to the link's limit."""
    unlimited = replace(link, min_delay_ns=0, max_delay_ns=1e6 / link.tone_spacing_khz)
    grid = Grid.of(unlimited, slots, OVERSAMPLING, OVERSAMPLING, guard_cells=0)
    # One slot fits all Dopplers equally well, and the tie goes to 0.
    return grid if slots > 1 else replace(grid, max_doppler=0)


def least_gain(noise_var: float, beams: int) -> float:
    """Return the gain below which an atom is taken for noise."""
    return noise_var * (beams + 5 * math.sqrt(beams))


def most_picks(max_atoms: int, observations: int) -> int:
    """Return the number of atoms at which the search ends."""
    return max(1, min(max_atoms, observations // 3))
