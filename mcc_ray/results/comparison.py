"""The tables that set two or more sweeps side by side."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from mcc_ray.results.dependence import is_dependent
from mcc_ray.results.differences import figures_of, paired_differences, unpaired_difference
from mcc_ray.results.intervals import interval_columns, verdicts_of
from mcc_ray.results.result import Result
from mcc_ray.simulation.metrics import NMSE, Metric
from mcc_ray.sweep.axes import SETTINGS
from mcc_ray.sweep.labels import abridged, value_text
from mcc_ray.sweep.planning.point import Point


class ComparisonTables:
    """The numbers of a `Comparison`, without its figures and pages."""

    def __init__(self, results: Sequence[Result]) -> None:
        self.results = dict(zip(_labels(results), results, strict=True))
        metrics = {result.metric for result in results}
        self.metric = metrics.pop() if len(metrics) == 1 else NMSE
        self._values = {label: _values(result) for label, result in self.results.items()}
        self._subbands = {
            label: {(p["name"], p["k"]): p["subbands"] for p in result.record.patterns}
            for label, result in self.results.items()
        }

    @cached_property
    def settings(self) -> pd.DataFrame:
        """A row for each setting that differs, and a column of text for each sweep."""
        rows = {}
        for name in (*SETTINGS, "realizations"):
            values = [each[name] for each in self._values.values()]
            if len(set(map(frozenset, values))) > 1:
                rows[name] = [value_text(each) for each in values]
        for name, k in self._changed_patterns:
            rows[f"subbands of {name}, k = {k}"] = [
                value_text(known.get((name, k))) for known in self._subbands.values()
            ]
        table = pd.DataFrame.from_dict(rows, orient="index", columns=list(self.results))
        return table.rename_axis("setting")

    @cached_property
    def differences(self) -> pd.DataFrame:
        """A row a common point: `difference_db` is `sweep` less `versus`, with its 95% interval.

        Where `paired`, both met the same draws, and the row is over the `realizations` they share.
        The settings are those of `sweep`; `versus_` columns give those that differ. `verdict`
        follows `metric`, and `recovered` is False where neither side recovers the channel.
        """
        contrasts = {name for pair in self._pairs for name in self._contrasts(*pair)}
        others = [name for name in SETTINGS if name in contrasts]
        matches = [(*pair, *points) for pair in self._pairs for points in self._common(*pair)]
        table = pd.DataFrame(
            [
                (label, versus, *map(new.settings.get, SETTINGS), *map(old.settings.get, others))
                for versus, label, old, new in matches
            ],
            columns=["sweep", "versus", *SETTINGS, *(f"versus_{name}" for name in others)],
        )
        table = table.astype({n: float for n in table if matches and table[n].isna().all()})
        table["paired"] = np.array([old.draws == new.draws for *_, old, new in matches], bool)
        table["realizations"] = [
            min(old.realizations, new.realizations) for *_, old, new in matches
        ]
        for metric in dict.fromkeys([NMSE, self.metric]):
            figures, intervals = self._figures(matches, metric)
            table[metric.column], table[f"versus_{metric.column}"] = figures.T
            table = table.assign(**interval_columns(f"difference_{metric.suffix}", intervals))
        recovered = np.zeros(len(matches), bool)
        for row, (versus, label, old, new) in enumerate(matches):
            for figure, sweep, point in zip(figures[row], (label, versus), (new, old), strict=True):
                ends = self.results[sweep].ends_of([point], self.metric)
                recovered[row] |= self.metric.recovers(figure, ends)[0]
        return table.assign(verdict=verdicts_of(self.metric, intervals), recovered=recovered)

    @cached_property
    def notes(self) -> list[str]:
        """How points were matched, and what to beware of."""
        notes = []
        for versus, label in self._pairs:
            common = list(self._common(versus, label))
            old, new = self._values[versus], self._values[label]
            if not common:
                apart = ", ".join(n for n in SETTINGS if not set(old[n]) & set(new[n]))
                reason = f": they share no value of {apart}" if apart else ""
                notes.append(f"{label} and {versus} have no common point{reason}.")
                continue
            notes += [
                f"{label} is compared with {versus} across {name}: "
                f"{abridged(new[name])} against {abridged(old[name])}."
                for name in self._contrasts(versus, label)
            ]
            if any(
                a.settings == b.settings
                and a.key != b.key
                and (a.settings["pattern"], a.settings["k"]) not in self._changed_patterns
                for a, b in common
            ):
                notes.append(
                    f"{label} and {versus} have points with equal settings that were computed "
                    "differently: an estimator, a channel or the numerics changed in between."
                )
        notes += [
            f"Pattern {name} at k = {k} has different subbands in these sweeps."
            for name, k in self._changed_patterns
        ]
        if any(result.metric is not self.metric for result in self.results.values()):
            notes.append("The sweeps are compared by NMSE, since their metrics differ.")
        lost = (~self.differences["recovered"]).sum()
        if lost:
            notes.append(
                f"At {lost:,} of {len(self.differences):,} common points neither sweep recovers "
                "the channel, so a difference there recommends nothing."
            )
        for label, result in self.results.items():
            if result.partial:
                notes.append(f"{label} is unfinished, and is compared as far as it has got.")
            if any(is_dependent(p.series, p.realizations) for p in result.record.points):
                notes.append(f"The intervals allow for {label} being cut from a recording.")
        return notes

    @property
    def _pairs(self) -> list[tuple[str, str]]:
        return list(combinations(self.results, 2))

    @cached_property
    def _changed_patterns(self) -> list[tuple[str, int]]:
        seen = defaultdict(set)
        for known in self._subbands.values():
            for key, subbands in known.items():
                seen[key].add(tuple(subbands or ()))
        return [key for key, variants in seen.items() if len(variants) > 1]

    def _contrasts(self, versus: str, label: str) -> list[str]:
        old, new = self._values[versus], self._values[label]
        return [
            name
            for name in SETTINGS
            if 1 in (len(old[name]), len(new[name])) and not set(old[name]) & set(new[name])
        ]

    def _common(self, versus: str, label: str) -> Iterator[tuple[Point, Point]]:
        contrasts = self._contrasts(versus, label)
        names = [name for name in SETTINGS if name not in contrasts]
        earlier = defaultdict(list)
        for point in self.results[versus].record.points:
            earlier[*map(point.settings.get, names)].append(point)
        for point in self.results[label].record.points:
            for match in earlier.get(tuple(map(point.settings.get, names)), ()):
                yield match, point

    def _figures(
        self, matches: Sequence[tuple[str, str, Point, Point]], metric: Metric
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the later and the earlier figure, (match, 2), and their difference, (match, 3)."""
        values, series, paired = [], [], []
        intervals = np.empty((len(matches), 3))
        for row, (versus, label, old, new) in enumerate(matches):
            shared = min(old.realizations, new.realizations) if old.draws == new.draws else None
            for sweep, point in ((label, new), (versus, old)):
                values.append(self.results[sweep].values_of(point, metric)[:shared])
                series.append(point.series)
            if shared:
                paired.append(row)
            else:
                intervals[row] = unpaired_difference(
                    metric, values[-2], values[-1], (new.series, old.series)
                )
        pairs = [(2 * row, 2 * row + 1) for row in paired]
        intervals[paired] = paired_differences(metric, values, pairs, series)
        return figures_of(metric, values).reshape(-1, 2), intervals


def _labels(results: Sequence[Result]) -> list[str]:
    names = [result.name for result in results]
    labels = [r.name if names.count(r.name) == 1 else r.reference for r in results]
    # One version can come from two workspaces.
    return [f"{x} ({i})" if labels.count(x) > 1 else x for i, x in enumerate(labels, 1)]


def _values(result: Result) -> dict[str, list[Any]]:
    points = result.record.points
    values = {name: list(dict.fromkeys(p.settings[name] for p in points)) for name in SETTINGS}
    return {**values, "realizations": sorted({point.realizations for point in points})}
