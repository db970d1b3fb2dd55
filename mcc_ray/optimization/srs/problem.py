"""The search for an SRS configuration: its candidates, and the sweep that judges the best."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mcc_ray.common.errors import InputError
from mcc_ray.nr.srs import Srs
from mcc_ray.optimization.problem import Entrant, Problem, Setting, held_out
from mcc_ray.optimization.srs.allowance import Allowance
from mcc_ray.optimization.srs.cell import Cell
from mcc_ray.optimization.srs.pruning import pruned
from mcc_ray.patterns import MAX_K, known_design
from mcc_ray.simulation.metrics import METRICS
from mcc_ray.sweep.axes import AXES, DEFAULTS
from mcc_ray.sweep.axis_types import KeyPart
from mcc_ray.sweep.definition import DEFAULT_PATTERNS, Sweep
from mcc_ray.sweep.labels import abridged
from mcc_ray.sweep.planning import doubts
from mcc_ray.sweep.planning.plan import Plan

FREE_ORDER = "free order"
"""What the results call the race's winner with its hops in MCC's order."""

PART = "srs"
"""The `Problem.part` of this search."""

FRONT = ("throughput", "edge_throughput")
"""The two metrics between which the choice is the user's. Asking for one races for both."""

_REALIZATIONS, _REALIZATIONS_FOR_FRONT = 32, 64
# Some are tried at up to this many times the budget, to show what more would buy.
_BEYOND_BUDGET = 4
# Unless the sweep sets `shifts`, a realization is solved at about so many shifts, users and ports.
_SIGNALS_A_REALIZATION = 64
_UNUSED: dict[str, Any] = {"patterns": DEFAULT_PATTERNS, "tones": None}
_UNUSED |= {name: DEFAULTS[name] for name in ("k", "interval_ms")}
_SOLVED_AT = [name for name, axis in AXES.items() if axis.key is not KeyPart.METRIC]


def entrant_of(srs: Srs) -> Entrant:
    """Return what stands for a candidate in a search."""
    return srs.c_srs, srs.b_srs, srs.comb, srs.period_slots, srs.p_f, srs.repetition


