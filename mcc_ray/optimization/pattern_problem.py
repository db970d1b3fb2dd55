"""The search for a fair pattern at one k: where it starts, and how it screens."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcc_ray.channels.limits import Limits, limits_in
from mcc_ray.channels.priors import flat_covariance
from mcc_ray.common.errors import InputError
from mcc_ray.optimization.budget import SCORES_PER_EVALUATION, Budget
from mcc_ray.optimization.problem import Entrant, Problem, Setting
from mcc_ray.optimization.screening.annealing import CHAINS, Annealing, known_patterns
from mcc_ray.optimization.screening.closed_form import Scenario
from mcc_ray.patterns import MAX_K, known_design
from mcc_ray.patterns.geometry import from_zero
from mcc_ray.sweep.planning.plan import Plan

_MOST_SCREENED_SETTINGS = 12
_MOST_ANNEALINGS = 1 << 14
_RELABELLINGS = 512


@dataclass(frozen=True)
class View:
    """A guess at how the real receiver falls short of an LMMSE that knows the channel.

    No one guess suits every receiver, so each supplies candidates and the race decides.
    """

    flat_share: float = 0.0
    """The share of the power that is spread evenly over the link's delays and Dopplers."""
    least_noise_var: float = 0.0
    has_radio_errors: bool = False

    def scenario(self, covariance: np.ndarray, setting: Setting) -> Scenario:
        """Return a covariance, (beam or 1, 2 * slots - 1, 2 * tones - 1), as this view sees it."""
        now, here = covariance.shape[1] // 2, covariance.shape[2] // 2
        link, sampling = setting.group.link, setting.group.scene.sampling
        flat = flat_covariance(Limits(**limits_in(link)), sampling)
        powers = covariance[:, now, here, None, None].real
        seen = (1 - self.flat_share) * covariance + self.flat_share * powers * flat
        if self.has_radio_errors:
            # The errors weaken the correlation between slots. Without any, all patterns would tie.
            steps_ghz = sampling.frequency_lags_hz * 1e-9
            by_timing = np.mean(np.sinc(link.timing_error_ns * steps_ghz) ** 2)
            coherence = max(np.sinc(link.phase_error_deg / 180) ** 2 * by_timing, 0.5)
            seen *= np.where(sampling.time_lags_s[:, None] == 0, 1, coherence)
        return Scenario.of(seen, link.k, max(setting.noise_var, self.least_noise_var))


VIEWS = (View(), View(0.3, 0.03, True), View(0.3, 0.003), View(0.05, 0.01, True))


def part_of(k: int) -> str:
    """Return the `Problem.part` of the search at one k."""
    return f"k{k}"


def require_patterns(plan: Plan) -> Plan:
    """Refuse a sweep whose hops are fixed by its SRS configurations."""
    if plan.sweep.srs:
        raise InputError(
            "srs: optimize searches for free patterns, which no SRS configuration can signal. Use "
            "configure, or give patterns in place of srs."
        )
    return plan


class PatternProblem(Problem):
    """A sweep's settings and patterns at one k."""

    views, first_trials = len(VIEWS), 16
    noun = "pattern"

    def __init__(self, plan: Plan, k: int) -> None:
        super().__init__(plan)
        self.k, self.part, self.scope = k, part_of(k), f"k = {k}"
        points = {(p.group, p.settings["snr_db"]): p for p in plan.points if p.settings["k"] == k}
        # Shuffled, so that the first few are a fair sample of all.
        order = np.random.default_rng([self.seed, k]).permutation(len(points))
        ordered = [points[key] for key in sorted(points)]
        self.settings = [Setting(plan.groups[ordered[i].group], ordered[i]) for i in order]
        self.named: dict[Entrant, str] = {}
        """The sweep's own fair patterns, with their names."""
        for hopping in plan.hoppings:
            subbands = hopping.subbands or ()
            if hopping.k == k and len(set(subbands)) == k:
                self.named.setdefault(from_zero(np.array(subbands)), hopping.choice.name)

    @property
    def identity(self) -> list[object]:
        """As in `Problem`, with the sweep's own patterns."""
        return [*super().identity, list(self.named)]

    @property
    def starts(self) -> list[Entrant]:
        """The sweep's own patterns, the catalog's and the lattices, each from subband 0."""
        return list(dict.fromkeys([*self.named, *known_patterns(self.k)]))

    def screening(self, number: int, budget: Budget, stage_s: float, cpus: int) -> Annealing | None:
        """Return the annealing of this number, or None if there are no more.

        It scores in the view `number % views`. The first in each view begins with `starts`.
        """
        if not self._is_screened:
            return None
        steps, views = 4 * self.k**2, self.views
        scores = budget.evaluations * SCORES_PER_EVALUATION
        most = min(scores / CHAINS / steps, math.factorial(min(self.k, 12)), _MOST_ANNEALINGS)
        if number >= views and number + 1 > most:
            return None
        return Annealing(
            self.scenarios[number % views],
            self.k,
            starts=self.starts if number < views else (),
            steps=int(min(steps, scores / CHAINS / views)),
            seed=self.seed,
            number=number,
            time_limit_s=stage_s / 2 / math.ceil(views / cpus),
        )

    def entrants(self, scores_db: Sequence[Mapping[Entrant, float]]) -> list[Entrant]:
        """Return those of the first round: from each view's best and the named ones in turn.

        Without a screening, the known patterns take turns with relabellings of the first.
        """
        named = list(self.named)
        lists = [*scores_db, named] if self._is_screened else [self.starts, self._relabellings()]
        turns = itertools.chain(named[:1], *itertools.zip_longest(*lists))
        return list(dict.fromkeys(filter(None, turns)))

    def entry(self, entrant: Entrant, place: int) -> tuple[Setting, tuple[int, ...]]:
        """All patterns share their settings."""
        return self.settings[place], entrant

    def describe(self, entrant: Entrant) -> str:
        """Return its subbands."""
        return ",".join(map(str, entrant))

    @property
    def _is_screened(self) -> bool:
        """In a network, a score costs as much as an evaluation, and tells little."""
        return all(setting.point.settings["snr_db"] is not None for setting in self.settings)

    def _relabellings(self) -> list[Entrant]:
        """Return `a * pattern[c * t] + b`, mod k, of the catalog's first pattern, at random.

        They have its collinear triples, and its lobes at other delays and Dopplers. Where the
        catalog has no pattern, random orders stand in.
        """
        k, rng = self.k, np.random.default_rng([self.seed, self.k, 1])
        design = known_design(k) if k <= MAX_K else None
        units = [number for number in range(1, k) if math.gcd(number, k) == 1]
        found = []
        for _ in range(_RELABELLINGS):
            pattern = np.array(design.subbands) if design else rng.permutation(k)
            a, c = rng.choice(units, 2)
            found.append(from_zero((a * pattern[c * np.arange(k) % k] + rng.integers(k)) % k))
        return found

    @cached_property
    def scenarios(self) -> list[list[Scenario]]:
        """For each of `VIEWS`, a sample of the settings in closed form."""
        sample = self.settings[:_MOST_SCREENED_SETTINGS]
        groups = {setting.group.key: setting.group for setting in sample}
        covariances = {
            key: group.source.covariance(group.scene.sampling, group.estimator.needs.beams)
            for key, group in groups.items()
        }
        return [[view.scenario(covariances[s.group.key], s) for s in sample] for view in VIEWS]
