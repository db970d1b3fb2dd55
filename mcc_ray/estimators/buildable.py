"""What `Wiener` and `Greedy` share. Neither is told a prior or a limit of delay."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from mcc_ray.channels.panel import to_beams
from mcc_ray.estimators.base import checked_windows
from mcc_ray.estimators.link import Link

Solver = Callable[[np.ndarray, np.ndarray, float, Link], np.ndarray]
"""Takes a (beam, slot, M) window, its subbands, noise variance and link to (beam, k * M)."""


def is_own(link: Link, delays: np.ndarray) -> np.ndarray:
    """Return which of some delays, given in periods, lie in the span of the user's cyclic shift."""
    first, beyond = np.array(link.own_delays_ns) * link.tone_spacing_khz * 1e-6
    # The nudge keeps a delay that lies on an end of the span from slipping past it.
    return (delays - first + 1e-9) % 1 < beyond - first


def solve_each(
    solver: Solver,
    observed: np.ndarray,
    subbands: np.ndarray,
    noise_var: np.ndarray,
    link: Link,
    *,
    tracked: bool,
) -> np.ndarray:
    """Do what `Estimator.estimate` does, one window at a time, on beams of unit mean power."""
    observed, subbands, noise_var = checked_windows(observed, subbands, noise_var, link)
    bands = np.zeros((*observed.shape[:2], link.band_tones), np.result_type(observed, np.complex64))
    solve = partial(_tracked, solver) if tracked else solver
    for entry, window in enumerate(observed):
        beams = to_beams(window[None].astype(complex, order="C"), link.panel)[0]
        band = _at_unit_power(solve, beams, subbands[entry], noise_var[entry], link)
        bands[entry] = to_beams(band[None], link.panel, inverse=True)[0]
    return bands


def _at_unit_power(
    solver: Solver, beams: np.ndarray, subbands: np.ndarray, noise_var: float, link: Link
) -> np.ndarray:
    power = np.vdot(beams, beams).real / beams.size
    if not power:
        return np.zeros((len(beams), link.band_tones), complex)
    size = math.sqrt(power)
    return size * solver(beams * (1 / size), subbands, noise_var / power, link)


def _tracked(
    solver: Solver, beams: np.ndarray, subbands: np.ndarray, noise_var: float, link: Link
) -> np.ndarray:
    """Solve without the radio's errors, and give the estimate those of the latest slot."""
    from mcc_ray.estimators.greedy.tracking import steadied  # Numba takes a second to load.
    from mcc_ray.estimators.wiener.solver import without_others

    def alone(beams: np.ndarray, subbands: np.ndarray, noise_var: float, link: Link) -> np.ndarray:
        window, latest = steadied(beams, subbands, noise_var, link)
        return solver(window, subbands, noise_var, link) * latest

    if link.cyclic_shifts > 1:  # The other users' radios have errors of their own.
        beams = without_others(beams, noise_var, link)
    return _at_unit_power(alone, beams, subbands, noise_var, link)
