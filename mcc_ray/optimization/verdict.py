"""Whether a found pattern clearly beats the sweep's own, on realizations that it never met."""

import math
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from mcc_ray.patterns import Pattern
from mcc_ray.results import dependence, differences
from mcc_ray.results.result import Result
from mcc_ray.simulation.metrics import Metric
from mcc_ray.sweep.planning.point import Point


@dataclass(frozen=True)
class Gain:
    """How much better the found pattern is than another, in the metric's unit.

    Attributes:
        versus: The other pattern's name.
        value: The mean over all settings of the paired difference. Positive is better.
        low: The lower end of its 95% interval.
        high: The upper end.
        is_fair: Whether the other pattern is fair. One that is not could not be used instead.
        worse_at: The number of settings at which the found pattern is clearly the worse one.
    """

    versus: str
    value: float
    low: float
    high: float
    is_fair: bool
    worse_at: int


@dataclass(frozen=True)
class Verdict:
    """The judgement of the pattern found for one k.

    Attributes:
        pattern: The pattern found.
        gains: Its gain over each of the sweep's patterns, the smallest first.
        best_named: The best of the sweep's fixed, fair patterns.
        settings: The number of settings over which the gains are averaged.
        realizations: How many each of those was judged on.
        metric: What the gains measure.
        unrecovered: The settings at which no fair pattern recovers the channel. The gains leave
            them out, unless there are no others.
        is_recovered: Whether there are others.
    """

    pattern: Pattern
    gains: tuple[Gain, ...]
    best_named: Pattern
    settings: int
    realizations: int
    metric: Metric
    unrecovered: int = 0
    is_recovered: bool = True

    @property
    def wins(self) -> bool:
        """Whether something is recovered, and its gain over every fair pattern is clear."""
        lows = [gain.low for gain in self.gains if gain.is_fair]
        return self.is_recovered and min(lows, default=0) > 0

    @property
    def recommended(self) -> Pattern:
        """The found pattern if it clearly wins, and otherwise the best named one."""
        return self.pattern if self.wins else self.best_named

    def __str__(self) -> str:
        fair = [gain for gain in self.gains if gain.is_fair]
        closest = next((gain for gain in fair if gain.low <= 0), fair[0])
        found = f"k = {self.pattern.k}: the pattern found"
        if not self.is_recovered:
            return f"{found} is not judged, since no fair pattern recovers the channel."
        each = f", averaged over {self.settings:,} settings" if self.settings > 1 else ""
        evidence = (
            f"Its gain over {closest.versus} is {self.metric.text(closest.value)} "
            f"(95% interval: {self.interval_text(closest)}) on {self.realizations:,} realizations "
            f"that the search never saw{each}."
        )
        if self.unrecovered:
            evidence += (
                f" Settings at which nothing is recovered ({self.unrecovered}) are left out."
            )
        if not self.wins:
            advice = f"Use {self.best_named.name}."
            return f"{found} does not clearly beat {closest.versus}. {evidence} {advice}"
        if closest.worse_at:
            evidence += f" It is clearly worse than {closest.versus} at {closest.worse_at} of them."
        return f"{found} clearly beats every fair pattern of the sweep. {evidence}"

    def interval_text(self, gain: Gain) -> str:
        """Return a gain's interval, such as "0.41 to 0.93"."""
        digits = self.metric.decimals
        if math.isinf(gain.high - gain.low):
            return "unbounded"
        return f"{gain.low:.{digits}f} to {gain.high:.{digits}f}"


def judge(
    result: Result, name: str, *, k: int | None = None, outside: Collection[str] = ()
) -> Verdict:
    """Compare the pattern called `name` with the others of a finished sweep.

    With `k`, only the points at that k count. The patterns that are `outside` could not be used
    instead, and so count as not fair.
    """
    points: dict[str, list[Point]] = defaultdict(list)
    for point in result.record.points:
        if k in (None, point.settings["k"]):
            points[point.settings["pattern"]].append(point)
    # One count for all, so that the settings can be resampled together: they share their draws.
    count = min(point.realizations for own in points.values() for point in own)
    fixed = {
        entry["name"]: Pattern(entry["name"], entry["subbands"], base=0)
        for entry in result.record.patterns
        if k in (None, entry["k"]) and entry["subbands"]
    }
    metric = result.metric
    merits = {
        pattern: [result.values_of(point, metric)[:count] for point in own]
        for pattern, own in points.items()
    }
    usable = (pattern for pattern in points if pattern not in outside)
    fair = [pattern for pattern in usable if pattern not in fixed or fixed[pattern].is_fair]
    figures = np.array([differences.figures_of(metric, merits[pattern]) for pattern in fair])
    recovered = metric.recovers(figures, result.ends_of(points[name], metric)).any(axis=0)
    judged = np.flatnonzero(recovered | ~recovered.any())
    merits = {pattern: [values[place] for place in judged] for pattern, values in merits.items()}
    series = [points[name][place].series for place in judged]
    others = (other for other in points if other != name)
    gains = [_gain(other, other in fair, merits, name, series, metric) for other in others]
    gains.sort(key=lambda gain: gain.value)
    best = fixed[next((g.versus for g in gains if g.is_fair and g.versus in fixed), name)]
    doubts = int((~recovered).sum()), bool(recovered.any())
    return Verdict(fixed[name], tuple(gains), best, len(series), count, metric, *doubts)


def _gain(
    other: str,
    is_fair: bool,
    merits: dict[str, list[np.ndarray]],
    name: str,
    series: list[dependence.Series],
    metric: Metric,
) -> Gain:
    """`merits` has each pattern's `Metric.values` under each setting."""
    higher, lower = (merits[other], merits[name])[:: metric.sign]
    settings = len(higher)
    pairs = [(place, settings + place) for place in range(settings)]
    each = differences.paired_differences(metric, [*higher, *lower], pairs, series * 2)
    coarsest = dependence.coarsest(series)
    mean = differences.mean_difference(metric, list(zip(higher, lower, strict=True)), coarsest)
    return Gain(other, *mean, is_fair, int((each[:, 2] < 0).sum()))
