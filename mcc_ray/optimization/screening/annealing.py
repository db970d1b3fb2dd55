"""Simulated annealing of fair patterns on the closed-form score."""

import itertools
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

from mcc_ray.optimization.problem import Screened
from mcc_ray.optimization.screening.closed_form import Scenario, score_db
from mcc_ray.patterns import KINDS, MAX_K, known_design, lattice
from mcc_ray.patterns.geometry import from_zero

Subbands = tuple[int, ...]

CHAINS = 16
"""Chains that advance together, each in a lane of the kernel."""

# Temperatures, as shares of the scores' standard deviation among random patterns.
_HOT, _COLD = 0.1, 0.02


@dataclass(frozen=True)
class Annealing:
    """A task: anneal from the best of `starts`, and from random patterns where those run out."""

    scenarios: Sequence[Scenario]
    k: int
    starts: Sequence[Subbands]
    steps: int
    seed: int
    number: int = 0
    """Its place among the tasks of a search, which also selects its random numbers."""
    time_limit_s: float = math.inf
    """The chains cool faster if their steps would take longer than this."""

    def describe(self) -> str:
        """Return what a message calls this task."""
        return f"the screening of patterns for k = {self.k}"

    def run(self) -> Screened:
        """Return the best pattern of each chain, and the starts that the chains began with."""
        with threadpool_limits(1):
            return self._run(np.random.default_rng([self.seed, self.k, self.number]))

    def _run(self, rng: np.random.Generator) -> Screened:
        current = np.array([rng.permutation(self.k) for _ in range(CHAINS)])
        scores = score_db(self.scenarios, current)  # The first call may compile, so it is untimed.
        began_s, spread_db, candidates = time.monotonic(), scores.std(), CHAINS
        found: dict[Subbands, float] = {}
        for first in range(0, len(self.starts), CHAINS):
            batch = self.starts[first : first + CHAINS]
            found.update(zip(batch, score_db(self.scenarios, np.array(batch)), strict=True))
            candidates += len(batch)
            if time.monotonic() - began_s > self.time_limit_s:
                break
        found = {start: found[start] for start in sorted(found, key=found.__getitem__)[:CHAINS]}
        if found:
            current[: len(found)], scores[: len(found)] = list(found), list(found.values())
            spread_db /= 2  # Cooler, so that the chains keep what is good in their starts.

        best, best_scores = current.copy(), scores.copy()
        slots, subbands, weights = _moves(self.k)
        for step, moves in enumerate(rng.choice(len(weights), (self.steps, CHAINS), p=weights)):
            done = max(step / self.steps, (time.monotonic() - began_s) / self.time_limit_s)
            if done >= 1:
                break
            moved = np.take_along_axis(current, slots[moves], axis=1)
            moved = np.take_along_axis(subbands[moves], moved, axis=1)
            moved_scores = score_db(self.scenarios, moved)
            candidates += CHAINS
            temperature_db = spread_db * _HOT * (_COLD / _HOT) ** done
            taken = moved_scores <= scores + temperature_db * rng.exponential(size=CHAINS)
            current[taken], scores[taken] = moved[taken], moved_scores[taken]
            better = scores < best_scores
            best[better], best_scores[better] = current[better], scores[better]
        found.update(zip(map(from_zero, best), best_scores, strict=True))
        return Screened({pattern: float(score) for pattern, score in found.items()}, candidates)


def lattices(k: int) -> list[Subbands]:
    """Return every fair `d * t mod k`. A shift of its subbands is only a rotation of it."""
    return [lattice(d, k).subbands for d in range(1, k) if math.gcd(d, k) == 1]


def known_patterns(k: int) -> list[Subbands]:
    """Return the catalog's patterns and the lattices, each from subband 0."""
    designs = filter(None, (known_design(k, kind) for kind in KINDS if k <= MAX_K))
    return [*(from_zero(np.array(design.subbands)) for design in designs), *lattices(k)]


@cache
def _moves(k: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each move's order of slots, its map of subbands, both (move, k), and its chance."""
    same = np.arange(k)

    def swapped(first: int, second: int) -> np.ndarray:
        order = same.copy()
        order[[first, second]] = second, first
        return order

    def carried(source: int, target: int) -> np.ndarray:
        return np.insert(np.delete(same, source), target, source)

    pairs = list(itertools.combinations(range(k), 2))
    ordered = list(itertools.permutations(range(k), 2))
    kinds = [
        (0.30, [(swapped(*pair), same) for pair in pairs]),
        # Swaps of neighbours in time or frequency change little, so they often succeed.
        (0.15, [(swapped(t, (t + 1) % k), same) for t in range(k)]),
        (0.25, [(same, swapped(f, g)) for f, g in pairs if g - f <= 2]),
        (0.10, [(carried(*pair), same) for pair in ordered]),
        (0.10, [(same, carried(*pair)) for pair in ordered]),
        (0.08, [(same, (same + shift) % k) for shift in range(1, k)]),
        (0.02, [(same[::-1], same), (same, same[::-1]), (same[::-1], same[::-1])]),
    ]
    moves = np.array([move for _, kind in kinds for move in kind], np.int8)
    weights = np.concatenate([np.full(len(kind), share / len(kind)) for share, kind in kinds])
    return moves[:, 0], moves[:, 1], weights
