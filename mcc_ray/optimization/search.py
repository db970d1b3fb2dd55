"""One search: it hands out tasks, takes their answers, and can be saved at any moment.

First the problem screens its candidates on a closed form. Then the race evaluates the best with
the real estimator in rounds, each of which keeps a third of them for three times as many trials.
Under a budget in evaluations, no choice depends on the clock or on the order of the answers.
"""

import itertools
import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcc_ray.optimization.budget import SCORES_PER_EVALUATION, Budget
from mcc_ray.optimization.problem import Entrant, Problem, Screened
from mcc_ray.optimization.race import Heat, Round

# Shares of the time limit: when the screening ends, when the first round ends, and what is planned.
_SCREENED_BY, _FIRST_ROUND_BY, _PLANNED = 0.2, 0.45, 0.93
_FIRST_ROUND_SHARE = 0.3
_KEPT = 3
_FINALISTS = 3
# More would resolve differences that no verdict could show.
_MOST_ENTRANTS, _MOST_TRIALS, _MOST_PER_ROUND = 1024, 1 << 14, 1 << 19
_MOST_STANDINGS = 8


@dataclass(frozen=True)
class Step:
    """How far a search had come at one moment.

    Attributes:
        seconds: The time spent, over all runs of a resumed search.
        screened: The candidates scored in closed form.
        evaluations: Those made in the race.
        score_db: The best closed-form score of an LMMSE receiver. None before the first.
        lead: How far the race's leader was ahead of the sweep's best fair pattern, in the metric's
            unit. The leader was picked on the same realizations, so this flatters it.
    """

    seconds: float
    screened: int
    evaluations: int
    score_db: float | None
    lead: float | None


