"""Moves the atoms of `Greedy` off the grid, and swaps the weakest for better ones.

The constants were chosen by the mean throughput in UMa over the orders 3gpp, random and mcc.
"""

import numpy as np

from mcc_ray.estimators.greedy.search import Pursuit
from mcc_ray.estimators.greedy.window import Fit, Window

# Each stage drops this share of the atoms, picks up to its share of the most, and moves them all.
_DROPPED = 0.5
_STAGES = (0.25, 0.5, 1, 1)
_MOVES = 3
# Shares of an atom's squared norm: `model.NORM_SHARE`, and a ridge that keeps atoms from merging.
_NORM_SHARE = 0.003
_RIDGE = 1e-6
_DAMPINGS = (1e-4, 1e-3, 1e-2, 1e-1)
_LONGEST_MOVE = 1.0  # In steps of the grid.

_Terms = list[tuple[np.ndarray, np.ndarray]]
"""A vector for each atom, as a sum of products of (row, atom) and (M, atom)."""


def refined(window: Window, least_gain: float, most: int, max_doppler: float) -> Fit:
    """Return a fit by at most so many atoms, with Dopplers of up to `max_doppler` grid steps."""
    search, kept = Pursuit(window, most, _NORM_SHARE), None
    for share in _STAGES:
        places = search.picked(least_gain, max(1, round(share * most)), kept)
        places[0] = places[0].clip(-max_doppler, max_doppler)
        fit = window.fit(places)
        if not places.size:
            return fit
        for _ in range(_MOVES):
            fit = _moved(window, fit, max_doppler)
        kept = _strongest(fit, np.inf, int(_DROPPED * len(fit.gram)))
    # The moves have left some atoms with nothing but noise to explain.
    fit = window.fit(_strongest(fit, least_gain, len(fit.gram) - 1))
    return _moved(window, fit, max_doppler)


def _solved(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Return the inverse of the Gram matrix with its ridge, and the gains, (atom, beam)."""
    inverse = np.linalg.inv(fit.gram + _RIDGE * np.diag(fit.gram.diagonal()))
    return inverse, inverse @ fit.correlations.T


def _strongest(fit: Fit, least_loss: float, most: int) -> np.ndarray:
    """Drop the atom that would be missed least, up to `most` times, and return the others' places.

    An atom whose loss would leave `least_loss` or more of energy unexplained stays.
    """
    inverse, gains = _solved(fit)
    kept = np.ones(len(gains), bool)
    for _ in range(most):
        losses = np.vecdot(gains, gains).real / np.where(kept, inverse.diagonal().real, 1)
        atom = np.where(kept, losses, np.inf).argmin()
        if losses[atom] >= least_loss:
            break
        column = inverse[:, atom, None] / inverse[atom, atom]
        gains -= column * gains[atom]
        inverse -= column * inverse[atom]
        kept[atom] = False
    return fit.places[:, kept]


def _moved(window: Window, fit: Fit, max_doppler: float) -> Fit:
    """Return the fit after a damped Gauss-Newton step on all places, if one explains more.

    The gains are eliminated as in Kaufman's variable projection.
    """
    inverse, gains = _solved(fit)
    by_doppler, by_delay = _derivatives(window, fit)
    atoms = [(fit.over_rows, fit.over_tones)]
    with_atoms = np.vstack([_inner(by_doppler, atoms), _inner(by_delay, atoms)])
    mixed = _inner(by_doppler, by_delay)
    gram = np.block(
        [[_inner(by_doppler, by_doppler), mixed], [mixed.conj().T, _inner(by_delay, by_delay)]]
    )
    with_window = [sum(window.correlations(*t) for t in terms) for terms in (by_doppler, by_delay)]
    twice = np.vstack([gains, gains])
    gradient = np.vecdot(twice, np.hstack(with_window).T - with_atoms @ gains).real
    outside = gram - with_atoms @ inverse @ with_atoms.conj().T
    hessian = (outside * (twice.conj() @ twice.T)).real
    # A place that has no effect, as a Doppler in one slot has none, gets a step of 0.
    scales = gram.diagonal().real * np.vecdot(twice, twice).real + 1e-30
    explained = np.vdot(fit.correlations.T, gains).real
    for damping in _DAMPINGS:
        step = np.linalg.solve(hessian + np.diag(damping * scales), gradient)
        places = fit.places + step.reshape(2, -1).clip(-_LONGEST_MOVE, _LONGEST_MOVE)
        places[0] = places[0].clip(-max_doppler, max_doppler)
        trial = window.fit(places)
        if trial.explained(_RIDGE) > explained:
            return trial
    return fit


def _derivatives(window: Window, fit: Fit) -> tuple[_Terms, _Terms]:
    """Return those of the atoms by Doppler and by delay, about the window's middle."""
    grid, (dopplers, delays) = window.grid, fit.places

    def turns(positions: np.ndarray, period: int) -> np.ndarray:
        return 2j * np.pi / period * (positions - positions.mean())[:, None]

    over_time = turns(np.arange(grid.slots), grid.doppler_period) * window.over_time(dopplers)
    by_slot = window.over_rows(over_time, delays)
    by_subband = -turns(window.first_tones, grid.delays) * fit.over_rows
    by_tone = -turns(np.arange(grid.subband_tones), grid.delays) * fit.over_tones
    return [(by_slot, fit.over_tones)], [(by_subband, fit.over_tones), (fit.over_rows, by_tone)]


def _inner(left: _Terms, right: _Terms) -> np.ndarray:
    """Return all inner products, (atom, atom)."""
    products = [(a.conj().T @ c) * (b.conj().T @ d) for a, b in left for c, d in right]
    return sum(products[1:], products[0])
