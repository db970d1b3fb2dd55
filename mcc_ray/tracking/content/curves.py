"""A sweep's curves, each of which becomes a run below that of the sweep."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from mcc_ray.reporting.curves import abscissa, is_scale, split
from mcc_ray.reporting.drawing.palette import pattern_styles
from mcc_ray.results.gains import gains_over, usual_baseline
from mcc_ray.results.intervals import is_unbounded, with_ends
from mcc_ray.results.result import Result
from mcc_ray.sweep.axes import SETTINGS
from mcc_ray.sweep.labels import abridged, describe, entrant_name
from mcc_ray.tracking.content.texts import ENDS, common_parameters, gain_name, parameters
from mcc_ray.tracking.content.view import FIGURES, GAINS, Card
from mcc_ray.workspace.record import Record, versions_of

# MLflow's steps are integers. For the unit that ends an axis's name, these are the units that make
# them so, each with its number per unit of the axis. Intervals and carriers are seldom whole, so
# sweeps overlay only if all of them use the finer unit.
_STEP_UNITS: dict[str, dict[str, float]] = {
    "db": {"db": 1, "millidb": 1e3, "microdb": 1e6},
    "ms": {"us": 1e3, "ns": 1e6},
    "ns": {"ns": 1, "ps": 1e3, "fs": 1e6},
    "kmh": {"kmh": 1, "m_per_h": 1e3, "mm_per_h": 1e6},
    "deg": {"deg": 1, "millideg": 1e3, "microdeg": 1e6},
    "ghz": {"mhz": 1e3, "khz": 1e6},
    "khz": {"khz": 1, "hz": 1e3},
}
_OTHER_FIGURES = ("mean", "worst_shift", "ideal")
_STANDINGS = {"best": "best", "tied": "tied for best", "worse": "beaten", "unranked": "not ranked"}


def curve_axis(record: Record) -> str | None:
    """Return the axis for a sweep's curves: that of an earlier version, if it still varies."""
    if record.along:
        return record.along
    if not record.created:  # Or else an earlier release has logged it, along the usual axis.
        own = _scales(record)
        for version in reversed(versions_of(record)):
            along = version.along or _usual_axis(version)
            if along in own:
                return along
    return _usual_axis(record)


def _scales(record: Record) -> pd.DataFrame:
    """Return the points' values of the conditions that a curve can run along."""
    names = record.conditions
    table = pd.DataFrame(
        [[p.settings[name] for name in names] for p in record.points], columns=names
    )
    return table[[name for name in names if is_scale(table[name])]]


def _usual_axis(record: Record) -> str | None:
    table = _scales(record)
    return abscissa(table, list(table))


