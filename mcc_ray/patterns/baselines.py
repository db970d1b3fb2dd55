"""The patterns that the paper compares its design with."""

import numpy as np

from mcc_ray.checks import whole_number
from mcc_ray.errors import InputError, suggest
from mcc_ray.patterns.pattern import MAX_PERIOD, Pattern

BASELINES = ("3gpp", "chirp")

# Sets these draws apart from those of channels and noise under the same seed.
_RANDOM_PATTERN_STREAM = 3


def baseline(name: str, k: int) -> Pattern:
    """Return `3gpp`, the standard's hopping on a single-level tree, or `chirp`, `t * t mod k`."""
    known = str(name).strip().casefold()
    if known not in BASELINES:
        raise InputError(f"pattern: no baseline is called {name!r}. {suggest(name, BASELINES)}")
    k = whole_number("k", k, least=2, most=MAX_PERIOD)
    slots = np.arange(k)
    if known == "chirp":
        subbands = slots * slots
    elif k % 2:
        subbands = slots * (k // 2)
    else:
        subbands = slots // 2 + k // 2 * (slots % 2)
    return Pattern(known, subbands % k, base=0)


def random_subbands(k: int, seed: int, realization: int) -> np.ndarray:
    """Return the permutation, (slot,), that the `random` pattern has in one realization."""
    k = whole_number("k", k, least=1)
    key = (_RANDOM_PATTERN_STREAM, whole_number("realization", realization, least=0), k)
    sequence = np.random.SeedSequence(whole_number("seed", seed, least=0), spawn_key=key)
    return np.random.default_rng(sequence).permutation(k)
