"""Exhaustive search for the permutations that keep the line and symmetry rules, orbit by orbit.

Both rules, and the number of triple lines, survive `t -> a t + b` and `f -> c f + d` for units a
and c, and the exchange of t and f. So only the lexicographically least member of each orbit is
sought. Its first three subbands are its *opening*. Openings are taken in rising order, and once
one is done, every image of its three pilots is banned, which leaves little to do for the rest.

A *board* is a set of cells in seven words, three slots to a word. Cell (t, f) has number t k + f.
"""

import itertools
from collections.abc import Iterator
from functools import cache

import numpy as np

from mcc_ray.common.compiled import jit
from mcc_ray.patterns import geometry
from mcc_ray.patterns.solvers.bits import count_bits

MAX_K = 20
_WORDS = 7
_SLOT_BITS = MAX_K + 1
_SLOT_MASK = 2**MAX_K - 1
# Enough for the 720 lines of k = 20, which has the most.
_LINE_WORDS = 12
# A task leaves this many slots open, which keeps it to a fraction of a second.
_OPEN_SLOTS = 14

Task = tuple[np.ndarray, np.ndarray]
Board = tuple[int, int, int, int, int, int, int]


def tasks(k: int, symmetric_allowed: bool) -> Iterator[Task]:
    """Yield the tasks that together reach every orbit with no four pilots on a line. Needs k >= 3.

    A task is the first subbands, and the board that each pair of pilots leaves to a third.
    """
    # banned[t1, f1, t2, f2]: no pilots at these two offsets from a third.
    banned = np.zeros((k, k, k, k), bool)
    if not symmetric_allowed:
        t, f = np.indices((k, k)).reshape(2, -1)
        _ban(banned, t, f, 2 * t, 2 * f)
    a, c = (axis.ravel() for axis in np.meshgrid(geometry.units(k), geometry.units(k)))
    for f1, f2 in itertools.permutations(range(1, k), 2):
        if banned[1, f1, 2, f2]:
            continue
        boards = _pair_boards(banned)
        others = sorted(set(range(1, k)) - {f1, f2})
        for rest in itertools.permutations(others, max(0, k - 3 - _OPEN_SLOTS)):
            yield np.array((0, f1, f2, *rest)), boards
        _ban(banned, a, c * f1, 2 * a, c * f2)
        _ban(banned, c * f1, a, c * f2, 2 * a)


def run_task(k: int, task: Task) -> tuple[np.ndarray, np.ndarray]:
    """Return the task's orbits: their least members, (orbit, slot), and their triple lines."""
    first, pair_boards = task
    slots, subbands = np.indices((k, k))
    start = _pack((slots >= len(first)) | (subbands == np.resize(first, k)[:, None]))
    rows = _search(start, pair_boards, *_tables(k), geometry.unit_multiples(k))
    found = np.array(rows[1:], np.int64).reshape(-1, k + 1)
    return np.ascontiguousarray(found[:, :k]), found[:, k].copy()


def _ban(banned: np.ndarray, *offsets: np.ndarray) -> None:
    t1, f1, t2, f2 = offsets
    corners = [np.zeros((2, len(t1)), int), np.array([t1, f1]), np.array([t2, f2])]
    for origin, first, second in itertools.permutations(corners):
        banned[tuple(np.concatenate([first - origin, second - origin]) % len(banned))] = True


def _pack(cells: np.ndarray) -> np.ndarray:
    """Return sets of cells, (..., slot, subband), as boards, (..., word)."""
    return _join(cells @ (1 << np.arange(cells.shape[-1])))


