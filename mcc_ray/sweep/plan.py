"""A sweep checked and spelled out as points, each with the key of its results."""

import math
import platform
from dataclasses import asdict, dataclass, replace
from importlib import metadata
from pathlib import Path
from typing import Any

from mcc_ray.errors import InputError
from mcc_ray.patterns import BASELINES, KINDS, Design, Pattern, baseline, store_design
from mcc_ray.patterns.designs.design import Request
from mcc_ray.patterns.designs.store import look_up
from mcc_ray.results.record import AXES, SETTINGS, Point, Record, read_record
from mcc_ray.sweep.choices.patterns import PatternChoice, choices_by_k
from mcc_ray.sweep.definition import DEFAULT_MAX_REALIZATIONS, DEFAULT_REALIZATIONS, Sweep
from mcc_ray.sweep.groups import NUMERICS, Group, content_key, count_groups, groups_of
from mcc_ray.sweep.values import MAX_POINTS
from mcc_ray.version import __version__

MAX_SOLVES = 10**9


@dataclass
class Hopping:
    """One of the sweep's patterns at one k."""

    choice: PatternChoice
    k: int
    request: Request | None = None
    design: Design | None = None

    @property
    def is_pending(self) -> bool:
        """Whether it has yet to be solved."""
        return self.request is not None and self.design is None

    @property
    def subbands(self) -> tuple[int, ...] | None:
        """The pattern; None for `random`, or while pending."""
        if self.choice.kind in BASELINES:
            return baseline(self.choice.kind, self.k).subbands
        fixed = self.choice.pattern or self.design
        return fixed.subbands if fixed else None


@dataclass
class Planned:
    """A point, with what it takes to compute it."""

    point: Point
    group: Group
    hopping: Hopping
    first_realizations: int
    most_realizations: int


