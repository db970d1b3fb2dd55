"""Solves a request: the least radius, the ladder of relaxations, then the optimum of each kind."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mcc_ray.patterns import geometry
from mcc_ray.patterns.designs.design import (
    Design,
    Request,
    budget_refusal,
    choose,
    radius_refusal,
    score_fields,
)
from mcc_ray.patterns.rules import Rules
from mcc_ray.patterns.scores import score
from mcc_ray.patterns.solvers.portfolio import Portfolio, Ties, share

# The line rules from strictest to loosest, and how to say that each was given up.
_LADDER = (
    (Rules(most_on_a_line=3, symmetric_allowed=False), "symmetry rule dropped"),
    (Rules(most_on_a_line=3), "four pilots allowed on a line"),
    (Rules(most_on_a_line=4), "limit on the pilots on a line dropped"),
)


@dataclass
class _Rung:
    """Where the ladder was left. `listed` means that every orbit was gone through."""

    rules: Rules = field(default_factory=Rules)
    relaxed: list[str] = field(default_factory=list)
    relaxed_proven: list[bool] = field(default_factory=list)
    listed: bool = False

    def relax(self, step: str, where: str, proven: bool) -> None:
        cause = "proven infeasible" if proven else "time ran out with no pattern found"
        self.relaxed.append(f"{step}: {cause} {where}")
        self.relaxed_proven.append(proven)

    def fields(self, optimal: bool) -> dict[str, Any]:
        """Return what a design says of its relaxations, and whether it is proven as a whole."""
        return {
            "proven": optimal and all(self.relaxed_proven),
            "relaxed": tuple(self.relaxed),
            "relaxed_proven": tuple(self.relaxed_proven),
        }


def solve(
    request: Request,
    *,
    time_limit_s: float,
    threads: int,
    seed: int = 0,
    exhaustive: bool = True,
    earlier: Sequence[Design] = (),
    ties: Ties | None = None,
) -> Design:
    """Solve `request`, starting from the patterns and the least radius of `earlier` designs.

    Passing the same `ties` to `mcc` and then `collinearity` spares the second its search.
    """
    began = time.monotonic()
    solvers = Portfolio(
        request.k,
        wrap_frequency=request.wrap_frequency,
        threads=threads,
        seed=seed,
        exhaustive=exhaustive,
        ties={} if ties is None else ties,
    )
    for design in earlier:
        for subbands in (design.subbands, *(point.subbands for point in design.front)):
            solvers.found.add(subbands)
    solvers.load(request.kind)
    # A first compilation must not leave the search with no time at all.
    loaded, cpu_loaded = time.monotonic(), time.process_time()
    left_s = max(began + time_limit_s - loaded, time_limit_s / 2)
    deadline = loaded + 0.97 * left_s

    if request.kind == "collinearity":
        fields = _collinearity(solvers, request, deadline, seed)
    else:
        radius, fields = _starting_radius(solvers, request, earlier, share(0.25, deadline))
        sure = request.radius is not None or fields["least_radius_proven"]
        if request.kind == "mcc":
            fields |= _mcc(solvers, request, radius, earlier, deadline)
        else:
            fields |= _coverage(solvers, radius, deadline)
        fields["proven"] &= sure
    scores = score(fields.pop("subbands"), wrap_frequency=request.wrap_frequency)
    if "least_radius" in fields:  # The later steps may have chanced on a smaller one.
        fields["least_radius"] = min(fields["least_radius"], scores.radius)
    return Design(
        kind=request.kind,
        **score_fields(scores),
        **fields,
        solve_s=round(time.monotonic() - loaded, 2),
        cpu_s=round(time.process_time() - cpu_loaded, 2),
    )


def _starting_radius(
    solvers: Portfolio, request: Request, earlier: Sequence[Design], deadline: float
) -> tuple[int, dict[str, Any]]:
    """Return the radius asked for, or else the least of any permutation."""
    bounds = [design.least_radius or 0 for design in earlier if design.least_radius_proven]
    bound = max([geometry.radius_bound(request.k), *bounds])
    if request.kind == "mcc" and request.radius is None and any(d.least_radius for d in earlier):
        deadline = share(0, deadline)  # Improving on that is left to the `coverage` design.
    least, proven = _tighten(solvers, Rules(), max(bound, request.radius or 0), deadline)
    if request.radius is None:
        return least, {"least_radius": least, "least_radius_proven": proven}
    if least > request.radius:
        raise radius_refusal(request, least, proven=proven)
    return min(request.radius, request.k - 1), {}


def _tighten(solvers: Portfolio, rules: Rules, floor: int, deadline: float) -> tuple[int, bool]:
    """Return the least radius, from `floor` up, found within the rules, and whether it is proven.

    Some pattern at hand must keep the rules.
    """
    while (least := min(scores.radius for scores in solvers.found.within(rules))) > floor:
        tighter = replace(rules, radius=least - 1)
        settled = _find(solvers, tighter, deadline)
        if not solvers.has(tighter):
            return least, settled
    return floor, True


def _find(solvers: Portfolio, rules: Rules, deadline: float) -> bool:
    """Look for any pattern within the rules. Return whether one was found or none exists."""
    # CP-SAT is quick to settle a radius, but far slower than exploring to meet the line rules.
    patience, fraction = (0.1, 0.3) if rules.most_on_a_line is None else (5, 0.8)
    solvers.explore(rules, None, share(fraction, deadline), _hint_steps(solvers.k, patience))
    if not solvers.has(rules) and solvers.cp_sat(rules, None, share(0.6, deadline))[1]:
        return True
    if not solvers.has(rules):
        solvers.explore(rules, None, deadline)
    return solvers.has(rules)


def _hint_steps(k: int, patience: float) -> float:
    """Return how long to anneal for a hint. A patience of 1 is about a second at k = 15.

    Steps, unlike seconds, give the same pattern for the same seed on a busy machine too.
    """
    return 2e6 * patience * (k / 15) ** 7


def _climb(solvers: Portfolio, request: Request, radius: int | None, deadline: float) -> _Rung:
    """Relax the line rules as needed. `radius` tells a listing which front is wanted."""
    rung = _Rung()
    for strict, step in _LADDER:
        rules = replace(strict, wrap_frequency=request.wrap_frequency)
        rung.listed = solvers.list_orbits(rules, radius, share(0.85, deadline))
        settled = rung.listed or _find(solvers, rules, share(0.4, deadline))
        if solvers.has(rules):
            break
        rung.relax(step, "at any radius", settled)
    else:
        rules, rung.listed = Rules(wrap_frequency=request.wrap_frequency), False
    rung.rules = rules
    return rung


def _minimize(
    solvers: Portfolio,
    rules: Rules,
    name: str,
    bound: int,
    deadline: float,
    budget: int | None = None,
) -> tuple[int, bool]:
    """Close the gap with CP-SAT. Return the bound, and whether the question is settled."""
    best = solvers.found.best(rules, name, budget)
    if best and getattr(best, name) == bound:
        return bound, True
    return solvers.cp_sat(rules, name, deadline, budget, bound)


def _explore_first(
    solvers: Portfolio, rules: Rules, name: str, deadline: float, budget: int | None = None
) -> None:
    """Explore for as long as that pays, but leave some time to CP-SAT if it can use it."""
    patience = 100
    if solvers.cp_sat_fits(rules, share(0.15, deadline)):
        patience, deadline = 20, share(0.85, deadline)
    solvers.explore(rules, name, deadline, _hint_steps(solvers.k, patience), budget)


def _coverage(solvers: Portfolio, radius: int, deadline: float) -> dict[str, Any]:
    rules = Rules(radius=radius)
    solvers.explore(rules, "coverage", share(0.3, deadline), _hint_steps(solvers.k, 0.3))
    bound = solvers.coverage_bound(radius, share(0.8, deadline), branch=True)
    if all(scores.coverage > bound for scores in solvers.found.within(rules)):
        _explore_first(solvers, rules, "coverage", deadline)
    bound, _ = _minimize(solvers, rules, "coverage", bound, deadline)
    best = solvers.found.front(rules)[-1]
    return {
        "subbands": best.subbands,
        "proven": best.coverage == bound,
        "lower_bound": bound,
        "relaxed": (),
        "rules": rules,
    }


def _collinearity(
    solvers: Portfolio, request: Request, deadline: float, seed: int
) -> dict[str, Any]:
    rung = _climb(solvers, request, None, deadline)
    bound = geometry.triple_line_bound(request.k, rung.rules.most_on_a_line)
    if not rung.listed:
        _explore_first(solvers, rung.rules, "triple_lines", deadline)
        bound, _ = _minimize(solvers, rung.rules, "triple_lines", bound, deadline)
    best = min(solvers.found.within(rung.rules), key=lambda scores: scores.triple_lines)
    if rung.listed:
        bound = best.triple_lines
    # Ties differ widely in coverage, so draw one blindly.
    rng = np.random.default_rng([seed, request.k, 1])
    tied = solvers.ties[request.k, rung.rules] if rung.listed else [np.array(best.subbands)]
    member = tied[rng.integers(len(tied))]
    if request.wrap_frequency and rng.random() < 0.5:
        member = np.argsort(member)
    images = geometry.shuffled_images(member, rng, wrap_frequency=request.wrap_frequency)
    return {
        "subbands": next(images),
        **rung.fields(best.triple_lines == bound),
        "lower_bound": bound,
        "rules": rung.rules,
    }


def _mcc(
    solvers: Portfolio, request: Request, radius: int, earlier: Sequence[Design], deadline: float
) -> dict[str, Any]:
    rung = _climb(solvers, request, radius, deadline)
    budget = request.budget
    held, sure = _tighten(solvers, rung.rules, radius, share(0 if rung.listed else 0.4, deadline))
    bound, settled, front_proven = 0, rung.listed, rung.listed
    if not rung.listed:
        # What bounds coverage without the line rules also bounds it with them.
        bounds = [design.lower_bound for design in earlier if _is_spread(design, held)]
        bound = (
            bounds[0]
            if bounds
            else solvers.coverage_bound(held, share(0.15, deadline), branch=False)
        )
        _explore_first(solvers, replace(rung.rules, radius=held), "coverage", deadline, budget)
        # Good coverage often brings a smaller radius with it.
        held = max(radius, min(scores.radius for scores in solvers.found.within(rung.rules)))
    if held > radius:
        step = f"radius raised from {radius} to {held}"
        rung.relax(step, f"at radius {held - 1}", sure or rung.listed)
    rules = replace(rung.rules, radius=held)
    if not rung.listed:
        bound, settled = _minimize(solvers, rules, "coverage", bound, deadline, budget)
        if budget is None:
            settled = front_proven = settled and _prove_front(solvers, rules, bound, deadline)
    front = solvers.found.front(rules)
    point = choose(front, request)
    if point is None:
        raise budget_refusal(request, front[0].triple_lines, proven=settled)
    return {
        "subbands": point.subbands,
        **rung.fields(settled),
        "lower_bound": point.coverage if settled else bound,
        "rules": rules,
        "budget": point.triple_lines if budget is None else budget,
        "front": front,
        "front_proven": front_proven,
    }


def _is_spread(design: Design, radius: int) -> bool:
    return design.kind == "coverage" and design.rules.radius == radius


def _prove_front(solvers: Portfolio, rules: Rules, bound: int, deadline: float) -> bool:
    """From the best coverage, `bound`, tighten the budget until CP-SAT proves it infeasible."""
    while True:
        point = next(point for point in solvers.found.front(rules) if point.coverage == bound)
        budget = point.triple_lines - 1
        if budget < 0:
            return True
        bound, settled = _minimize(solvers, rules, "coverage", bound, deadline, budget)
        if not settled or solvers.found.best(rules, "coverage", budget) is None:
            return settled
