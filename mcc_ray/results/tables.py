"""The columns of the tables that sum a sweep's samples up, point by point."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mcc_ray.common.statistics import Median
from mcc_ray.nr.srs import Srs
from mcc_ray.results.differences import figures_of
from mcc_ray.results.intervals import interval_columns, intervals_of, with_ends
from mcc_ray.simulation.block import shifts_of
from mcc_ray.simulation.metrics import EFFICIENCY, THROUGHPUT, Ends, Metric
from mcc_ray.simulation.samples import TRAIT_PREFIX, Samples, by_user, point_columns
from mcc_ray.sweep.axes import DEFAULTS, SETTINGS
from mcc_ray.sweep.planning.point import Point
from mcc_ray.sweep.planning.sharing import places_of

_SAMPLES_AT_ONCE = 1 << 19

TablePart = tuple[np.ndarray, dict[str, Any]]
"""The index of each row's point, and the columns that follow its settings."""


def points_so_far(points: Sequence[Point], samples: Samples, metric: Metric) -> list[Point]:
    """Return the points that have samples, each with its realizations up to the first missing."""
    begun = []
    for point in points:
        stored = samples.get(metric.gauge(point.settings).column, {})
        if point.key and point.key in stored:
            missing = np.isnan(stored[point.key][: point.realizations, 0])
            count = int(np.append(missing, True).argmax())
            if count:
                begun.append(replace(point, realizations=count))
    return begun


def srs_columns(
    points: Sequence[Point], configurations: Mapping[str, Srs], summary: Mapping[str, Any]
) -> dict[str, Any]:
    """Return what a summary with these columns also says of SRS configurations."""
    names = [point.settings["pattern"] for point in points]
    columns: dict[str, Any] = {"srs": names}
    for fact in ("pilots_per_s", "soundings_per_s", "bandwidth_mhz"):
        columns[fact] = np.array([getattr(configurations[name], fact) for name in names])
    if EFFICIENCY.column in summary and THROUGHPUT.column not in summary:
        efficiency = np.transpose([summary[name] for name in with_ends(EFFICIENCY.column)])
        columns |= interval_columns("rate_mbit_s", efficiency * columns["bandwidth_mhz"][:, None])
    return columns


def sharing_columns(points: Sequence[Point], configurations: Mapping[str, Srs]) -> dict[str, Any]:
    """Return what a summary says of the connected users. Without any, no place is taken."""
    found = [places_of(p.settings, configurations.get(p.settings["pattern"])) for p in points]
    return {
        "cyclic_shifts": [places.cyclic_shifts if places else 1 for places in found],
        "places_taken": [places.share_taken if places else 0.0 for places in found],
    }


