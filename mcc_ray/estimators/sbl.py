"""Sparse Bayesian learning on the delay-Doppler grid."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from mcc_ray.channels.panel import to_beams
from mcc_ray.checks import check_field, real_number, whole_number
from mcc_ray.estimators.base import check_grid_settings, checked_windows, mean_power
from mcc_ray.estimators.link import Grid, Link
from mcc_ray.estimators.phase_tracking import track_phase

# The least noise assumed, as a share of the observed power; below it rounding would take over.
_LEAST_NOISE = 1e-9


@dataclass(frozen=True, kw_only=True)
class Sbl:
    """Learn each atom's variance from the window itself, then take the posterior mean.

    The model is `y = A x + noise` with independent Gaussian `x_i` of variance `g_i`, on the atoms
    of `Grid`. All `g_i` start equal, summing to the observed power. With
    `C = A diag(g) A^H + noise_var I`, an iteration is the majorize-minimize step

        g_i <- g_i |a_i^H C^-1 y| / sqrt(a_i^H C^-1 a_i),

    which never lowers the likelihood of y. The estimate follows from `x = diag(g) A^H C^-1 y`.
    It needs no channel statistics.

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

    def __post_init__(self) -> None:
        check_field(self, "iterations", whole_number, least=0, most=10_000)
        check_field(self, "rank_tolerance", real_number, least=0, most=1)
        check_grid_settings(self)

    def estimate(
        self, observed: np.ndarray, subbands: np.ndarray, noise_var: np.ndarray, link: Link
    ) -> np.ndarray:
        """Estimate the channel, with the arrays of `Estimator.estimate`."""
        from mcc_ray.estimators import learning  # Numba takes a second to load.

        observed, subbands, noise_var = checked_windows(observed, subbands, noise_var, link)
        found = track_phase(observed, subbands, noise_var, link) if self.track_phase else None
        observed = found.steadied if found else observed
        batch, antennas, slots, width = observed.shape
        link = link if self.predict else replace(link, ahead_ms=0)
        grid = Grid.of(
            link, slots, self.delay_oversampling, self.doppler_oversampling, self.guard_cells
        )
        subband = learning.subband_of(grid)
        windows = observed.astype(complex, order="C")
        windows = to_beams(windows, link.panel) if self.beams else windows
        windows = windows.reshape(-1, 1, slots, width)
        power = mean_power(windows)
        heard = power > 0
        scale = np.sqrt(power)
        noise = np.repeat(noise_var, antennas) / np.where(heard, power, 1)
        noise = np.maximum(noise, _LEAST_NOISE)
        ranks = subband.ranks(self.rank_tolerance * np.minimum(noise, 1)) * heard
        taps = np.zeros((len(windows), 1, grid.delays), dtype=complex)
        for spectra, rows in learning.lanes_by_rank(grid, ranks):
            spectra.start(subbands[rows // antennas], noise[rows], 1 / grid.delays)
            spectra.observe(windows[rows] / scale[rows, None, None, None])
            for _ in range(self.iterations):
                spectra.learn()
            taps[rows] = spectra.taps() * scale[rows, None, None]
        if not np.isfinite(taps).all():
            raise FloatingPointError("sbl: rounding made a covariance indefinite.")
        taps = taps.reshape(batch, antennas, grid.delays)
        latest = (to_beams(taps, link.panel, inverse=True) if self.beams else taps) @ subband.band
        latest = latest.astype(np.result_type(observed, 1j), copy=False)
        return found.restore(latest) if found else latest
