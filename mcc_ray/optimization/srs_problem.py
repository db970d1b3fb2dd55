"""The search for an SRS configuration: what is allowed, and in which order it is tried."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from mcc_ray.common.checks import real_number, whole_number
from mcc_ray.common.errors import InputError
from mcc_ray.nr import srs as standard
from mcc_ray.nr.covering import covering
from mcc_ray.nr.srs import Srs
from mcc_ray.optimization.budget import Budget
from mcc_ray.optimization.problem import Entrant, Problem, Setting, held_out, in_turn
from mcc_ray.optimization.screening.annealing import known_patterns
from mcc_ray.optimization.screening.scoring import LoneAntenna, Scoring, score_orders_db
from mcc_ray.patterns.geometry import from_zero
from mcc_ray.simulation.metrics import METRICS
from mcc_ray.sweep import values
from mcc_ray.sweep.axes import AXES, DEFAULTS
from mcc_ray.sweep.axis_types import KeyPart
from mcc_ray.sweep.definition import DEFAULT_PATTERNS, Sweep
from mcc_ray.sweep.labels import abridged
from mcc_ray.sweep.planning import doubts
from mcc_ray.sweep.planning.plan import Plan

DEFAULT_REALIZATIONS = 32
FREE_ORDER = "free order"
"""What the results call the chosen configuration with its hops in another order."""

PART = "srs"
"""The `Problem.part` of this search."""

_UPLINK_EVERY_MS = 2.5
_JUDGED = 3
# Candidates are tried up to this many times the budget, to show what more would buy.
_BEYOND_BUDGET = 4
# Unless the sweep sets `shifts`, a realization is solved at about so many shifts, users and ports.
_SIGNALS_A_REALIZATION = 64
_UNUSED: dict[str, Any] = {"patterns": DEFAULT_PATTERNS, "tones": None}
_UNUSED |= {name: DEFAULTS[name] for name in ("k", "interval_ms")}
_SOLVED_AT = [name for name, axis in AXES.items() if axis.key is not KeyPart.METRIC]
_SCORED_A_TASK, _SCORED_SETTINGS, _SCORED_SHIFTS, _MOST_ORDERS = 64, 4, 3, 32


@dataclass(frozen=True)
class Allowance:
    """What a network can spend on one user's sounding. The fields are those of `configure`."""

    resource_blocks: int
    max_pilots_per_s: float
    periods_ms: tuple[float, ...]
    subcarrier_spacing_khz: int

    @classmethod
    def of(
        cls,
        resource_blocks: Any,
        max_pilots_per_s: Any,
        periods_ms: Any = None,
        subcarrier_spacing_khz: Any = 30,
    ) -> Self:
        """Check a user's choice.

        Raises:
            InputError: A value is wrong, or no configuration is within the budget.
        """
        periods = standard.periods_ms(subcarrier_spacing_khz)
        spacing_khz = round(subcarrier_spacing_khz)
        if periods_ms is None:
            periods = [period for period in periods if period % _UPLINK_EVERY_MS == 0]
        else:
            given = values.numbers("periods_ms", periods_ms)
            periods = [
                standard.checked_period_ms("periods_ms", each, spacing_khz) for each in given
            ]
        allowance = cls(
            whole_number("resource_blocks", resource_blocks, least=4, most=275),
            real_number("max_pilots_per_s", max_pilots_per_s, least=0),
            tuple(sorted(set(periods))),
            spacing_khz,
        )
        least = min(allowance.covering(), key=lambda srs: srs.pilots_per_s)
        if least.pilots_per_s > allowance.max_pilots_per_s:
            raise InputError(
                f"max_pilots_per_s: no configuration with these periods stays within "
                f"{allowance.max_pilots_per_s:g}. The least that would do is "
                f"{least.pilots_per_s:.12g}, for {least.label}."
            )
        return allowance

    def fits(self, srs: Srs) -> bool:
        """Tell whether the carrier could hold a configuration, whatever it costs."""
        same = srs.subcarrier_spacing_khz == self.subcarrier_spacing_khz
        return same and srs.resource_blocks <= self.resource_blocks

    def covering(self) -> list[Srs]:
        """Return the configurations that cover the band, whatever they cost."""
        return covering(self.resource_blocks, self.periods_ms, self.subcarrier_spacing_khz)


def entrant_of(srs: Srs) -> Entrant:
    """Return what stands for a candidate in a search."""
    return srs.c_srs, srs.b_srs, srs.comb, srs.period_slots, srs.p_f, srs.repetition


