"""The race: candidates meet the same channels and noise under the sweep's own estimator."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from mcc_ray.optimization.problem import Entrant, Problem
from mcc_ray.simulation.block import Block, Variant
from mcc_ray.simulation.evaluation import evaluate
from mcc_ray.simulation.metrics import Gauge

_FIRST_EVALUATIONS = 4
_MOST_EVALUATIONS = 4096


@dataclass(frozen=True)
class Heat:
    """A task: some entrants on some trials of one setting."""

    block: Block
    gauges: Sequence[Gauge]
    cells: tuple[np.ndarray, np.ndarray]
    """The entrant and the trial of each of the block's rows, as indices into `Round.values`."""

    def describe(self) -> str:
        """Return what a message calls this task."""
        return f"the race at {self.block.describe()}"

    def run(self) -> tuple[np.ndarray, float]:
        """Return the rows' `Metric.values`, (row, gauge, user or 1), and the seconds.

        Beside a pooled metric, the one value of any other is repeated for each user.
        """
        evaluated, users = evaluate(self.block), self.block.scene.users
        values = [g.metric.values(evaluated.rows.columns, g.column, users) for g in self.gauges]
        by_user = [each.reshape(len(each), -1) for each in values]
        return np.stack(np.broadcast_arrays(*by_user), axis=1), evaluated.seconds


