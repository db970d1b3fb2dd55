"""What the searches for patterns and for configurations share: a clock, a history and a race."""

import time
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from mcc_ray.optimization.budget import Budget
from mcc_ray.optimization.problem import Entrant, Problem
from mcc_ray.optimization.race import Heat, Round

_LONGEST_TASK_S = 0.4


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


class Resumable(ABC):
    """A source of tasks for `cluster.pool.run_tasks`, which can be saved at any moment.

    Args:
        problem: What is searched.
        budget: What may be spent.
        saved: What `to_dict` has returned, or None to begin.

    Attributes:
        history: A step for each time that the best score or the leader may have changed.
        evaluations: Those made so far.
        is_finished: Whether nothing is left to do, so that a further run adds nothing.
    """

    def __init__(self, problem: Problem, budget: Budget, saved: dict[str, Any] | None) -> None:
        self.problem, self.budget = problem, budget
        saved = saved or {}
        self.history = [Step(**step) for step in saved.get("history", [])]
        self.evaluations: int = saved.get("evaluations", 0)
        self.is_finished: bool = saved.get("finished", False)
        self._earlier_s: float = saved.get("seconds", 0.0)
        self._began_s: float | None = None
        self._round = Round.from_dict(problem, saved["round"]) if saved.get("round") else None
        self._row_seconds: dict[str, float] = saved.get("row_seconds", {})
        self._under_way = 0

    @staticmethod
    def steering(budget: Budget) -> dict[str, float]:
        """Return the part of a budget that decides what is found."""
        return budget.to_dict()

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON values from which a new one goes on."""
        return {
            "finished": self.is_finished,
            "seconds": self.seconds,
            "evaluations": self.evaluations,
            "history": list(map(vars, self.history)),
            "round": self._round and self._round.to_dict(),
            "row_seconds": self._row_seconds,
        }

    @property
    def seconds(self) -> float:
        """The time spent over all runs. The clock starts with a run's first task."""
        return self._earlier_s + (time.monotonic() - self._began_s if self._began_s else 0)

    @property
    def racing(self) -> int:
        """The entrants of the current round, if there is one."""
        return len(self._round.entrants) if self._round else 0

    @property
    @abstractmethod
    def leader(self) -> Entrant | None:
        """The best candidate so far."""

    @property
    @abstractmethod
    def share(self) -> float:
        """The part of the work that is done, from 0 to 1."""

    @property
    @abstractmethod
    def status(self) -> str:
        """What stands beside the progress bar."""

    @property
    @abstractmethod
    def is_over(self) -> bool:
        """Whether it has finished or its time is up."""

    @abstractmethod
    def finish(self) -> None:
        """Stop the clock, and make what can be made of a round that was cut short."""

    def take(self, cpus: int) -> Any:
        """Return the next task, or None if the stage must first be completed."""
        while not self.is_over:
            self._began_s = self._began_s or time.monotonic()
            task = self._task(cpus)
            if task or self._under_way:
                self._under_way += task is not None
                return task
            self._advance(cpus)
        return None

    def accept(self, task: Any, answer: Any) -> None:
        """Take a task's answer."""
        self._under_way -= 1
        if isinstance(task, Heat):
            assert self._round
            values, seconds = answer
            self._round.accept(task, values)
            self._row_seconds[task.block.group] = max(seconds, 1e-6) / len(values)
            self.evaluations += len(values)

    @abstractmethod
    def _task(self, cpus: int) -> Any:
        """Return the next task of the present stage, or None if all have been sent out."""

    @abstractmethod
    def _advance(self, cpus: int) -> None:
        """Begin the next stage, or finish."""

    def _stop_clock(self) -> None:
        self._earlier_s, self._began_s = self.seconds, None

    def _heat(self, current: Round, entrants: int, cpus: int) -> Heat | None:
        """Return a task among a round's first entrants. Its size changes no figure."""
        # A driver handles some hundred tasks a second.
        task_s = max(min(_LONGEST_TASK_S, self.budget.time_limit_s / 100), cpus / 100)
        fair = current.evaluations / cpus
        sizes = {group: min(task_s / row_s, fair) for group, row_s in self._row_seconds.items()}
        return current.heat(entrants, sizes)
