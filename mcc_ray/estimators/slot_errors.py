"""The search behind `track_phase`, with a covariance that is given or learned.

Both ways return (batch, slot, 2): the phase at the band's centre in radians, and the timing in ns.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from mcc_ray.channels.panel import to_beams
from mcc_ray.estimators import window_tables as tables
from mcc_ray.estimators.base import mean_power
from mcc_ray.estimators.kernels.likelihood import descend, form_of, guess_phases, steady
from mcc_ray.estimators.link import Grid, Link
from mcc_ray.estimators.sbl import window_spectrum

# Shares of the signal's power and of the noise. Below the first, the search would trust its
# approximations too far. A direction with less signal than the second is left to the noise.
_LEAST_NOISE = 1e-5
_RANK_TOLERANCE = 1e-2
# Steps of learning, before any phase is known and then in turns with the errors. Few antennas
# get fewer of the latter, since the spectrum would only come to fit the wrong phases.
_BLIND_STEPS = 5
_MOST_JOINT_STEPS = 10
_GUARD_WEIGHT = 0.01
_TIMING_TERMS = 3
_MOST_EXPANSIONS = 4
_SMALL_SLOPE = 0.05
# Where no timing error is stated: the slopes' variance in the trial, and what they must add to the
# log-likelihood beyond 1 for each slot. By chance they add about 1/2 for each slot.
_TRIAL_VARIANCE = 0.25
_EVIDENCE = 10.0


class _Window:
    """One window's errors so far, in the terms of `kernels.likelihood`."""

    def __init__(
        self, signals: np.ndarray, subbands: np.ndarray, noise_var: float, link: Link
    ) -> None:
        self.signals, self.noise_var = signals, noise_var
        self.centres = subbands - (link.k - 1) / 2
        self.slope_per_ns = 2e-6 * np.pi * link.tone_spacing_khz * link.subband_tones
        self.concentration = concentration_of(link.phase_error_deg)
        self.variance = (self.slope_per_ns * link.timing_error_ns) ** 2 / 3
        self.errors, self.cost = np.zeros((len(subbands), 2)), 0.0

    def start(self, inverses: np.ndarray, projection: np.ndarray) -> None:
        """Find the errors from nothing."""
        form = self._form(inverses, projection, _TIMING_TERMS)
        if self.variance:
            self.cost, self.errors = self._from_nothing(form, self.variance)
            return
        phases_only = np.ascontiguousarray(form[::_TIMING_TERMS, ::_TIMING_TERMS])
        self.cost, self.errors = self._from_nothing(phases_only, 0.0)
        trial = self._descend(form, _TRIAL_VARIANCE, self.errors.copy())
        # Noise beyond what was stated inflates the gain as much as it does the cost.
        if self.cost - trial > (len(self.errors) + _EVIDENCE) * max(1, trial / self.signals.size):
            self.cost, self.errors = self._from_nothing(form, _TRIAL_VARIANCE)
            self.variance = float(np.mean(self.errors[:, 1] ** 2))

    def improve(self, inverses: np.ndarray, projection: np.ndarray) -> None:
        """Go on from the errors so far."""
        form = self._form(inverses, projection, _TIMING_TERMS if self.variance else 1)
        self.cost = self._descend(form, self.variance, self.errors)

    def reassess_noise(self, least: float) -> None:
        """Scale the noise by the cost of an entry, which is about 1 if the model is right."""
        self.noise_var = max(least, self.noise_var * self.cost / self.signals.size)

    def result(self) -> np.ndarray:
        """Return the phase at the band's centre and the timing, (slot, 2)."""
        phases, slopes = self.errors.T
        return np.column_stack([phases + slopes * self.centres, slopes / self.slope_per_ns])

    def _form(self, inverses: np.ndarray, projection: np.ndarray, terms: int) -> np.ndarray:
        return form_of(self.signals, self.errors, inverses, projection, self.noise_var, terms)

    def _descend(self, form: np.ndarray, variance: float, errors: np.ndarray) -> float:
        return descend(form, self.centres, self.concentration, stiffness_of(variance), errors)

    def _from_nothing(self, form: np.ndarray, variance: float) -> tuple[float, np.ndarray]:
        """Descend from the least eigenvector and, if errors are small, from none; keep the best."""
        starts = np.zeros((2 if self.concentration else 1, *self.errors.shape))
        guess_phases(form, stiffness_of(variance), starts[0])
        costs = [self._descend(form, variance, errors) for errors in starts]
        return min(costs), starts[costs.index(min(costs))]


def stiffness_of(variance: float) -> float:
    """Return that of slopes with this variance, which may be 0."""
    return 1 / max(variance, 1e-12)


def concentration_of(limit_deg: float) -> float:
    """Return that of a von Mises distribution with about the mean cosine of the uniform one."""
    if limit_deg in (0, 180):
        return 0.0
    limit = max(math.radians(limit_deg), 1e-4)
    cosine = math.sin(limit) / limit
    return cosine * (2 - cosine**2) / (1 - cosine**2)


