"""A sweep checked and spelled out as points, each with the key of its results."""

import itertools
import math
from dataclasses import asdict, dataclass
from pathlib import Path

from mcc_ray.common.errors import InputError
from mcc_ray.common.hashing import content_key
from mcc_ray.nr.srs import Srs
from mcc_ray.patterns import Design, store_design
from mcc_ray.patterns.designs.design import Request
from mcc_ray.patterns.designs.store import look_up
from mcc_ray.simulation.metrics import METRICS, columns_of
from mcc_ray.sweep.axes import AXES, SETTINGS, without_named_defaults
from mcc_ray.sweep.choices.patterns import PatternChoice, choices_by_k
from mcc_ray.sweep.choices.srs import hops_of
from mcc_ray.sweep.definition import DEFAULT_MAX_REALIZATIONS, DEFAULT_REALIZATIONS, Sweep
from mcc_ray.sweep.planning import doubts
from mcc_ray.sweep.planning.crossing import count_groups, groups_of
from mcc_ray.sweep.planning.group import Group
from mcc_ray.sweep.planning.keys import point_key, with_keys
from mcc_ray.sweep.planning.point import Point, follows
from mcc_ray.sweep.planning.trial import packed, try_out
from mcc_ray.sweep.values import MAX_POINTS

MAX_SOLVES = 10**9
MAX_COMPETITORS = 2000
"""Each pair of competitors is compared, which for so many takes some minutes."""


@dataclass
class Hopping:
    """One of the sweep's patterns at one k."""

    choice: PatternChoice
    k: int
    request: Request | None = None
    design: Design | None = None
    srs: Srs | None = None

    @property
    def is_pending(self) -> bool:
        """Whether it has yet to be solved."""
        return self.request is not None and self.design is None

    @property
    def subbands(self) -> tuple[int, ...] | None:
        """The pattern; None for `random`, or while pending."""
        return self.design.subbands if self.design else self.choice.subbands(self.k)

    @property
    def is_fair(self) -> bool:
        """Whether it sounds every subband once in a period. Drawn and designed patterns do."""
        return self.subbands is None or len(set(self.subbands)) == self.k


