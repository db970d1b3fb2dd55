"""Sliding-window sparse recovery on a delay-Doppler grid."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mcc_ray.channels.panel import to_beams
from mcc_ray.common.checks import check_field, real_number, whole_number
from mcc_ray.estimators.base import check_grid_settings, checked_windows
from mcc_ray.estimators.fista import reference
from mcc_ray.estimators.fista.schedule import Schedule
from mcc_ray.estimators.link import Grid, Link
from mcc_ray.estimators.needs import Needs, grid_of, needs_on_grid
from mcc_ray.estimators.phase_tracking import track_phase


@dataclass(frozen=True, kw_only=True)
class Fista:
    """FISTA from zero on `|y - A x|^2 + lambda |x|_1`, where A's atoms have unit-modulus entries.

    With n atoms, T slots and M tones a subband, `lambda = sqrt(2 sigma^2 n log(n) / (M T))`, and
    the step is 1 / L for L the squared spectral norm of A. 500 iterations have not converged, so
    every setting here changes the answer.

    With several cyclic shifts, the atoms cover the whole delay period at the user's own Dopplers,
    and only those within `Link.own_delays_ns` enter the estimate.

    Attributes:
        iterations: The number of iterations.
        lambda_scale: Multiplies lambda.
        step_scale: Multiplies the step; at most 1.
        restart_every: Drop the momentum after every so many iterations; 0 for never.
        tolerance: Stop once 25 iterations move the estimate by at most this share of its norm;
            0 for never.
        delay_oversampling: Grid points in a resolution cell of delay.
        doppler_oversampling: Grid points in a resolution cell of Doppler.
        guard_cells: Resolution cells added at both ends of the delays.
        beams: Solve for each DFT beam across the antennas, or else for each antenna.
        track_phase: First find and remove each slot's own phase and timing; see `track_phase`.
        predict: Estimate the channel at the time of use, or else in the latest slot.

    Raises:
        InputError: If a setting is out of range.

    Examples:
        Two of three subbands of a flat channel give the third:

        >>> link = Link(tones=24, k=3, tone_spacing_khz=240, interval_ms=5, max_delay_ns=0,
        ...             max_doppler_hz=0)
        >>> latest = Fista().estimate(np.ones((1, 1, 2, 8)), [[0, 2]], [1e-3], link)
        >>> np.allclose(latest, 1, atol=0.1)
        True
    """

    name: ClassVar[str] = "fista"

    iterations: int = 500
    lambda_scale: float = 1.0
    step_scale: float = 1.0
    restart_every: int = 0
    tolerance: float = 0.0
    delay_oversampling: int = 2
    doppler_oversampling: int = 4
    guard_cells: int = 2
    beams: bool = True
    track_phase: bool = False
    predict: bool = True

    def __post_init__(self) -> None:
        check_field(self, "iterations", whole_number, least=1, most=10**6)
        check_field(self, "lambda_scale", real_number, least=0)
        check_field(self, "step_scale", real_number, above=0, most=1)
        check_field(self, "restart_every", whole_number, least=0, most=10**6)
        check_field(self, "tolerance", real_number, least=0)
        check_grid_settings(self)

    def grid(self, link: Link, slots: int) -> Grid:
        """Return the grid that this estimator uses.

        Args:
            link: The band, and the limits of the channel's delays and Dopplers.
            slots: The length of the window.

        Returns:
            The delays and Dopplers of the atoms.
        """
        return grid_of(self, link, slots)

    @property
    def needs(self) -> Needs:
        """What a sweep has to know of it."""
        return needs_on_grid(self)

    def estimate(
        self, observed: np.ndarray, subbands: np.ndarray, noise_var: np.ndarray, link: Link
    ) -> np.ndarray:
        """Estimate the channel in complex64, as `Estimator.estimate` describes."""
        from mcc_ray.estimators.fista import solver  # Numba takes a second to load.

        return self._estimate(solver.solve, observed, subbands, noise_var, link)

    def estimate_with_numpy(
        self, observed: np.ndarray, subbands: np.ndarray, noise_var: np.ndarray, link: Link
    ) -> np.ndarray:
        """Do what `estimate` does, slowly, with the dense matrix in complex128."""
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
        found = track_phase(observed, subbands, noise_var, link) if self.track_phase else None
        observed = found.steadied if found else observed
        batch, antennas, slots, tones = observed.shape
        grid = self.grid(link, slots)
        atoms_term = 2 * grid.atoms * math.log(grid.atoms) / (tones * slots)
        signals = to_beams(observed, link.panel) if self.beams else observed
        latest = solve(
            grid,
            signals.reshape(-1, slots, tones),
            np.repeat(subbands, antennas, axis=0),
            np.repeat(self.lambda_scale * np.sqrt(noise_var * atoms_term), antennas),
            Schedule(self.iterations, self.step_scale, self.restart_every, self.tolerance),
        ).reshape(batch, antennas, link.band_tones)
        latest = to_beams(latest, link.panel, inverse=True) if self.beams else latest
        return found.restore(latest) if found else latest