class SrsProblem(Problem):
    """A sweep's settings under every configuration. Making one checks all that needs no Ray.

    Attributes:
        candidates: Those that can be simulated, with some beyond the budget.
        plan: That of the sweep with all candidates, which is never run.
        left_out: Which within the budget cannot be simulated and why, or nothing.
        notes: That, and what else was not used.
    """

    views, first_trials = 2, 6
    noun, part = "configuration", PART

    def __init__(self, sweep: Sweep, workspace: Path, allowance: Allowance) -> None:
        self.allowance = allowance
        most = allowance.max_pilots_per_s
        listed = [srs for srs in allowance.covering() if srs.pilots_per_s <= _BEYOND_BUDGET * most]
        # Those that use most of the budget come first, in case time runs out.
        listed.sort(key=lambda srs: (srs.pilots_per_s > most, -srs.pilots_per_s))
        refused: dict[Srs, str] = {}
        if not isinstance(sweep, Sweep):
            raise InputError(f"sweep: {sweep!r:.60} is no Sweep. load_sweeps reads a file.")
        self._own = list(filter(allowance.fits, sweep.srs))
        # The widest band sets the total power, so the race must know that of the judging sweep.
        wider = [srs for srs in self._own if srs.bandwidth_mhz > listed[0].bandwidth_mhz]
        others = [replace(srs, name=None) for srs in wider if "total" in sweep.power]
        self.plan = plan = _plan_of_all(sweep, [*listed, *others], workspace, refused)
        super().__init__(plan)
        self.candidates = {entrant_of(srs): srs for srs in listed if srs not in refused}
        within = {srs: reason for srs, reason in refused.items() if srs.pilots_per_s <= most}
        allowed = [srs for srs in self.candidates.values() if srs.pilots_per_s <= most]
        if not allowed:
            raise InputError(next(iter(within.values())))
        self.left_out = _left_out(within, allowed) if within else ""
        self.notes = [self.left_out] if within else []
        self.notes += [
            f"{name} is not used, since each configuration sets its own."
            for name, usual in _UNUSED.items()
            if getattr(sweep, name) != getattr(Sweep(**{name: usual}), name)
        ]
        self.notes += doubts.of_configurations(replace(plan.packed, srs=listed))
        self._sweep = held_out(plan)
        self.notes += [
            f"srs: {srs.label} does not fit this carrier, and is left out."
            for srs in sweep.srs
            if not allowance.fits(srs)
        ]
        if any(srs.label == FREE_ORDER for srs in self._own):
            raise InputError(f"srs: configure needs the name {FREE_ORDER!r}. Choose another.")
        if self._own:  # Now, and not after the search.
            held_out(Plan(replace(self._sweep, srs=self._with_own(allowed[:1])), workspace))

        found: defaultdict[str, dict[Any, Setting]] = defaultdict(dict)
        for point in plan.points:
            chosen = tuple(point.settings[name] for name in _SOLVED_AT)
            setting = Setting(plan.groups[point.group], point)
            found[point.settings["pattern"]].setdefault(chosen, setting)
        # Shuffled, so that the first few are a fair sample of all.
        order = np.random.default_rng(self.seed).permutation(len(next(iter(found.values()))))
        self._settings = {
            entrant: [[*found[srs.label].values()][place] for place in order]
            for entrant, srs in self.candidates.items()
        }
        self.settings = self._settings[self.starts[0]]
        own = {entrant_of(srs): srs.label for srs in self._own if self.allows(srs)}
        self.named = {entrant: name for entrant, name in own.items() if entrant in self.candidates}

    def allows(self, srs: Srs) -> bool:
        """Tell whether a configuration covers the band within the allowance."""
        given, usual = self.allowance, self.candidates[self.starts[0]]
        return (
            srs.pilots_per_s <= given.max_pilots_per_s
            and srs.period_ms in given.periods_ms
            and (srs.resource_blocks, srs.bandwidth_mhz)
            == (usual.resource_blocks, usual.bandwidth_mhz)
            and srs.pattern.is_fair
        )

    @property
    def identity(self) -> list[object]:
        """As in `Problem`, with every candidate."""
        return [*super().identity, self.allowance.max_pilots_per_s, sorted(self.plan.groups)]

    @property
    def starts(self) -> list[Entrant]:
        """The one that uses most of the budget."""
        return [next(iter(self.candidates))]

    def screening(self, number: int, budget: Budget, stage_s: float, cpus: int) -> Scoring | None:
        """Return a task that scores on the sweep's own model, or else on a flat spectrum."""
        task, view = divmod(number, self.views)
        some = list(self.candidates)[task * _SCORED_A_TASK :][:_SCORED_A_TASK]
        scored = {
            e: (self._antennas(e, _SCORED_SHIFTS, is_flat=bool(view)), self.candidates[e].subbands)
            for e in some
        }
        return Scoring(scored, number) if scored else None

    def entry(self, entrant: Entrant, place: int) -> tuple[Setting, tuple[int, ...]]:
        """Each configuration has groups of its own."""
        return self._settings[entrant][place], self.candidates[entrant].subbands

    def describe(self, entrant: Entrant) -> str:
        """Return its label."""
        return self.candidates[entrant].label

    def may_win(self, entrant: Entrant) -> bool:
        """Tell whether it is within the budget."""
        return self.candidates[entrant].pilots_per_s <= self.allowance.max_pilots_per_s

    def entrants(self, scores_db: Sequence[Mapping[Entrant, float]]) -> list[Entrant]:
        """Return all that may win, and early on the best at other budgets and periods."""
        allowed = [list(filter(self.may_win, view)) for view in scores_db]

        def best(among: Iterable[Entrant], cost: str, most: float) -> Entrant:
            return next((e for e in among if getattr(self.candidates[e], cost) <= most), ())

        budgets = self.allowance.max_pilots_per_s * 2.0 ** np.array([1, -1, 2, -2, -3])
        by_pilots = [best(scores_db[0], "pilots_per_s", most) for most in budgets]
        by_period = [
            best(allowed[0], "soundings_per_s", 1e3 / p) for p in self.allowance.periods_ms
        ]
        scouts = in_turn([by_pilots, by_period[:6]])
        firsts = [*(view[:3] for view in allowed), self.named]
        return in_turn(firsts, [*allowed, scouts], [filter(self.may_win, self.candidates)])

    def judged(self, standings: Sequence[Entrant]) -> Sweep:
        """Return the sweep that judges the best few of the race, with the winner first."""
        best = [self.candidates[entrant] for entrant in standings[:_JUDGED]]
        free = filter(None, [self._reordered(standings[0])])
        return replace(self._sweep, srs=[*self._with_own(best), *free])

    def _with_own(self, candidates: Sequence[Srs]) -> list[Srs]:
        """Return some candidates and then the sweep's own, whose names they take if equal."""
        own = {replace(srs, name=None): srs for srs in self._own}
        return [*(own.get(srs, srs) for srs in candidates), *self._own]

    def _reordered(self, entrant: Entrant) -> Srs | None:
        """Return it with the best of the catalog's patterns and some lattices, by their scores."""
        srs = self.candidates[entrant]
        known = dict.fromkeys(known_patterns(srs.k) if srs.k > 1 else ())
        known.pop(from_zero(np.array(srs.subbands)), None)
        orders = list(known)
        if not orders:
            return None
        orders = [*orders[:3], *orders[3 :: math.ceil(len(orders) / _MOST_ORDERS)]]
        best = score_orders_db(self._antennas(entrant, 8, is_flat=False), orders).argmin()
        return replace(srs, order=orders[best], name=FREE_ORDER)

    def _antennas(self, entrant: Entrant, shifts: int, *, is_flat: bool) -> list[LoneAntenna]:
        settings = self._settings[entrant][:_SCORED_SETTINGS]
        return [LoneAntenna.of(setting, shifts, is_flat) for setting in settings]