class Plan:
    """Making one checks all that can be checked without Ray, and writes nothing."""

    def __init__(self, sweep: Sweep, workspace: Path) -> None:
        self.sweep, self.workspace = sweep, workspace
        names = {choice.name for choice in sweep.patterns}
        points = count_groups(sweep) * len(sweep.snr_db) * len(names)
        _check_limit(sweep, points, "points", MAX_POINTS)
        self._notes: list[str] = []
        groups = groups_of(sweep, self._notes)
        counts = [self._realizations(group) for group in groups]
        solves = sum(most * g.link.k for g, (_, most) in zip(groups, counts, strict=True))
        _check_limit(sweep, solves * len(sweep.snr_db) * len(names), "solves", MAX_SOLVES)

        by_k = {k: [_hopping(c, k) for c in choices_by_k(sweep.patterns, k)] for k in sweep.k}
        self.hoppings = [hopping for hoppings in by_k.values() for hopping in hoppings]
        self.points = []
        for group, (first, most) in zip(groups, counts, strict=True):
            for snr_db in sweep.snr_db:
                for hopping in by_k[group.link.k]:
                    given = group.settings | {"pattern": hopping.choice.name, "snr_db": snr_db}
                    settings = {name: given[name] for name in SETTINGS}
                    point = Point(settings, "", group.key, group.channel.draws, first)
                    self.points.append(Planned(point, group, hopping, first, most))
        # What was asked for, and not what the solver answers, since that may still be open.
        self._id = content_key(
            sweep.name,
            sweep.precision_db,
            [(asdict(p.point), p.most_realizations) for p in self.points],
            [asdict(h.request) if h.request else h.subbands for h in self.hoppings],
        )
        self.look_up_designs()

    def look_up_designs(self) -> None:
        """Take what the workspace and the catalog have of the patterns that need a solver."""
        for hopping in self.hoppings:
            if hopping.request:
                hopping.design = look_up(hopping.request, self.workspace)
        self._assign_keys()

    def adopt(self, designs: dict[Request, Design]) -> None:
        """Keep designs in the workspace, so that the sweep repeats exactly, and use them."""
        for hopping in self.hoppings:
            if (request := hopping.request) in designs:
                assert request is not None
                hopping.design = store_design(
                    designs[request],
                    self.workspace,
                    budget=request.budget,
                    radius=request.radius,
                    tolerance=request.tolerance,
                )
        self._assign_keys()

    def _assign_keys(self) -> None:
        subbands = {id(hopping): hopping.subbands or "random" for hopping in self.hoppings}
        for planned in self.points:
            if not planned.hopping.is_pending:
                point = planned.point
                pattern = subbands[id(planned.hopping)]
                point.key = content_key(point.group, pattern, point.settings["snr_db"])

    def _realizations(self, group: Group) -> tuple[int, int]:
        """Return the realizations that a point starts with, and the most that it may get."""
        sweep, available = self.sweep, group.available
        asked = {"realizations": sweep.realizations, "max_realizations": sweep.max_realizations}
        for key, count in asked.items():
            if count and count > available:
                why = " outside its training set" if group.needs_covariance else ""
                raise InputError(
                    f"{key}: {count:,} are asked for, but {group.settings['channel']} has "
                    f"{available:,}{why}."
                )
        cap = sweep.max_realizations or math.inf
        first = sweep.realizations or int(min(DEFAULT_REALIZATIONS, available, cap))
        if sweep.precision_db is None:
            return first, first
        most = sweep.max_realizations or min(DEFAULT_MAX_REALIZATIONS, available)
        return first, max(first, int(most))

    def notes(self) -> list[str]:
        """Return what was assumed, and what a reader of the results should beware of."""
        notes = list(self._notes)
        unfair: dict[str, list[int]] = {}
        for hopping in self.hoppings:
            name, subbands = hopping.choice.name, hopping.subbands
            if pattern := hopping.choice.pattern:
                notes += (f"{name}: {note}" for note in pattern.notes)
            if subbands and not Pattern(name, subbands, base=0).is_fair:
                unfair.setdefault(name, []).append(hopping.k)
            if (design := hopping.design) and design.relaxed:
                notes.append(f"{name} at k = {hopping.k} is relaxed: {'; '.join(design.relaxed)}")
            if design and not design.proven:
                notes.append(f"{name} at k = {hopping.k} is the best known, not proven optimal.")
        for name, ks in unfair.items():
            notes.append(
                f"{name} is not fair at k = {', '.join(map(str, ks))}: it skips subbands, and "
                "its users would collide. Each is evaluated as if alone."
            )
        return list(dict.fromkeys(note.rstrip(".") + "." for note in notes))

    def new_record(self) -> Record:
        """Return this sweep's record, which shares the plan's points. It is not saved yet."""
        points = [planned.point for planned in self.points]
        definition: dict[str, Any] = {"name": self.sweep.name}
        for axis in ("pattern", *AXES):
            values = dict.fromkeys(point.settings[axis] for point in points)
            definition["patterns" if axis == "pattern" else axis] = list(values)
        definition["realizations"] = max(planned.first_realizations for planned in self.points)
        definition |= {"seed": self.sweep.seed, "precision_db": self.sweep.precision_db}
        most = max(planned.most_realizations for planned in self.points)
        definition["max_realizations"] = most if self.sweep.precision_db else None
        record = Record(
            self.workspace, self.sweep.name, self._id[:8], definition, points, [], _versions()
        )
        keys = [point.key for point in points]
        earlier = read_record(record.folder)
        if earlier and earlier.status == "finished" and [p.key for p in earlier.points] != keys:
            # The same request has got another design since. Both versions are kept.
            record = replace(record, id=content_key(self._id, keys)[:8])
            earlier = read_record(record.folder)
        if earlier:
            record.created = earlier.created
        self.describe_in(record)
        return record

    def describe_in(self, record: Record) -> None:
        """Bring the record's patterns and notes up to date."""
        record.notes = self.notes()
        record.patterns = [
            {
                "name": hopping.choice.name,
                "k": hopping.k,
                "subbands": list(hopping.subbands) if hopping.subbands else None,
                "design": hopping.design.to_dict() if hopping.design else None,
            }
            for hopping in self.hoppings
        ]


def _hopping(choice: PatternChoice, k: int) -> Hopping:
    if choice.kind not in KINDS:
        return Hopping(choice, k)
    return Hopping(choice, k, Request(k=k, kind=choice.kind, **choice.options))


def _check_limit(sweep: Sweep, count: int, what: str, limit: int) -> None:
    if count > limit:
        raise InputError(
            f"Sweep {sweep.name!r} has {count:,} {what}, and the limit is {limit:,}. "
            "Use fewer axis values or realizations, or split it."
        )


def _versions() -> dict[str, str]:
    libraries = ("numpy", "scipy", "numba", "ray", "ortools", "mlflow")
    return {
        "mcc-ray": __version__,
        "numerics": str(NUMERICS),
        "python": platform.python_version(),
        **{name: metadata.version(name) for name in libraries},
    }