@dataclass
class Round:
    """Every entrant on one run of trials. An *evaluation* is one entrant on one trial.

    Attributes:
        problem: What is raced for.
        entrants: The most promising first, which is also the order in which they are evaluated.
        first_trial: The number of trials in earlier rounds.
        values: (entrant, trial, gauge, user or 1), linear, with the earlier rounds' trials first.
            It has NaN for what is not known yet, and for users that a setting does not have. The
            gauges of the problem's metrics follow each other.
    """

    problem: Problem
    entrants: list[Entrant]
    first_trial: int
    values: np.ndarray
    _is_open: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        self._is_open = np.isnan(self.values[:, :, 0, 0])

    @classmethod
    def first(cls, problem: Problem, entrants: list[Entrant], trials: int) -> Self:
        """Return the round that opens a race."""
        is_pooled = any(metric.statistic.is_pooled for metric in problem.metrics)
        users = max(setting.point.users for setting in problem.settings) if is_pooled else 1
        gauges = len(problem.metrics) * len(problem.settings[0].group.asked)
        shape = len(entrants), trials, gauges, users
        return cls(problem, entrants, 0, np.full(shape, np.nan))

    def following(self, entrants: list[Entrant], trials: int) -> Self:
        """Return the next round, for some of those who have finished this one."""
        earlier = self.values[list(map(self.entrants.index, entrants))]
        values = np.pad(earlier, [(0, 0), (0, trials), (0, 0), (0, 0)], constant_values=np.nan)
        return type(self)(self.problem, entrants, self.next_trial, values)

    @property
    def next_trial(self) -> int:
        """The first trial of the next round."""
        return self.values.shape[1]

    @property
    def evaluations(self) -> int:
        """Those of this round alone."""
        return len(self.entrants) * (self.next_trial - self.first_trial)

    @property
    def share(self) -> float:
        """The part of those whose figures have come back."""
        return float(np.mean(~np.isnan(self.values[:, self.first_trial :, 0, 0])))

    @property
    def begun(self) -> int:
        """How many entrants have been sent out, at least in part."""
        return int((~self._is_open[:, self.first_trial :]).any(axis=1).sum())

    def accept(self, heat: Heat, values: np.ndarray) -> None:
        """Take what a heat has returned."""
        self.values[*heat.cells, :, : values.shape[2]] = values

    def losses(self, which: int = 0) -> dict[Entrant, float]:
        """Return the loss of each entrant that has finished, on all trials so far, the best first.

        A loss is the statistic's `standing`, with the sign that makes a lower one better. It is
        averaged over the gauges, and over the settings by their numbers of trials. `which` picks
        one of the problem's `metrics`.
        """
        metric, settings = self.problem.metrics[which], self.problem.settings
        of_metric = np.split(self.values, len(self.problem.metrics), axis=2)[which]
        finished = np.flatnonzero(~np.isnan(self.values[:, :, 0, 0]).any(axis=1))
        if not len(finished):
            return {}
        losses = np.zeros(len(finished))
        for place, setting in enumerate(settings[: self.next_trial]):
            for values in np.moveaxis(of_metric[finished, place :: len(settings)], 2, 0):
                own = (
                    values[..., : setting.point.users]
                    if metric.statistic.is_pooled
                    else values[..., 0]
                )
                losses += own.shape[1] * metric.statistic.standing(own, metric.scale)
        losses *= metric.sign / (self.next_trial * of_metric.shape[2])
        order = np.argsort(losses, kind="stable")
        return {self.entrants[finished[place]]: float(losses[place]) for place in order}

    def heat(self, entrants: int, sizes: dict[str, float]) -> Heat | None:
        """Return the next task among the first `entrants`, or None if all have been sent out.

        `sizes` has the evaluations that make a good task, for each group whose speed is known.
        """
        problem, is_open = self.problem, self._is_open[:entrants]
        if not is_open.any():
            return None
        first, column = divmod(int(is_open.argmax()), is_open.shape[1])
        turn = len(problem.settings)
        place = column % turn
        setting, _ = problem.entry(self.entrants[first], place)
        size = int(np.clip(sizes.get(setting.group.key, _FIRST_EVALUATIONS), 1, _MOST_EVALUATIONS))
        # Few entrants on many trials, since a linear estimator reuses a window's filter.
        size = max(size, setting.group.cost.run_rows)
        columns = (column + turn * np.flatnonzero(is_open[first, column::turn]))[:size]
        following = self.entrants[first : min(first + size // len(columns), entrants)]
        entries = ((each, *problem.entry(each, place)) for each in following)
        alike = list(itertools.takewhile(lambda entry: entry[1] is setting, entries))
        rows = first + np.arange(len(alike))
        numbers = problem.realizations(columns)
        order = np.argsort(numbers, kind="stable")
        at, row = np.nonzero(is_open[np.ix_(rows, columns[order])].T)

        snr_db = setting.point.settings["snr_db"]
        points = [Variant("", problem.describe(each), hops, snr_db) for each, _, hops in alike]
        block = setting.group.block(points, row, numbers[order][at])
        count = len(block.point)
        cells = rows[row[:count]], columns[order][at[:count]]
        self._is_open[cells] = False
        gauges = [Gauge(m, asked.values) for m in problem.metrics for asked in setting.group.asked]
        return Heat(block, gauges, cells)

    def to_dict(self) -> dict[str, Any]:
        """Return JSON values, from which `from_dict` goes on with what is not known yet."""
        values = np.where(np.isnan(self.values), np.array(None), self.values).tolist()
        return {"entrants": self.entrants, "first_trial": self.first_trial, "values": values}

    @classmethod
    def from_dict(cls, problem: Problem, saved: dict[str, Any]) -> Self:
        """Undo `to_dict`."""
        values = (
            np.array(saved["values"], float) if "values" in saved else _of_format_1(problem, saved)
        )
        return cls(problem, list(map(tuple, saved["entrants"])), saved["first_trial"], values)


def _of_format_1(problem: Problem, saved: dict[str, Any]) -> np.ndarray:
    """Return values with the same losses. That format summed the gauges and the earlier trials."""
    first_trial, metric = saved["first_trial"], problem.metric
    earlier = np.outer(saved["earlier"], np.ones(first_trial)) / max(first_trial, 1)
    losses = np.hstack([earlier, np.array(saved["losses"], float)])
    gauges = len(problem.settings[0].group.asked)
    return metric.linear(metric.sign * losses)[:, :, None, None].repeat(gauges, axis=2)
