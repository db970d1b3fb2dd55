"""Sparse Bayesian learning on the delay-Doppler grid."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from mcc_ray.channels.panel import to_beams
from mcc_ray.common.checks import check_field, flag, real_number, whole_number
from mcc_ray.estimators.base import check_grid_settings, checked_windows, mean_power
from mcc_ray.estimators.link import Grid, Link
from mcc_ray.estimators.needs import Needs, grid_of, needs_on_grid
from mcc_ray.estimators.phase_tracking import track_phase

# The least noise assumed, as a share of the observed power; below it rounding would take over.
_LEAST_NOISE = 1e-9
_ATOMS_AT_ONCE = 1 << 17


@dataclass(frozen=True, kw_only=True)
class Sbl:
    """Learn each atom's variance from the window itself, then take the posterior mean.

    The model is `y = A x + noise` with independent Gaussian `x_i` of variance `g_i`, on the atoms
    of `Grid`. All `g_i` start equal, summing to the observed power. With
    `C = A diag(g) A^H + noise_var I`, an iteration is the majorize-minimize step

        g_i <- g_i |a_i^H C^-1 y| / sqrt(a_i^H C^-1 a_i),

    which never lowers the likelihood of y. The estimate follows from `x = diag(g) A^H C^-1 y`.
    It needs no channel statistics.

    With several cyclic shifts, the atoms cover the whole delay period at the user's own Dopplers,
    and only those within `Link.own_delays_ns` enter the estimate.

    Attributes:
        iterations: The number of those steps. With 0 this is LMMSE for a flat spectrum. Many more
            than the default make x sparser than a clustered channel is, and the estimate worse.
        beams: Work on each DFT beam, or else on each antenna.
        delay_oversampling: Grid points in a resolution cell of delay.
        doppler_oversampling: Grid points in a resolution cell of Doppler.
        guard_cells: Resolution cells added at both ends of the delays.
        rank_tolerance: A direction within a subband is dropped if the signal expected in it is
            below this share of the noise. 0 keeps them all, and is much slower.
        track_phase: First find and remove each slot's own phase and timing; see `track_phase`.
        predict: Estimate the channel at the time of use, or else in the latest slot.
        joint: Learn the variances of all beams together, as a sum of clusters that each have a
            profile over beams, delays and Dopplers. It takes a third more steps.

    Raises:
        InputError: If a setting is out of range.

    Examples:
        Two of three subbands of a flat channel give the third:

        >>> link = Link(tones=24, k=3, tone_spacing_khz=240, interval_ms=5, max_delay_ns=0,
        ...             max_doppler_hz=0)
        >>> latest = Sbl().estimate(np.ones((1, 1, 2, 8)), [[0, 2]], [1e-3], link)
        >>> np.allclose(latest, 1, atol=0.1)
        True
    """

    name: ClassVar[str] = "sbl"

    iterations: int = 8
    beams: bool = True
    delay_oversampling: int = 2
    doppler_oversampling: int = 4
    guard_cells: int = 2
    rank_tolerance: float = 1e-2
    track_phase: bool = False
    predict: bool = True
    joint: bool = False

    def __post_init__(self) -> None:
        check_field(self, "iterations", whole_number, least=0, most=10_000)
        check_field(self, "rank_tolerance", real_number, least=0, most=1)
        check_field(self, "joint", flag)
        check_grid_settings(self)

    @property
    def needs(self) -> Needs:
        """What a sweep has to know of it."""
        return replace(needs_on_grid(self), matrix_bytes=self._matrix_bytes)

    def _matrix_bytes(self, prior: object, link: Link, slots: int, noise_var: float) -> int:
        from mcc_ray.estimators.kernels.lanes import DOUBLE_LANES

        grid = grid_of(self, link, slots)
        _, (rank,) = self._noise_and_ranks(grid, np.array([noise_var]), np.ones(1))
        return 16 * DOUBLE_LANES * (slots * int(rank)) ** 2

    def estimate(
        self, observed: np.ndarray, subbands: np.ndarray, noise_var: np.ndarray, link: Link
    ) -> np.ndarray:
        """Estimate the channel, with the arrays of `Estimator.estimate`."""
        from mcc_ray.estimators.sbl import window_spectrum  # Numba takes a second to load.

        observed, subbands, noise_var = checked_windows(observed, subbands, noise_var, link)
        found = track_phase(observed, subbands, noise_var, link) if self.track_phase else None
        observed = found.steadied if found else observed
        grid = grid_of(self, link, observed.shape[2])
        windows = observed.astype(complex, order="C")
        windows = to_beams(windows, link.panel) if self.beams else windows
        if self.joint and windows.shape[1] > 1:
            array = link.panel.shape if link.panel else (1, windows.shape[1], 1)
            taps = np.empty((*windows.shape[:2], grid.delays), complex)
            step = _ATOMS_AT_ONCE // (windows.shape[1] * grid.atoms) or 1
            for some in (slice(first, first + step) for first in range(0, len(windows), step)):
                taps[some] = self._together(
                    grid, windows[some], subbands[some], noise_var[some], array
                )
        else:
            taps = self._apart(grid, windows, subbands, noise_var)
        if not np.isfinite(taps).all():
            raise FloatingPointError("sbl: rounding made a covariance indefinite.")
        taps = to_beams(taps, link.panel, inverse=True) if self.beams else taps
        latest = (taps @ window_spectrum.subband_of(grid).band).astype(
            np.result_type(observed, 1j), copy=False
        )
        return found.restore(latest) if found else latest

    def _apart(
        self, grid: Grid, windows: np.ndarray, subbands: np.ndarray, noise_var: np.ndarray
    ) -> np.ndarray:
        """Take (batch, beam, slot, M) to the expected gains, (batch, beam, delay)."""
        from mcc_ray.estimators.sbl import window_spectrum

        batch, beams, slots, width = windows.shape
        windows = windows.reshape(-1, 1, slots, width)
        power = mean_power(windows)
        noise, ranks = self._noise_and_ranks(grid, np.repeat(noise_var, beams), power)
        scale = np.sqrt(power)
        taps = np.zeros((len(windows), 1, grid.delays), dtype=complex)
        for spectra, rows in window_spectrum.lanes_by_rank(grid, ranks):
            spectra.start(subbands[rows // beams], noise[rows], 1 / grid.delays)
            spectra.observe(windows[rows] / scale[rows, None, None, None])
            for _ in range(self.iterations):
                spectra.learn()
            taps[rows] = spectra.taps() * scale[rows, None, None]
        return taps.reshape(batch, beams, grid.delays)

    def _together(
        self,
        grid: Grid,
        windows: np.ndarray,
        subbands: np.ndarray,
        noise_var: np.ndarray,
        array: tuple[int, int, int],
    ) -> np.ndarray:
        """Do what `_apart` does, for beams that unfold to `array`."""
        from mcc_ray.estimators.sbl import joint_spectrum, window_spectrum

        batch, beams, slots, width = windows.shape
        scale = np.sqrt(np.where((power := mean_power(windows)) > 0, power, 1))
        windows = (windows / scale[:, None, None, None]).reshape(-1, slots, width)
        noise = np.repeat(np.maximum(noise_var / scale**2, _LEAST_NOISE * beams), beams)
        powers = mean_power(windows)
        _, ranks = self._noise_and_ranks(grid, noise, powers)
        signals = window_spectrum.Signals(
            grid, windows, np.repeat(subbands, beams, axis=0), noise, ranks
        )
        steps = math.ceil(4 * self.iterations / 3)
        taps = joint_spectrum.learned_taps(grid, signals, powers.reshape(batch, *array), steps)
        return taps * scale[:, None, None]

    def _noise_and_ranks(
        self, grid: Grid, noise_var: np.ndarray, power: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each signal's noise over its power, and its directions: none if it is silent."""
        from mcc_ray.estimators.sbl import window_spectrum

        noise = np.maximum(noise_var / np.where(power > 0, power, 1), _LEAST_NOISE)
        ranks = window_spectrum.subband_of(grid).ranks(self.rank_tolerance * np.minimum(noise, 1))
        return noise, ranks * (power > 0)
