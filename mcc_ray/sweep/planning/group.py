"""A group: the points that differ only in pattern and SNR, with its key and its blocks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mcc_ray.channels import Sampling, covariance_of
from mcc_ray.channels.covariance import prior_of
from mcc_ray.channels.models import models_of_users
from mcc_ray.channels.priors import Prior
from mcc_ray.estimators import Grid, Link, Lmmse
from mcc_ray.nr.srs import Srs
from mcc_ray.recordings.recording import Recording
from mcc_ray.simulation.block import Block, Variant, drawn_together, shift_count
from mcc_ray.simulation.metrics import Gauge, usual_gauges
from mcc_ray.sweep.axes import AXES, without_named_defaults
from mcc_ray.sweep.axis_types import KeyPart
from mcc_ray.sweep.channel import Channel
from mcc_ray.sweep.choices.channels import LIMITS
from mcc_ray.sweep.choices.estimators import EstimatorChoice, identity_of
from mcc_ray.sweep.planning import doubts
from mcc_ray.sweep.planning.point import NUMERICS, content_key
from mcc_ray.user_code.proxy import Proxy, opened

_MOST_RECORDED_BYTES = 16 << 20


@dataclass(frozen=True)
class Group:
    """What the solves of a block share."""

    settings: dict[str, Any]
    channel: Channel
    estimator: EstimatorChoice
    link: Link
    sampling: Sampling
    asked: Sequence[Gauge]
    """The sweep's metric under each choice of its own axes."""
    srs: Srs | None = None

    @cached_property
    def key(self) -> str:
        """A hash of all that determines the samples, but the pattern and the SNR."""
        link, source, estimator = self.link, self.channel.source, self.estimator.estimator
        training = None
        if isinstance(source, Recording) and self.estimator.needs_covariance:
            training = source.training.start, source.training.stop
        # Rounded, since an estimated limit may differ in its last digits between machines.
        limits = [f"{self.channel.limits[name]:.9g}" for name in LIMITS]
        shape = link.k, *self.sampling.shape, link.interval_ms, link.tone_spacing_khz
        channel = source.code.key if isinstance(source, Proxy) else self.channel.identity
        receiver = estimator.code.key if isinstance(estimator, Proxy) else identity_of(estimator)
        parts = [NUMERICS, self.settings["seed"], shape, limits, channel, receiver, training]
        named = {
            name: value
            for name, value in without_named_defaults(self.settings).items()
            if name in AXES and AXES[name].key is KeyPart.NAMED
        }
        if self.srs:
            named |= {"ahead_ms": link.ahead_ms, "snr_gain": self.snr_gain}
        if self.shifts < link.k:
            named["shifts"] = self.shifts
        return content_key(*parts, named) if named else content_key(*parts)

    @cached_property
    def draws(self) -> str:
        """Equal for groups whose channels are made from the same random draws."""
        if isinstance(source := self.channel.source, Proxy):
            return content_key(self.settings["seed"], source.code.key)
        if isinstance(source, Recording) and self.users > 1:
            return content_key(self.channel.draws, self.users)
        return self.channel.draws

    @property
    def users(self) -> int:
        """The users of its cell. Each takes one of a file's realizations."""
        return self.settings["users"]

    @property
    def shifts(self) -> int:
        """The solves of one realization."""
        return shift_count(self.settings)

    @property
    def snr_gain(self) -> float:
        """See `Block.snr_gain`."""
        comb, repetition = (self.srs.comb, self.srs.repetition) if self.srs else (1, 1)
        return repetition * (self.link.k * comb if self.settings["power"] == "total" else 1)

    @property
    def gauges(self) -> list[Gauge]:
        """All that a worker measures."""
        return list(dict.fromkeys([*usual_gauges(self.sampling.antennas), *self.asked]))

    @property
    def run_rows(self) -> int:
        """The realizations of one point that should share a block, as they share a filter."""
        is_shared = type(self.estimator.estimator) is Lmmse and self.shifts == self.link.k
        return drawn_together(self.sampling, self.users) if is_shared else 1

    def block(self, points: Sequence[Variant], point: np.ndarray, realization: np.ndarray) -> Block:
        """Return a block of these rows, or of the first ones if a file's channels would not fit.

        `point` indexes `points`; it and `realization` are (row,).
        """
        recorded = None
        if isinstance(source := self.channel.source, Recording):
            most = _MOST_RECORDED_BYTES // (8 * self.users * math.prod(self.sampling.shape)) or 1
            firsts = np.sort(np.unique(realization, return_index=True)[1])
            realization = realization[: firsts[most] if len(firsts) > most else None]
            recorded = self._recorded(source, np.unique(realization))
        used, point = np.unique(point[: len(realization)], return_inverse=True)
        return replace(
            self._empty_block,
            points=[points[index] for index in used],
            point=point,
            realization=realization,
            recorded=recorded,
        )

    def _recorded(self, source: Recording, cells: np.ndarray) -> np.ndarray:
        numbers = (cells[:, None] * self.users + np.arange(self.users)).ravel().tolist()
        channels = source.read(numbers, replace(self.sampling, ahead_ms=-self.link.ahead_ms))
        if self.link.ahead_ms:
            truth = source.read(numbers, replace(self.sampling, slots=1))
            channels = np.concatenate([channels, truth], axis=2)
        return channels.reshape(len(cells), self.users, *channels.shape[1:])

    def covariance(self) -> np.ndarray:
        """Return a lone user's covariance, by beam if the estimator works on beams."""
        with opened(self.channel.source) as source:
            return covariance_of(source, self.sampling, beams=self._beams)

    @property
    def _beams(self) -> bool:
        return getattr(self.estimator.estimator, "beams", False)

    @property
    def predicted_ms(self) -> float:
        """How far beyond the window the estimator's covariance has to reach."""
        predicts = getattr(self.estimator.estimator, "predict", None) is True
        return self.link.ahead_ms if predicts and self.estimator.needs_covariance else 0

    def _priors(self) -> list[Prior]:
        is_joint = type(self.estimator.estimator) is Lmmse and self.estimator.estimator.joint
        with opened(self.channel.source) as source:
            return [
                prior_of(model, self.sampling, self._beams, self.predicted_ms, is_joint)
                for model in models_of_users(source, self.users)
            ]

    @cached_property
    def _empty_block(self) -> Block:
        priors = self._priors() if self.estimator.needs_covariance else []
        model = None if isinstance(self.channel.source, Recording) else self.channel.source
        parts = self.estimator.estimator, model, priors, self.gauges, self.snr_gain
        return Block(self.key, self.settings, self.link, self.sampling, *parts)

    @property
    def series(self) -> Sequence[int]:
        """See `Point.series`. A cell belongs to the recording of its first user."""
        ends = np.unique(-(-np.cumsum(self.channel.series, dtype=int) // self.users))
        lengths = tuple(np.diff(ends, prepend=0).tolist())
        return lengths if max(lengths, default=0) > 1 else ()

    @property
    def hazards(self) -> list[str]:
        """What may keep the channel from being recovered, the likeliest first."""
        radio = doubts.radio_errors(self.link, self.estimator.estimator)
        return [
            *self.channel.hazards,
            *radio,
            *doubts.aliasing(self.link, self.settings["channel"]),
        ]

    @property
    def available(self) -> float:
        """The number of realizations that can be evaluated."""
        source = self.channel.source
        if not isinstance(source, Recording):
            return math.inf
        count = source.training.start if self.estimator.needs_covariance else source.realizations
        return count // self.users

    @property
    def training(self) -> range | None:
        """The cells that lie wholly within a file's training set. None for a model."""
        if not isinstance(source := self.channel.source, Recording):
            return None
        return range(-(-source.training.start // self.users), source.training.stop // self.users)

    @property
    def codes(self) -> list[str]:
        """The keys of the user's own estimator and channel model, where it has them."""
        parts = self.estimator.estimator, self.channel.source
        return [part.code.key for part in parts if isinstance(part, Proxy)]

    @cached_property
    def grid(self) -> Grid | None:
        """The delay-Doppler grid of a built-in estimator that has one."""
        estimator: Any = self.estimator.estimator
        if not (self.estimator.is_built_in and hasattr(estimator, "guard_cells")):
            return None
        options = (
            estimator.delay_oversampling,
            estimator.doppler_oversampling,
            estimator.guard_cells,
        )
        return Grid.of(self.link, self.sampling.slots, *options)

    @cached_property
    def effort(self) -> float:
        """A solve's cost, in units that compare only between groups of one estimator."""
        grid = self.grid
        per_slot = grid.delays * (grid.dopplers + 12) if grid else self.link.subband_tones
        per_antenna = self.sampling.slots * per_slot + self.link.band_tones
        return self.users * self.sampling.antennas * per_antenna
