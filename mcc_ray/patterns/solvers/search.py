"""Runs each method against the clock, on the threads allowed, into one pool of patterns."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from mcc_ray.patterns import geometry
from mcc_ray.patterns.designs.design import Rules
from mcc_ray.patterns.solvers import affine_images, annealing, coverage_bound, orbits
from mcc_ray.patterns.solvers.bits import WORD_SUBBANDS
from mcc_ray.patterns.solvers.pool import Pool

# Beyond this, building and presolving the model eats the time, and CP-SAT finds nothing.
MAX_CP_SAT_K = 32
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


class Search:
    """The methods for one k. Deadlines are on the clock of `time.monotonic`."""

    def __init__(
        self, k: int, *, wrap_frequency: bool, threads: int, seed: int, exhaustive: bool, ties: Ties
    ) -> None:
        self.k = k
        self.pool = Pool(wrap_frequency)
        self.ties = ties
        self._threads = threads
        self._rng = np.random.default_rng([seed, k])
        self._with_orbits = exhaustive and wrap_frequency and 3 <= k <= orbits.MAX_K
        self._with_columns = exhaustive and 3 <= k <= coverage_bound.MAX_K
        self._with_images = wrap_frequency and 3 <= k <= WORD_SUBBANDS
        self._stopping = False
        for subbands in annealing.lattices(k):
            self.pool.add(subbands)

    def load(self, kind: str) -> None:
        """Import and compile what this kind needs, so that no step's share of time goes on it."""
        far = time.monotonic() + 1e6
        if self.k <= MAX_CP_SAT_K:
            from mcc_ray.patterns.solvers import cp_sat  # noqa: F401
        schedule = annealing.draw_schedule(self.k, Rules(), None, None, 1, self._rng)
        annealing.anneal(np.arange(4), Rules(), schedule, 0, far, lambda _: True)
        if self._with_orbits and kind != "coverage":
            orbits.run_task(4, next(orbits.tasks(4, True)))
        if self._with_images and kind != "coverage":
            affine_images.improving(np.arange(4)[None], np.array([1]), np.full((16, 4), 0))
        if (
            self._with_columns
            and kind != "collinearity"
            and (graph := coverage_bound.build(4, 2, far))
        ):
            coverage_bound.search_from(graph, np.zeros(4), 0, 0, far)

    def anneal(
        self, rules: Rules, objective: str | None, deadline: float, budget: int | None = None
    ) -> None:
        """Anneal in ever longer runs. With no objective, stop at the first pattern in the rules."""

        def runs() -> Iterator[tuple[Any, ...]]:
            steps = 20.0 * self.k**2
            while time.monotonic() < deadline and not (objective is None and self.has(rules)):
                schedule = annealing.draw_schedule(
                    self.k, rules, objective, budget, round(steps), self._rng
                )
                start = self._rng.permutation(self.k)
                known = self.pool.best(rules if self.has(rules) else Rules(), "coverage")
                if known and objective != "triple_lines" and self._rng.random() < 0.5:
                    start = np.array(known.subbands)
                    schedule = replace(schedule, hot=(schedule.hot * schedule.cold) ** 0.5)
                yield start, rules, schedule, self._rng.integers(2**63), deadline, stop
                steps = min(1.5 * steps, 30 * self.k**4)

        def stop(any_seen: bool) -> bool:
            self._stopping |= any_seen and objective is None
            return self._stopping

        with closing(self._map(annealing.anneal, runs(), ahead=1)) as results:
            for found in results:
                for subbands in found:
                    self.pool.add(subbands)
                    if objective != "triple_lines" and time.monotonic() < deadline:
                        self._add_images(subbands, rules)

    def _add_images(self, subbands: np.ndarray, rules: Rules) -> None:
        """Patterns within the line rules are rare, but each brings a whole orbit of them."""
        if rules.most_on_a_line is not None and self._with_images:
            to_beat = self.pool.to_beat(replace(rules, radius=None), rules.radius or 1)
            triples = np.array([np.sum(geometry.line_loads(subbands) >= 3)])
            for image in affine_images.improving(subbands[None], triples, to_beat):
                self.pool.add(image)

    def has(self, rules: Rules) -> bool:
        """Whether some pattern at hand keeps the rules."""
        return bool(self.pool.within(rules))

    def cp_sat(
        self,
        rules: Rules,
        objective: str | None,
        deadline: float,
        budget: int | None = None,
        bound: int = 0,
    ) -> tuple[int, bool]:
        """Run CP-SAT from the best pattern at hand. Return its bound and whether it finished."""
        if not self.cp_sat_fits(deadline):
            return bound, False
        from mcc_ray.patterns.solvers import cp_sat

        hint = self.pool.best(rules, objective, budget) if objective else None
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
            self.pool.add(outcome.subbands)
        return outcome.bound, outcome.final

    def cp_sat_fits(self, deadline: float) -> bool:
        """Whether there is time to build a model and get anything out of it."""
        return self.k <= MAX_CP_SAT_K and deadline - time.monotonic() > (self.k / 20) ** 3

    def list_orbits(self, rules: Rules, radius: int | None, deadline: float) -> bool:
        """Go through every orbit within the line rules, and return whether time sufficed.

        The pool gets the front at `radius`, or at the least larger radius that has one. With no
        radius, only the orbits with the fewest triple lines are sought.
        """
        k = self.k
        if not self._with_orbits or rules.most_on_a_line != 3:
            return False
        if radius is None and (k, rules) in self.ties:
            for member in self.ties[k, rules][:1]:
                self.pool.add(member)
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
                    self.pool.add(members[triples.argmin()])
                tied.extend(members[triples == fewest])
                for subbands in better:
                    self.pool.add(subbands)
                if radius is not None and len(better):
                    to_beat = self.pool.to_beat(rules, radius)
        self.ties[k, rules] = tied
        return True

    def coverage_bound(self, radius: int, deadline: float, *, branch: bool) -> int:
        """Return a lower bound on the coverage within `radius`, whatever the lines.

        With `branch` and time enough it is exact, and a pattern that meets it is in the pool.
        """
        counted = geometry.coverage_bound(self.k)
        graph = coverage_bound.build(self.k, radius, deadline) if self._with_columns else None
        if graph is None:
            return counted

        def upper() -> int:
            return min(scores.coverage for scores in self.pool.within(Rules(radius=radius)))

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
                    self.pool.add(subbands)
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
