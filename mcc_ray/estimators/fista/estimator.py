"""Sliding-window sparse recovery on a delay-Doppler grid."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mcc_ray.checks import flag, real_number, whole_number
from mcc_ray.estimators.base import checked_windows, to_antennas, to_beams
from mcc_ray.estimators.fista import reference
from mcc_ray.estimators.fista.schedule import Schedule
from mcc_ray.estimators.link import Grid, Link


@dataclass(frozen=True, kw_only=True)
class Fista:
    """FISTA from zero on `|y - A x|^2 + lambda |x|_1`, where A's atoms have unit-modulus entries.

    With n atoms, T slots and M tones a subband, `lambda = sqrt(2 sigma^2 n log(n) / (M T))`, and
    the step is 1 / L for L the squared spectral norm of A. 500 iterations have not converged, so
    every setting here changes the answer.
    """

    name: ClassVar[str] = "fista"

    iterations: int = 500
    lambda_scale: float = 1.0
    step_scale: float = 1.0
    restart_every: int = 0
    """Drop the momentum after every so many iterations; 0 for never."""
    tolerance: float = 0.0
    """Stop once 25 iterations move the estimate by at most this share of its norm; 0 for never."""
    delay_oversampling: int = 2
    doppler_oversampling: int = 4
    guard_cells: int = 2
    """Resolution cells added at both ends of the delays."""
    beams: bool = True
    """Solve for each DFT beam across the antennas, or else for each antenna."""

    def __post_init__(self) -> None:
        checked = {
            "iterations": whole_number("iterations", self.iterations, least=1, most=10**6),
            "lambda_scale": real_number("lambda_scale", self.lambda_scale, least=0),
            "step_scale": real_number("step_scale", self.step_scale, above=0, most=1),
            "restart_every": whole_number("restart_every", self.restart_every, least=0, most=10**6),
            "tolerance": real_number("tolerance", self.tolerance, least=0),
            "guard_cells": whole_number("guard_cells", self.guard_cells, least=0),
            "beams": flag("beams", self.beams),
        }
        for field in ("delay_oversampling", "doppler_oversampling"):
            checked[field] = whole_number(field, getattr(self, field), least=1, most=64)
        for field, value in checked.items():
            object.__setattr__(self, field, value)

    def grid(self, link: Link, slots: int) -> Grid:
        """Return the grid that this estimator uses for a window of `slots` slots."""
        return Grid.of(
            link, slots, self.delay_oversampling, self.doppler_oversampling, self.guard_cells
        )

    def estimate(
        self, observed: np.ndarray, subbands: np.ndarray, noise_var: np.ndarray, link: Link
    ) -> np.ndarray:
        """Return the latest slot's channel, (batch, antenna, k * M) complex64.

        observed: (batch, antenna, slot, M), oldest slot first.
        subbands: (batch, slot). noise_var: (batch,).
        """
        from mcc_ray.estimators.fista import solver  # Numba takes a second to load.

        return self._estimate(solver.solve, observed, subbands, noise_var, link)

    def estimate_with_numpy(
        self, observed: np.ndarray, subbands: np.ndarray, noise_var: np.ndarray, link: Link
    ) -> np.ndarray:
        """Return what `estimate` does, from the dense matrix in complex128."""
        return self._estimate(reference.solve, observed, subbands, noise_var, link)

    def _estimate(
        self,
        solve: Callable[..., np.ndarray],
        observed: np.ndarray,
        subbands: np.ndarray,
        noise_var: np.ndarray,
        link: Link,
    ) -> np.ndarray:
        observed, subbands, noise_var = checked_windows(observed, subbands, noise_var, link)
        batch, antennas, slots, tones = observed.shape
        grid = self.grid(link, slots)
        atoms_term = 2 * grid.atoms * math.log(grid.atoms) / (tones * slots)
        latest = solve(
            grid,
            (to_beams(observed) if self.beams else observed).reshape(-1, slots, tones),
            np.repeat(subbands, antennas, axis=0),
            np.repeat(self.lambda_scale * np.sqrt(noise_var * atoms_term), antennas),
            Schedule(self.iterations, self.step_scale, self.restart_every, self.tolerance),
        ).reshape(batch, antennas, link.band_tones)
        return to_antennas(latest) if self.beams else latest