class Plan:
    """A sweep's groups and points. Making one checks all that needs no Ray, and writes nothing.

    It takes three steps: `groups_of` crosses the axes, `try_out` tries users' code, and `with_keys`
    names the results. The keys come last, since the trial shows which files that code reads.

    Args:
        sweep: What was asked for.
        workspace: Where designs, and the files that users' code has read, are looked up.
        refused: As for `groups_of`.
    """

    def __init__(
        self, sweep: Sweep, workspace: Path, refused: dict[Srs, str] | None = None
    ) -> None:
        sweep.require_own_code()
        self.sweep, self.workspace = sweep, workspace
        each = len(sweep.snr_db) * (1 if sweep.srs else len({c.name for c in sweep.patterns}))
        each *= math.prod(len(getattr(sweep, name)) for name in METRICS[sweep.metric].axes)
        _check_limit(sweep, count_groups(sweep) * each, "points", MAX_POINTS)
        self._notes: list[str] = []
        self.packed = packed(sweep)
        """The sweep with the user's objects as they are sent."""
        groups = groups_of(self.packed, self._notes, refused)
        self._notes += try_out(self.packed, groups, workspace)
        groups = with_keys(groups)
        self.groups = {group.key: group for group in groups}
        self._counts = {group.key: self._realizations(group) for group in groups}
        solves = sum(self._counts[group.key][1] * group.shifts for group in groups)
        _check_limit(sweep, solves * each, "solves", MAX_SOLVES)

        # The patterns of each configuration, or without any, of each k.
        by_kind: dict[Srs | int, list[Hopping]] = {}
        for group in groups:
            kind = group.srs or group.link.k
            if kind not in by_kind:
                by_kind[kind] = _hoppings(sweep, kind)
        self.hoppings = [hopping for hoppings in by_kind.values() for hopping in hoppings]
        self._hoppings = {(hopping.choice.name, hopping.k): hopping for hopping in self.hoppings}
        self.points: list[Point] = []
        for group in groups:
            hazards, series = doubts.hazards(group), group.source.series(group.scene.users)
            shared = group.key, group.draws, self._counts[group.key][0], hazards, series
            for own in group.own_settings:
                for hopping in by_kind[group.srs or group.link.k]:
                    _check_fair(hopping, group)
                    given = {**group.settings, **own, "pattern": hopping.choice.name}
                    self.points.append(Point({n: given[n] for n in SETTINGS}, "", *shared))
        self._columns = {group.key: columns_of(group.needed) for group in groups}
        self.columns = list(dict.fromkeys(itertools.chain(*self._columns.values())))
        """The store's columns that any point needs."""
        self.competing = _competing(sweep, self.points)
        """`rank_by`, and the settings that follow from it."""
        self.id = self._id()
        """Tells this request from others of its name."""
        self.look_up_designs()

    def hopping_of(self, point: Point) -> Hopping:
        """Return a point's pattern."""
        return self._hoppings[point.settings["pattern"], point.settings["k"]]

    def columns_of(self, point: Point) -> list[str]:
        """Return what the store must have of a point's key."""
        return self._columns[point.group]

    def first_realizations(self, point: Point) -> int:
        """Return the realizations that a point starts with."""
        return self._counts[point.group][0]

    def most_realizations(self, point: Point) -> int:
        """Return the realizations that `precision_db` may give a point."""
        return self._counts[point.group][1]

    def _id(self) -> str:
        """Hash what was asked for, and not what the solver answers, which may still be open."""
        sweep = self.sweep
        points = [
            (
                {"settings": without_named_defaults(point.settings), "key": point.key}
                | {"group": point.group, "draws": point.draws, "realizations": point.realizations},
                self.most_realizations(point),
            )
            for point in self.points
        ]
        patterns = [asdict(h.request) if h.request else h.subbands for h in self.hoppings]
        later = [] if sweep.metric == "nmse" else [sweep.metric]
        later += [] if sweep.rank_by == ("pattern",) else [f"rank by {sweep.rank_by}"]
        return content_key(sweep.name, sweep.precision_db, points, patterns, *later)

    def look_up_designs(self) -> None:
        """Take what the sweep, the workspace and the catalog have of the designs, in this order."""
        for hopping in self.hoppings:
            if hopping.request:
                stored = look_up(hopping.request, self.workspace)
                brought = self.sweep.design_of(hopping.choice, hopping.k)
                if brought and not (stored and stored.subbands == brought.subbands):
                    hopping.design = brought
                else:  # A stored design also has its front.
                    hopping.design = stored
        self._assign_keys()

    def adopt(self, designs: dict[Request, Design]) -> None:
        """Keep designs in the workspace, so that the sweep repeats exactly, and use them."""
        for hopping in self.hoppings:
            request = hopping.request
            is_brought = self.sweep.design_of(hopping.choice, hopping.k) is not None
            if request and request in designs and not is_brought:
                hopping.design = store_design(
                    designs[request],
                    self.workspace,
                    budget=request.budget,
                    radius=request.radius,
                    tolerance=request.tolerance,
                )
        self._assign_keys()

    def keep_designs(self) -> None:
        """Copy the designs in use into the workspace, where a newer catalog cannot change them."""
        found = (h for h in self.hoppings if not self.sweep.design_of(h.choice, h.k))
        self.adopt({h.request: h.design for h in found if h.request and h.design})

    def require_rankable(self) -> None:
        """Refuse a sweep in which too many compete."""
        rank_by = self.sweep.rank_by
        count = len({tuple(point.settings[name] for name in rank_by) for point in self.points})
        if count > MAX_COMPETITORS:
            raise InputError(
                f"rank_by: {count:,} values of {' and '.join(rank_by)} would compete, and the "
                f"limit is {MAX_COMPETITORS:,}, since each is compared with each. Use fewer."
            )

    def sweep_as_run(self) -> Sweep:
        """Return the sweep with the designs that are in use."""
        return self.sweep.with_designs(lambda choice, k: self._hoppings[choice.name, k].design)

    @property
    def has_own_designs(self) -> bool:
        """Whether any design is not the catalog's, so that `id` does not tell the results."""
        for hopping in self.hoppings:
            if hopping.request:
                usual = look_up(hopping.request, None)
                if usual is None or usual.subbands != hopping.subbands:
                    return True
        return False

    def _assign_keys(self) -> None:
        known = {place: h.subbands for place, h in self._hoppings.items() if not h.is_pending}
        for point in self.points:
            place = point.settings["pattern"], point.settings["k"]
            if place in known:
                point.key = point_key(point.group, known[place], point.settings["snr_db"])

    def _realizations(self, group: Group) -> tuple[int, int]:
        """Return the realizations that a point starts with, and the most that it may get."""
        sweep, available = self.sweep, group.available
        asked = {"realizations": sweep.realizations, "max_realizations": sweep.max_realizations}
        for key, count in asked.items():
            if count and count > available:
                why = " outside its training set" if group.scene.prior else ""
                if group.scene.users > 1:
                    why += f" for cells of {group.scene.users} users"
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
            name = hopping.choice.name
            notes += hopping.choice.notes(hopping.k)
            if not hopping.is_fair and not all(self.sweep.connected):
                unfair.setdefault(name, []).append(hopping.k)
            design = hopping.design
            if design and design.relaxed:
                notes.append(f"{name} at k = {hopping.k} is relaxed: {'; '.join(design.relaxed)}")
            if design and not design.proven:
                notes.append(f"{name} at k = {hopping.k} is the best known, not proven optimal.")
        for name, ks in unfair.items():
            notes.append(
                f"{name} is not fair at k = {', '.join(map(str, ks))}: it skips subbands, and "
                "its users would collide. These results ignore the collisions."
            )
        return list(
            dict.fromkeys(note if note.endswith((".", "?")) else f"{note}." for note in notes)
        )


def _competing(sweep: Sweep, points: list[Point]) -> list[str]:
    ranked = list(sweep.rank_by)
    varying = [name for name in ("pattern", *AXES) if not follows(points, name, [])]
    return ranked + [n for n in varying if n not in ranked and follows(points, n, ranked)]


def _hoppings(sweep: Sweep, kind: Srs | int) -> list[Hopping]:
    if isinstance(kind, Srs):
        choice = hops_of(kind)
        return [Hopping(choice, kind.k, choice.request(kind.k), srs=kind)]
    return [Hopping(c, kind, c.request(kind)) for c in choices_by_k(sweep.patterns, kind)]


def _check_fair(hopping: Hopping, group: Group) -> None:
    """Users who follow one pattern at different shifts in time keep apart only if it is fair."""
    if group.scene.places and group.orders is None and not hopping.is_fair:
        raise InputError(
            f"connected: {hopping.choice.name} is not fair. It skips subbands, so users at "
            "different hop positions would collide. Use a fair pattern, or set connected = 0."
        )


def _check_limit(sweep: Sweep, count: int, what: str, limit: int) -> None:
    if count > limit:
        raise InputError(
            f"Sweep {sweep.name!r} has {count:,} {what}, and the limit is {limit:,}. "
            "Use fewer axis values or realizations, or split it."
        )