class SrsProblem(Problem):
    """A sweep's settings under every configuration. Making one checks all that needs no Ray.

    Attributes:
        allowed: The configurations within the limits that fit the cell, but for those `left_out`.
        candidates: Those of them that are not pruned, and then a few beyond the budget.
        own: The sweep's own configurations, as far as they fit the carrier and the cell.
        plan: That of the sweep with all candidates, which is never run.
        left_out: Which within the limits cannot be simulated and why, or nothing.
        notes: That, and what else was not used.
    """

    noun, part = "configuration", PART

    def __init__(self, sweep: Sweep, workspace: Path, allowance: Allowance) -> None:
        if not isinstance(sweep, Sweep):
            raise InputError(f"sweep: {sweep!r:.60} is no Sweep. load_sweeps reads a file.")
        self.allowance, self.cell = allowance, Cell.of(sweep)
        listed = _listed(allowance, self.cell)
        self.own, misfits = self._rivals(sweep)
        # The widest band sets the total power, so the race must know that of the judging sweep.
        wider = [srs for srs in self.own if srs.bandwidth_mhz > listed[0].bandwidth_mhz]
        others = [replace(srs, name=None, order=None) for srs in wider if "total" in sweep.power]
        refused: dict[Srs, str] = {}
        raced = self._raced(sweep, listed)
        plan = _plan_of(sweep, [*raced, *others], workspace, refused)
        if refused:  # Those that were pruned in their favour may take their place.
            plan = _plan_of(sweep, [*listed, *others], workspace, refused)
            listed = [srs for srs in listed if srs not in refused]
            raced = self._raced(sweep, listed)
        reasons = {srs: reason for srs, reason in refused.items() if allowance.affords(srs)}
        self.allowed = list(filter(allowance.affords, listed))
        if plan is None or not self.allowed:
            raise InputError(next(iter(reasons.values())))
        self.candidates = {entrant_of(srs): srs for srs in raced}
        self.plan = Plan(replace(_completed(plan), srs=[*raced, *others]), workspace)
        super().__init__(self.plan)
        if sweep.metric in FRONT:
            self.metrics += [METRICS[name] for name in FRONT if name != sweep.metric]
        self._sweep = held_out(self.plan)
        self._settings = self._settings_of_candidates()
        self.settings = next(iter(self._settings.values()))
        if self.own:  # Now, and not after the search.
            held_out(Plan(self.judged(list(self.candidates)[:1]), workspace))

        self.left_out = _left_out(reasons, self.allowed) if reasons else ""
        self.notes = [self.left_out] if reasons else []
        self.notes += [
            f"{name} is not used, since each configuration sets its own."
            for name, usual in _UNUSED.items()
            if getattr(sweep, name) != getattr(Sweep(**{name: usual}), name)
        ]
        self.notes += [*doubts.of_configurations(replace(self.plan.packed, srs=raced)), *misfits]

    def allows(self, srs: Srs) -> bool:
        """Tell whether one of the judged configurations could be the answer."""
        return (
            self.allowance.offers(srs)
            and self.allowance.affords(srs)
            and srs.resource_blocks == self.allowed[0].resource_blocks
            and srs.pattern.is_fair
        )

    @property
    def identity(self) -> list[object]:
        """As in `Problem`, with every candidate, and which of them may win."""
        entrants = [(each, self.allowance.affords(srs)) for each, srs in self.candidates.items()]
        return [*super().identity, entrants, sorted(self.plan.groups)]

    def entry(self, entrant: Entrant, place: int) -> tuple[Setting, tuple[int, ...]]:
        """Each configuration has groups of its own."""
        return self._settings[entrant][place], self.candidates[entrant].subbands

    def describe(self, entrant: Entrant) -> str:
        """Return its label."""
        return self.candidates[entrant].label

    def judged(self, finalists: Sequence[Entrant]) -> Sweep:
        """Return the sweep that judges these, the sweep's own, and the first in a free order."""
        best = [self.as_judged(entrant) for entrant in finalists]
        return replace(self._sweep, srs=[*best, *self.own, *_in_free_order(best[0])])

    def as_judged(self, entrant: Entrant) -> Srs:
        """Return a candidate, under the sweep's name for it if it has one."""
        srs = self.candidates[entrant]
        return next((own for own in self.own if replace(own, name=None) == srs), srs)

    def _raced(self, sweep: Sweep, listed: Sequence[Srs]) -> list[Srs]:
        allowed = list(filter(self.allowance.affords, listed))
        kept = pruned(allowed, self.cell, lambda srs: _window_ms(sweep, srs))
        return [*kept, *(srs for srs in listed if not self.allowance.affords(srs))]

    def _rivals(self, sweep: Sweep) -> tuple[list[Srs], list[str]]:
        """Return the sweep's own configurations that fit, and a note on each of the others."""
        own, notes = [], []
        for srs in sweep.srs:
            if srs.label == FREE_ORDER:
                raise InputError(f"srs: configure needs the name {FREE_ORDER!r}. Choose another.")
            if not self.allowance.fits(srs):
                notes.append(f"srs: {srs.label} does not fit this carrier, and is left out.")
            elif self.cell.misfit(srs):
                notes.append(f"srs: {srs.label} is left out. {self.cell.misfit(srs)}")
            else:
                own.append(srs)
        return own, notes

    def _settings_of_candidates(self) -> dict[Entrant, list[Setting]]:
        found: defaultdict[str, dict[Any, Setting]] = defaultdict(dict)
        for point in self.plan.points:
            chosen = tuple(point.settings[name] for name in _SOLVED_AT)
            setting = Setting(self.plan.groups[point.group], point)
            found[point.settings["pattern"]].setdefault(chosen, setting)
        # Shuffled, so that the first few are a fair sample of all.
        order = np.random.default_rng(self.seed).permutation(len(next(iter(found.values()))))
        return {
            entrant: [[*found[srs.label].values()][place] for place in order]
            for entrant, srs in self.candidates.items()
        }