class Curves:
    """The curves of a result: one for each competitor and each choice of the other conditions."""

    def __init__(self, result: Result) -> None:
        self._result, record = result, result.record
        x = record.along or _usual_axis(record)
        self._x = x if x in result.conditions else None  # An unfinished sweep may not vary yet.
        self._baseline = usual_baseline(result)
        self._table = self._with_standings()
        others = (name for name in result.conditions if name != self._x)
        self._groups = split(self._table, [*record.rank_by, *others])
        self._steps = {}
        if self._x:
            self._steps = _step_units(self._x, self._table[self._x].dropna().unique())

    def __len__(self) -> int:
        return len(self._groups)

    def first(self, most: int) -> list[dict[str, Any]]:
        """Return the name, colour, parameters, metrics and tags of up to so many."""
        result = self._result
        styles = pattern_styles(result.contests.names)
        drawn: Counter[str] = Counter()
        curves = []
        for chosen, rows in self._groups[:most]:
            color = styles[entrant_name(chosen, result.record.rank_by)].color
            own = result.summary.take(rows["point"])
            values = {name: own[name].unique().tolist() for name in (*SETTINGS, "realizations")}
            curves.append(
                {
                    "name": describe(chosen),
                    "color": color,
                    "shade": drawn[color],
                    "params": parameters(common_parameters(result.record) | values),
                    "metrics": [each for each in self._metrics(rows) if math.isfinite(each[1])],
                    "tags": parameters(self._tags(rows)),
                }
            )
            drawn[color] += 1
        return curves

    def charts(self) -> list[Card]:
        """Return the charts that tell who wins."""
        metric = self._result.metric
        axis = f"_vs_{[*self._steps][-1]}" if self._steps else ""
        named = [(FIGURES, f"rank{axis}"), (FIGURES, f"{metric.column}{axis}")]
        if self._baseline:
            gain = gain_name(self._baseline, metric) + axis
            named += [(GAINS, gain), (GAINS, f"{gain}.low")]
        return [Card(section, name, is_line=bool(axis)) for section, name in named]

    def _with_standings(self) -> pd.DataFrame:
        """Return `standings` in the sweep's order, with gains, and NaN for what says nothing."""
        result = self._result
        table = result.standings.copy()
        table["rank"] = table["rank"].where(table["verdict"] != "unranked")
        if self._baseline:
            table = table.join(gains_over(result, self._baseline)[with_ends("gain")])
        for metric in result.metrics:
            low, high = with_ends(metric.column)[1:]
            table.loc[is_unbounded(metric, table[low], table[high]), [low, high]] = np.nan
        return table.sort_values("point", kind="stable")

    def _metrics(self, rows: pd.DataFrame) -> Iterator[tuple[str, float, int]]:
        """Yield (name, value, step)."""
        x = self._x
        places = rows[x].tolist() if x else []
        has_places = bool(x) and not rows[x].isna().all()
        if has_places:  # MLflow's tables show each curve's last value, with no label but this.
            yield f"all_figures_below_are_at_{x}", float(rows[x].max()), 0
        for column, name, suffix in self._columns(rows):
            values = rows[column].astype(float).tolist()
            if not has_places:
                yield f"{name}{suffix}", values[0], 0
                continue
            for unit, step in self._steps.items():
                for at, value in sorted(zip(places, values, strict=True)):
                    if at in step:
                        yield f"{name}_vs_{unit}{suffix}", value, step[at]

    def _columns(self, rows: pd.DataFrame) -> Iterator[tuple[str, str, str]]:
        """Yield each column that is logged, with what stands before and after the axis's name."""
        result = self._result
        with_intervals = {metric.column: metric.column for metric in result.metrics}
        if self._baseline:
            behind = f"behind_{result.metric.suffix}"
            with_intervals |= {
                behind: behind,
                "gain": gain_name(self._baseline, self._result.metric),
            }
        for column, name in with_intervals.items():
            for end, suffix in zip(with_ends(column), ENDS, strict=True):
                yield end, name, suffix
        for metric in result.metrics:
            for figure in _OTHER_FIGURES:
                if f"{figure}_{metric.column}" in rows:
                    yield f"{figure}_{metric.column}", metric.column, f".{figure}"
        yield "rank", "rank", ""
        if not rows["recovered"].all():
            yield "recovered", "recovered", ""

    def _tags(self, rows: pd.DataFrame) -> dict[str, str]:
        x, tags = self._x, {}
        counts = rows["verdict"].value_counts()
        if len(rows) == 1 or len(counts) == 1:
            tags["standing"] = rows["why_unranked"].iloc[0] or _STANDINGS[rows["verdict"].iloc[0]]
        else:
            ordered = (word for word in _STANDINGS if word in counts)
            tags["standing"] = ", ".join(
                f"{_STANDINGS[word]} at {counts[word]}" for word in ordered
            )
        if not rows["recovered"].all():
            lost = rows.loc[~rows["recovered"], x].dropna().tolist() if x else []
            where = f" at {x} = {abridged(lost)}" if lost else ""
            tags["warning"] = (
                f"No {self._result.record.noun} recovers the channel{where}. The sweep's run gives "
                "the cause."
            )
        return tags


def _step_units(setting: str, values: np.ndarray) -> dict[str, dict[float, int]]:
    """Return the step of each value by unit: the usual unit, and a finer one if need be.

    The usual unit keeps the values that are whole in it, so that they overlay other sweeps.
    """
    stem, _, given = setting.rpartition("_")
    finer = {f"{stem}_{unit}": scale for unit, scale in _STEP_UNITS.get(given, {}).items()}
    units = finer or {setting: 1, f"{setting}_millionths": 1e6}
    steps: dict[str, dict[float, int]] = {}
    for index, (unit, scale) in enumerate(units.items(), 1):
        rounded = {value: round(value * scale) for value in values.tolist()}
        whole = {v: step for v, step in rounded.items() if abs(v * scale - step) < 1e-6}
        if len(whole) == len(values) or index == len(units):
            steps[unit] = rounded
            break
        if index == 1:
            steps[unit] = whole
    return steps
