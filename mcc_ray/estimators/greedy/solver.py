"""The fast version of `Greedy`."""

import numpy as np

from mcc_ray.estimators.cyclic_shifts import is_own
from mcc_ray.estimators.greedy import model
from mcc_ray.estimators.greedy.refinement import refined
from mcc_ray.estimators.greedy.search import Pursuit
from mcc_ray.estimators.greedy.window import Window
from mcc_ray.estimators.link import Link


def recovered(
    beams: np.ndarray,
    subbands: np.ndarray,
    noise_var: float,
    link: Link,
    max_atoms: int,
    refine: bool,
) -> np.ndarray:
    """Take a (beam, slot, M) window of unit mean power to the estimate, (beam, k * M)."""
    window = Window(beams, subbands, model.grid_of(link, len(subbands)))
    noise_var = max(noise_var, model.LEAST_NOISE)
    most = model.most_picks(max_atoms, window.observations)
    least_gain = model.least_gain(noise_var, len(beams))
    if refine:
        steps_per_hz = window.grid.doppler_period * link.interval_ms * 1e-3
        fit = refined(window, least_gain, most, link.max_doppler_hz * steps_per_hz)
    else:
        fit = window.fit(Pursuit(window, most).picked(least_gain, most))
    if not fit.places.size:
        return np.zeros((len(beams), link.band_tones), complex)
    own = is_own(link, fit.places[1] / window.grid.delays)
    return window.band(fit, window.gains(fit, noise_var) * own)