def _listed(allowance: Allowance, cell: Cell) -> list[Srs]:
    """Return what fits the limits and the cell, and some that take more pilots.

    Short periods and wide combs come first, since they tend to win and time may run out.
    """
    if allowance.max_pilots_per_s is None and not cell.connected:
        raise InputError(
            "max_pilots_per_s: a sounding needs a budget. Give this one, or set connected in the "
            "sweep, so that its users share the frame."
        )
    offered = allowance.offered()
    affordable = list(filter(allowance.affords, offered))
    if all(map(cell.misfit, affordable)):
        roomiest = max(affordable, key=lambda s: (-s.repetition, s.period_ms * s.k * s.comb))
        raise InputError(f"{cell.misfit(roomiest)} No configuration within the limits fits.")
    fitting = [srs for srs in offered if not cell.misfit(srs)]
    shortest_ms = min(srs.period_ms for srs in fitting)
    lavish = [
        s for s in fitting if s.period_ms == shortest_ms and allowance.affords(s, _BEYOND_BUDGET)
    ]
    listed = dict.fromkeys([*filter(allowance.affords, fitting), *lavish])
    return sorted(listed, key=lambda srs: (srs.period_ms, -srs.comb, srs.repetition, srs.k))


def _plan_of(
    sweep: Sweep, listed: list[Srs], workspace: Path, refused: dict[Srs, str]
) -> Plan | None:
    """Return the plan of a sweep with these soundings, or None if all of them are `refused`."""
    has_file = any(choice.has_own_tones for choice in sweep.channel)
    spacing_khz = sweep.tone_spacing_khz if has_file else None
    sweep = replace(sweep, srs=listed, tone_spacing_khz=spacing_khz, rank_by="pattern", **_UNUSED)
    try:
        return Plan(sweep, workspace, refused)
    except InputError:
        if all(srs in refused for srs in listed):
            return None
        raise


def _completed(plan: Plan) -> Sweep:
    """Return a plan's sweep with the shifts and realizations that `configure` has by default."""
    sweep, scenes = plan.sweep, [group.scene for group in plan.groups.values()]
    signals = max(scene.users * scene.sampling.antennas for scene in scenes)
    least = 4 if METRICS[sweep.metric].takes_worst else 1
    shifts = sweep.shifts if any(sweep.shifts) else max(least, _SIGNALS_A_REALIZATION // signals)
    usual = _REALIZATIONS
    if sweep.metric in FRONT:
        users = min(scene.users for scene in scenes)
        bounded = (METRICS[name].statistic.least_realizations(users) for name in FRONT)
        usual = max(_REALIZATIONS_FOR_FRONT, *bounded)
    room = held_out(plan).realizations or usual
    usual = min(usual, room, *map(plan.first_realizations, plan.points))
    return replace(plan.packed, shifts=shifts, realizations=sweep.realizations or usual)


def _window_ms(sweep: Sweep, srs: Srs) -> float:
    return max(history_ms or max(sweep.window) * srs.period_ms for history_ms in sweep.history_ms)


def _in_free_order(srs: Srs) -> list[Srs]:
    """Return it in MCC's order, if the catalog has one that differs."""
    design = known_design(srs.k) if 2 < srs.k <= MAX_K else None
    if design is None or design.subbands == srs.subbands:
        return []
    return [replace(srs, order=design.subbands, name=FREE_ORDER)]


def _left_out(reasons: Mapping[Srs, str], kept: Sequence[Srs]) -> str:
    periods = sorted({srs.period_ms for srs in reasons} - {srs.period_ms for srs in kept})
    whole = f", among them all at {abridged([f'{ms:g} ms' for ms in periods])}" if periods else ""
    return (
        f"{len(reasons):,} configurations within the limits cannot be simulated{whole}. They are "
        f"left out, and may be better. The first reason is {next(iter(reasons.values()))}"
    )
