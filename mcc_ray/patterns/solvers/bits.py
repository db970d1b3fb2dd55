"""Compiled helpers that hold a slot's subbands as the bits of one integer."""

import numpy as np

from mcc_ray.compiled import jit

# The most subbands that fit, with room to shift left without touching the sign.
WORD_SUBBANDS = 62


@jit
def count_bits(bits: int) -> int:
    """Return the number of bits that are set."""
    count = 0
    while bits:  # LLVM makes this one instruction.
        bits &= bits - 1
        count += 1
    return count


@jit
def spread(reached: np.ndarray, counted: int, limit: int) -> tuple[int, int, int]:
    """Grow the pilots in `reached`, (slot,), in place until they reach all `counted` subbands.

    Return those cells' coverage, their radius, and the sum of their distances beyond `limit`.
    """
    k = len(reached)
    cells = k * count_bits(counted)
    missing = cells
    for t in range(k):
        missing -= count_bits(reached[t] & counted)
    coverage = radius = excess = 0
    while missing:
        coverage += missing
        excess += missing if radius >= limit else 0
        radius += 1
        missing, before = cells, reached[k - 1]
        for t in range(k):
            now = reached[t]
            reached[t] = (now | now << 1 | now >> 1 | before) & ((1 << WORD_SUBBANDS) - 1)
            missing -= count_bits(reached[t] & counted)
            before = now
    return coverage, radius, excess
