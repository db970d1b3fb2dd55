"""Exhaustive search for the permutations that keep the line and symmetry rules, orbit by orbit.

Both rules, and the number of triple lines, survive `t -> a t + b` and `f -> c f + d` for units a
and c, and the exchange of t and f. So only the lexicographically least member of each orbit is
sought. Its first three subbands are its *opening*. Openings are taken in rising order, and once
one is done, every image of its three pilots is banned, which leaves little to do for the rest.
"""

import itertools
from collections.abc import Iterator
from functools import cache

import numpy as np

from mcc_ray.compiled import jit
from mcc_ray.patterns import geometry
from mcc_ray.patterns.bits import count_bits, spread
from mcc_ray.patterns.designs import Rules

# A task leaves this many slots open, which keeps it to a fraction of a second.
_OPEN_SLOTS = 14

Task = tuple[np.ndarray, np.ndarray]


def tasks(k: int, rules: Rules) -> Iterator[Task]:
    """Yield the (first subbands, banned triples) that together reach every orbit. Needs k >= 3."""
    # banned[t1, f1, t2, f2]: no pilots at these two offsets from a third.
    banned = np.zeros((k, k, k, k), bool)
    if not rules.symmetric_allowed:
        t, f = np.indices((k, k)).reshape(2, -1)
        distinct = (2 * t % k != 0) & (2 * f % k != 0)
        _ban(banned, t[distinct], f[distinct], 2 * t[distinct], 2 * f[distinct])
    a, c = (axis.ravel() for axis in np.meshgrid(geometry.units(k), geometry.units(k)))
    for f1, f2 in itertools.permutations(range(1, k), 2):
        if banned[1, f1, 2, f2]:
            continue
        # Doubling the bits and the slots turns a cyclic move into a shift and an offset.
        masks = banned @ (np.int64(2**k + 1) << np.arange(k))
        masks = np.concatenate([masks, masks], axis=2)
        others = sorted(set(range(1, k)) - {f1, f2})
        for rest in itertools.permutations(others, max(0, k - 3 - _OPEN_SLOTS)):
            yield np.array((0, f1, f2, *rest)), masks
        _ban(banned, a, c * f1, 2 * a, c * f2)
        _ban(banned, c * f1, a, c * f2, 2 * a)


def _ban(banned: np.ndarray, *offsets: np.ndarray) -> None:
    t1, f1, t2, f2 = offsets
    corners = [np.zeros((2, len(t1)), int), np.array([t1, f1]), np.array([t2, f2])]
    for origin, first, second in itertools.permutations(corners):
        banned[tuple(np.concatenate([first - origin, second - origin]) % len(banned))] = True


def run_task(k: int, rules: Rules, task: Task) -> np.ndarray:
    """Return the least member of each orbit that begins as the task says, (orbit, slot)."""
    lines = geometry.cell_lines(k)
    most = rules.most_on_a_line or k
    return _search(*task, lines, _line_masks(k), most, geometry.units(k)).reshape(-1, k)


@cache
def _line_masks(k: int) -> np.ndarray:
    """Return each line's subbands as bits, (line, slot)."""
    masks = np.zeros((k * len(geometry.directions(k)), k), np.int64)
    t, f = np.indices((k, k))[..., None]
    np.bitwise_or.at(masks, (geometry.cell_lines(k), t), 1 << f)
    return masks


@jit
def _is_least(sources: np.ndarray, units: np.ndarray) -> bool:
    """Whether `sources[0]`, whose inverse is `sources[1]`, is the least member of its orbit."""
    subbands, k = sources[0], sources.shape[1]
    for source in sources:
        for a in units:
            for b in range(k):
                for c in units:
                    for t in range(1, k):
                        image = c * (source[(a * t + b) % k] - source[b]) % k
                        if image < subbands[t]:
                            return False
                        if image > subbands[t]:
                            break
    return True


