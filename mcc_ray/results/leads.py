"""How one competitor's lead over another changes from one sweep to another."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations, product
from typing import Any

import numpy as np

from mcc_ray.results.dependence import coarsest
from mcc_ray.results.differences import mean_gain
from mcc_ray.results.gains import usual_baseline
from mcc_ray.results.intervals import verdicts_of_gains, with_ends
from mcc_ray.results.result import Result
from mcc_ray.simulation.metrics import Metric
from mcc_ray.sweep.planning.point import Point


def lead_columns(metric: Metric) -> list[str]:
    """Return the columns of a row of `leads`, after its settings."""
    figures = (f"{name}_{metric.suffix}" for name in ("versus_lead", "lead", "change"))
    with_intervals = [column for name in figures for column in with_ends(name)]
    return ["leader", "rival", *with_intervals, "versus_verdict", "verdict"]


def leads(old: Result, new: Result, common: Sequence[tuple[Point, Point]]) -> Iterator[list[Any]]:
    """Yield a row for each of the leads in `old` whose two competitors also meet in `new`.

    Args:
        old: The earlier sweep.
        new: The later one, with the same metric.
        common: The pairs of their points that may be compared.

    Yields:
        The later leader's settings, and then `lead_columns`.
    """
    metric = old.metric
    old_index, new_index = ({id(p): i for i, p in enumerate(r.record.points)} for r in (old, new))
    partners = defaultdict(list)
    for earlier, later in common:
        partners[old_index[id(earlier)]].append(new_index[id(later)])
    contests_with = defaultdict(set)
    for number, contest in enumerate(new.contests.all):
        for index in contest.members:
            contests_with[index].add(number)
    for leader, rival in _pairs(old):
        for pair in product(partners[leader], partners[rival]):
            met = contests_with[pair[0]] & contests_with[pair[1]] if pair[0] != pair[1] else set()
            for contest in (new.contests.all[number] for number in sorted(met)):
                before, after = old.contests.gains([(leader, rival)]), new.contests.gains([pair])
                verdicts = verdicts_of_gains(np.vstack([before, after])).tolist()
                if not new.contests.is_recovered(contest):
                    verdicts[1] = "unranked"
                change = _change(metric, (old, leader, rival), (new, *pair))
                yield [
                    new.record.points[pair[0]].settings | contest.settings,
                    *(old.contests.names[leader], old.contests.names[rival]),
                    *(*before[0], *after[0], *change, *verdicts),
                ]


def _pairs(result: Result) -> Iterator[tuple[int, int]]:
    """Yield the first two points of each ranking, and each with the baseline; the better first."""
    baseline, names = usual_baseline(result), result.contests.names
    for contest, _, is_ranked in result.contests.leaders:
        if is_ranked:
            pairs = combinations(contest.members, 2)
            yield next(pairs)
            yield from (pair for pair in pairs if baseline in (names[pair[0]], names[pair[1]]))


def _change(
    metric: Metric, old: tuple[Result, int, int], new: tuple[Result, int, int]
) -> np.ndarray:
    """Return the later lead less the earlier, with its interval.

    All four points are resampled together. That keeps what pairs between the sweeps, and is right
    too where their draws are independent.
    """
    points = [(r, r.record.points[index]) for r, *indices in (old, new) for index in indices]
    old_leader, old_rival, leader, rival = (r.values_of(point, metric) for r, point in points)
    pairs = [(leader, rival), (old_rival, old_leader)]
    series = coarsest(point.series for _, point in points)
    return len(pairs) * np.array(mean_gain(metric, pairs, series))