def _join(slots: np.ndarray) -> np.ndarray:
    words = np.zeros((*slots.shape[:-1], _WORDS), np.int64)
    for t in range(slots.shape[-1]):
        words[..., t // 3] |= slots[..., t] << _SLOT_BITS * (t % 3)
    return words


def _pair_boards(banned: np.ndarray) -> np.ndarray:
    """Return the cells that two pilots leave free, (first cell * k * k + second cell, word)."""
    k = len(banned)
    free = ~banned @ (1 << np.arange(k))
    boards = np.empty((k, k, k, k, _WORDS), np.int64)
    for f in range(k):
        moved = np.roll((free << f | free >> (k - f)) & (2**k - 1), f, axis=1)
        for t in range(k):
            boards[t, f] = _join(np.roll(moved, (t, t), axis=(0, 2)))
    return boards.reshape(-1, _WORDS)


@cache
def _tables(k: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the board that each pilot leaves free, its lines as bits, and each line's outside."""
    t, f = np.indices((k, k))
    apart = (t.reshape(-1, 1, 1) != t) & (f.reshape(-1, 1, 1) != f)
    on_line = np.zeros((64 * _LINE_WORDS, k, k), bool)
    on_line[geometry.cell_lines(k), t[..., None], f[..., None]] = True
    by_cell = on_line.reshape(_LINE_WORDS, 64, k * k).transpose(2, 0, 1)
    return _pack(apart), np.ascontiguousarray(by_cell @ (1 << np.arange(64))), _pack(~on_line)


@jit
def _both(board: Board, boards: np.ndarray, row: int) -> Board:
    """Return the cells in both `board` and `boards[row]`. A tuple stays in registers."""
    i = np.uint64(row)  # An unsigned index spares Numba its check for a negative one.
    return (
        board[0] & boards[i, 0],
        board[1] & boards[i, 1],
        board[2] & boards[i, 2],
        board[3] & boards[i, 3],
        board[4] & boards[i, 4],
        board[5] & boards[i, 5],
        board[6] & boards[i, 6],
    )


@jit
def _is_least(sources: np.ndarray, multiples: np.ndarray) -> bool:
    """Whether `sources[0]`, whose inverse is `sources[1]`, is the least member of its orbit."""
    k = sources.shape[1]
    for side in range(2):
        for a in range(len(multiples)):
            for b in range(k):
                for c in range(len(multiples)):
                    for t in range(1, k):
                        # Negative indices wrap, which does the reduction mod k.
                        rise = sources[side, multiples[a, t] + b - k] - sources[side, b]
                        if multiples[c, rise] < sources[0, t]:
                            return False
                        if multiples[c, rise] > sources[0, t]:
                            break
    return True


@jit
def _search(
    start: np.ndarray,
    pair_boards: np.ndarray,
    cell_boards: np.ndarray,
    cell_lines: np.ndarray,
    line_boards: np.ndarray,
    multiples: np.ndarray,
) -> list[int]:
    """Search depth first, always filling the slot with the fewest subbands left.

    Return a 0, then each orbit's subbands and triple lines.
    """
    k = multiples.shape[1]
    u = np.uint64
    # All by depth: the free cells, the lines with a pilot and with two, and the slot being filled.
    boards = np.empty((k + 1, _WORDS), np.int64)
    once, twice = np.zeros((k + 1, _LINE_WORDS), np.int64), np.zeros((k + 1, _LINE_WORDS), np.int64)
    slot, untried, cells = np.zeros(k, np.int64), np.zeros(k, np.int64), np.zeros(k, np.int64)
    triples = np.zeros(k + 1, np.int64)
    whole = np.empty((2, k), np.int64)
    found = [0]
    for word in range(_WORDS):
        boards[0, word] = start[word]
    untried[0], n = 1, 0
    while n >= 0:
        left = untried[u(n)]
        if left == 0:
            n -= 1
            continue
        untried[u(n)] = left & (left - 1)
        cell, m = slot[u(n)] * k + count_bits((left & -left) - 1), n + 1
        cells[u(n)] = cell

        board = _both(_both((-1, -1, -1, -1, -1, -1, np.int64(-1)), boards, n), cell_boards, cell)
        for j in range(n):
            board = _both(board, pair_boards, cells[u(j)] * k * k + cell)
        filled, words = triples[u(n)], 0
        for word in range(_LINE_WORDS):
            words |= (twice[u(n), word] & cell_lines[u(cell), word] != 0) << word
        while words:
            word = count_bits((words & -words) - 1)
            words &= words - 1
            full = twice[u(n), u(word)] & cell_lines[u(cell), u(word)]
            while full:
                board = _both(board, line_boards, 64 * word + count_bits((full & -full) - 1))
                full &= full - 1
                filled += 1
        if m == k:
            for placed in cells:
                whole[0, placed // k], whole[1, placed % k] = placed % k, placed // k
            if _is_least(whole, multiples):
                for t in range(k):
                    found.append(whole[0, t])
                found.append(filled)
            continue

        # Adding all ones to a slot's bits carries into its spare bit unless the slot is empty.
        ones = 1 + (1 << _SLOT_BITS) + (1 << 2 * _SLOT_BITS)
        alive = 0
        for word in range(_WORDS):
            boards[u(m), word] = board[word]
            alive += count_bits((board[word] + ones * _SLOT_MASK) & ones << MAX_K)
        if alive < k - m:
            continue
        seen = again = 0
        fewest = 1 << 40
        for word in range(_WORDS):
            for part in range(3):
                options = board[word] >> _SLOT_BITS * part & _SLOT_MASK
                again |= seen & options
                seen |= options
                # An empty slot is one that has been filled, and sorts last.
                key = (count_bits(options) - 1 & 31) << 32 | (3 * word + part) << 24 | options
                fewest = min(fewest, key)
        if count_bits(seen) < k - m:
            continue
        t, options = fewest >> 24 & 31, fewest & _SLOT_MASK
        if fewest >> 32 and seen != again:
            # Some subband has just one slot left to go to.
            t, options = 0, (seen ^ again) & -(seen ^ again)
            while not boards[u(m), u(t) // u(3)] >> _SLOT_BITS * (t % 3) & options:
                t += 1
        for word in range(_LINE_WORDS):
            through = cell_lines[u(cell), word]
            twice[u(m), word] = twice[u(n), word] | once[u(n), word] & through
            once[u(m), word] = once[u(n), word] | through
        slot[u(m)], untried[u(m)], triples[u(m)], n = t, options, filled, m
    return found
