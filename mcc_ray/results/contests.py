"""Patterns, or whatever else competes, set against each other under the same settings."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from mcc_ray.results.dependence import coarsest
from mcc_ray.results.differences import Interval, figures_of, mean_gain, paired_differences
from mcc_ray.results.intervals import interval_columns, negated, verdicts_of
from mcc_ray.results.pairing import Contest, contests_of
from mcc_ray.results.tables import TablePart
from mcc_ray.simulation.metrics import Ends, Metric
from mcc_ray.sweep.labels import entrant_name
from mcc_ray.workspace.record import Record

NOT_RECOVERED, TOO_FEW, NO_RIVAL = "not recovered", "too few to rank", "no rival"


class _Standing(NamedTuple):
    rank: int
    verdict: str
    tied_with: str = ""
    why_unranked: str = ""


class Contests:
    """A contest is the points of a sweep, its *entrants*, that differ only in what competes.

    Args:
        record: The sweep.
        varied: The `varied_settings` of the whole sweep.
        values: For each metric, each point's `Metric.values`.
        metric: The one that decides.
        ends: Its ends, each (point,).

    Attributes:
        all: The contests, each with the best figure first.
        names: What each point is called as an entrant.
        figures: For each metric, each point's figure of merit.
        recovered: For each point, whether the best of its contest recovers the channel.
    """

    def __init__(
        self,
        record: Record,
        varied: Mapping[str, tuple[str, ...]],
        values: Mapping[Metric, Sequence[np.ndarray]],
        metric: Metric,
        ends: Ends,
    ) -> None:
        self.points, self.metric, self.ends, self._values = record.points, metric, ends, values
        self._rank_by, self.noun = record.rank_by, record.noun
        self.names = [entrant_name(point.settings, record.rank_by) for point in self.points]
        self.figures = {each: figures_of(each, rows) for each, rows in values.items()}
        self.all = contests_of(self.points, [varied[name] for name in self.names])
        losses = metric.sign * self.figures[metric]
        self._recovers = metric.recovers(self.figures[metric], ends)
        self.recovered = np.zeros(len(self.points), bool)
        for contest in self.all:
            contest.members.sort(key=losses.__getitem__)
            self.recovered[contest.members] |= self.is_recovered(contest)

    def is_recovered(self, contest: Contest) -> bool:
        """Tell whether the best of a contest recovers the channel."""
        return bool(self._recovers[contest.members[0]])

    def differences(self) -> TablePart:
        """Return the rows of `Result.differences`."""
        first, second = np.array(list(self._pairs), int).reshape(-1, 2).T
        counts = np.array([point.realizations for point in self.points])
        columns: dict[str, Any] = {"versus": np.array(self.names, object)[second]}
        for name in self._rank_by if self._rank_by != ["pattern"] else ():
            columns[f"versus_{name}"] = [self.points[index].settings[name] for index in second]
        columns["realizations"] = counts[[first, second]].min(axis=0)
        for metric, intervals in self._intervals.items():
            columns |= interval_columns(f"difference_{metric.suffix}", intervals)
        return first, columns | {"verdict": self._verdicts}

    def ranking(self) -> TablePart:
        """Return the rows of `Result.ranking`."""
        order, numbers, firsts, standings = [], [], [], []
        for number, contest in enumerate(self.all):
            for index in contest.members:
                order.append(index)
                numbers.append(number)
                firsts.append(contest.members[0])
                standings.append(self._standing(index, contest))
        columns: dict[str, Any] = {m.column: self.figures[m][order] for m in self.figures}
        columns |= dict(zip(_Standing._fields, zip(*standings, strict=True), strict=True))
        for metric in self._values:
            behind = negated(self.gains(list(zip(order, firsts, strict=True)), metric))
            columns |= interval_columns(f"behind_{metric.suffix}", behind)
        columns["contest"] = numbers
        columns["recovered"] = [self.is_recovered(self.all[number]) for number in numbers]
        return np.array(order), columns

    def gains(self, pairs: Sequence[tuple[int, int]], metric: Metric | None = None) -> np.ndarray:
        """Return by how much each pair's first point is better, with its interval, (pair, 3).

        The two must have met in a contest, or be one point.
        """
        metric = metric or self.metric
        differences = np.zeros((len(pairs), 3))
        for row, (first, second) in enumerate(pairs):
            if first != second:
                differences[row] = self._intervals[metric][self._pairs[first, second]]
        return negated(differences) if metric.sign > 0 else differences

    def mean_gain(self, pairs: Sequence[tuple[int, int]]) -> Interval:
        """Return the mean of `gains` over several pairs, with an interval of its own."""
        values = self._values[self.metric]
        series = coarsest(self.points[index].series for pair in pairs for index in pair)
        return mean_gain(self.metric, [(values[i], values[j]) for i, j in pairs], series)

    @cached_property
    def leaders(self) -> list[tuple[Contest, list[str], bool]]:
        """For each contest that has rivals and recovers the channel, who is first in it.

        Those are the entrants that the fewest others clearly beat. The flag says whether there are
        enough realizations to rank them.
        """
        open_ones = (c for c in self.all if len(c.members) > 1 and self.is_recovered(c))
        return [(contest, *self._leaders(contest)) for contest in open_ones]

    def _leaders(self, contest: Contest) -> tuple[list[str], bool]:
        standings = {index: self._standing(index, contest) for index in contest.members}
        least = min(standing.rank for standing in standings.values())
        first = {i: standing.verdict for i, standing in standings.items() if standing.rank == least}
        if len(first) == 1:  # It is not the best while it cannot be told from another.
            (index,) = first
            first |= {j: w for j, w in self._outcomes(index, contest).items() if w != "better"}
        return sorted(self.names[i] for i in first), "unranked" not in first.values()

    def _outcomes(self, index: int, contest: Contest) -> dict[int, str]:
        return {j: self._verdicts[self._pairs[index, j]] for j in contest.members if j != index}

    def _standing(self, index: int, contest: Contest) -> _Standing:
        if not self.is_recovered(contest):
            return _Standing(1, "unranked", why_unranked=NOT_RECOVERED)
        outcomes = self._outcomes(index, contest)
        if not outcomes:
            return _Standing(1, "unranked", why_unranked=NO_RIVAL)
        rank = 1 + [*outcomes.values()].count("worse")
        tied = ", ".join(self.names[j] for j, word in outcomes.items() if word == "tied")
        verdict = next((w for w in ("worse", "unranked", "tied") if w in outcomes.values()), "best")
        return _Standing(rank, verdict, tied, TOO_FEW if verdict == "unranked" else "")

    @cached_property
    def _pairs(self) -> dict[tuple[int, int], int]:
        """The row of each ordered pair of points."""
        pairs = sorted(both for pair in self._unordered for both in (pair, pair[::-1]))
        return {pair: row for row, pair in enumerate(pairs)}

    @cached_property
    def _unordered(self) -> list[tuple[int, int]]:
        pairs = (pair for contest in self.all for pair in combinations(contest.members, 2))
        return list(dict.fromkeys(pairs))

    @cached_property
    def _intervals(self) -> dict[Metric, np.ndarray]:
        """For each metric, the paired difference of each of `_pairs`, (pair, 3)."""
        series = [point.series for point in self.points]
        forth = [self._pairs[pair] for pair in self._unordered]
        back = [self._pairs[j, i] for i, j in self._unordered]
        intervals = {metric: np.empty((len(self._pairs), 3)) for metric in self._values}
        for metric, values in self._values.items():
            found = paired_differences(metric, values, self._unordered, series)
            intervals[metric][forth], intervals[metric][back] = found, negated(found)
        return intervals

    @cached_property
    def _verdicts(self) -> list[str]:
        return verdicts_of(self.metric, self._intervals[self.metric]).tolist()
