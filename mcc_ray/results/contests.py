"""Patterns, or whatever else competes, set against each other under the same settings."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from mcc_ray.results.differences import figures_of, paired_differences
from mcc_ray.results.intervals import interval_columns, verdicts_of
from mcc_ray.results.tables import TablePart
from mcc_ray.simulation.metrics import Ends, Metric
from mcc_ray.sweep.axes import SETTINGS
from mcc_ray.sweep.labels import entrant_name
from mcc_ray.workspace.record import Record


class Contests:
    """A contest is the points of a sweep, its *entrants*, that differ only in what competes.

    Args:
        record: The sweep.
        values: For each metric, each point's `Metric.values`.
        metric: The one that decides.
        ends: Its ends, each (point,).
    """

    def __init__(
        self,
        record: Record,
        values: Mapping[Metric, Sequence[np.ndarray]],
        metric: Metric,
        ends: Ends,
    ) -> None:
        self.points, self.metric, self.ends, self._values = record.points, metric, ends, values
        self._rank_by, self.noun = record.rank_by, record.noun
        self.names = [entrant_name(point.settings, record.rank_by) for point in self.points]
        self.fixed = [name for name in SETTINGS if name not in (*record.competing, *record.derived)]
        """The settings that the entrants of a contest share."""
        self.figures = {each: figures_of(each, rows) for each, rows in values.items()}
        members = defaultdict(list)
        for index, point in enumerate(self.points):
            members[*(point.settings[name] for name in self.fixed)].append(index)
        losses = metric.sign * self.figures[metric]
        self.members = [sorted(each, key=losses.__getitem__) for each in members.values()]
        """The indices of each contest's points, the best figure first."""
        self.recovered = metric.recovers(self.figures[metric], ends)
        """For each point, whether the best of its contest recovers the channel."""
        for contest in self.members:
            self.recovered[contest] = self.recovered[contest[0]]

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
        order = [index for contest in self.members for index in contest]
        ranks, verdicts, ties = zip(
            *(self._standing(i, contest) for contest in self.members for i in contest), strict=True
        )
        columns: dict[str, Any] = {m.column: self.figures[m][order] for m in self.figures}
        columns |= {"rank": ranks, "verdict": verdicts, "tied_with": ties}
        # The first of a contest has no pair with itself, and gets the appended row of zeros.
        rows = [self._pairs.get((i, contest[0]), -1) for contest in self.members for i in contest]
        for metric, intervals in self._intervals.items():
            losses = intervals if metric.sign > 0 else _negated(intervals)
            behind = np.vstack([losses, np.zeros(3)])[rows]
            columns |= interval_columns(f"behind_{metric.suffix}", behind)
        return np.array(order), columns

    def leaders(self, contest: Sequence[int]) -> tuple[list[str], bool]:
        """Return the entrants that the fewest others clearly beat, and whether they are ranked."""
        standings = {i: self._standing(i, contest) for i in contest}
        least = min(rank for rank, *_ in standings.values())
        first = {i: verdict for i, (rank, verdict, _) in standings.items() if rank == least}
        if len(first) == 1:  # It is not the best while it cannot be told from another.
            (index,) = first
            words = {j: self._verdicts[self._pairs[index, j]] for j in contest if j != index}
            first |= {j: word for j, word in words.items() if word != "better"}
        names = sorted(self.names[i] for i in first)
        return names, "unranked" not in first.values()

    def _standing(self, index: int, contest: Sequence[int]) -> tuple[int, str, str]:
        if not self.recovered[index]:
            return 1, "unranked", ""
        outcomes = {j: self._verdicts[self._pairs[index, j]] for j in contest if j != index}
        rank = 1 + [*outcomes.values()].count("worse")
        tied = [self.names[j] for j, v in outcomes.items() if v == "tied"]
        verdict = next((w for w in ("worse", "unranked", "tied") if w in outcomes.values()), "best")
        return rank, verdict, ", ".join(tied)

    @cached_property
    def _pairs(self) -> dict[tuple[int, int], int]:
        """The row of each ordered pair of points."""
        pairs = sorted(both for pair in self._unordered for both in (pair, pair[::-1]))
        return {pair: row for row, pair in enumerate(pairs)}

    @cached_property
    def _unordered(self) -> list[tuple[int, int]]:
        return [pair for contest in self.members for pair in combinations(contest, 2)]

    @cached_property
    def _intervals(self) -> dict[Metric, np.ndarray]:
        """For each metric, the paired difference of each of `_pairs`, (pair, 3)."""
        series = [point.series for point in self.points]
        forth = [self._pairs[pair] for pair in self._unordered]
        back = [self._pairs[j, i] for i, j in self._unordered]
        intervals = {metric: np.empty((len(self._pairs), 3)) for metric in self._values}
        for metric, values in self._values.items():
            found = paired_differences(metric, values, self._unordered, series)
            intervals[metric][forth], intervals[metric][back] = found, _negated(found)
        return intervals

    @cached_property
    def _verdicts(self) -> list[str]:
        return verdicts_of(self.metric, self._intervals[self.metric]).tolist()


def _negated(intervals: np.ndarray) -> np.ndarray:
    return 0.0 - intervals[:, [0, 2, 1]]
