"""Runs each method against the clock, on the threads allowed, and keeps the best that any finds."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from mcc_ray.patterns import geometry
from mcc_ray.patterns.rules import Rules
from mcc_ray.patterns.solvers import affine_images, annealing, coverage_bound, invariant, orbits
from mcc_ray.patterns.solvers.best_so_far import BestSoFar

# Beyond this, building and presolving the model eats the time, and CP-SAT finds nothing.
_MAX_K_CP_SAT = 32
_MAX_K_CP_SAT_WITH_LINES = 24
# With at most three pilots on a line, the search for invariant patterns helps from the first k
# on, and annealing finds next to nothing beyond the second.
_MIN_K_INVARIANT, _MAX_K_ANNEALED = 20, 25
# Roughly the CPU seconds of a listing, so as not to begin one that cannot end in time.
_LISTING_S = {17: 1, 18: 15, 19: 30, 20: 1300}
# Without the symmetry rule, larger k have too many orbits.
_MAX_K_LISTED_WITH_SYMMETRY = 13

# For a k and its line rules, a member of each orbit with the fewest triple lines.
Ties = dict[tuple[int, Rules], list[np.ndarray]]


def share(fraction: float, deadline: float) -> float:
    """Return the moment at which `fraction` of the time left until `deadline` has passed."""
    now = time.monotonic()
    return now + fraction * (deadline - now)


class Portfolio:
    """The methods for one k. Deadlines are on the clock of `time.monotonic`."""

    def __init__(
        self, k: int, *, wrap_frequency: bool, threads: int, seed: int, exhaustive: bool, ties: Ties
    ) -> None:
        self.k = k
        self.found = BestSoFar(wrap_frequency)
        self.ties = ties
        self._threads = threads
        self._rng = np.random.default_rng([seed, k])
        self._with_orbits = exhaustive and wrap_frequency and 3 <= k <= orbits.MAX_K
        self._with_columns = exhaustive and 3 <= k <= coverage_bound.MAX_K
        self._with_images = wrap_frequency and k >= 3
        self._stopping = False
        self._fruitful_groups: list[np.ndarray] = []
        for subbands in annealing.steady_hops(k):
            self.found.add(subbands)

    def load(self, kind: str) -> None:
        """Import and compile what this kind needs, so that no step's share of time goes on it."""
        far = time.monotonic() + 1e6
        if self.k <= _MAX_K_CP_SAT:
            from mcc_ray.patterns.solvers import cp_sat  # noqa: F401
        schedule = annealing.draw_schedule(self.k, Rules(), None, None, 1, self._rng)
        annealing.anneal(np.arange(4), Rules(), schedule, 0, far, lambda _: True)
        if self._with_orbits and kind != "coverage":
            orbits.run_task(4, next(orbits.tasks(4, True)))
        if self.k >= _MIN_K_INVARIANT and kind != "coverage":
            invariant.search(4, True, 0)
        if self._with_images and kind != "coverage":
            affine_images.improving(np.arange(4)[None], np.array([1]), np.full((16, 4), 0))
        if (
            self._with_columns
            and kind != "collinearity"
            and (graph := coverage_bound.build(4, 2, far))
        ):
            coverage_bound.search_from(graph, np.zeros(4), 0, 0, far)

    def explore(
        self,
        rules: Rules,
        objective: str | None,
        deadline: float,
        most_steps: float = math.inf,
        budget: int | None = None,
    ) -> None:
        """Run the searches that prove nothing, with at most `most_steps` of annealing.

        With no objective, stop at the first pattern within the rules.
        """
        if rules.most_on_a_line == 3 and self.k >= _MIN_K_INVARIANT:
            fraction = 0.5 if self.k <= _MAX_K_ANNEALED else 1
            self._search_invariant(rules, objective, share(fraction, deadline))
        self._anneal(rules, objective, deadline, most_steps, budget)

    def _goes_on(self, rules: Rules, objective: str | None, deadline: float) -> bool:
        return time.monotonic() < deadline and (objective is not None or not self.has(rules))

    def _search_invariant(self, rules: Rules, objective: str | None, deadline: float) -> None:
        """Share the time between new groups and those that have given patterns before."""

        def tries() -> Iterator[tuple[Any, ...]]:
            while self._goes_on(rules, objective, deadline):
                group, known = None, self._fruitful_groups
                if known and self._rng.random() < 0.5:
                    group = known[self._rng.integers(len(known))]
                yield self.k, rules.symmetric_allowed, self._rng.integers(2**63), group

        with closing(self._map(invariant.search, tries(), ahead=1)) as results:
            for members, triples, group in results:
                if len(members):
                    self.found.add(members[triples.argmin()])
                    if objective != "triple_lines":
                        self._add_images(members, triples, rules)
                    if group is not None:
                        self._fruitful_groups.append(group)

    def _anneal(
        self,
        rules: Rules,
        objective: str | None,
        deadline: float,
        most_steps: float,
        budget: int | None,
    ) -> None:
        """Anneal in ever longer runs."""

        def runs() -> Iterator[tuple[Any, ...]]:
            steps, spent = 20.0 * self.k**2, 0.0
            while spent < most_steps and self._goes_on(rules, objective, deadline):
                schedule = annealing.draw_schedule(
                    self.k, rules, objective, budget, round(steps), self._rng
                )
                start = self._rng.permutation(self.k)
                known = self.found.best(rules if self.has(rules) else Rules(), "coverage")
                if known and objective != "triple_lines" and self._rng.random() < 0.5:
                    start = np.array(known.subbands)
                    schedule = replace(schedule, hot=(schedule.hot * schedule.cold) ** 0.5)
                yield start, rules, schedule, self._rng.integers(2**63), deadline, stop
                steps, spent = min(1.5 * steps, 30 * self.k**4), spent + steps

        def stop(any_seen: bool) -> bool:
            return self._stopping or (any_seen and objective is None)

        with closing(self._map(annealing.anneal, runs(), ahead=1)) as results:
            for members in results:
                for subbands in members:
                    self.found.add(subbands)
                    if objective != "triple_lines" and time.monotonic() < deadline:
                        triples = np.array([np.sum(geometry.line_loads(subbands) >= 3)])
                        self._add_images(subbands[None], triples, rules)
                if objective is None and self.has(rules):
                    break

    def _add_images(self, members: np.ndarray, triples: np.ndarray, rules: Rules) -> None:
        """Patterns within the line rules are rare, but each brings a whole orbit of them."""
        if rules.most_on_a_line is not None and self._with_images:
            to_beat = self.found.to_beat(replace(rules, radius=None), rules.radius or 1)
            for image in affine_images.improving(members, triples, to_beat):
                self.found.add(image)

    def has(self, rules: Rules) -> bool:
        """Whether some pattern at hand keeps the rules."""
        return bool(self.found.within(rules))

    def cp_sat(
        self,
        rules: Rules,
        objective: str | None,
        deadline: float,
        budget: int | None = None,
        bound: int = 0,
    ) -> tuple[int, bool]:
        """Run CP-SAT from the best pattern at hand. Return its bound and whether it finished."""
        if not self.cp_sat_fits(rules, deadline):
            return bound, False
        from mcc_ray.patterns.solvers import cp_sat

        hint = self.found.best(rules, objective, budget) if objective else None
        outcome = cp_sat.solve(
            self.k,
            rules,
            objective=objective,
            deadline=deadline,
            budget=budget,
            hint=hint.subbands if hint else None,
            bound=bound,
            threads=self._threads,
            seed=int(self._rng.integers(2**31)),
        )
        if outcome.subbands:
            self.found.add(outcome.subbands)
        return outcome.bound, outcome.final

    def cp_sat_fits(self, rules: Rules, deadline: float) -> bool:
        """Whether there is time to build a model and get anything out of it."""
        largest = _MAX_K_CP_SAT if rules.most_on_a_line is None else _MAX_K_CP_SAT_WITH_LINES
        return self.k <= largest and deadline - time.monotonic() > (self.k / 20) ** 3

    def list_orbits(self, rules: Rules, radius: int | None, deadline: float) -> bool:
        """Go through every orbit within the line rules, and return whether time sufficed.

        `found` gets the front at `radius`, or at the least larger radius that has one. With no
        radius, only the orbits with the fewest triple lines are sought.
        """
        k = self.k
        if not self._with_orbits or rules.most_on_a_line != 3:
            return False
        if radius is None and (k, rules) in self.ties:
            for member in self.ties[k, rules][:1]:
                self.found.add(member)
            return True
        hopeless = _LISTING_S.get(k, 0) > 2 * self._threads * (deadline - time.monotonic())
        if hopeless or (rules.symmetric_allowed and k > _MAX_K_LISTED_WITH_SYMMETRY):
            return False
        to_beat = np.full((k * k, k), k**3)

        def run(task: orbits.Task, to_beat: np.ndarray) -> tuple[np.ndarray, ...] | None:
            if time.monotonic() > deadline:
                return None
            members, triples = orbits.run_task(k, task)
            better = (
                members[:0]
                if radius is None
                else affine_images.improving(members, triples, to_beat)
            )
            return members, triples, better

        fewest = k * k
        tied: list[np.ndarray] = []
        calls = ((task, to_beat) for task in orbits.tasks(k, rules.symmetric_allowed))
        with closing(self._map(run, calls, ahead=8)) as results:
            for result in results:
                if result is None:
                    return False
                members, triples, better = result
                if len(members) and triples.min() < fewest:
                    fewest, tied = triples.min(), []
                    self.found.add(members[triples.argmin()])
                tied.extend(members[triples == fewest])
                for subbands in better:
                    self.found.add(subbands)
                if radius is not None and len(better):
                    to_beat = self.found.to_beat(rules, radius)
        self.ties[k, rules] = tied
        return True

    def coverage_bound(self, radius: int, deadline: float, *, branch: bool) -> int:
        """Return a lower bound on the coverage within `radius`, whatever the lines.

        With `branch` and time enough it is exact, and a pattern that meets it is in `found`.
        """
        counted = geometry.coverage_bound(self.k)
        graph = coverage_bound.build(self.k, radius, deadline) if self._with_columns else None
        if graph is None:
            return counted

        def upper() -> int:
            return min(scores.coverage for scores in self.found.within(Rules(radius=radius)))

        bound, prices = coverage_bound.priced_bound(
            graph, upper(), share(0.5 if branch else 1, deadline)
        )
        if not branch or time.monotonic() > deadline:
            return max(bound, counted)
        starts = coverage_bound.promising_starts(graph, prices, upper())
        calls = ((graph, prices, column, upper(), deadline) for _, column in starts)
        with closing(self._map(coverage_bound.search_from, calls, ahead=2)) as results:
            for (bound, _), (subbands, finished) in zip(starts, results, strict=True):
                if subbands is not None:
                    self.found.add(subbands)
                if not finished or bound >= upper():
                    return min(max(bound, counted), upper())
        return upper()

    def _map(
        self, function: Callable[..., Any], calls: Iterable[tuple[Any, ...]], ahead: int
    ) -> Any:
        """Yield the calls' results in order, with at most `ahead` calls queued for each thread."""
        self._stopping = False
        if self._threads == 1:
            yield from (function(*arguments) for arguments in calls)
            return
        executor = ThreadPoolExecutor(self._threads)
        pending: deque[Future[Any]] = deque()
        try:
            for arguments in calls:
                pending.append(executor.submit(function, *arguments))
                if len(pending) >= ahead * self._threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            self._stopping = True
            executor.shutdown(cancel_futures=True)
