"""Simulated annealing on swaps of two slots. It finds good patterns and proves nothing."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mcc_ray.common.compiled import jit
from mcc_ray.patterns import geometry
from mcc_ray.patterns.rules import Rules
from mcc_ray.patterns.solvers.bits import distance_costs

_NOT_SEEN = 2**62
# So far from any subband that no triple with an empty slot looks symmetric.
_EMPTY = -1000
_NO_SYMMETRY_RULE, _WRAPPED, _UNWRAPPED = range(3)


@dataclass(frozen=True, kw_only=True)
class Cooling:
    """The cost of one unit of each score, the range of temperatures, and the length of a run.

    A violation is a symmetric triple or a pilot too many on a line. Excess is distance beyond the
    radius.
    """

    coverage: float
    triple_line: float
    violation: float
    excess: float
    hot: float
    cold: float
    steps: int
    budget: int | None = None


def draw_schedule(
    k: int,
    rules: Rules,
    objective: str | None,
    budget: int | None,
    steps: int,
    rng: np.random.Generator,
) -> Cooling:
    """Return a schedule for one run. The ranges come from trials at k = 20 to 22."""
    scale = k / 21
    # Good coverage leads the way to a small radius too.
    by_coverage = objective == "coverage" or (rules.radius is not None and rng.random() < 0.5)
    if not by_coverage:
        per_triple, cold = (0.4, 0.25) if objective else (0, 0.12)
        return Cooling(
            coverage=0,
            triple_line=per_triple,
            violation=1,
            excess=0.5,
            hot=0.5,
            cold=cold,
            steps=steps,
        )
    if rules.most_on_a_line is None:
        excess = rng.uniform(2.5, 9) * scale  # The high end suits a radius that is hard to keep.
        return Cooling(
            coverage=1,
            triple_line=0,
            violation=0,
            excess=excess,
            hot=0.8 * excess,
            cold=excess / (3 if k < 26 else 8),
            steps=steps,
        )
    violation = rng.uniform(16, 32) * scale
    return Cooling(
        coverage=1,
        # Runs that also shun triple lines fill in the low end of the front.
        triple_line=rng.choice([0, 0, 0.05, 0.15]) * violation
        if objective and budget is None
        else 0,
        violation=violation,
        excess=violation / 6,
        hot=violation / 3.2,
        cold=violation / (5.5 if k < 26 else 9),
        steps=steps,
        budget=budget,
    )


def anneal(
    start: np.ndarray,
    rules: Rules,
    schedule: Cooling,
    seed: int,
    deadline: float,
    stop: Callable[[bool], bool],
) -> np.ndarray:
    """Return the front of the patterns seen within the rules, fewest lines first, (n, slot).

    The run cools by `deadline` even if steps are left. `stop` is told now and then whether any
    pattern has been seen, and can end the run.
    """
    k = len(start)
    subbands = np.array(start, dtype=np.int64)
    lines = geometry.cell_lines(k)
    count_lines = rules.most_on_a_line is not None or schedule.triple_line > 0
    if not count_lines:
        lines = np.empty((k, k, 0), lines.dtype)
    least = np.full(k * lines.shape[2] // 3 + 1, _NOT_SEEN)
    best = np.zeros((len(least), k), np.int64)
    symmetry = _WRAPPED if rules.wrap_frequency else _UNWRAPPED
    limits = (
        rules.radius or k,
        rules.most_on_a_line or k,
        _NO_SYMMETRY_RULE if rules.symmetric_allowed else symmetry,
        len(least) if schedule.budget is None else schedule.budget,
    )
    costs = (schedule.coverage, schedule.triple_line, schedule.violation, schedule.excess)
    weights = tuple(map(float, costs))
    rng = np.random.default_rng(seed)
    chunk = max(200, min(schedule.steps // 40, 400_000 // k))
    began, done, progress = time.monotonic(), 0, 0.0
    while progress < 1:
        heat = schedule.hot * (schedule.cold / schedule.hot) ** progress
        swaps = rng.integers(k, size=(chunk, 2))
        allowances = rng.exponential(heat, chunk)
        _walk(subbands, swaps, allowances, lines, limits, weights, least, best)
        done += chunk
        elapsed = (time.monotonic() - began) / max(deadline - began, 1e-9)
        progress = max(done / schedule.steps, elapsed)
        if stop(least.min() < _NOT_SEEN):
            break
    return best[least < np.minimum.accumulate(np.append(_NOT_SEEN, least[:-1]))]


def steady_hops(k: int) -> np.ndarray:
    """Return permutations that hop by a nearly constant step, (n, slot). They cover well."""
    steps = np.arange(1, 2 * k) / (4 * k)
    positions = steps[:, None] * np.arange(k) % 1
    return np.argsort(np.argsort(positions.round(9), axis=1, kind="stable"), axis=1)


@jit
def _change(
    ring: np.ndarray,
    t: int,
    f: int,
    sign: int,
    lines: np.ndarray,
    loads: np.ndarray,
    limits: tuple[int, int, int, int],
) -> tuple[int, int]:
    """Add (sign 1) or remove (-1) a pilot, and return the change in triple lines and violations.

    `ring` is three periods of the pattern, with `_EMPTY` in the slots that have no pilot.
    """
    k = len(lines)
    u = np.uint64  # Unsigned indices spare Numba its check for negative ones.
    _, most, symmetry, _ = limits
    triples = violations = 0
    for d in range(lines.shape[2]):
        line = lines[u(t), u(f), u(d)]
        with_pilot = loads[line] + (sign > 0)
        loads[line] += sign
        triples += with_pilot == 3
        violations += with_pilot > most
    if symmetry != _NO_SYMMETRY_RULE:
        wrap = k if symmetry == _WRAPPED else 0
        for step in range(1, (k + 1) // 2):
            before, after = ring[u(k + t - step)], ring[u(k + t + step)]
            for bend in (
                abs(before + after - 2 * f),
                abs(f + ring[u(k + t + 2 * step)] - 2 * after),
                abs(f + ring[u(k + t - 2 * step)] - 2 * before),
            ):
                violations += (bend == 0) | (bend == wrap)
    ring[t] = ring[k + t] = ring[2 * k + t] = f if sign > 0 else _EMPTY
    return sign * triples, sign * violations


@jit
def _walk(
    subbands: np.ndarray,
    swaps: np.ndarray,
    allowances: np.ndarray,
    lines: np.ndarray,
    limits: tuple[int, int, int, int],
    weights: tuple[float, float, float, float],
    least: np.ndarray,
    best: np.ndarray,
) -> None:
    """Take each swap that costs no more than its allowance, and note the best patterns met."""
    k = len(subbands)
    radius, _, _, budget = limits
    per_coverage, per_triple, per_violation, per_excess = weights
    with_distances = per_coverage > 0 or radius < k
    reached, ring = np.empty(k, np.int64), np.full(3 * k, _EMPTY)
    loads = np.zeros(k * (lines.shape[2] + 2), np.int64)
    triples = violations = 0
    for t in range(k):
        more = _change(ring, t, subbands[t], np.int64(1), lines, loads, limits)
        triples, violations = triples + more[0], violations + more[1]
    coverage, _, excess = distance_costs(subbands, reached, radius) if with_distances else (0, 0, 0)

    for step in range(len(swaps)):
        if violations + excess == 0 and coverage < least[triples]:
            least[triples] = coverage
            for t in range(k):
                best[triples, t] = subbands[t]
        i, j = swaps[step, 0], swaps[step, 1]
        if i == j:
            continue
        f, g = subbands[i], subbands[j]
        subbands[i], subbands[j] = g, f
        spread_after = distance_costs(subbands, reached, radius) if with_distances else (0, 0, 0)
        cost = per_coverage * (spread_after[0] - coverage)
        cost += per_excess * (spread_after[2] - excess)
        # Most swaps lose more distance than the lines could win back.
        hope = per_violation * min(violations + max(triples - budget, 0), 3) + 3 * per_triple
        if cost - hope <= allowances[step]:
            moves = ((i, f, -1), (j, g, -1), (i, g, 1), (j, f, 1))
            new_triples, new_violations = triples, violations
            for t, subband, sign in moves:
                more = _change(ring, t, subband, sign, lines, loads, limits)
                new_triples, new_violations = new_triples + more[0], new_violations + more[1]
            over_budget = max(new_triples - budget, 0) - max(triples - budget, 0)
            cost += per_triple * (new_triples - triples)
            cost += per_violation * (new_violations - violations + over_budget / 2)
            if cost <= allowances[step]:
                coverage, _, excess = spread_after
                triples, violations = new_triples, new_violations
                continue
            for t, subband, sign in moves:
                for d in range(lines.shape[2]):
                    loads[lines[t, subband, d]] -= sign
            for t in range(0, 3 * k, k):
                ring[t + i], ring[t + j] = f, g
        subbands[i], subbands[j] = f, g
