"""One spectrum over beams, delays and Dopplers, learned from a window as a sum of clusters.

The variance of an atom on a beam is `sum over c of U[beam, c] V[delay, c] W[Doppler, c]`, and a
panel's two polarizations share U but for one factor in each cluster. Each beam is solved as in
`Sbl`. With `m = |a^H C^-1 y|^2` and `q = a^H C^-1 a`, a step multiplies an entry of a factor by the
ratio of the sums of m and of q, both weighted by the variances that the entry contributes.

The constants were chosen on random cluster tables, CDL-E, TDL-A and TDL-C.
"""

import numpy as np

from mcc_ray.estimators.link import Grid
from mcc_ray.estimators.sbl.window_spectrum import Signals

_CLUSTERS = 32
# A cluster leaks into the neighbouring beams, so their evidence counts with this weight.
_NEIGHBOURS = 0.4
# Each cluster starts as a bump of this share of the delays or Dopplers, on a floor.
_BUMP_WIDTH, _BUMP_FLOOR = 0.23, 0.02
_TINY = 1e-100


def learned_taps(grid: Grid, signals: Signals, powers: np.ndarray, steps: int) -> np.ndarray:
    """Return the expected gains at `grid.ahead`, (window, beam, delay).

    Args:
        grid: The atoms.
        signals: The beams of one window after the other.
        powers: (window, polarization, column, row), the mean power of each beam.
        steps: How often the spectrum is refined.
    """
    windows, beams, clusters = len(powers), powers[0].size, np.arange(_CLUSTERS)
    shares = powers.sum((2, 3), keepdims=True) / (powers.sum((1, 2, 3), keepdims=True) + _TINY)
    tied = shares * powers.sum(axis=1, keepdims=True)
    u = np.repeat(tied[..., None] / _CLUSTERS, _CLUSTERS, axis=-1)
    # Early delays hold more clusters, and the golden ratio scatters them over the Dopplers.
    v = _bumps(grid.delays, ((clusters + 0.5) / _CLUSTERS) ** 1.5, windows)
    w = _bumps(grid.dopplers, clusters * 0.618 % 1, windows)
    shape = windows * beams, grid.delays, grid.dopplers
    for step in range(steps + 1):
        cells = (v[:, :, None] * w[:, None]).reshape(windows, -1, _CLUSTERS)
        by_beam = u.reshape(windows, beams, _CLUSTERS)
        variances = (by_beam @ cells.mT).reshape(shape)
        if step == steps:
            break
        # The first axis holds m and q.
        evidence = signals.evidence(variances).reshape(2, windows, beams, -1)
        of_beams = (evidence @ cells).reshape(2, *u.shape) * u
        of_cells = (evidence.mT @ by_beam).reshape(2, windows, *shape[1:], _CLUSTERS)
        of_places = of_beams.sum(axis=2, keepdims=True)
        of_places += _NEIGHBOURS * (np.roll(of_places, 1, axis=3) + np.roll(of_places, -1, axis=3))
        # A cluster's overall ratio is applied once, in V.
        whole = _ratio(of_beams.sum(axis=(2, 3, 4)))[:, None] + _TINY
        of_parts = of_beams.sum(axis=(3, 4), keepdims=True)
        u = u * _ratio(of_parts) * _ratio(of_places) / whole[:, None, None] ** 2
        v, w = (
            v * _ratio(np.einsum("ewdjc,wjc->ewdc", of_cells, w)),
            w * _ratio(np.einsum("ewdjc,wdc->ewjc", of_cells, v)) / whole,
        )
    return signals.taps(variances).reshape(windows, beams, grid.delays)


def _ratio(pair: np.ndarray) -> np.ndarray:
    return pair[0] / np.maximum(pair[1], _TINY)


def _bumps(points: int, centres: np.ndarray, windows: int) -> np.ndarray:
    """Return (window, point, cluster), summing to 1 over the points. Centres are from 0 to 1."""
    places = (np.arange(points)[:, None] + 0.5) / points
    bumps = _BUMP_FLOOR + np.exp(-0.5 * ((places - centres) / _BUMP_WIDTH) ** 2)
    return np.tile(bumps / bumps.sum(axis=0), (windows, 1, 1))
