import itertools
import time
from dataclasses import replace

import numpy as np
import pytest
from ortools.sat.python import cp_model

from mcc_ray.common.errors import InputError
from mcc_ray.patterns import design, geometry, score
from mcc_ray.patterns.rules import Rules
from mcc_ray.patterns.solvers import annealing, coverage_bound, cp_sat, invariant, orbits
from mcc_ray.patterns.solvers.affine_images import improving
from tests.patterns.definitions import (
    every_permutation,
    front_of,
    modular_lines,
    plain_scores,
)

STRICT = Rules(most_on_a_line=3, symmetric_allowed=False)


def never():
    return time.monotonic() + 1e5


def solve(k, kind="mcc", **options):
    return design(k, kind, **{"fresh": True, "threads": 1, "time_limit_s": 3000} | options)


def points(found):
    return [(point.triple_lines, point.coverage) for point in found.front]


def within_line_rules(k, wrap):
    lined = [s for s in every_permutation(k, wrap).values() if s.most_on_a_line <= 3]
    strict = [s for s in lined if not s.symmetric_triples]
    return strict or lined, not strict


@pytest.mark.parametrize(
    ("k", "wrap", "cp_sat_only"),
    [
        *itertools.product(range(2, 9), [True], [False]),
        *itertools.product(range(3, 8), [True, False], [True]),
    ],
)
def test_all_kinds_match_brute_force(k, wrap, cp_sat_only):
    options = {"wrap_frequency": wrap, "cp_sat_only": cp_sat_only}
    everything = every_permutation(k, wrap).values()
    least = min(s.radius for s in everything)
    spread = solve(k, "coverage", **options)
    assert (spread.radius, spread.coverage) == min((s.radius, s.coverage) for s in everything)

    allowed, dropped = within_line_rules(k, wrap)
    straight = solve(k, "collinearity", **options)
    assert straight.triple_lines == min(s.triple_lines for s in allowed)
    assert len(straight.relaxed) == dropped

    radius = min(s.radius for s in allowed)
    front = front_of(s for s in allowed if s.radius == radius)
    mcc = solve(k, **options)
    assert points(mcc) == front
    assert (mcc.budget, mcc.coverage) == next(p for p in front if p[1] <= 1.01 * front[-1][1])
    assert (mcc.least_radius, mcc.rules.radius) == (least, radius)
    assert len(mcc.relaxed) == dropped + (radius > least)
    assert all("proven infeasible" in step for step in mcc.relaxed) and all(mcc.relaxed_proven)
    for found in (spread, straight, mcc):
        assert found.proven and found.lower_bound == found.objective


def test_a_larger_radius_and_a_budget_match_brute_force():
    allowed, _ = within_line_rules(8, True)
    assert points(solve(8, radius=6)) == front_of(s for s in allowed if s.radius <= 6)
    tight = solve(8, budget=3, cp_sat_only=True)
    assert tight.proven
    assert tight.coverage == min(
        s.coverage for s in allowed if s.radius == 4 and s.triple_lines <= 3
    )


def orbit_of(subbands):
    rng = np.random.default_rng(0)
    sources = (np.array(subbands), np.argsort(subbands))
    return {image for source in sources for image in geometry.shuffled_images(source, rng)}


def listed(k, symmetric_allowed):
    """Map every member of every listed orbit to its triple lines. No orbit may come twice."""
    found = {}
    for task in orbits.tasks(k, symmetric_allowed):
        for member, triples in zip(*orbits.run_task(k, task), strict=True):
            assert tuple(member) not in found
            found |= dict.fromkeys(orbit_of(member), triples)
    return found


@pytest.mark.parametrize("symmetric_allowed", [False, True])
@pytest.mark.parametrize("k", range(3, 9))
def test_orbits_hold_exactly_the_permutations_within_the_rules(k, symmetric_allowed):
    assert listed(k, symmetric_allowed) == {
        subbands: s.triple_lines
        for subbands, s in every_permutation(k).items()
        if s.most_on_a_line <= 3 and (symmetric_allowed or not s.symmetric_triples)
    }


def backtracked(k):
    """Every permutation from subband 0 within the strict rules, with no use of symmetry."""
    rows = np.zeros((1, 1), np.int8)
    lines = geometry.cell_lines(k)
    for t in range(1, k):
        rows = np.column_stack(
            [np.repeat(rows, k, axis=0), np.tile(np.arange(k, dtype=np.int8), len(rows))]
        )
        rows = rows[(rows[:, :t] != rows[:, t:]).all(axis=1)]
        for a, b in itertools.permutations(range(t + 1), 2):
            c = (2 * b - a) % k
            if a < c <= t and t in (a, b, c):
                rows = rows[(rows[:, a] + rows[:, c] - 2 * rows[:, b]) % k != 0]
        shared = lines[np.arange(t), rows[:, :t]] == lines[t, rows[:, t:]]
        rows = rows[shared.sum(axis=1).max(axis=1) < 3]
    return set(map(tuple, rows.tolist()))