class PointSamples:
    """The samples of a sweep's points, in the shapes that its tables need."""

    def __init__(self, points: Sequence[Point], samples: Samples) -> None:
        self._points, self._samples = points, samples

    @cached_property
    def settings(self) -> pd.DataFrame:
        """A row for each point, and a column for each of `SETTINGS`."""
        table = pd.DataFrame([point.settings for point in self._points], columns=SETTINGS)
        # A column stays numeric even if its axis applies to no channel of the sweep.
        return table.astype({n: float for n, value in DEFAULTS.items() if isinstance(value, float)})

    def of_solves(self, point: Point, metric: Metric) -> np.ndarray:
        """Return a point's linear figures, (realization, shift)."""
        return self._samples[metric.gauge(point.settings).column][point.key][: point.realizations]

    def of_users(self, point: Point, metric: Metric) -> np.ndarray:
        """Return the users' means over the shifts, (realization, user). NaN if they are unknown."""
        columns = point_columns(self._samples, point.key, point.realizations)
        return by_user(columns, metric.gauge(point.settings).column, point.users)

    def values(self, point: Point, metric: Metric, column: str = "") -> np.ndarray:
        """Return `Metric.values` of the metric's own column, or of another."""
        columns = point_columns(self._samples, point.key, point.realizations)
        return metric.values(columns, column or metric.gauge(point.settings).column, point.users)

    def ends(self, point: Point, metric: Metric) -> Ends:
        """Return the linear figures of merit of exact estimates and of blind ones."""
        if metric.ends:
            return metric.ends(point.settings["antennas"])
        stored = metric.gauge(point.settings).end_columns
        return Ends(*(metric.statistic.of(self.values(point, metric, c)[None])[0] for c in stored))

    def summary(self, metric: Metric, values: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        """Return a metric's columns of `Result.summary`, given each point's `values`."""
        count = len(self._points)
        merit, mean, worst = np.empty((count, 3)), np.empty(count), np.empty(count)
        for indices, samples in self._stacks(metric):
            stacked = np.stack([values[index] for index in indices])
            merit[indices] = intervals_of(metric, stacked, self._points[indices[0]].series)
            mean[indices] = metric.scale(samples.mean(axis=(1, 2)))
            if not metric.statistic.is_pooled:
                worst_shifts = samples.max(axis=2) if metric.sign > 0 else samples.min(axis=2)
                worst[indices] = figures_of(metric, list(worst_shifts))
        columns = interval_columns(metric.column, merit)
        if isinstance(metric.statistic, Median):
            columns[f"mean_{metric.column}"] = mean
        if not metric.statistic.is_pooled:  # Users are not kept shift by shift.
            columns[f"worst_shift_{metric.column}"] = worst
        return columns

    def by_shift(self, metrics: Sequence[Metric]) -> TablePart:
        """Return the rows of `Result.by_shift`."""
        shifts = np.array([p.shifts if p.shifts == p.settings["k"] else 0 for p in self._points])
        starts = np.cumsum(shifts) - shifts
        columns = {"shift": np.arange(shifts.sum()) - np.repeat(starts, shifts)}
        for metric in (metric for metric in metrics if not metric.statistic.is_pooled):
            intervals = np.empty((shifts.sum(), 3))
            for indices, samples in self._stacks(metric):
                _, count, k = samples.shape
                if shifts[indices[0]]:
                    rows = (starts[indices, None] + np.arange(k)).ravel()
                    series = self._points[indices[0]].series
                    intervals[rows] = intervals_of(metric, samples.mT.reshape(-1, count), series)
            columns |= interval_columns(metric.column, intervals)
        return np.repeat(np.arange(len(shifts)), shifts), columns

    def solves(self, metrics: Sequence[Metric], rows: int) -> Iterator[TablePart]:
        """Yield the rows of `Result.samples`, so many at a time."""
        points = self._points
        for indices, realization, shift, spans in self._pieces([p.shifts for p in points], rows):
            for index in (i for i in spans if points[i].shifts < points[i].settings["k"]):
                own = np.flatnonzero(indices == index)
                drawn = shifts_of(points[index].settings, realization[own])
                shift[own] = drawn[np.arange(len(own)), shift[own]]
            columns = {"realization": realization, "shift": shift}
            for metric in metrics:
                parts = [self.of_solves(points[i], metric).ravel()[s] for i, s in spans.items()]
                columns[metric.name] = np.concatenate(parts)
            yield indices, columns

    def users(self, metrics: Sequence[Metric], rows: int) -> Iterator[TablePart]:
        """Yield the rows of `Result.users`, so many at a time."""
        points = self._points
        stored = (column for column in self._samples if column.startswith(TRAIT_PREFIX))
        traits = sorted(column.removeprefix(TRAIT_PREFIX) for column in stored)
        for indices, realization, user, spans in self._pieces([p.users for p in points], rows):
            columns = {"realization": realization, "user": user}
            for metric in metrics:
                parts = [self.of_users(points[i], metric).ravel()[s] for i, s in spans.items()]
                columns[metric.name] = np.concatenate(parts)
            for trait in traits:
                parts = [self.trait(points[i], trait).ravel()[s] for i, s in spans.items()]
                columns[trait] = np.concatenate(parts)
            yield indices, columns

    def trait(self, point: Point, name: str) -> np.ndarray:
        """Return (realization, user), which is NaN if the point's source has no such trait."""
        unknown = np.full((point.realizations, point.users), np.nan)
        return self._samples.get(TRAIT_PREFIX + name, {}).get(point.key, unknown)[
            : point.realizations
        ]

    def _pieces(
        self, widths: Sequence[int], rows: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, dict[int, slice]]]:
        """Cut up a table in which each realization of a point has its `widths` rows.

        Yield each row's point, realization and place in that, and by point the span of its rows.
        """
        counts = np.multiply([point.realizations for point in self._points], widths)
        starts = np.concatenate([[0], np.cumsum(counts)])
        for first in range(0, starts[-1], rows):
            numbers = np.arange(first, min(first + rows, starts[-1]))
            indices = np.searchsorted(starts, numbers, side="right") - 1
            realization, place = np.divmod(numbers - starts[indices], np.take(widths, indices))
            spans = {
                index: slice(max(first - starts[index], 0), first + rows - starts[index])
                for index in range(indices[0], indices[-1] + 1)
            }
            yield indices, realization, place, spans

    def _stacks(self, metric: Metric) -> Iterator[tuple[list[int], np.ndarray]]:
        """Yield the indices of like points, and their (point, realization, shift) samples."""
        alike = defaultdict(list)
        for index, p in enumerate(self._points):
            alike[p.realizations, p.shifts, p.settings["k"], p.users, *p.series].append(index)
        for (count, shifts, *_), indices in alike.items():
            step = max(1, _SAMPLES_AT_ONCE // (count * shifts))
            for start in range(0, len(indices), step):
                some = indices[start : start + step]
                yield some, np.stack([self.of_solves(self._points[i], metric) for i in some])
