"""What `Wiener` and `Greedy` share. Neither is told a prior or a limit of delay."""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from mcc_ray.channels.panel import Panel, to_beams
from mcc_ray.estimators.base import checked_windows
from mcc_ray.estimators.link import Link

_FEW_ANTENNAS = 32

Solver = Callable[[np.ndarray, np.ndarray, float, Link], np.ndarray]
"""Takes a (beam, slot, M) window, its subbands, noise variance and link to (beam, k * M)."""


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
        beams = _to_beams(window.astype(complex, order="C"), link.panel)
        band = _at_unit_power(solve, beams, subbands[entry], noise_var[entry], link)
        bands[entry] = _to_beams(band, link.panel, inverse=True)
    return bands


def _to_beams(signal: np.ndarray, panel: Panel | None, inverse: bool = False) -> np.ndarray:
    """Do what `to_beams` does for one (antenna, ...), as a product where that is faster."""
    if len(signal) > _FEW_ANTENNAS:
        return to_beams(signal[None], panel, inverse=inverse)[0]
    flat = _beam_matrix(len(signal), panel, inverse) @ signal.reshape(len(signal), -1)
    return flat.reshape(signal.shape)


@lru_cache(maxsize=16)
def _beam_matrix(antennas: int, panel: Panel | None, inverse: bool) -> np.ndarray:
    return to_beams(np.eye(antennas, dtype=complex)[None], panel, inverse=inverse)[0]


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
