"""Search among the permutations that a group of affine maps leaves unchanged.

From about k = 30 on, permutations with no four pilots on a line are too rare for annealing. The
maps `(t, f) -> (a t + b, c f + d)` and the exchange of t and f keep the line and symmetry rules,
so a pattern can be put together from whole *orbits* of cells under a group of such maps. That
divides both the choices and the rules by the size of the group. Arcs of the conic `t f = c` are
one example. The groups are drawn at random, and nothing is proven.

Cell (t, f) has number t k + f.
"""

from collections import defaultdict
from functools import cache

import numpy as np

from mcc_ray.common.compiled import jit
from mcc_ray.patterns import geometry

# A group gets each number of steps only if it came within that share of a whole pattern before.
_EFFORTS = ((1_000, 1.0), (10_000, 0.15), (50_000, 0.08))
_GROUPS_PER_CALL = 30
_MOST_FOUND = 100
# A group so small that a pattern takes more orbits than this leaves too large a search.
_MOST_ORBITS = 18


def search(
    k: int, symmetric_allowed: bool, seed: int, group: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Look for permutations with no four pilots on a line, under `group` or a few random ones.

    Returns:
        The permutations, (n, slot); the triple lines of each, (n,); and the group that gave them,
        if it was newly drawn and may have more.
    """
    rng = np.random.default_rng(seed)
    found = np.empty((_MOST_FOUND, k + 1), np.int64)
    groups = (draw_group(k, rng) for _ in range(_GROUPS_PER_CALL)) if group is None else [group]
    for tried in groups:
        members, sizes = _orbits(tried, k)
        missing = 0 if k <= _MOST_ORBITS * sizes.max(initial=0) else k + 1
        for steps, share in _EFFORTS if group is None else _EFFORTS[-1:]:
            if missing >= share * k:
                break
            order = rng.permutation(len(sizes))
            count, missing = _cover(
                members[order], sizes[order], *_tables(k), symmetric_allowed, steps, found
            )
            if count:
                more = tried if group is None and missing < k else None
                return np.ascontiguousarray(found[:count, :k]), found[:count, k].copy(), more
    return np.empty((0, k), np.int64), np.empty(0, np.int64), None


def draw_group(k: int, rng: np.random.Generator) -> np.ndarray:
    """Return one or two maps that generate a group, as the image of each cell, (map, cell)."""
    # Free offsets would combine into translations, whose orbits are straight lines.
    families = _affine_maps(k, int(rng.choice([n for n in range(1, k + 1) if k % n == 0])))
    maps = []
    for _ in range(rng.integers(1, 3)):
        family = families[rng.integers(len(families))]
        of_slots, of_subbands = family[rng.integers(len(family), size=2)]
        if rng.random() < 0.25:
            maps.append(np.arange(k) * k + of_slots[:, None])
        else:
            maps.append(of_slots[:, None] * k + of_subbands)
    return np.reshape(maps, (len(maps), k * k))


@cache
def _affine_maps(k: int, offset_step: int) -> list[np.ndarray]:
    """Return the maps `a x + b`, (map, x), in families whose cycles have the same lengths.

    A permutation can only be unchanged if its slots and subbands move by maps of one family.
    """
    offsets = np.arange(0, k, offset_step)
    maps = ((geometry.unit_multiples(k)[:, None] + offsets[:, None]) % k).reshape(-1, k)
    lengths, power = np.zeros_like(maps), maps
    for length in range(1, k + 1):
        lengths[(power == np.arange(k)) & (lengths == 0)] = length
        power = np.take_along_axis(maps, power, axis=1)
    families = defaultdict(list)
    for cycles, member in zip(np.sort(lengths), maps, strict=True):
        families[cycles.tobytes()].append(member)
    return [np.array(family) for family in families.values()]


@cache
def _tables(k: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each cell's lines, each line's cells, and the two x with `2 x = y` for each y < 2 k.

    A half that does not exist is -1.
    """
    lines = geometry.cell_lines(k).reshape(k * k, -1)
    cells = np.zeros((k * len(geometry.directions(k)), k), np.uint16)
    on_lines = np.argsort(lines.ravel(), kind="stable") // lines.shape[1]
    cells[np.unique(lines)] = on_lines.reshape(-1, k)
    halves = np.full((2 * k, 2), -1)
    for y in range(2 * k):
        solutions = np.flatnonzero((2 * np.arange(k) - y) % k == 0)
        halves[y, : len(solutions)] = solutions
    return lines, cells, halves


@jit
def _orbits(maps: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the orbits that repeat no slot or subband: cells, (orbit, k), and sizes, (orbit,)."""
    members, sizes = np.empty((k * k, k), np.uint16), np.empty(k * k, np.int64)
    seen, queue = np.zeros(k * k, np.bool_), np.empty(k * k, np.int64)
    slot_mark, subband_mark = np.full(k, -1), np.full(k, -1)
    count = 0
    for first in range(k * k):
        if seen[first]:
            continue
        seen[first], queue[0], size, done, fair = True, first, 1, 0, True
        while done < size:
            cell, done = queue[done], done + 1
            fair &= slot_mark[cell // k] != first and subband_mark[cell % k] != first
            slot_mark[cell // k] = subband_mark[cell % k] = first
            for m in range(len(maps)):
                if not seen[maps[m, cell]]:
                    seen[maps[m, cell]], queue[size], size = True, maps[m, cell], size + 1
        if fair:
            for i in range(size):
                members[count, i] = queue[i]
            sizes[count], count = size, count + 1
    return members[:count], sizes[:count]


@jit
def _ban_symmetric(
    t: int,
    f: int,
    slots: np.ndarray,
    subbands: np.ndarray,
    halves: np.ndarray,
    orbit_of: np.ndarray,
    free: np.ndarray,
) -> None:
    """Ban each orbit that makes a symmetric triple with pilot (t, f) and one of the others."""
    k = len(subbands)
    for i in range(len(slots)):
        s, g = slots[i], subbands[i]
        if s == t:
            continue
        if not 2 * abs(s - t) == k == 2 * abs(g - f):  # Such a pair mirrors onto itself.
            free[orbit_of[(2 * t - s) % k * k + (2 * f - g) % k]] = 0
            free[orbit_of[(2 * s - t) % k * k + (2 * g - f) % k]] = 0
        for middle in range(4):
            x, y = halves[s + t, middle // 2], halves[g + f, middle % 2]
            if x >= 0 and y >= 0:
                free[orbit_of[x * k + y]] = 0


@jit
def _cover(
    members: np.ndarray,
    sizes: np.ndarray,
    cell_lines: np.ndarray,
    line_cells: np.ndarray,
    halves: np.ndarray,
    symmetric_allowed: bool,
    steps: int,
    found: np.ndarray,
) -> tuple[int, int]:
    """Fill the slots with orbits, depth first, always taking the slot with the fewest left.

    Each row of `found` gets a permutation and its triple lines. Return their number, and the fewest
    pilots that were ever missing, which is k if the search is complete.
    """
    k, n, u = members.shape[1], len(sizes), np.uint64
    orbit_of = np.full(k * k, n, np.uint16)
    for orbit in range(n):
        for i in range(sizes[orbit]):
            orbit_of[members[orbit, i]] = orbit
    # All by depth: the free orbits, the lines' loads, the slot being filled, its tries, the pilots.
    free, loads = np.ones((k + 1, n + 1), np.uint8), np.zeros((k + 1, len(line_cells)), np.uint8)
    slot, tried, placed = np.zeros((3, k + 1), np.int64)
    slots, subbands, filled = np.empty(k, np.int64), np.empty(k, np.int64), np.empty(k, np.bool_)
    free[0, n] = 0
    depth, count, missing = 0, 0, k
    while depth >= 0 and steps > 0 and count < len(found):
        if tried[depth] == k:
            depth -= 1
            continue
        # The orbits are shuffled, so this starts each slot at a random subband.
        orbit = orbit_of[slot[depth] * k + (tried[depth] + members[depth % n, 0]) % k]
        tried[depth] += 1
        if not free[depth, orbit]:
            continue
        steps -= 1
        before, total = placed[depth], placed[depth] + sizes[orbit]
        now, load = free[depth + 1], loads[depth + 1]
        for i in range(len(load)):
            load[u(i)] = loads[u(depth), u(i)]
        most = 0
        for i in range(sizes[orbit]):
            cell = members[orbit, i]
            slots[before + i], subbands[before + i] = cell // k, cell % k
            for d in range(cell_lines.shape[1]):
                line = cell_lines[cell, u(d)]
                load[line] += 1
                most |= load[line]
            if most > 3:
                break
        if most > 3:
            continue

        for i in range(n + 1):
            now[u(i)] = free[u(depth), u(i)]
        # The group repeats whatever the orbit's first pilot rules out, so the others need no look.
        t, f = slots[before], subbands[before]
        if not symmetric_allowed:
            _ban_symmetric(t, f, slots[:total], subbands, halves, orbit_of, now)
            if not now[orbit]:
                continue
        for i in range(k):
            now[orbit_of[u(t * k + i)]] = now[orbit_of[u(i * k + f)]] = 0
        for line in cell_lines[t * k + f]:
            if load[line] == 3:
                for i in range(k):
                    now[orbit_of[line_cells[line, u(i)]]] = 0

        missing = min(missing, k - total)
        if total == k:
            for i in range(k):
                found[count, slots[i]] = subbands[i]
            found[count, k] = 0
            for i in range(len(load)):
                found[count, k] += load[i] == 3
            count += 1
            continue
        for i in range(k):
            filled[i] = False
        for i in range(total):
            filled[slots[i]] = True
        fewest = k + 1
        for s in range(k):
            if fewest and not filled[s]:
                options = 0
                for g in range(k):
                    options += now[orbit_of[u(s * k + g)]]
                if options < fewest:
                    fewest, slot[depth + 1] = options, s
        if fewest:
            depth += 1
            tried[depth], placed[depth] = 0, total
    return count, missing if depth >= 0 else k
