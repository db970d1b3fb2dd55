"""Distances, modular lines and symmetric triples on the k-by-k grid of subbands and slots."""

import itertools
import math
from collections.abc import Iterator
from functools import cache

import numpy as np


def distances(subbands: np.ndarray) -> np.ndarray:
    """Return each cell's distance to its nearest pilot, (subband, slot).

    That is the least `|f - subbands[t']| + ((t - t') mod k)`: time wraps and only looks back.
    """
    k = len(subbands)
    slots = np.arange(2 * k)
    # The second of two periods sees every earlier pilot at its true age.
    offsets = np.abs(np.arange(k)[:, None] - np.tile(subbands, 2)) - slots
    return (np.minimum.accumulate(offsets, axis=1) + slots)[:, k:]


@cache
def units(k: int) -> np.ndarray:
    """Return the invertible numbers mod k, in rising order."""
    return np.array([a for a in range(k) if math.gcd(a, k) == 1])


@cache
def unit_multiples(k: int) -> np.ndarray:
    """Return `a * x mod k`, (unit a, x)."""
    return np.outer(units(k), np.arange(k)) % k


@cache
def directions(k: int) -> np.ndarray:
    """Return one (u, v) for each family of parallel lines `u f + v t = c`, (direction, 2).

    Two pairs with `gcd(u, v, k) = 1` give the same lines just when one is a unit times the other.
    """
    seen = np.zeros((k, k), bool)
    found = []
    for u in range(k):
        for v in range(k):
            if not seen[u, v] and math.gcd(u, v, k) == 1:
                found.append((u, v))
                seen[units(k) * u % k, units(k) * v % k] = True
    return np.array(found)


def lines_through(k: int, slots: np.ndarray, subbands: np.ndarray) -> np.ndarray:
    """Return the numbers of the lines through each given cell, (..., direction)."""
    u, v = directions(k).T
    return (subbands[..., None] * u + slots[..., None] * v) % k + k * np.arange(len(u))


@cache
def cell_lines(k: int) -> np.ndarray:
    """Return the lines through every cell, (slot, subband, direction), without rows and columns.

    Those two directions never hold more than one pilot of a permutation.
    """
    lines = lines_through(k, *np.indices((k, k)))[..., directions(k).all(axis=1)]
    return np.ascontiguousarray(lines, dtype=np.uint16)


def line_loads(subbands: np.ndarray) -> np.ndarray:
    """Return the number of pilots on each modular line, (line,)."""
    k = len(subbands)
    lines = lines_through(k, np.arange(k), subbands)
    return np.bincount(lines.ravel(), minlength=k * len(directions(k)))


def symmetric_triples(subbands: np.ndarray, *, wrap_frequency: bool = True) -> int:
    """Return the number of sets of three distinct pilots P - d, P, P + d. Time always wraps."""
    k = len(subbands)
    middle = np.arange(k)[:, None]
    step = np.arange(1, (k + 1) // 2)
    before, after = (middle - step) % k, (middle + step) % k
    bend = subbands[before] + subbands[after] - 2 * subbands[middle]
    hit = (bend % k if wrap_frequency else bend) == 0
    # With 3 d = 0, each of the three pilots is the middle one, yet they are a single set.
    triples = np.stack(np.broadcast_arrays(before, middle, after), axis=-1)[hit]
    return len(np.unique(np.sort(triples), axis=0)) if len(triples) else 0


def reachable_cells(k: int, distance: int) -> int:
    """Return the most cells that the pilots of a permutation can have within `distance`."""
    gaps = np.abs(np.arange(k)[:, None] - np.arange(k))
    # Each subband is bounded apart, so that cones cut off at the band's edge count for less.
    return int(np.minimum(np.maximum(distance + 1 - gaps, 0).sum(axis=1), k).sum())


def radius_bound(k: int) -> int:
    """Return a lower bound on the radius of any permutation, by counting cells."""
    return next(radius for radius in range(k) if reachable_cells(k, radius) == k * k)


def coverage_bound(k: int) -> int:
    """Return a lower bound on the coverage of any permutation, by counting cells."""
    return sum(k * k - reachable_cells(k, distance) for distance in range(k))


def triple_line_bound(k: int, most_on_a_line: int | None) -> int:
    """Return a lower bound on the triple lines of any permutation that keeps the limit on a line.

    At an odd prime k, a permutation has at least (k - 1) / 2 collinear triples (L. Li, "Collinear
    triples in permutations", arXiv 0805.0410), and a line with m pilots holds m choose 3 of them.
    """
    if most_on_a_line is None or k < 3 or len(units(k)) < k - 1:
        return 0
    return math.ceil((k - 1) // 2 / math.comb(max(most_on_a_line, 3), 3))


def shuffled_images(
    subbands: np.ndarray, rng: np.random.Generator, *, wrap_frequency: bool = True
) -> Iterator[tuple[int, ...]]:
    """Yield each distinct `c * subbands[a t] + d mod k`, for units a and c, in random order.

    They have the same line loads and symmetric triples. Each is turned to start on subband 0,
    since a shift in time only renames the users. Without `wrap_frequency`, only mirroring the
    band keeps symmetric triples, so c and d do no more than that.
    """
    k = len(subbands)
    maps = list(itertools.product(units(k), range(k))) if wrap_frequency else [(1, 0), (-1, -1)]
    seen = set()
    for draw in rng.permutation(len(maps) * len(units(k))):
        (c, d), a = maps[draw % len(maps)], units(k)[draw // len(maps)]
        image = from_zero((c * subbands[a * np.arange(k) % k] + d) % k)
        if image not in seen:
            seen.add(image)
            yield image


def from_zero(subbands: np.ndarray) -> tuple[int, ...]:
    """Return the shift of a permutation that starts on subband 0. No score depends on the shift."""
    return tuple(np.roll(subbands, -np.argmin(subbands)).tolist())
