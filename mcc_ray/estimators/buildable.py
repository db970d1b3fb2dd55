"""What `Wiener` and `Greedy` share. Neither is told a prior or a limit of delay."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mcc_ray.channels.panel import to_beams
from mcc_ray.estimators.base import checked_windows
from mcc_ray.estimators.link import Link
from mcc_ray.estimators.phase_tracking import track_phase

Solver = Callable[[np.ndarray, np.ndarray, float, Link], np.ndarray]
"""Takes a (beam, slot, M) window, its subbands, noise variance and link to (beam, k * M)."""


def is_own(link: Link, delays: np.ndarray) -> np.ndarray:
    """Return which of some delays, given in periods, lie in the span of the user's cyclic shift."""
    first, beyond = np.array(link.own_delays_ns) * link.tone_spacing_khz * 1e-6
    # The nudge keeps a delay that lies on an end of the span from slipping past it.
    return (delays - first + 1e-9) % 1 < beyond - first


def solve_each(
    solver: Solver,
    observed: np.ndarray,
    subbands: np.ndarray,
    noise_var: np.ndarray,
    link: Link,
    *,
    tracked: bool,
) -> np.ndarray:
    """Do what `Estimator.estimate` does, one window at a time, on beams of unit mean power."""
    observed, subbands, noise_var = checked_windows(observed, subbands, noise_var, link)
    found = None
    if tracked:
        first_ns, beyond_ns = link.own_delays_ns
        span = replace(link, min_delay_ns=first_ns, max_delay_ns=beyond_ns)
        found = track_phase(observed, subbands, noise_var, span)
        observed = found.steadied
    bands = np.zeros((*observed.shape[:2], link.band_tones), np.result_type(observed, np.complex64))
    for entry, window in enumerate(observed):
        beams = to_beams(window[None].astype(complex, order="C"), link.panel)[0]
        power = np.vdot(beams, beams).real / beams.size
        if power > 0:
            beams /= np.sqrt(power)
            band = solver(beams, subbands[entry], noise_var[entry] / power, link)
            bands[entry] = to_beams(band[None], link.panel, inverse=True)[0] * np.sqrt(power)
    return found.restore(bands) if found else bands