class Search:
    """A source of tasks for `cluster.pool.run_tasks`. Its clock starts with the first task.

    Attributes:
        leader: The best candidate so far.
        standings: The best few of the race, or of the screening if there was no time for that.
        first_losses: The loss of each entrant that has finished the first round.
        history: A step for each time that the best score or the leader may have changed.
    """

    def __init__(self, problem: Problem, budget: Budget, saved: dict[str, Any] | None) -> None:
        self.problem, self.budget = problem, budget
        saved = saved or {}
        self.history = [Step(**step) for step in saved.get("history", [])]
        self.leader: Entrant = tuple(saved.get("leader") or problem.starts[0])
        self.screened, self.evaluations = saved.get("screened", 0), saved.get("evaluations", 0)
        self.standings: list[Entrant] = list(map(tuple, saved.get("standings", [])))
        self.first_losses = {tuple(each): loss for each, loss in saved.get("first_losses", [])}
        self._is_finished: bool = saved.get("finished", False)
        self._earlier_s: float = saved.get("seconds", 0.0)
        self._began_s: float | None = None
        self._screenings: set[int] = set(saved.get("annealed", []))
        self._scores_db: list[dict[Entrant, float]] = [
            {tuple(pattern): score for pattern, score in view}
            for view in saved.get("scores_db", [[]] * problem.views)
        ]
        self._round = Round.from_dict(problem, saved["round"]) if saved.get("round") else None
        self._row_seconds: dict[str, float] = saved.get("row_seconds", {})
        self._next_screening = self._under_way = 0

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON values from which a new `Search` goes on."""
        return {
            "finished": self._is_finished,
            "seconds": self.seconds,
            "screened": self.screened,
            "evaluations": self.evaluations,
            "leader": self.leader,
            "standings": self.standings,
            "first_losses": list(self.first_losses.items()),
            "history": list(map(vars, self.history)),
            "annealed": sorted(self._screenings),
            "scores_db": [list(self._ranked(view).items()) for view in self._scores_db],
            "round": self._round and self._round.to_dict(),
            "row_seconds": self._row_seconds,
        }

    @property
    def seconds(self) -> float:
        """The time spent so far."""
        return self._earlier_s + (time.monotonic() - self._began_s if self._began_s else 0)

    @property
    def share(self) -> float:
        """The part of the budget that is spent, from 0 to 1."""
        if self.budget.is_timed:
            return min(1.0, self.seconds / self.budget.time_limit_s)
        spent = self.screened / SCORES_PER_EVALUATION / 4 + self.evaluations * 3 / 4
        return min(1.0, spent / self.budget.evaluations)

    @property
    def racing(self) -> int:
        """The entrants of the current round; 0 during the screening."""
        return len(self._round.entrants) if self._round else 0

    @property
    def is_over(self) -> bool:
        """Whether the search has finished or its time is up."""
        return self._is_finished or self.seconds >= self.budget.time_limit_s

    def finish(self) -> None:
        """End the search, and let a round that was cut short count for those who finished it."""
        if not self._is_finished:
            self._note_standings()
            screened = [self.leader, *filter(self.problem.may_win, self._scores_db[0])]
            self.standings = self.standings or [*dict.fromkeys(screened)][:_MOST_STANDINGS]
            self._earlier_s, self._began_s = self.seconds, None
            self._is_finished, self._round = True, None
            self._scores_db = [self._ranked(view, 1) for view in self._scores_db]

    def take(self, cpus: int) -> Any:
        """Return the next task, or None if the stage must first be completed."""
        while not self.is_over:
            self._began_s = self._began_s or time.monotonic()
            task = self._heat(self._round, cpus) if self._round else self._screening(cpus)
            if task or self._under_way:
                self._under_way += task is not None
                return task
            self._note_standings()
            following = self._next_round(self._round, cpus) if self._round else self._first_round()
            if following:
                self._round = following
            else:
                self.finish()
        return None

    def accept(self, task: Any, answer: Any) -> None:
        """Take a task's answer."""
        self._under_way -= 1
        if not isinstance(task, Heat):
            self._accept_screened(task.number, answer)
            return
        assert self._round
        values, seconds = answer
        self._round.accept(task, values)
        self._row_seconds[task.block.group] = max(seconds, 1e-6) / len(values)
        self.evaluations += len(values)

    def _screening(self, cpus: int) -> Any:
        while self._next_screening in self._screenings:
            self._next_screening += 1
        number, stage_s = self._next_screening, _SCREENED_BY * self.budget.time_limit_s
        if number >= self.problem.views and self.seconds > stage_s:
            return None
        task = self.problem.screening(number, self.budget, stage_s, cpus)
        self._next_screening += task is not None
        return task

    def _accept_screened(self, number: int, answer: Screened) -> None:
        self._screenings.add(number)
        self.screened += answer.candidates
        view = number % self.problem.views
        known = self._scores_db[view]
        # Rotations of a pattern round differently. Keeping the least ignores the answers' order.
        news = {p: min(score, known.get(p, score)) for p, score in answer.scores_db.items()}
        self._scores_db[view] = self._ranked(known | news)
        best = next(filter(self.problem.may_win, self._scores_db[view]), self.leader)
        score_db = self._scores_db[view].get(best)
        if view == 0 and (best != self.leader or not self.history):
            self.leader = best
            self.history.append(Step(self.seconds, self.screened, 0, score_db, None))

    @staticmethod
    def _ranked(scores_db: dict[Entrant, float], most: int = _MOST_ENTRANTS) -> dict[Any, float]:
        return dict(sorted(scores_db.items(), key=lambda entry: entry[::-1])[:most])

    def _first_round(self) -> Round:
        trials = int(
            min(self.problem.first_trials, self.problem.trials, self.budget.evaluations / 25)
        )
        entrants = self.problem.entrants(self._scores_db)
        # Among many entrants on a file's few realizations, the luckiest would win.
        most = min(_MOST_ENTRANTS, 4 * self.problem.trials)
        most = min(most, max(8, _FIRST_ROUND_SHARE * self.budget.evaluations / trials))
        return Round.first(self.problem, entrants[: int(most)], trials)

    def _next_round(self, last: Round, cpus: int) -> Round | None:
        losses = self._contenders(last)
        if len(losses) <= 1 or (last.first_trial and len(losses) <= _FINALISTS + 1):
            return None
        kept = max(_FINALISTS, len(losses) // _KEPT)
        # The best named entrant stays in, so that the lead over it is always known.
        pacer = [pattern for pattern in losses if pattern in self.problem.named][:1]
        entrants = list(dict.fromkeys([*list(losses)[:kept], *pacer]))
        left = self.budget.evaluations - self.evaluations
        if self.budget.is_timed:
            left_s = _PLANNED * self.budget.time_limit_s - self.seconds
            places = itertools.product(entrants, range(len(self.problem.settings)))
            groups = {self.problem.entry(*place)[0].group.key for place in places}
            timed = [row_s for group, row_s in self._row_seconds.items() if group in groups]
            left = left_s * cpus / float(np.mean(timed))
        rounds = 1 + math.ceil(math.log(kept / _FINALISTS, _KEPT) - 0.2)
        trials = min(left / rounds, _MOST_PER_ROUND) / len(entrants)
        trials = int(min(trials, _MOST_TRIALS, self.problem.trials - last.next_trial))
        turn = len(self.problem.settings)
        if trials >= turn:
            trials -= (last.next_trial + trials) % turn
        return last.following(entrants, trials) if trials > 0 else None

    def _heat(self, current: Round, cpus: int) -> Heat | None:
        entrants = len(current.entrants)
        if not current.first_trial and self.seconds > _FIRST_ROUND_BY * self.budget.time_limit_s:
            entrants = min(entrants, max(current.begun, 1 + self.problem.views))
        # A driver handles some hundred tasks a second.
        task_s = max(min(0.4, self.budget.time_limit_s / 100), cpus / 100)
        fair = current.evaluations / cpus
        sizes = {group: min(task_s / row_s, fair) for group, row_s in self._row_seconds.items()}
        return current.heat(entrants, sizes)

    def _contenders(self, current: Round) -> dict[Entrant, float]:
        return {each: loss for each, loss in current.losses().items() if self.problem.may_win(each)}

    def _note_standings(self) -> None:
        losses = self._contenders(self._round) if self._round else {}
        if not self._round or not losses:
            return
        if not self._round.first_trial:
            self.first_losses = self._round.losses()
        # A round that is cut short says nothing until the leader before it has finished it.
        if self.leader not in losses and self.leader in self._round.entrants:
            return
        self.standings = list(dict.fromkeys([*losses, *self.standings]))[:_MOST_STANDINGS]
        self.leader = self.standings[0]
        named = [loss for pattern, loss in losses.items() if pattern in self.problem.named]
        lead = named[0] - losses[self.leader] if named else None
        allowed = filter(self.problem.may_win, self._scores_db[0])
        score_db = min(map(self._scores_db[0].__getitem__, allowed), default=None)
        if not self.history or self.history[-1].evaluations != self.evaluations:
            self.history.append(Step(self.seconds, self.screened, self.evaluations, score_db, lead))