def _left_out(reasons: Mapping[Srs, str], kept: Sequence[Srs]) -> str:
    periods = sorted({srs.period_ms for srs in reasons} - {srs.period_ms for srs in kept})
    whole = f", among them all at {abridged([f'{ms:g} ms' for ms in periods])}" if periods else ""
    return (
        f"{len(reasons):,} configurations within the budget cannot be simulated{whole}. They are "
        f"left out, and may be better. The first reason is {next(iter(reasons.values()))}"
    )


def _plan_of_all(sweep: Sweep, listed: list[Srs], workspace: Path, refused: dict[Srs, str]) -> Plan:
    """Return the plan of a sweep whose own sounding is replaced by all these."""
    has_file = any(choice.has_own_tones for choice in sweep.channel)
    sweep = replace(
        sweep,
        srs=listed,
        tone_spacing_khz=sweep.tone_spacing_khz if has_file else None,
        rank_by="pattern",
        **_UNUSED,
    )
    plan = Plan(sweep, workspace, refused)
    signals = max(
        group.scene.users * group.scene.sampling.antennas for group in plan.groups.values()
    )
    least = 4 if METRICS[sweep.metric].takes_worst else 1
    shifts = sweep.shifts if any(sweep.shifts) else max(least, _SIGNALS_A_REALIZATION // signals)
    room = held_out(plan).realizations or DEFAULT_REALIZATIONS
    usual = min(DEFAULT_REALIZATIONS, room, *map(plan.first_realizations, plan.points))
    sweep = replace(plan.packed, shifts=shifts, realizations=sweep.realizations or usual)
    return Plan(sweep, workspace, refused)
