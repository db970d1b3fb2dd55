"""Finds each slot's phase and timing as those with which a few atoms explain a window best.

It needs no limit of delay, and so serves `Wiener` too. The errors are (slot, phase and slope), in
the terms of `kernels.likelihood`.
"""

from dataclasses import replace

import numpy as np

from mcc_ray.estimators.greedy import autofocus, model
from mcc_ray.estimators.greedy.search import Pursuit
from mcc_ray.estimators.greedy.window import Fit, Window
from mcc_ray.estimators.kernels.likelihood import descend, steady
from mcc_ray.estimators.link import Grid, Link
from mcc_ray.estimators.slot_errors import concentration_of, stiffness_of

# The atoms in each round, first for every start and then for the best. Many atoms at once would
# only come to fit the wrong phases.
_TRIAL_ATOMS = (8, 16)
_FINAL_ATOMS = (32, 64)
_STARTS = 3
_TERMS = 3
_LEAST_NOISE = 1e-5
# Up to this phase error the search starts from no error. Beyond this slope it needs a first guess.
_SMALL_PHASE_DEG = 60
_SMALL_SLOPE = 0.5
# A wrong common delay shows as a slope in all slots, so the slopes must be free to show it.
_LEAST_VARIANCE = 0.02


def steadied(
    beams: np.ndarray, subbands: np.ndarray, noise_var: float, link: Link
) -> tuple[np.ndarray, np.ndarray]:
    """Take a (beam, slot, M) window of unit mean power to the same without its errors.

    Also returns the latest slot's factor over the band, (k * M,).
    """
    tracker = _Tracker(beams, subbands, max(noise_var, _LEAST_NOISE), link)
    errors = tracker.errors() if len(subbands) > 1 else np.zeros((1, 2))
    phase, slope = errors[-1]
    places = (np.arange(link.band_tones) + 0.5) / link.subband_tones - 0.5 - subbands[-1]
    return tracker.without(errors), np.exp(1j * (phase - slope * places))


class _Tracker:
    def __init__(
        self, beams: np.ndarray, subbands: np.ndarray, noise_var: float, link: Link
    ) -> None:
        self._beams, self._subbands, self._noise_var = beams, subbands, noise_var
        self._grid = model.grid_of(link, len(subbands))
        self._centres = subbands - (link.k - 1) / 2
        width_khz = link.tone_spacing_khz * link.subband_tones
        self._slope_limit = 2e-6 * np.pi * width_khz * link.timing_error_ns
        self._is_small = 0 < link.phase_error_deg <= _SMALL_PHASE_DEG
        self._concentration = concentration_of(link.phase_error_deg) * self._is_small

    def errors(self) -> np.ndarray:
        """Return the most probable errors that the search finds."""
        grid, stated = self._grid, self._slope_limit**2 / 3
        start = np.zeros((grid.slots, 2))
        if self._slope_limit > _SMALL_SLOPE:
            start[:, 1] = autofocus.aligning_slopes(self._beams, self._slope_limit)
            start[:, 0] = -start[:, 1] * self._centres
        starts, first_grid, variance = [start], grid, stated
        if not self._is_small:
            # A guess gives one path the Doppler 0, so the others may lie twice as far out.
            reach = min(2 * grid.max_doppler, (grid.doppler_period - 1) // 2)
            first_grid, variance = replace(grid, max_doppler=reach), max(stated, _LEAST_VARIANCE)
            aligned = self.without(start * [0, 1])
            for phases in autofocus.focusing_phases(aligned, self._subbands, first_grid, _STARTS):
                starts.append(np.column_stack([phases, start[:, 1]]))
        for atoms, on in zip(_TRIAL_ATOMS, (first_grid, grid), strict=True):
            costs = [self._improve(errors, on, atoms, variance) for errors in starts]
        errors = starts[np.argmin(costs)]
        for atoms, allowed in zip(_FINAL_ATOMS, (variance, stated), strict=True):
            self._improve(errors, grid, atoms, allowed)
        return errors

    def without(self, errors: np.ndarray) -> np.ndarray:
        """Return the window without these errors."""
        window = np.empty_like(self._beams)
        steady(self._beams, errors, window)
        return window

    def _improve(self, errors: np.ndarray, grid: Grid, atoms: int, variance: float) -> float:
        """Pick atoms, and move the errors to suit them. Return the energy that is left."""
        window = Window(self.without(errors), self._subbands, grid)
        most = model.most_picks(atoms, window.observations)
        least_gain = model.least_gain(self._noise_var, len(self._beams))
        fit = window.fit(Pursuit(window, most).picked(least_gain, most))
        if not fit.places.size:
            return np.inf
        noise_var = max(self._noise_var, window.noise_left(fit))
        form = self._form(errors, window, fit) / noise_var
        cost = descend(form, self._centres, self._concentration, stiffness_of(variance), errors)
        # A slope that all slots share is a delay of the channel.
        errors += errors[:, 1].mean() * np.column_stack([self._centres, -np.ones(grid.slots)])
        if not self._is_small:
            turn = 2 * np.pi * _middle_doppler(window, fit) / grid.doppler_period
            errors[:, 0] += turn * np.arange(1 - grid.slots, 1)
        return cost * noise_var

    def _form(self, errors: np.ndarray, window: Window, fit: Fit) -> np.ndarray:
        """Return Q of `kernels.likelihood` for the energy outside the atoms' span."""
        straight = self.without(errors * [0, 1])
        beams, slots, width = straight.shape
        places = (np.arange(width) - (width - 1) / 2) / width
        powers = places[:, None] ** np.arange(2 * _TERMS - 1)
        dopplers, delays = fit.places
        over_slots = window.over_time(dopplers) * window.over_subbands(delays)[self._subbands]
        over_tones = powers[:, :_TERMS, None] * fit.over_tones.conj()[:, None]
        parts = straight.reshape(-1, width) @ over_tones.reshape(width, -1)
        parts = parts.reshape(beams, slots, _TERMS, -1) * over_slots.conj()[:, None]
        parts = parts.transpose(1, 2, 0, 3).reshape(-1, len(delays))
        inside = (parts @ np.linalg.inv(fit.lower()).T).reshape(slots * _TERMS, -1)
        form = -inside.conj() @ inside.T
        moments = np.sum(straight.real**2 + straight.imag**2, axis=0) @ powers
        slot, term = np.arange(slots), np.arange(_TERMS)
        form.reshape(slots, _TERMS, slots, _TERMS)[slot, :, slot] += moments[
            :, term[:, None] + term
        ]
        return form


def _middle_doppler(window: Window, fit: Fit) -> int:
    """Return the step midway between the atoms' Dopplers, where the weak ones count for less.

    A steady turn of the radio's phase cannot be told from a Doppler. This choice keeps the channel
    within the link's limit.
    """
    grid, ridge = window.grid, 1e-2 * window.observations * np.eye(len(fit.gram))
    energies = np.sum(abs(np.linalg.solve(fit.gram + ridge, fit.correlations.T)) ** 2, axis=1)
    steps, half = np.arange(-grid.max_doppler, grid.max_doppler + 1), grid.doppler_period / 2
    distances = (fit.places[0] - steps[:, None] + half) % grid.doppler_period - half
    return int(steps[np.argmin(distances**6 @ energies)])
