"""Compiled helpers that hold a slot's subbands as the bits of one integer."""

import numpy as np

from mcc_ray.common.compiled import jit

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


@jit
def distance_costs(subbands: np.ndarray, reached: np.ndarray, limit: int) -> tuple[int, int, int]:
    """Return what `spread` does for a whole pattern of any k. `reached`, (slot,), is scratch."""
    k = len(subbands)
    if k <= WORD_SUBBANDS:
        for t in range(k):
            reached[t] = 1 << subbands[t]
        return spread(reached, (1 << k) - 1, limit)
    # Each half of a wide band is counted apart, and sees pilots far into the other half.
    coverage = radius = excess = 0
    for side in range(2):
        for t in range(k):
            f = k - 1 - subbands[t] if side else subbands[t]
            reached[t] = 1 << f if f < WORD_SUBBANDS else 0
        part, furthest, beyond = spread(reached, (1 << (k + side) // 2) - 1, limit)
        coverage, radius, excess = coverage + part, max(radius, furthest), excess + beyond
    return coverage, radius, excess
