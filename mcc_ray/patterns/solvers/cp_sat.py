"""The CP-SAT model.

The paper assigns each cell to a pilot. Here a cell has one Boolean for each distance d, true if no
pilot lies within d, and coverage is their sum. The optimum is the same and is found far sooner.
"""

import math
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from ortools.sat.python import cp_model

from mcc_ray.common.errors import MccRayError
from mcc_ray.patterns import geometry
from mcc_ray.patterns.rules import Rules


@dataclass(frozen=True)
class Solution:
    """The best pattern found, if any; a bound on the objective; and whether that is final.

    Final without a pattern means proven infeasible.
    """

    subbands: tuple[int, ...] | None
    bound: int
    final: bool


def solve(
    k: int,
    rules: Rules,
    *,
    objective: str | None,
    deadline: float,
    budget: int | None = None,
    hint: tuple[int, ...] | None = None,
    bound: int = 0,
    threads: int = 1,
    seed: int = 0,
) -> Solution:
    """Minimize "coverage" or "triple_lines", or with None find any pattern within the rules.

    `hint` starts on subband 0, `bound` is a lower bound that is already proven, and `deadline`
    is on the clock of `time.monotonic`.
    """
    model = cp_model.CpModel()
    pilot = np.array([[model.new_bool_var("") for _ in range(k)] for _ in range(k)])  # (t, f)
    for cells in (*pilot, *pilot.T):
        model.add_exactly_one(cells)
    model.add(pilot[0, 0] == 1)  # No score depends on the shift.
    if not rules.symmetric_allowed:
        _forbid_symmetric_triples(model, pilot, rules.wrap_frequency)
    counted = budget is not None or objective == "triple_lines"
    triple_lines = _add_lines(model, pilot, rules.most_on_a_line or k, counted)
    if budget is not None:
        model.add(triple_lines <= budget)
    coverage = _add_distances(model, pilot, rules.radius, objective == "coverage")
    if objective:
        goal = coverage if objective == "coverage" else triple_lines
        model.add(goal >= bound)
        model.minimize(goal)
    if hint:
        for t, f in np.ndindex(k, k):
            model.add_hint(pilot[t, f], hint[t] == f)

    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds = max(deadline - time.monotonic(), 0.001)
    solver.parameters.num_workers = threads
    solver.parameters.interleave_search = threads > 1  # Otherwise the threads race for ties.
    solver.parameters.random_seed = seed % 2**31
    if objective == "coverage":
        # Left alone, one or two workers omit the clauses from the relaxation that gives the bound.
        solver.parameters.linearization_level = 2
        solver.parameters.extra_subsolvers.append("max_lp")
    status = _solve_interruptibly(solver, model)
    if status == cp_model.MODEL_INVALID:
        raise MccRayError(f"CP-SAT refused the model for k = {k}: {model.validate()}")
    if status not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return Solution(None, bound, status == cp_model.INFEASIBLE)
    subbands = tuple(next(f for f in range(k) if solver.value(slot[f])) for slot in pilot)
    if objective:
        bound = max(bound, math.ceil(solver.best_objective_bound - 1e-6))
    return Solution(subbands, bound, status == cp_model.OPTIMAL)


def _solve_interruptibly(solver: Any, model: Any) -> Any:
    # CP-SAT's own handler would swallow Ctrl-C and make it look as if time had run out.
    solver.parameters.catch_sigint_signal = False
    with ThreadPoolExecutor(1) as executor:
        running = executor.submit(solver.solve, model)
        try:
            return running.result()
        finally:
            while not running.done():
                solver.stop_search()
                time.sleep(0.01)


def _forbid_symmetric_triples(model: Any, pilot: np.ndarray, wrap_frequency: bool) -> None:
    k = len(pilot)
    subband = [model.new_int_var(0, k - 1, "") for _ in range(k)]
    for t in range(k):
        model.add_map_domain(subband[t], list(pilot[t]))
    bends = cp_model.Domain.from_values([-k, 0, k] if wrap_frequency else [0]).complement()
    bends = bends.intersection_with(cp_model.Domain(-2 * k, 2 * k))
    for t in range(k):
        for step in range(1, (k + 1) // 2):
            bend = subband[t - step] + subband[(t + step) % k] - 2 * subband[t]
            model.add_linear_expression_in_domain(bend, bends)


def _add_lines(model: Any, pilot: np.ndarray, most: int, counted: bool) -> Any:
    """Limit the pilots on each line, and return an upper bound on the number of triple lines."""
    k = len(pilot)
    triple = []
    lines = geometry.cell_lines(k)
    for line in np.unique(lines) if counted or most < k else ():
        load = cp_model.LinearExpr.sum(list(pilot[(lines == line).any(axis=2)]))
        if counted:
            triple.append(model.new_bool_var(""))
            model.add(load <= 2 + max(most - 2, 0) * triple[-1])
        else:
            model.add(load <= most)
    return cp_model.LinearExpr.sum(triple)


def _add_distances(model: Any, pilot: np.ndarray, radius: int | None, summed: bool) -> Any:
    """Limit the radius, and return an upper bound on the coverage."""
    k = len(pilot)
    # Its own slot's pilot is within k - 1 of any cell.
    radius = k - 1 if radius is None else min(radius, k - 1)
    slots, subbands = np.indices((k, k))
    far = []
    for t, f in np.ndindex(k, k):
        distance = np.abs(f - subbands) + (t - slots) % k
        if radius < k - 1:
            model.add_bool_or(pilot[distance <= radius])
        for level in range(1, radius) if summed else ():
            far.append(model.new_bool_var(""))
            model.add_bool_or([far[-1], *pilot[distance <= level]])
    # Every cell but the k pilots is beyond distance 0.
    return cp_model.LinearExpr.sum(far) + k * k - k
