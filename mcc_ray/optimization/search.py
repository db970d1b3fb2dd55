"""The search for a pattern at one k.

First the problem screens its candidates on a closed form. Then the race evaluates the best with
the real estimator in rounds, each of which keeps a third of them for three times as many trials.
Under a budget in evaluations, no choice depends on the clock or on the order of the answers.
"""

import itertools
import math
from typing import Any

import numpy as np

from mcc_ray.optimization.budget import SCORES_PER_EVALUATION, Budget
from mcc_ray.optimization.pattern_problem import PatternProblem
from mcc_ray.optimization.problem import Entrant, Screened
from mcc_ray.optimization.race import Heat, Round
from mcc_ray.optimization.resumable import Resumable, Step

# Shares of the time limit: when the screening ends, when the first round ends, and what is planned.
_SCREENED_BY, _FIRST_ROUND_BY, _PLANNED = 0.2, 0.45, 0.93
_FIRST_ROUND_SHARE = 0.3
_KEPT = 3
_FINALISTS = 3
# More would resolve differences that no verdict could show.
_MOST_ENTRANTS, _MOST_TRIALS, _MOST_PER_ROUND = 1024, 1 << 14, 1 << 19


class Search(Resumable):
    """The search for a pattern. A time limit steers it, so it ends for good when the time is up."""

    problem: PatternProblem

    def __init__(
        self, problem: PatternProblem, budget: Budget, saved: dict[str, Any] | None
    ) -> None:
        super().__init__(problem, budget, saved)
        saved = saved or {}
        self._leader: Entrant = tuple(saved.get("leader") or problem.starts[0])
        self.screened: int = saved.get("screened", 0)
        self._screenings: set[int] = set(saved.get("annealed", []))
        self._scores_db: list[dict[Entrant, float]] = [
            {tuple(pattern): score for pattern, score in view}
            for view in saved.get("scores_db", [[]] * problem.views)
        ]
        self._next_screening = 0

    def to_dict(self) -> dict[str, Any]:
        """As in `Resumable`, with the screening."""
        return super().to_dict() | {
            "screened": self.screened,
            "leader": self.leader,
            "annealed": sorted(self._screenings),
            "scores_db": [list(self._ranked(view).items()) for view in self._scores_db],
        }

    @property
    def leader(self) -> Entrant:
        """The best of the race, or of the screening if there was no time for that."""
        return self._leader

    @property
    def share(self) -> float:
        """The part of the budget that is spent."""
        if self.budget.is_timed:
            return min(1.0, self.seconds / self.budget.time_limit_s)
        if not self.screened:
            return min(1.0, self.evaluations / self.budget.evaluations)
        spent = self.screened / SCORES_PER_EVALUATION / 4 + self.evaluations * 3 / 4
        return min(1.0, spent / self.budget.evaluations)

    @property
    def status(self) -> str:
        """How far it is, and its best so far."""
        last = self.history[-1] if self.history else None
        text = f"{self.problem.scope}, {self.share:.0%}"
        if self.screened:
            text += f", {self.screened:,} screened"
        if self.racing:
            text += f", {self.racing:,} racing"
        if last and last.lead is not None:
            return f"{text}, {self.problem.metric.text(last.lead)} ahead of the sweep's own"
        return f"{text}, expected error {last.score_db:.2f} dB" if last and last.score_db else text

    @property
    def is_over(self) -> bool:
        """The time of earlier runs counts."""
        return self.is_finished or self.seconds >= self.budget.time_limit_s

    def finish(self) -> None:
        """End the search, and let a round that was cut short count for those who finished it."""
        if not self.is_finished:
            self._note_leader()
            self._stop_clock()
            self.is_finished, self._round = True, None
            self._scores_db = [self._ranked(view, 1) for view in self._scores_db]

    def accept(self, task: Any, answer: Any) -> None:
        """Take the answer of a heat or of a screening."""
        super().accept(task, answer)
        if not isinstance(task, Heat):
            self._accept_screened(task.number, answer)

    def _task(self, cpus: int) -> Any:
        current = self._round
        if not current:
            return self._screening(cpus)
        entrants = len(current.entrants)
        if not current.first_trial and self.seconds > _FIRST_ROUND_BY * self.budget.time_limit_s:
            entrants = min(entrants, max(current.begun, 1 + self.problem.views))
        return self._heat(current, entrants, cpus)

    def _advance(self, cpus: int) -> None:
        self._note_leader()
        following = self._next_round(self._round, cpus) if self._round else self._first_round()
        if following:
            self._round = following
        else:
            self.finish()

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
        best = next(iter(self._scores_db[view]), self.leader)
        score_db = self._scores_db[view].get(best)
        if view == 0 and (best != self.leader or not self.history):
            self._leader = best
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
        losses = last.losses()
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

    def _note_leader(self) -> None:
        losses = self._round.losses() if self._round else {}
        if not self._round or not losses:
            return
        # A round that is cut short says nothing until the leader before it has finished it.
        if self.leader not in losses and self.leader in self._round.entrants:
            return
        self._leader = next(iter(losses))
        named = [loss for pattern, loss in losses.items() if pattern in self.problem.named]
        lead = named[0] - losses[self.leader] if named else None
        score_db = min(self._scores_db[0].values(), default=None)
        if not self.history or self.history[-1].evaluations != self.evaluations:
            self.history.append(Step(self.seconds, self.screened, self.evaluations, score_db, lead))
