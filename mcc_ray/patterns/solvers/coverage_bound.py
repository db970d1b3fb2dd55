"""Bounds and proofs for coverage, from the graph of distance columns.

A slot's distances follow from those before it: `a(f, t) = min(|f - subbands[t]|, a(f, t-1) + 1)`.
So a pattern is a closed walk of k steps through the columns that keep the radius. A price on each
subband, in place of the rule that it is used once, turns the cheapest walk into a lower bound.
Branch and bound on that bound finds the optimum.
"""

import math
import time
from dataclasses import dataclass

import numpy as np

from mcc_ray.common.compiled import jit

# A column's code has two bits for each subband.
MAX_K = 31
_MAX_EDGES = 30_000_000
# A larger graph than this allows could be built in the time, but hardly priced.
_EDGES_PER_S = 600_000
_NODES_PER_CALL = 5_000_000
# Far above the rounding error of a walk's cost, far below the step of 1 between coverages.
_SLACK = 0.01


@dataclass(frozen=True)
class Graph:
    """Column c leads to `target[first[c]:first[c + 1]]`, has its pilot at `pilot[c]`, and sums to
    `cost[c]`."""

    k: int
    first: np.ndarray
    target: np.ndarray
    pilot: np.ndarray
    cost: np.ndarray


def build(k: int, radius: int, deadline: float) -> Graph | None:
    """Return the graph of columns within `radius`, or None if it is too large or time runs out."""
    # A column of zeros is below every real one, and after radius + 1 slots leaves no trace.
    codes = np.array([sum(1 << 2 * f for f in range(k - 1))])
    for _ in range(radius + 2):
        if len(codes) * k > min(_MAX_EDGES, _EDGES_PER_S * (deadline - time.monotonic())):
            return None
        known = codes
        successors, pilot, cost = _successors(known, k, radius)
        codes = np.unique(successors[successors >= 0])
    kept = successors >= 0
    target = np.searchsorted(known, successors[kept])
    first = np.concatenate([[0], np.cumsum(kept.sum(axis=1))])
    return Graph(k, first, target.astype(np.uint32), pilot, cost)


def priced_bound(graph: Graph, upper: int, deadline: float) -> tuple[int, np.ndarray]:
    """Return a lower bound on coverage and the prices that give it, by subgradient ascent.

    `upper` is the coverage of some pattern within the graph's radius.
    """
    k = graph.k
    prices = best_prices = direction = np.zeros(k)
    best, rate, stalled = 0.0, 0.5, 0
    while rate > 1e-3 and best < upper - 1 + 2 * _SLACK and time.monotonic() < deadline:
        to_go = _costs_to_go(graph, prices, graph.pilot == 0)
        column = int(np.where(graph.pilot == 0, to_go[0], np.inf).argmin())
        bound = float(to_go[0, column]) - prices.sum()
        if bound > best + _SLACK:
            stalled = 0
        elif (stalled := stalled + 1) == 6:
            rate, stalled = rate / 2, 0
        if bound > best:
            best, best_prices = bound, prices
        surplus = np.full(k, -1.0)
        for t in range(k):
            surplus[graph.pilot[column]] += 1
            options = graph.target[graph.first[column] : graph.first[column + 1]]
            column = options[to_go[t + 1, options].argmin()]
        if not surplus.any():
            break
        # Mirroring the band changes nothing, so the best prices are symmetric.
        direction = 0.7 * direction + (surplus + surplus[::-1]) / 2
        prices = prices + rate * (upper - bound) * direction / max(direction @ direction, 1)
    return math.ceil(best - _SLACK), best_prices


def promising_starts(graph: Graph, prices: np.ndarray, upper: int) -> list[tuple[int, int]]:
    """Return (bound, column) for each first column that might beat `upper`, best first."""
    bounds = _costs_to_go(graph, prices, graph.pilot == 0)[0] - prices.sum() - _SLACK
    columns = np.flatnonzero((graph.pilot == 0) & (bounds <= upper - 1))
    return sorted((math.ceil(bounds[column]), int(column)) for column in columns)