@jit
def _search(
    first: np.ndarray,
    banned: np.ndarray,
    lines: np.ndarray,
    line_masks: np.ndarray,
    most: int,
    units: np.ndarray,
) -> np.ndarray:
    """Search depth first, always filling the slot with the fewest subbands left."""
    k = len(lines)
    u = np.uint64  # Unsigned indices spare Numba its check for negative ones.
    # At depth n, slots[n, n:] are still open and options[n, n:] are their subbands, as bits.
    slots = np.empty((k + 1, k), np.int64)
    options = np.empty((k + 1, k), np.int64)
    for t in range(k):
        slots[0, t], options[0, t] = t, 1 << first[t] if t < len(first) else (1 << k) - 1
    placed_t, placed_f = np.zeros(k, np.int64), np.zeros(k, np.int64)
    loads = np.zeros(len(line_masks), np.uint8)
    whole = np.empty((2, k), np.int64)
    found = [0]  # The first entry only tells Numba the type.
    n = 0
    while n >= 0:
        untried = options[u(n), u(n)]
        if untried == 0:
            n -= 1
            if n >= 0:
                for d in range(lines.shape[2]):
                    loads[lines[u(placed_t[n]), u(placed_f[n]), u(d)]] -= 1
            continue
        bit = untried & -untried
        options[u(n), u(n)] = untried ^ bit
        t, f, m = slots[u(n), u(n)], count_bits(bit - 1), n + 1
        placed_t[u(n)], placed_f[u(n)] = t, f
        if m == k:
            for j in range(k):
                whole[0, placed_t[j]], whole[1, placed_f[j]] = placed_f[j], placed_t[j]
            if _is_least(whole, units):
                for j in range(k):
                    found.append(whole[0, j])
            continue

        for i in range(m, k):
            slots[u(m), u(i)] = slots[u(n), u(i)]
            options[u(m), u(i)] = options[u(n), u(i)] & ~bit
        for d in range(lines.shape[2]):
            line = lines[u(t), u(f), u(d)]
            if loads[line] == most - 1:
                for i in range(m, k):
                    options[u(m), u(i)] &= ~line_masks[line, u(slots[u(m), u(i)])]
        for j in range(n):
            dt, df = placed_t[u(j)] - t, placed_f[u(j)] - f
            dt, df = dt + k * (dt < 0), df + k * (df < 0)
            for i in range(m, k):
                mask = banned[u(dt), u(df), u(slots[u(m), u(i)] + k - t)]
                options[u(m), u(i)] &= ~(mask >> (k - f))

        once, twice, fewest, choice = 0, 0, k + 1, m
        for i in range(m, k):
            left = options[u(m), u(i)]
            twice |= once & left
            once |= left
            count = count_bits(left)
            if count < fewest:
                fewest, choice = count, i
        if fewest == 0 or count_bits(once) < k - m:
            continue
        if fewest > 1 and once != twice:
            # Some subband has just one slot left to go to.
            lone = (once ^ twice) & -(once ^ twice)
            choice = m
            while not options[u(m), u(choice)] & lone:
                choice += 1
            options[u(m), u(choice)] = lone
        slots[m, m], slots[m, choice] = slots[m, choice], slots[m, m]
        options[m, m], options[m, choice] = options[m, choice], options[m, m]
        for d in range(lines.shape[2]):
            loads[lines[u(t), u(f), u(d)]] += 1
        n = m
    return np.array(found)[1:]


def best_images(orbits: np.ndarray, *, scored: bool = True) -> np.ndarray:
    """Return each orbit's member of least coverage at each radius that occurs.

    A row holds the orbit's number, the triple lines, the radius, the coverage, then the subbands.
    Unless `scored`, just a few members are looked at, which is enough for the triple lines.
    """
    k = orbits.shape[1]
    rows = _score_images(orbits, geometry.cell_lines(k), geometry.units(k)[: k if scored else 1])
    return rows[rows[:, 3] > 0]


@jit
def _score_images(orbits: np.ndarray, lines: np.ndarray, units: np.ndarray) -> np.ndarray:
    k = len(lines)
    rows = np.zeros((len(orbits) * k, 4 + k), np.int64)
    image, reached = np.empty(k, np.int64), np.empty(k, np.int64)
    sources = np.empty((2, k), np.int64)
    for orbit in range(len(orbits)):
        loads = np.zeros(k * (lines.shape[2] + 2), np.int64)
        triples = 0
        for t in range(k):
            f = orbits[orbit, t]
            sources[0, t], sources[1, f] = f, t
            for line in lines[t, f]:
                loads[line] += 1
                triples += loads[line] == 3
        for source in sources:
            for a in units:
                # The other half of the units only mirror the band.
                for c in units[: (len(units) + 1) // 2]:
                    for t in range(k):
                        image[t] = c * source[a * t % k] % k
                    for _ in range(k):
                        for t in range(k):
                            image[t] = image[t] + 1 if image[t] + 1 < k else 0
                            reached[t] = 1 << image[t]
                        coverage, radius, _ = spread(reached, (1 << k) - 1, k)
                        row = rows[orbit * k + radius]
                        if row[3] == 0 or coverage < row[3]:
                            row[0], row[1], row[2], row[3] = orbit, triples, radius, coverage
                            for t in range(k):
                                row[4 + t] = image[t]
    return rows
