"""Tells a user's own delays from those of the users at other cyclic shifts."""

import numpy as np

from mcc_ray.estimators.link import Link


def is_own(link: Link, delays: np.ndarray) -> np.ndarray:
    """Return which of some delays, given in periods, lie in the span of the user's cyclic shift."""
    first, beyond = np.array(link.own_delays_ns) * link.tone_spacing_khz * 1e-6
    # The nudge keeps a delay that lies on an end of the span from slipping past it.
    return (delays - first + 1e-9) % 1 < beyond - first