@pytest.mark.parametrize("k", [9, 10, 11])
def test_orbits_match_plain_backtracking(k, monkeypatch):
    monkeypatch.setattr(orbits, "_OPEN_SLOTS", 6)  # Splits the work as it is split at large k.
    assert set(listed(k, False)) == backtracked(k)


@pytest.mark.parametrize("k", [19, 20])
def test_orbits_at_the_widest_boards_keep_the_rules(k):
    found = (orbits.run_task(k, task) for task in orbits.tasks(k, False))
    members, triples = next(result for result in found if len(result[0]))
    for member, count in zip(members[:20], triples, strict=False):
        scores = score(member)
        assert STRICT.allow(scores) and scores.triple_lines == count


@pytest.mark.parametrize(("k", "radius"), [(6, 3), (7, 3), (8, 3), (8, 5)])
def test_branch_and_bound_finds_the_optimum_without_a_hint(k, radius):
    best = min(s.coverage for s in every_permutation(k).values() if s.radius <= radius)
    graph = coverage_bound.build(k, radius, never())
    upper = best + 9
    bound, prices = coverage_bound.priced_bound(graph, upper, never())
    assert geometry.coverage_bound(k) <= bound <= best
    for _, start in coverage_bound.promising_starts(graph, prices, upper):
        subbands, finished = coverage_bound.search_from(graph, prices, start, upper, never())
        assert finished
        if subbands is not None:
            assert Rules(radius=radius).allow(score(subbands))
            upper = score(subbands).coverage
    assert upper == best


@pytest.mark.parametrize(
    ("k", "rules"),
    [
        (12, replace(STRICT, radius=5)),
        (15, replace(STRICT, wrap_frequency=False)),
        (67, Rules(radius=14, most_on_a_line=5)),
    ],
)
def test_annealing_keeps_its_running_scores_right(k, rules):
    rng = np.random.default_rng(0)
    schedule = annealing.draw_schedule(k, rules, "coverage", None, 60_000, rng)
    found = annealing.anneal(rng.permutation(k), rules, schedule, 0, never(), lambda _: False)
    scores = [score(subbands, wrap_frequency=rules.wrap_frequency) for subbands in found]
    assert scores and all(rules.allow(s) for s in scores)
    assert all(a.triple_lines < b.triple_lines for a, b in itertools.pairwise(scores))


@pytest.mark.parametrize("symmetric_allowed", [False, True])
@pytest.mark.parametrize("k", [6, 7, 8])
def test_the_invariant_search_finds_exactly_what_a_group_leaves_unchanged(k, symmetric_allowed):
    allowed = {
        tuple(np.roll(subbands, shift).tolist()): s.triple_lines
        for subbands, s in every_permutation(k).items()
        if s.most_on_a_line <= 3 and (symmetric_allowed or not s.symmetric_triples)
        for shift in range(k)
    }
    cells = np.array(list(allowed), int).reshape(-1, k) + k * np.arange(k)
    rng, compared = np.random.default_rng(k), 0
    for seed in range(80):
        group = invariant.draw_group(k, rng)
        unchanged = (np.sort(group[:, cells]) == cells).all(axis=(0, 2))
        expected = dict(itertools.compress(allowed.items(), unchanged))
        members, triples, _ = invariant.search(k, symmetric_allowed, seed, group)
        found = dict(zip(map(tuple, members.tolist()), triples, strict=True))
        assert found.items() <= expected.items()
        assert len(members) == len(found) == min(len(expected), invariant._MOST_FOUND)
        compared += len(found)
    assert compared or not allowed


def test_the_invariant_search_keeps_the_strict_rules_where_annealing_cannot():
    results = (invariant.search(46, False, seed) for seed in range(200))
    members, triples, _ = next(result for result in results if len(result[0]))
    assert STRICT.allow(score(members[0])) and score(members[0]).triple_lines == triples[0]


def test_the_best_image_of_a_pattern_wider_than_a_word():
    k, multiples = 66, geometry.unit_multiples(66)
    member = np.random.default_rng(0).permutation(k)
    images = improving(member[None], np.array([0]), np.full((1, k), k**3))
    best = min(geometry.distances(image).sum() for image in images)
    rivals = (multiples[c][member[multiples[a]]] for a, c in np.ndindex(20, 20))
    assert best <= min(geometry.distances((rival + 5) % k).sum() for rival in rivals)
    assert score(images[-1]).triple_lines == score(member).triple_lines


@pytest.mark.parametrize("k", range(2, 9))
def test_the_bound_on_triple_lines_holds_and_is_tight_at_primes(k):
    for most in (3, 4, 8):
        within = [s for s in every_permutation(k).values() if s.most_on_a_line <= most]
        fewest, bound = min(s.triple_lines for s in within), geometry.triple_line_bound(k, most)
        assert bound <= fewest
        assert bound == fewest or most != 3 or k not in (3, 5, 7)


