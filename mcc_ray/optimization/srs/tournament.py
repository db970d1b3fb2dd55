"""The race of SRS configurations. Its work follows from the problem, and never from the clock.

Several *contests* share its rounds: the main one, one for each of the `ALTERNATIVES`, and one for
the other end of the front. A round has the best few of each, all on the same trials.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from mcc_ray.optimization.budget import Budget
from mcc_ray.optimization.problem import Entrant
from mcc_ray.optimization.race import Heat, Round
from mcc_ray.optimization.resumable import Resumable, Step
from mcc_ray.optimization.srs.problem import SrsProblem
from mcc_ray.optimization.srs.pruning import ALTERNATIVES

MAIN, OTHER_METRIC = "main", "other metric"

# The trials of each round, with those before it. A percentile rests on few users, and gets twice.
_TRIALS = (4, 12, 32, 80)
# How many of a contest go on after each round. Those after the last are judged.
_KEPT = {MAIN: (16, 7, 4, 3), OTHER_METRIC: (8, 4, 2, 1)}
_KEPT |= dict.fromkeys(ALTERNATIVES, (4, 2, 1, 1))


class Stage(NamedTuple):
    """A round as it is planned: its own trials, and at most how many entrants it has."""

    trials: int
    entrants: int


class Tournament(Resumable):
    """A race in rounds of fixed sizes. A time limit only pauses it, and holds for each run.

    Attributes:
        stages: The plan of the rounds.
        standings: For each contest, its best few so far.
        first_losses: The loss of each entrant that has finished the first round.
    """

    problem: SrsProblem

    def __init__(self, problem: SrsProblem, budget: Budget, saved: dict[str, Any] | None) -> None:
        super().__init__(problem, budget, saved)
        saved = saved or {}
        self._contests = _contests(problem)
        self.stages = _stages(problem, self._contests, budget.evaluations)
        self.standings: dict[str, list[Entrant]] = {
            contest: list(map(tuple, best)) for contest, best in saved.get("standings", {}).items()
        }
        self.first_losses = {tuple(each): loss for each, loss in saved.get("first_losses", [])}
        self._stage: int = saved.get("stage", 0)
        self._resumed_s, self._resumed_evaluations = self.seconds, self.evaluations
        if not saved:
            self._round = Round.first(problem, list(problem.candidates), self.stages[0].trials)

    @staticmethod
    def steering(budget: Budget) -> dict[str, float]:
        """The time limit decides nothing."""
        return Budget(evaluations=budget.evaluations).to_dict()

    def to_dict(self) -> dict[str, Any]:
        """As in `Resumable`, with the standings."""
        own = {"stage": self._stage, "standings": self.standings}
        return super().to_dict() | own | {"first_losses": list(self.first_losses.items())}

    @property
    def leader(self) -> Entrant | None:
        """The best of the main contest. There is none before a candidate has been tried."""
        return next(iter(self.standings.get(MAIN, [])), None)

    @property
    def finalists(self) -> list[Entrant]:
        """Those to be judged, with the leader first."""
        best = (best[: _KEPT[contest][-1]] for contest, best in self.standings.items())
        return list(dict.fromkeys(entrant for some in best for entrant in some))

    @property
    def most_finalists(self) -> int:
        """How many there can be."""
        return min(len(self._contests[MAIN]), sum(_KEPT[name][-1] for name in self._contests))

    @property
    def share(self) -> float:
        """The part of the planned evaluations that is behind it."""
        if not self._round:
            return 1.0
        planned = [stage.trials * stage.entrants for stage in self.stages]
        done = sum(planned[: self._stage]) + planned[self._stage] * self._round.share
        return done / sum(planned)

    @property
    def status(self) -> str:
        """The round, and the leader."""
        text = f"{self.share:.0%}, round {self._stage + 1} of {len(self.stages)}"
        if self._round:
            may_win = len(self._contests[MAIN].intersection(self._round.entrants))
            text += f", {may_win:,} racing"
            if may_win < self.racing:
                text += f" and {self.racing - may_win:,} over the budget for the figure"
        return f"{text}, {self.problem.describe(self.leader)} leads" if self.leader else text

    @property
    def is_over(self) -> bool:
        """A run goes on beyond its time until it has added something, and has a leader."""
        if self.is_finished:
            return True
        is_late = self.seconds - self._resumed_s >= self.budget.time_limit_s
        if not is_late or self.evaluations == self._resumed_evaluations:
            return False
        assert self._round
        return bool(self.leader) or not self._contests[MAIN].isdisjoint(self._round.losses())

    def finish(self) -> None:
        """Pause. A round that is cut short counts only if it is the first."""
        self._stop_clock()
        if self._round and self._round.share == 1:
            self._advance(1)
        elif self._round and not self._stage:
            self._note_standings(self._round)

    def _task(self, cpus: int) -> Heat | None:
        assert self._round
        return self._heat(self._round, self.racing, cpus)

    def _advance(self, cpus: int) -> None:
        assert self._round
        self._note_standings(self._round)
        kept = (best[: _KEPT[contest][self._stage]] for contest, best in self.standings.items())
        entrants = list(dict.fromkeys(each for some in kept if len(some) > 1 for each in some))
        if entrants and self._stage + 1 < len(self.stages):
            self._stage += 1
            self._round = self._round.following(entrants, self.stages[self._stage].trials)
        else:
            self._stop_clock()
            self.is_finished, self._round = True, None

    def _note_standings(self, current: Round) -> None:
        if not self._stage:
            self.first_losses, self.standings = current.losses(), {}
        for contest, members in self._contests.items():
            earlier = self.standings.get(contest, [])
            if earlier and earlier[0] not in current.entrants:  # It has been decided.
                continue
            losses = current.losses(1 if contest == OTHER_METRIC else 0)
            ranked = dict.fromkeys([*(each for each in losses if each in members), *earlier])
            self.standings[contest] = list(ranked)[: _KEPT[contest][self._stage]]
        if not self.history or self.history[-1].evaluations != self.evaluations:
            self.history.append(Step(self.seconds, 0, self.evaluations, None, None))


def _contests(problem: SrsProblem) -> dict[str, set[Entrant]]:
    """Return the entrants that may win each contest."""
    allowed = {e: srs for e, srs in problem.candidates.items() if problem.allowance.affords(srs)}
    contests = {MAIN: set(allowed)}
    for name, is_of_kind in ALTERNATIVES.items():
        members = {entrant for entrant, srs in allowed.items() if is_of_kind(srs)}
        if members and members != contests[MAIN]:
            contests[name] = members
    if len(problem.metrics) > 1:
        contests[OTHER_METRIC] = set(allowed)
    return contests


def _stages(
    problem: SrsProblem, contests: dict[str, set[Entrant]], evaluations: float
) -> list[Stage]:
    """Plan the rounds. A budget in evaluations scales their trials, down to one in the first."""
    entrants = [len(problem.candidates)]
    for stage in range(len(_TRIALS) - 1):
        kept = (min(len(members), _KEPT[name][stage]) for name, members in contests.items())
        entrants.append(min(len(contests[MAIN]), sum(count for count in kept if count > 1)))
    usual = sum(stage.trials * stage.entrants for stage in _planned(_TRIALS, entrants))
    scale: float = 2 if problem.metric.statistic.is_pooled else 1
    if math.isfinite(evaluations):
        scale = evaluations / usual
    turn, ends = len(problem.settings), []
    for trials in (max(1, math.floor(scale * each)) for each in _TRIALS):
        if trials >= turn:  # So that all settings weigh alike.
            trials -= trials % turn
        ends.append(int(min(trials, problem.trials)))
    return _planned(ends, entrants)


def _planned(ends: Sequence[int], entrants: Sequence[int]) -> list[Stage]:
    """Return the rounds that add trials, from the number of trials at the end of each."""
    trials = [end - start for start, end in itertools.pairwise([0, *ends]) if end > start]
    return [Stage(own, count) for own, count in zip(trials, entrants, strict=False) if count]
