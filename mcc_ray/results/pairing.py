"""Which points of a sweep meet each other."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from mcc_ray.sweep.axes import SETTINGS
from mcc_ray.sweep.labels import entrant_name
from mcc_ray.sweep.planning.point import Point
from mcc_ray.workspace.record import Record


class Contest(NamedTuple):
    """The points that are ranked together, by their indices, and the settings that they share."""

    settings: dict[str, Any]
    members: list[int]


def varied_settings(record: Record) -> dict[str, tuple[str, ...]]:
    """Return for each competitor the settings, besides those that compete, that it has several of.

    A setting that varies for others alone does not apply to it, as an azimuth does not to TDL. The
    record must have all of its points, since an unfinished sweep would give the same impression.
    """
    shared = [name for name in SETTINGS if name not in (*record.competing, *record.derived)]
    own: dict[str, list[Point]] = defaultdict(list)
    for point in record.points:
        own[entrant_name(point.settings, record.rank_by)].append(point)
    return {
        entrant: tuple(name for name in shared if len({p.settings[name] for p in points}) > 1)
        for entrant, points in own.items()
    }


def contests_of(points: Sequence[Point], varied: Sequence[tuple[str, ...]]) -> list[Contest]:
    """Return the contests, given each point's `varied_settings`.

    A point to which a setting does not apply meets the others at each of its values.
    """
    by_kind: dict[tuple[str, ...], dict[tuple[Any, ...], list[int]]] = defaultdict(dict)
    for index, (point, names) in enumerate(zip(points, varied, strict=True)):
        by_kind[names].setdefault(tuple(point.settings[name] for name in names), []).append(index)
    contests: list[Contest] = []
    for names in sorted(by_kind, key=len, reverse=True):
        groups = [
            Contest(dict(zip(names, values, strict=True)), members)
            for values, members in by_kind[names].items()
        ]
        contests = _joined(contests, groups) if contests else groups
    return contests


def _joined(contests: list[Contest], groups: list[Contest]) -> list[Contest]:
    """Join each contest with every group that agrees with it. What has no partner stays alone."""
    common = [name for name in groups[0].settings if name in contests[0].settings]
    partners = defaultdict(list)
    for group in groups:
        partners[tuple(group.settings[name] for name in common)].append(group)
    joined, met = [], set()
    for contest in contests:
        place = tuple(contest.settings.get(name) for name in common)
        met.add(place)
        for group in partners.get(place) or [Contest({}, [])]:
            joined.append(
                Contest(contest.settings | group.settings, contest.members + group.members)
            )
    return joined + [group for place in partners if place not in met for group in partners[place]]
