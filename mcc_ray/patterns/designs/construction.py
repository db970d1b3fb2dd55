"""The construction: least radius, the ladder of relaxations, then the optimum of each kind."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mcc_ray.patterns import geometry
from mcc_ray.patterns.designs.design import (
    Design,
    Request,
    Rules,
    budget_refusal,
    choose,
    radius_refusal,
    score_fields,
)
from mcc_ray.patterns.scores import score
from mcc_ray.patterns.solvers.search import Search, Ties, share

# The line rules from strictest to loosest, and how to say that each was given up.
_LADDER = (
    (Rules(most_on_a_line=3, symmetric_allowed=False), "symmetry rule dropped"),
    (Rules(most_on_a_line=3), "four pilots allowed on a line"),
    (Rules(most_on_a_line=4), "limit on the pilots on a line dropped"),
)


@dataclass
class _Rung:
    """Where the ladder was left. `listed` means that the pool has the best of every orbit."""

    rules: Rules = field(default_factory=Rules)
    relaxed: list[str] = field(default_factory=list)
    proven: bool = True
    listed: bool = False

    def relax(self, step: str, where: str, proven: bool) -> None:
        cause = "proven infeasible" if proven else "time ran out with no pattern found"
        self.relaxed.append(f"{step}: {cause} {where}")
        self.proven &= proven


def construct(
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
    search = Search(
        request.k,
        wrap_frequency=request.wrap_frequency,
        threads=threads,
        seed=seed,
        exhaustive=exhaustive,
        ties={} if ties is None else ties,
    )
    for design in earlier:
        for subbands in (design.subbands, *(point.subbands for point in design.front)):
            search.pool.add(subbands)
    search.load(request.kind)
    # A first compilation must not leave the search with no time at all.
    loaded, cpu_loaded = time.monotonic(), time.process_time()
    left_s = max(began + time_limit_s - loaded, time_limit_s / 2)
    deadline = loaded + 0.97 * left_s

    if request.kind == "collinearity":
        fields = _collinearity(search, request, deadline, seed)
    else:
        radius, fields = _starting_radius(search, request, earlier, share(0.25, deadline))
        sure = request.radius is not None or fields["least_radius_proven"]
        if request.kind == "mcc":
            fields |= _mcc(search, request, radius, earlier, deadline)
        else:
            fields |= _coverage(search, radius, deadline)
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
    search: Search, request: Request, earlier: Sequence[Design], deadline: float
) -> tuple[int, dict[str, Any]]:
    """Return the radius asked for, or else the least of any permutation."""
    bounds = [design.least_radius or 0 for design in earlier if design.least_radius_proven]
    bound = max([geometry.radius_bound(request.k), *bounds])
    least, proven = _tighten(search, Rules(), max(bound, request.radius or 0), deadline)
    if request.radius is None:
        return least, {"least_radius": least, "least_radius_proven": proven}
    if least > request.radius:
        raise radius_refusal(request, least, proven=proven)
    return min(request.radius, request.k - 1), {}


def _tighten(search: Search, rules: Rules, floor: int, deadline: float) -> tuple[int, bool]:
    """Return the least radius, from `floor` up, found within the rules, and whether it is proven.

    Some pattern at hand must keep the rules.
    """
    while (least := min(scores.radius for scores in search.pool.within(rules))) > floor:
        tighter = replace(rules, radius=least - 1)
        settled = _find(search, tighter, deadline)
        if not search.has(tighter):
            return least, settled
    return floor, True


def _find(search: Search, rules: Rules, deadline: float) -> bool:
    """Look for any pattern within the rules. Return whether one was found or none exists."""
    # CP-SAT is quick to settle a radius, but far slower than annealing to meet the line rules.
    patience_s, fraction = (0.1, 0.3) if rules.most_on_a_line is None else (5, 0.8)
    search.anneal(rules, None, min(_hint_deadline(search, patience_s), share(fraction, deadline)))
    if not search.has(rules) and search.cp_sat(rules, None, share(0.6, deadline))[1]:
        return True
    if not search.has(rules):
        search.anneal(rules, None, deadline)
    return search.has(rules)


def _hint_deadline(search: Search, seconds_at_15: float) -> float:
    """Return when to stop annealing for a hint. Small k need next to no time."""
    return time.monotonic() + seconds_at_15 * (search.k / 15) ** 7


def _climb(search: Search, request: Request, radius: int | None, deadline: float) -> _Rung:
    """Relax the line rules as needed. `radius` tells a listing which front is wanted."""
    rung = _Rung()
    for strict, step in _LADDER:
        rules = replace(strict, wrap_frequency=request.wrap_frequency)
        rung.listed = search.list_orbits(rules, radius, share(0.85, deadline))
        settled = rung.listed or _find(search, rules, share(0.3, deadline))
        if search.has(rules):
            break
        rung.relax(step, "at any radius", settled)
    else:
        rules, rung.listed = Rules(wrap_frequency=request.wrap_frequency), False
    rung.rules = rules
    return rung


def _minimize(
    search: Search, rules: Rules, name: str, bound: int, deadline: float, budget: int | None = None
) -> tuple[int, bool]:
    """Close the gap with CP-SAT. Return the bound, and whether the question is settled."""
    best = search.pool.best(rules, name, budget)
    if best and getattr(best, name) == bound:
        return bound, True
    return search.cp_sat(rules, name, deadline, budget, bound)


def _anneal_first(
    search: Search, rules: Rules, name: str, deadline: float, budget: int | None = None
) -> None:
    """Anneal for as long as that pays, but leave some time to CP-SAT if it can use it."""
    if search.cp_sat_fits(share(0.15, deadline)):
        deadline = min(_hint_deadline(search, 20), share(0.85, deadline))
    search.anneal(rules, name, min(deadline, _hint_deadline(search, 100)), budget)


def _coverage(search: Search, radius: int, deadline: float) -> dict[str, Any]:
    rules = Rules(radius=radius)
    search.anneal(rules, "coverage", min(_hint_deadline(search, 0.3), share(0.3, deadline)))
    bound = search.coverage_bound(radius, share(0.8, deadline), branch=True)
    if all(scores.coverage > bound for scores in search.pool.within(rules)):
        _anneal_first(search, rules, "coverage", deadline)
    bound, _ = _minimize(search, rules, "coverage", bound, deadline)
    best = search.pool.front(rules)[-1]
    return {
        "subbands": best.subbands,
        "proven": best.coverage == bound,
        "lower_bound": bound,
        "relaxed": (),
        "rules": rules,
    }


def _collinearity(search: Search, request: Request, deadline: float, seed: int) -> dict[str, Any]:
    rung = _climb(search, request, None, deadline)
    bound = 0
    if not rung.listed:
        _anneal_first(search, rung.rules, "triple_lines", deadline)
        bound, _ = _minimize(search, rung.rules, "triple_lines", bound, deadline)
    best = min(search.pool.within(rung.rules), key=lambda scores: scores.triple_lines)
    if rung.listed:
        bound = best.triple_lines
    # Ties differ widely in coverage, so draw one blindly.
    rng = np.random.default_rng([seed, request.k, 1])
    tied = search.ties[request.k, rung.rules] if rung.listed else [np.array(best.subbands)]
    member = tied[rng.integers(len(tied))]
    if request.wrap_frequency and rng.random() < 0.5:
        member = np.argsort(member)
    images = geometry.shuffled_images(member, rng, wrap_frequency=request.wrap_frequency)
    return {
        "subbands": next(images),
        "proven": rung.proven and best.triple_lines == bound,
        "lower_bound": bound,
        "relaxed": tuple(rung.relaxed),
        "rules": rung.rules,
    }


def _mcc(
    search: Search, request: Request, radius: int, earlier: Sequence[Design], deadline: float
) -> dict[str, Any]:
    rung = _climb(search, request, radius, deadline)
    budget = request.budget
    held, sure = _tighten(search, rung.rules, radius, share(0 if rung.listed else 0.4, deadline))
    bound, settled, front_proven = 0, rung.listed, rung.listed
    if not rung.listed:
        # What bounds coverage without the line rules also bounds it with them.
        bounds = [design.lower_bound for design in earlier if _is_spread(design, held)]
        bound = (
            bounds[0]
            if bounds
            else search.coverage_bound(held, share(0.15, deadline), branch=False)
        )
        _anneal_first(search, replace(rung.rules, radius=held), "coverage", deadline, budget)
        # Good coverage often brings a smaller radius with it.
        held = max(radius, min(scores.radius for scores in search.pool.within(rung.rules)))
    if held > radius:
        step = f"radius raised from {radius} to {held}"
        rung.relax(step, f"at radius {held - 1}", sure or rung.listed)
    rules = replace(rung.rules, radius=held)
    if not rung.listed:
        bound, settled = _minimize(search, rules, "coverage", bound, deadline, budget)
        if budget is None:
            settled = front_proven = settled and _prove_front(search, rules, bound, deadline)
    front = search.pool.front(rules)
    point = choose(front, request)
    if point is None:
        raise budget_refusal(request, front[0].triple_lines, proven=settled)
    return {
        "subbands": point.subbands,
        "proven": rung.proven and settled,
        "lower_bound": point.coverage if settled else bound,
        "relaxed": tuple(rung.relaxed),
        "rules": rules,
        "budget": point.triple_lines if budget is None else budget,
        "front": front,
        "front_proven": front_proven,
    }


def _is_spread(design: Design, radius: int) -> bool:
    return design.kind == "coverage" and design.rules.radius == radius


def _prove_front(search: Search, rules: Rules, bound: int, deadline: float) -> bool:
    """From the best coverage, `bound`, tighten the budget until CP-SAT proves it infeasible."""
    while True:
        point = next(point for point in search.pool.front(rules) if point.coverage == bound)
        budget = point.triple_lines - 1
        if budget < 0:
            return True
        bound, settled = _minimize(search, rules, "coverage", bound, deadline, budget)
        if not settled or search.pool.best(rules, "coverage", budget) is None:
            return settled
