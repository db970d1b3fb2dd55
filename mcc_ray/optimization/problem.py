"""What a search at one k is asked: the settings to suit, and the realizations that it may see."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mcc_ray.errors import InputError
from mcc_ray.estimators import Link
from mcc_ray.optimization.closed_form import Scenario
from mcc_ray.optimization.screening import Subbands, lattices
from mcc_ray.patterns import KINDS, known_design
from mcc_ray.patterns.geometry import from_zero
from mcc_ray.recordings.recording import Recording
from mcc_ray.simulation.block import noise_variance
from mcc_ray.simulation.metrics import METRICS
from mcc_ray.sweep.definition import Sweep
from mcc_ray.sweep.group import Group
from mcc_ray.sweep.plan import MAX_SOLVES, Plan
from mcc_ray.sweep.point import Point

# No sweep can have this many realizations, so those of a model from here on are the search's own.
_FIRST_OWN_REALIZATION = MAX_SOLVES
_MOST_SCREENED_SETTINGS = 12
# Below six realizations an interval is unbounded. A file needs more, as it also trains the search.
_LEAST_JUDGED, _LEAST_JUDGED_OF_FILE, _LEAST_SEARCHED = 6, 12, 4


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


@dataclass(frozen=True)
class Setting:
    """One choice of every axis but the pattern."""

    group: Group
    point: Point
    """Any of the sweep's points with these settings."""

    @property
    def training(self) -> range | None:
        """The realizations of a file that the search may see. None for a model."""
        return self.group.training


class Problem:
    """A sweep's settings and patterns at one k.

    A *trial* is one setting on one of the search's realizations. Trials are numbered, and take the
    settings in turn, so any long run of them weighs all settings alike.
    """

    def __init__(self, plan: Plan, k: int) -> None:
        self.k, self.name, self.seed = k, plan.sweep.name, plan.sweep.seed
        self.metric = METRICS[plan.sweep.metric]
        points = {(p.group, p.settings["snr_db"]): p for p in plan.points if p.settings["k"] == k}
        # Shuffled, so that the first few are a fair sample of all.
        order = np.random.default_rng([self.seed, k]).permutation(len(points))
        ordered = [points[key] for key in sorted(points)]
        self.settings = [Setting(plan.groups[ordered[i].group], ordered[i]) for i in order]
        self.named: dict[Subbands, str] = {}
        """The sweep's fair patterns, from subband 0, with their names."""
        for hopping in plan.hoppings:
            if hopping.k == k and len(set(subbands := hopping.subbands or ())) == k:
                self.named.setdefault(from_zero(np.array(subbands)), hopping.choice.name)

    @property
    def identity(self) -> list[object]:
        """JSON values for everything that steers a search, but for its budget."""
        settings = [
            (
                s.group.key,
                s.point.settings["snr_db"],
                s.training and [s.training[0], s.training[-1]],
            )
            for s in self.settings
        ]
        measured = " ".join(gauge.column for gauge in self.settings[0].group.asked)
        return [self.name, measured, settings, list(self.named)]

    @property
    def starts(self) -> list[Subbands]:
        """The sweep's own patterns, the catalog's and the lattices."""
        designs = filter(None, (known_design(self.k, kind) for kind in KINDS))
        catalog = [from_zero(np.array(design.subbands)) for design in designs]
        return list(dict.fromkeys([*self.named, *catalog, *lattices(self.k)]))

    @property
    def trials(self) -> float:
        """How many trials there are before every one repeats an earlier one."""
        counts = [len(s.training) if s.training else math.inf for s in self.settings]
        return max(counts) * len(counts)

    def realizations(self, trials: np.ndarray) -> np.ndarray:
        """Return the realization of each of one setting's trials, (trial,)."""
        turn, place = np.divmod(trials, len(self.settings))
        if training := self.settings[place[0]].training:
            return training.start + turn % len(training)
        return _FIRST_OWN_REALIZATION + trials

    @cached_property
    def scenarios(self) -> list[list[Scenario]]:
        """For each of `VIEWS`, a sample of the settings in closed form."""
        sample = self.settings[:_MOST_SCREENED_SETTINGS]
        groups = {setting.group.key: setting.group for setting in sample}
        covariances = {key: group.covariance() for key, group in groups.items()}
        return [
            [
                view.scenario(
                    covariances[s.group.key], s.group.link, noise_variance(s.point.settings)
                )
                for s in sample
            ]
            for view in VIEWS
        ]


def held_out(plan: Plan) -> Sweep:
    """Return the plan's sweep, kept off the realizations that a search may see.

    Raises:
        InputError: Too few realizations would be left for the search or for the verdict.
    """
    sweep, room = plan.sweep, math.inf
    for group in plan.groups.values():
        if not isinstance(source := group.channel.source, Recording):
            continue
        label, needed = group.settings["channel"], _LEAST_JUDGED_OF_FILE + _LEAST_SEARCHED
        count = source.realizations // group.users
        training = (count >= needed and group.training) or range(0)
        judged = source.training.start // group.users if training else 0
        if len(training) < _LEAST_SEARCHED or judged < _LEAST_JUDGED_OF_FILE:
            raise InputError(
                f"channel: {label} is too short to split. It has {count:,} "
                f"realizations, and a search needs at least {needed}: {_LEAST_SEARCHED} to learn "
                f"from (training_realizations) and {_LEAST_JUDGED_OF_FILE} others for the verdict. "
                "Record more, or cut a long recording into more with slots_per_realization."
            )
        for key in ("realizations", "max_realizations"):
            if (getattr(sweep, key) or 0) > judged:
                raise InputError(
                    f"{key}: {getattr(sweep, key):,} are asked for, but {label} has "
                    f"{judged:,} besides the {len(training):,} that the search learns from."
                )
        room = min(room, judged)
    if (least := min(map(plan.first_realizations, plan.points))) < _LEAST_JUDGED:
        raise InputError(f"realizations: a verdict needs at least {_LEAST_JUDGED}, not {least}.")
    if max(map(plan.most_realizations, plan.points)) <= room:
        return sweep
    first = int(min(room, *map(plan.first_realizations, plan.points)))
    most = int(room) if sweep.precision_db else None
    return replace(sweep, realizations=first, max_realizations=most)