def with_covariance(
    observed: np.ndarray,
    subbands: np.ndarray,
    noise_var: np.ndarray,
    link: Link,
    lags: np.ndarray,
    beams: bool,
) -> np.ndarray:
    """Return the errors, given the `needed_lags` of each beam or antenna."""
    basis, powers = tables.subband_basis(lags, link.subband_tones)
    noise_var = np.maximum(noise_var, _LEAST_NOISE * powers.sum() / link.subband_tones)
    between = [tables.between_subbands(tables.to_tones(beam, basis), basis) for beam in lags]
    found = np.empty((*subbands.shape, 2))
    for entries in tables.alike(subbands, noise_var):
        sounded, noise = subbands[entries[0]], noise_var[entries[0]]
        # One beam may hold the power of all.
        rank = max(1, int(np.count_nonzero(powers * len(lags) >= _RANK_TOLERANCE * noise)))
        projection = np.ascontiguousarray(basis[:, -rank:].conj())
        factors = (tables.window_factor(b[..., -rank:, -rank:], sounded, noise) for b in between)
        lower = np.tril([lapack.zpotri(factor, lower=1)[0] for factor in factors])
        inverses = np.ascontiguousarray(lower + np.tril(lower, -1).conj().mT)
        for entry in entries:
            signals = observed[entry : entry + 1].astype(complex, order="C")
            signals = to_beams(signals, link.panel) if beams else signals
            window = _Window(signals[0], sounded, noise, link)
            window.start(inverses, projection)
            for _ in range(_MOST_EXPANSIONS if window.variance else 0):
                slopes = window.errors[:, 1].copy()
                window.improve(inverses, projection)
                if np.abs(window.errors[:, 1] - slopes).max() < _SMALL_SLOPE:
                    break
            found[entry] = window.result()
    return found


def with_learned_spectrum(
    observed: np.ndarray, subbands: np.ndarray, noise_var: np.ndarray, link: Link
) -> np.ndarray:
    """Return the errors, learning for each window one spectrum that its antennas share.

    The delays are learned first from each slot on its own, which no phase can disturb. A flat
    start would let wrong phases move the whole channel to other delays, and stay there.
    The noise may rise above what is stated, since a recording brings noise of its own.
    """
    _, antennas, slots, width = observed.shape
    grid, profile = _grid_and_profile(link, slots)
    signals = observed.astype(complex, order="C")
    power = mean_power(signals)
    heard = power > 0
    power[~heard] = 1
    signals /= np.sqrt(power)[:, None, None, None]
    noise = np.maximum(noise_var / power, _LEAST_NOISE)
    ranks = window_spectrum.subband_of(grid).ranks(_RANK_TOLERANCE * np.minimum(noise, 1)) * heard
    found = np.zeros((*subbands.shape, 2))
    for (spectra, rows), (blind, _) in zip(
        window_spectrum.lanes_by_rank(grid, ranks, antennas),
        window_spectrum.lanes_by_rank(
            replace(grid, slots=1, max_doppler=0), ranks, antennas * slots
        ),
        strict=True,
    ):
        blind.start(subbands[rows, :1], noise[rows], profile)
        blind.observe(signals[rows].reshape(len(rows), -1, 1, width))
        for _ in range(_BLIND_STEPS):
            blind.learn(bold=True)
        spectra.start(subbands[rows], noise[rows], blind.arrays.variances)
        windows = [_Window(signals[r], subbands[r], noise[r], link) for r in np.unique(rows)]
        for window, inverse in zip(windows, spectra.inverses(), strict=False):
            window.start(inverse[None], spectra.projection)
        steadied = signals[rows]
        for _ in range(min(2 * antennas, _MOST_JOINT_STEPS)):
            for lane, window in enumerate(windows):
                steady(window.signals, window.errors, steadied[lane])
                window.reassess_noise(noise[rows[lane]])
                spectra.arrays.noise[lane] = window.noise_var
            spectra.observe(steadied)
            spectra.learn(bold=True)
            for window, inverse in zip(windows, spectra.inverses(), strict=False):
                window.improve(inverse[None], spectra.projection)
        found[rows[: len(windows)]] = [window.result() for window in windows]
    return found


def _grid_and_profile(link: Link, slots: int) -> tuple[Grid, np.ndarray]:
    """Return a grid with room for the timing errors, and (delay, 1, 1) powers to start from."""
    inner = Grid.of(link, slots, guard_cells=0).shared(link)
    cells_per_ns = 1e-6 * link.tone_spacing_khz * link.band_tones
    grid = Grid.of(link, slots, guard_cells=1 + round(link.timing_error_ns * cells_per_ns))
    grid = grid.shared(link)
    places = (grid.first_delay - inner.first_delay + np.arange(grid.delays)) % grid.delay_period
    weights = np.where(places < inner.delays, 1, _GUARD_WEIGHT)
    return grid, (weights / weights.sum())[:, None, None]
