"""The fast version of `Greedy`."""

import numpy as np

from mcc_ray.estimators.buildable import is_own
from mcc_ray.estimators.greedy import model
from mcc_ray.estimators.greedy.search import Search
from mcc_ray.estimators.greedy.window import Window
from mcc_ray.estimators.link import Link


def recovered(
    beams: np.ndarray, subbands: np.ndarray, noise_var: float, link: Link, max_atoms: int
) -> np.ndarray:
    """Take a (beam, slot, M) window of unit mean power to the estimate, (beam, k * M)."""
    window = Window(beams, subbands, model.grid_of(link, len(subbands)))
    noise_var = max(noise_var, model.LEAST_NOISE)
    most = model.most_picks(max_atoms, window.observations)
    places = Search(window, most).picked(model.least_gain(noise_var, len(beams)))
    if not places.size:
        return np.zeros((len(beams), link.band_tones), complex)
    fit = window.fit(places)
    own = is_own(link, fit.places[1] / window.grid.delays)
    return window.band(fit, window.gains(fit, noise_var) * own)
