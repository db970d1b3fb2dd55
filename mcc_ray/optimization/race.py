"""The race: candidates meet the same channels and noise under the sweep's own estimator."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from mcc_ray.optimization.problem import Entrant, Problem
from mcc_ray.simulation.block import Block, Variant
from mcc_ray.simulation.evaluation import evaluate
from mcc_ray.simulation.metrics import METRICS, Gauge

_FIRST_EVALUATIONS = 4
_MOST_EVALUATIONS = 4096


@dataclass(frozen=True)
class Heat:
    """A task: some entrants on some trials of one setting."""

    block: Block
    gauges: Sequence[Gauge]
    """Their figures are averaged."""
    cells: tuple[np.ndarray, np.ndarray]
    """The entrant and the trial of each of the block's rows, as indices into `Round.losses`."""

    def describe(self) -> str:
        """Return what a message calls this task."""
        return f"the race at {self.block.describe()}"

    def run(self) -> tuple[np.ndarray, float]:
        """Return each row's loss, (row,), which is lower for a better entrant, and the seconds."""
        outcome, metric = evaluate(self.block), METRICS[self.gauges[0].metric]
        samples = np.array([outcome.rows.metrics[gauge.column] for gauge in self.gauges])
        figures = metric.scale(metric.over_shifts(samples)).mean(axis=0)
        return metric.sign * figures, outcome.seconds


@dataclass
class Round:
    """Every entrant on one run of trials. An *evaluation* is one entrant on one trial.

    Attributes:
        entrants: The most promising first, which is also the order in which they are evaluated.
        first_trial: The number of trials in earlier rounds.
        earlier: (entrant,), the sum of its losses in those.
        losses: (entrant, trial), NaN until it is known.
    """

    entrants: list[Entrant]
    first_trial: int
    earlier: np.ndarray
    losses: np.ndarray
    _is_open: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        self._is_open = np.isnan(self.losses)

    @classmethod
    def of(cls, sums: dict[Entrant, float], first_trial: int, trials: int) -> Self:
        """Return a new round for entrants with these sums of losses so far."""
        losses = np.full((len(sums), trials), np.nan)
        return cls(list(sums), first_trial, np.array(list(sums.values())), losses)

    @property
    def next_trial(self) -> int:
        """The first trial of the next round."""
        return self.first_trial + self.losses.shape[1]

    @property
    def begun(self) -> int:
        """How many entrants have been sent out, at least in part."""
        return int((~self._is_open).any(axis=1).sum())

    def sums(self) -> dict[Entrant, float]:
        """Return the sum of all losses of each entrant that has finished, the best first."""
        sums = self.earlier + self.losses.sum(axis=1)
        order = np.argsort(sums, kind="stable")
        return {self.entrants[i]: float(sums[i]) for i in order if not np.isnan(sums[i])}

    def heat(self, problem: Problem, entrants: int, sizes: dict[str, float]) -> Heat | None:
        """Return the next task among the first `entrants`, or None if all have been sent out.

        `sizes` has the evaluations that make a good task, for each group whose speed is known.
        """
        is_open = self._is_open[:entrants]
        if not is_open.any():
            return None
        first, column = divmod(int(is_open.argmax()), is_open.shape[1])
        turn = len(problem.settings)
        place = (self.first_trial + column) % turn
        setting, _ = problem.entry(self.entrants[first], place)
        size = int(np.clip(sizes.get(setting.group.key, _FIRST_EVALUATIONS), 1, _MOST_EVALUATIONS))
        # Few entrants on many trials, since a linear estimator reuses a window's filter.
        size = max(size, setting.group.run_rows)
        columns = (column + turn * np.flatnonzero(is_open[first, column::turn]))[:size]
        following = self.entrants[first : min(first + size // len(columns), entrants)]
        entries = ((each, *problem.entry(each, place)) for each in following)
        alike = list(itertools.takewhile(lambda entry: entry[1] is setting, entries))
        rows = first + np.arange(len(alike))
        numbers = problem.realizations(self.first_trial + columns)
        order = np.argsort(numbers, kind="stable")
        at, row = np.nonzero(is_open[np.ix_(rows, columns[order])].T)

        snr_db = setting.point.settings["snr_db"]
        points = [Variant("", problem.describe(each), hops, snr_db) for each, _, hops in alike]
        block = setting.group.block(points, row, numbers[order][at])
        count = len(block.point)
        cells = rows[row[:count]], columns[order][at[:count]]
        self._is_open[cells] = False
        return Heat(block, setting.group.asked, cells)

    def to_dict(self) -> dict[str, Any]:
        """Return JSON values, from which `from_dict` goes on with what is not known yet."""
        losses = np.where(np.isnan(self.losses), np.array(None), self.losses)
        arrays = {"earlier": self.earlier.tolist(), "losses": losses.tolist()}
        return {"entrants": self.entrants, "first_trial": self.first_trial, **arrays}

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Self:
        """Undo `to_dict`."""
        earlier, losses = (np.array(saved[key], float) for key in ("earlier", "losses"))
        return cls(list(map(tuple, saved["entrants"])), saved["first_trial"], earlier, losses)