@pytest.mark.parametrize(
    ("k", "kind", "threads"),
    [(7, "mcc", 1), (8, "collinearity", 1), (9, "coverage", 1), (7, "mcc", 2)],
)
def test_a_seed_gives_one_pattern_however_fast_the_machine_is(k, kind, threads, monkeypatch):
    def on_a_clock_that_runs(times):
        real = time.perf_counter
        monkeypatch.setattr(time, "monotonic", lambda: times * real())
        found = solve(k, kind, cp_sat_only=True, threads=threads, time_limit_s=1e8)
        monkeypatch.undo()
        return found.subbands, found.front

    assert len({on_a_clock_that_runs(times) for times in (0.1, 30)}) == 1


def papers_model(k, radius, budget, symmetric_allowed):
    """The optimum of the assignment model as the paper prints it, or None if it has no solution."""
    m = cp_model.CpModel()
    cells = list(itertools.product(range(k), repeat=2))
    x = {cell: m.new_bool_var("") for cell in cells}
    for i in range(k):
        m.add(sum(x[f, i] for f in range(k)) == 1)
        m.add(sum(x[i, t] for t in range(k)) == 1)
    total = []
    for f, t in cells:
        cost = {(g, s): abs(f - g) + (t - s) % k for g, s in cells}
        e = {cell: m.new_bool_var("") for cell in cells if cost[cell] <= radius}
        m.add(sum(e.values()) == 1)
        for cell, assigned in e.items():
            m.add(assigned <= x[cell])
            total.append(cost[cell] * assigned)
    z = {line: m.new_bool_var("") for line in sorted(modular_lines(k), key=sorted)}
    for line, triple in z.items():
        m.add(sum(x[cell] for cell in line) <= triple + 2)
        for (f, t), (g, s) in itertools.permutations(sorted(line), 2):
            mirrored = ((2 * f - g) % k, (2 * t - s) % k)
            if (g, s) < mirrored and not symmetric_allowed:
                m.add(x[f, t] + x[g, s] + x[mirrored] <= 2)
    m.add(sum(z.values()) <= budget)
    m.add(x[0, 0] == 1)  # Our one addition: every shift has the same scores.
    m.minimize(sum(total))
    solver = cp_model.CpSolver()
    solver.parameters.num_workers = 1
    # On so small a model, these cost more time than they save.
    solver.parameters.linearization_level = solver.parameters.cp_model_probing_level = 0
    solver.parameters.max_deterministic_time = 60
    status = solver.solve(m)
    assert status in (cp_model.OPTIMAL, cp_model.INFEASIBLE)
    return round(solver.objective_value) if status == cp_model.OPTIMAL else None


@pytest.mark.parametrize(
    ("k", "radius", "budget", "symmetric_allowed", "feasible"),
    [
        (4, 2, 0, False, True),
        (6, 3, 0, False, True),
        (5, 2, 30, False, False),
        (8, 3, 96, False, False),
        (5, 2, 1, True, False),
        (5, 2, 2, True, True),
        (7, 3, 3, True, True),
    ],
)
def test_the_level_form_has_the_optimum_of_the_papers_model(
    k, radius, budget, symmetric_allowed, feasible
):
    expected = papers_model(k, radius, budget, symmetric_allowed)
    assert (expected is not None) == feasible
    rules = replace(STRICT, radius=radius, symmetric_allowed=symmetric_allowed)
    outcome = cp_sat.solve(k, rules, objective="coverage", budget=budget, deadline=never())
    assert outcome.final
    assert (outcome.subbands and plain_scores(outcome.subbands).coverage) == expected
    if feasible:
        assert outcome.bound == design(k, budget=budget).coverage == expected


def test_two_threads_prove_the_same_as_the_catalog():
    assert points(solve(12, threads=2)) == points(design(12))
    assert solve(13, "coverage", threads=2).coverage == design(13, "coverage").coverage


@pytest.mark.parametrize("kind", ["mcc", "coverage", "collinearity"])
@pytest.mark.parametrize(("k", "seconds"), [(19, 0.001), (23, 0.1), (68, 0.1)])
def test_running_out_of_time_gives_a_fair_pattern_and_claims_nothing(k, seconds, kind):
    found = solve(k, kind, time_limit_s=seconds)
    assert found.rules.allow(score(found))
    assert not found.proven and not found.front_proven
    assert found.lower_bound < found.objective
    assert all("time ran out" in step and "infeasible" not in step for step in found.relaxed)
    if k == 19:
        assert found.lower_bound <= design(k, kind).objective


def test_a_budget_out_of_reach_is_refused_as_proven_only_if_it_is():
    with pytest.raises(InputError, match=r"budget: 9 is proven out of reach.*least known is 10"):
        solve(11, budget=9)
    with pytest.raises(InputError, match=r"budget: 1 is proven out of reach.*least known is 3"):
        solve(7, budget=1, cp_sat_only=True)
    with pytest.raises(InputError, match=r"time ran out.*one may exist"):
        solve(40, budget=0, time_limit_s=0.05)
    with pytest.raises(InputError, match=r"radius: 3 is proven out of reach.*least known is 4"):
        solve(10, radius=3)
