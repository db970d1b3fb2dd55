"""Patterns that a formula gives: the paper's baselines, lattices, and random draws."""

import re

import numpy as np

from mcc_ray.common.checks import whole_number
from mcc_ray.common.errors import InputError, suggest
from mcc_ray.patterns.pattern import MAX_PERIOD, Pattern

BASELINES = ("3gpp", "chirp")

# Sets these draws apart from those of channels and noise under the same seed.
_RANDOM_PATTERN_STREAM = 3


def formula_name(text: str) -> str | None:
    """Return the usual spelling of a name that `baseline` knows, or None for any other text."""
    name = text.strip().casefold()
    if lattice := re.fullmatch(r"lattice[ :_-]?([0-9]{1,9})", name):
        return f"lattice-{int(lattice[1])}"
    if name.startswith("lattice") and "." not in name:
        raise InputError(
            f"pattern: {text!r} needs a step from 0 up. For example, lattice-5 is 5 * t mod k."
        )
    return name if name in BASELINES else None


def baseline(name: str, k: int) -> Pattern:
    """Return a pattern that a formula gives for every period.

    Args:
        name: "3gpp" for the standard's hopping on a tree of one level, "chirp" for `t * t mod k`,
            or "lattice-D" for `D * t mod k`. "lattice-1" is plain successive hopping. A lattice
            is fair only if D and k have no common factor.
        k: The period.

    Returns:
        The pattern under that name.

    Raises:
        InputError: The name is unknown, or k is out of range.

    Examples:
        >>> baseline("lattice-3", 7).subbands
        (0, 3, 6, 2, 5, 1, 4)
    """
    known = formula_name(str(name))
    if known is None:
        names = suggest(name, (*BASELINES, "lattice-1"))
        raise InputError(f"pattern: no baseline is called {name!r}. {names}")
    k = whole_number("k", k, least=2, most=MAX_PERIOD)
    slots = np.arange(k)
    if known == "chirp":
        subbands = slots * slots
    elif known != "3gpp":
        subbands = slots * int(known.removeprefix("lattice-"))
    elif k % 2:
        subbands = slots * (k // 2)
    else:
        subbands = slots // 2 + k // 2 * (slots % 2)
    return Pattern(known, subbands % k, base=0)


def lattice(d: int, k: int) -> Pattern:
    """Return `d * t mod k`, the pattern that moves up by d subbands in every slot.

    Args:
        d: The step. With 1 the subbands are sounded one after another, and a negative step moves
            down. The pattern is fair only if d and k have no common factor.
        k: The period.

    Returns:
        The pattern, named "lattice-D", where D is d, or d mod k for a negative step.

    Raises:
        InputError: d or k is not a whole number within range.
    """
    k, d = whole_number("k", k, least=2), whole_number("d", d, most=MAX_PERIOD)
    return baseline(f"lattice-{d % k if d < 0 else d}", k)


def random_subbands(k: int, seed: int, realization: int) -> np.ndarray:
    """Return the permutation that the `random` pattern has in one realization of a sweep.

    Args:
        k: The period.
        seed: The sweep's seed.
        realization: The number of the realization, from 0.

    Returns:
        The subband of each slot, (slot,).

    Raises:
        InputError: An argument is not a whole number within range.
    """
    k = whole_number("k", k, least=1)
    key = (_RANDOM_PATTERN_STREAM, whole_number("realization", realization, least=0), k)
    sequence = np.random.SeedSequence(whole_number("seed", seed, least=0), spawn_key=key)
    return np.random.default_rng(sequence).permutation(k)
