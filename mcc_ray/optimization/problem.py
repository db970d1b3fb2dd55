"""What a search is asked: the candidates, the settings, and the realizations that it may see."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from mcc_ray.common.errors import InputError
from mcc_ray.simulation.block import noise_variance
from mcc_ray.simulation.metrics import METRICS
from mcc_ray.sweep.definition import Sweep
from mcc_ray.sweep.planning.group import Group
from mcc_ray.sweep.planning.plan import MAX_SOLVES, Plan
from mcc_ray.sweep.planning.point import Point

# No sweep can have this many realizations, so those of a model from here on are the search's own.
_FIRST_OWN_REALIZATION = MAX_SOLVES
_LEAST_JUDGED_OF_FILE, _LEAST_SEARCHED = 12, 4

Entrant = tuple[int, ...]
"""A candidate in a form that JSON keeps: a pattern's subbands, or a configuration's arguments."""


@dataclass(frozen=True)
class Screened:
    """The best candidates of one task with their scores in dB, and how many it scored."""

    scores_db: dict[Entrant, float]
    candidates: int


@dataclass(frozen=True)
class Setting:
    """One choice of every axis, but for those of the candidates."""

    group: Group
    point: Point
    """Any of the sweep's points with these settings."""

    @property
    def noise_var(self) -> float:
        """That of a sounded tone."""
        return noise_variance(self.point.settings["snr_db"], self.group.snr_gain)

    @property
    def training(self) -> range | None:
        """The realizations that a search may see, unless the source has fresh ones."""
        split = self.group.split
        return split.training if split else None


class Problem(ABC):
    """The candidates of one search, and the settings that they must suit.

    A *trial* is one setting on one of the search's realizations. Trials are numbered, and take the
    settings in turn, so any long run of them weighs all settings alike.

    Attributes:
        noun: What a sentence calls a candidate.
        part: Tells this search from the others of one call, in MLflow.
        scope: The same in a sentence, such as "k = 17". It is empty if there are no others.
        settings: Those of any one candidate.
        metrics: What the race measures: the sweep's `metric`, and any others on the same axes.
    """

    noun: ClassVar[str]

    part: str
    scope = ""
    settings: Sequence[Setting]

    def __init__(self, plan: Plan) -> None:
        self.name, self.seed = plan.sweep.name, plan.sweep.seed
        self.metric = METRICS[plan.sweep.metric]
        self.metrics = [self.metric]

    @abstractmethod
    def entry(self, entrant: Entrant, place: int) -> tuple[Setting, tuple[int, ...]]:
        """Return how a candidate meets the setting at this place, and its subbands."""

    @abstractmethod
    def describe(self, entrant: Entrant) -> str:
        """Return what a message calls a candidate."""

    @property
    def identity(self) -> list[object]:
        """JSON values for everything that steers a search, but for its budget."""
        settings = [
            (s.group.key, s.point.settings["snr_db"], training and [training[0], training[-1]])
            for s in self.settings
            for training in [s.training]
        ]
        measured = " ".join(gauge.column for gauge in self.settings[0].group.asked)
        if self.metric.figures_of:  # It shares its column with another metric.
            measured += f" as {self.metric.name}"
        return [self.name, measured, settings]

    @property
    def trials(self) -> float:
        """How many trials there are before every one repeats an earlier one."""
        counts = [len(s.training) if s.training else math.inf for s in self.settings]
        return max(counts) * len(counts)

    def realizations(self, trials: np.ndarray) -> np.ndarray:
        """Return the realization of each of one setting's trials, (trial,)."""
        turn, place = np.divmod(trials, len(self.settings))
        training = self.settings[place[0]].training
        if training:
            return training.start + turn % len(training)
        return _FIRST_OWN_REALIZATION + trials


def held_out(plan: Plan) -> Sweep:
    """Return the plan's sweep, kept off the realizations that a search may see.

    Raises:
        InputError: Too few realizations would be left for the search or for the verdict.
    """
    sweep, room = plan.sweep, math.inf
    for group in plan.groups.values():
        count = group.source.count(group.scene.users)
        if math.isinf(count):
            continue
        label, needed = group.settings["channel"], _LEAST_JUDGED_OF_FILE + _LEAST_SEARCHED
        split = group.split if count >= needed else None
        judged, training = (split.judged, split.training) if split else (0, range(0))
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
    for point in plan.points:
        least = METRICS[sweep.metric].statistic.least_realizations(point.users)
        given = int(min(room, plan.first_realizations(point)))
        if given < least:
            raise InputError(f"realizations: a verdict needs at least {least}, not {given}.")
    if max(map(plan.most_realizations, plan.points)) <= room:
        return sweep
    first = int(min(room, *map(plan.first_realizations, plan.points)))
    most = int(room) if sweep.precision_db else None
    return replace(sweep, realizations=first, max_realizations=most)