def search_from(
    graph: Graph, prices: np.ndarray, start: int, upper: int, deadline: float
) -> tuple[np.ndarray | None, bool]:
    """Return the best pattern below `upper` with this first column, and whether that is sure."""
    if time.monotonic() > deadline:
        return None, False
    k = graph.k
    to_go = _costs_to_go(graph, prices, np.arange(len(graph.pilot)) == start)
    path, edge, best = np.full(k + 1, start), np.full(k + 1, graph.first[start]), np.zeros(k, int)
    spent = np.full(k + 1, graph.cost[start] + prices[0] - prices.sum())
    state = np.array([0, 1, upper])
    while state[0] >= 0 and time.monotonic() < deadline:
        arrays = (graph.first, graph.target, graph.pilot, graph.cost)
        _branch(*arrays, prices, to_go, path, edge, spent, state, best)
    return best if state[2] < upper else None, bool(state[0] < 0)


def _costs_to_go(graph: Graph, prices: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return the least priced cost of slots t to k - 1 on a walk to an end, (t, column at t)."""
    to_go = np.empty((graph.k + 1, len(ends)), np.float32)
    to_go[-1] = np.where(ends, 0, np.inf)
    own = (graph.cost + prices[graph.pilot]).astype(np.float32)
    inner = np.where(graph.pilot == 0, np.float32(np.inf), own)
    for t in reversed(range(graph.k)):
        _step_back(graph.first, graph.target, inner if t else own, to_go[t + 1], to_go[t])
    return to_go


@jit
def _step_back(
    first: np.ndarray, target: np.ndarray, own: np.ndarray, later: np.ndarray, now: np.ndarray
) -> None:
    for column in range(len(own)):
        least = np.float32(np.inf)
        for edge in range(first[column], first[column + 1]):
            value = later[target[np.uint64(edge)]]
            least = value if value < least else least
        now[column] = own[column] + least


@jit
def _successors(
    codes: np.ndarray, k: int, radius: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the code after each pilot, or -1, (column, subband), and each column's pilot and sum.

    A code holds the steps between neighbouring distances, each plus one. The least distance is 0.
    """
    successors = np.full((len(codes), k), -1)
    pilot, cost = np.zeros(len(codes), np.uint8), np.zeros(len(codes), np.int16)
    column = np.zeros(k, np.int64)
    for c in range(len(codes)):
        column[0] = 0
        for f in range(1, k):
            column[f] = column[f - 1] + (codes[c] >> 2 * (f - 1) & 3) - 1
            if column[f] < column[pilot[c]]:
                pilot[c] = f
        floor, low, high = column[pilot[c]], 0, k - 1
        for f in range(k):
            column[f] -= floor
            cost[c] += column[f]
            if column[f] == radius:  # The next pilot must reach this cell.
                low, high = max(low, f - radius), min(high, f + radius)
        for subband in range(low, high + 1):
            code, below = 0, min(subband, column[0] + 1)
            for f in range(1, k):
                distance = min(abs(f - subband), column[f] + 1)
                code |= (distance - below + 1) << 2 * (f - 1)
                below = distance
            successors[c, subband] = code
    return successors, pilot, cost


@jit
def _branch(
    first: np.ndarray,
    target: np.ndarray,
    pilot: np.ndarray,
    cost: np.ndarray,
    prices: np.ndarray,
    to_go: np.ndarray,
    path: np.ndarray,
    edge: np.ndarray,
    spent: np.ndarray,
    state: np.ndarray,
    best: np.ndarray,
) -> None:
    """Go on with a depth-first search. `state` is its slot, its used subbands and the best sum."""
    k = len(best)
    t, used, upper = state[0], state[1], state[2]
    for _ in range(_NODES_PER_CALL):
        if edge[t] == first[path[t] + 1]:
            used ^= 1 << pilot[path[t]]
            t -= 1
            if t < 0:
                break
            continue
        column = target[edge[t]]
        edge[t] += 1
        if used >> pilot[column] & 1 or spent[t] + to_go[t + 1, column] > upper - 1 + _SLACK:
            continue
        path[t + 1], spent[t + 1] = column, spent[t] + cost[column] + prices[pilot[column]]
        if t + 2 < k:
            t += 1
            edge[t] = first[column]
            used |= 1 << pilot[column]
        else:  # The finite cost to go shows that the walk closes, and all prices have cancelled.
            upper = round(spent[t + 1])
            for slot in range(k):
                best[slot] = pilot[path[slot]]
    state[0], state[1], state[2] = t, used, upper
