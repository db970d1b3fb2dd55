"""The search for a fair pattern at one k: where it starts, and how it screens."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcc_ray.common.errors import InputError
from mcc_ray.estimators import Link
from mcc_ray.optimization.budget import SCORES_PER_EVALUATION, Budget
from mcc_ray.optimization.problem import Entrant, Problem, Setting
from mcc_ray.optimization.screening.annealing import CHAINS, Annealing, known_patterns
from mcc_ray.optimization.screening.closed_form import Scenario
from mcc_ray.patterns.geometry import from_zero
from mcc_ray.simulation.block import noise_variance
from mcc_ray.sweep.planning.plan import Plan

_MOST_SCREENED_SETTINGS = 12
_MOST_ANNEALINGS = 1 << 14


@dataclass(frozen=True)
class View:
    """A guess at how the real receiver falls short of an LMMSE that knows the channel.

    No one guess suits every receiver, so each supplies candidates and the race decides.
    """

    flat_share: float = 0.0
    """The share of the power that is spread evenly over the link's delays and Dopplers."""
    least_noise_var: float = 0.0
    has_radio_errors: bool = False

    def scenario(self, covariance: np.ndarray, link: Link, noise_var: float) -> Scenario:
        """Return a covariance, (beam or 1, 2 * slots - 1, 2 * tones - 1), as this view sees it."""
        now, here = covariance.shape[1] // 2, covariance.shape[2] // 2
        steps_s = np.arange(-now, now + 1)[:, None] * link.interval_ms * 1e-3
        steps_ghz = np.arange(-here, here + 1) * link.tone_spacing_khz * 1e-6
        flat = (
            np.sinc(2 * link.max_doppler_hz * steps_s)
            * np.sinc((link.max_delay_ns - link.min_delay_ns) * steps_ghz)
            * np.exp(-1j * np.pi * (link.max_delay_ns + link.min_delay_ns) * steps_ghz)
        )
        powers = covariance[:, now, here, None, None].real
        seen = (1 - self.flat_share) * covariance + self.flat_share * powers * flat
        if self.has_radio_errors:
            # The errors weaken the correlation between slots. Without any, all patterns would tie.
            by_timing = np.mean(np.sinc(link.timing_error_ns * steps_ghz) ** 2)
            coherence = max(np.sinc(link.phase_error_deg / 180) ** 2 * by_timing, 0.5)
            seen *= np.where(steps_s == 0, 1, coherence)
        return Scenario.of(seen, link.k, max(noise_var, self.least_noise_var))


VIEWS = (View(), View(0.3, 0.03, True), View(0.3, 0.003), View(0.05, 0.01, True))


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

    def __init__(self, plan: Plan, k: int) -> None:
        super().__init__(plan)
        self.k = k
        points = {(p.group, p.settings["snr_db"]): p for p in plan.points if p.settings["k"] == k}
        # Shuffled, so that the first few are a fair sample of all.
        order = np.random.default_rng([self.seed, k]).permutation(len(points))
        ordered = [points[key] for key in sorted(points)]
        self.settings = [Setting(plan.groups[ordered[i].group], ordered[i]) for i in order]
        self.named = {}
        for hopping in plan.hoppings:
            if hopping.k == k and len(set(subbands := hopping.subbands or ())) == k:
                self.named.setdefault(from_zero(np.array(subbands)), hopping.choice.name)

    @property
    def starts(self) -> list[Entrant]:
        """The sweep's own patterns, the catalog's and the lattices, each from subband 0."""
        return list(dict.fromkeys([*self.named, *known_patterns(self.k)]))

    def screening(self, number: int, budget: Budget, stage_s: float, cpus: int) -> Annealing | None:
        """Return a task of annealing. The first in each view begins with `starts`."""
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

    def entry(self, entrant: Entrant, place: int) -> tuple[Setting, tuple[int, ...]]:
        """All patterns share their settings."""
        return self.settings[place], entrant

    def describe(self, entrant: Entrant) -> str:
        """Return its subbands."""
        return ",".join(map(str, entrant))

    @cached_property
    def scenarios(self) -> list[list[Scenario]]:
        """For each of `VIEWS`, a sample of the settings in closed form."""
        sample = self.settings[:_MOST_SCREENED_SETTINGS]
        groups = {setting.group.key: setting.group for setting in sample}
        covariances = {key: group.covariance() for key, group in groups.items()}
        return [
            [
                view.scenario(
                    covariances[s.group.key],
                    s.group.link,
                    noise_variance(s.point.settings["snr_db"], s.group.snr_gain),
                )
                for s in sample
            ]
            for view in VIEWS
        ]
