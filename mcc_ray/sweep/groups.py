"""Groups: every combination of a sweep's axes but the SNR, each checked and given its key."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mcc_ray.channels import Sampling, covariance_of
from mcc_ray.errors import InputError
from mcc_ray.estimators import Grid, Link
from mcc_ray.recordings.channel_file import ChannelFile
from mcc_ray.recordings.recording import Recording
from mcc_ray.simulation.block import Block, Variant
from mcc_ray.simulation.metrics import METRICS
from mcc_ray.simulation.proxy import Proxy, opened
from mcc_ray.sweep import doubts
from mcc_ray.sweep.axes import AXES, without_named_defaults
from mcc_ray.sweep.axis import Applies, KeyPart
from mcc_ray.sweep.channel import Channel
from mcc_ray.sweep.choices.channel_files import recorded_channels
from mcc_ray.sweep.choices.channel_models import MODEL_AXES, axes_of, modelled_channels
from mcc_ray.sweep.choices.channels import LIMITS
from mcc_ray.sweep.choices.estimators import EstimatorChoice, identity_of
from mcc_ray.sweep.definition import Sweep
from mcc_ray.sweep.point import NUMERICS, content_key

_MOST_ENTRIES = 1 << 24
_MOST_ATOMS = 1 << 20
_MOST_RECORDED_BYTES = 16 << 20
# The plain axes that every channel is crossed with.
_SHARED = [
    name
    for name, axis in AXES.items()
    if axis.applies is Applies.ALWAYS
    and axis.key is not KeyPart.POINT
    and name not in ("estimator", "channel")
]


@dataclass(frozen=True)
class Group:
    """What the solves of a block share."""

    settings: dict[str, Any]
    channel: Channel
    estimator: EstimatorChoice
    link: Link
    sampling: Sampling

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
            if name in AXES and AXES[name].key is KeyPart.NAMED and value is not None
        }
        return content_key(*parts, named) if named else content_key(*parts)

    @cached_property
    def draws(self) -> str:
        """Equal for groups whose channels are made from the same random draws."""
        if isinstance(source := self.channel.source, Proxy):
            return content_key(self.settings["seed"], source.code.key)
        return self.channel.draws

    def block(self, points: Sequence[Variant], point: np.ndarray, realization: np.ndarray) -> Block:
        """Return a block of these rows, or of the first ones if a file's channels would not fit.

        `point` indexes `points`, and `realization` does not descend; both are (row,).
        """
        source, recorded = self.channel.source, None
        if isinstance(source, Recording):
            most = max(1, _MOST_RECORDED_BYTES // (8 * math.prod(self.sampling.shape)))
            numbers = np.unique(realization)[:most]
            realization = realization[realization <= numbers[-1]]
            recorded = source.read(numbers.tolist(), self.sampling)
        used, point = np.unique(point[: len(realization)], return_inverse=True)
        return replace(
            self._empty_block,
            points=[points[index] for index in used],
            point=point,
            realization=realization,
            recorded=recorded,
        )

    def covariance(self) -> np.ndarray:
        """Return the channel's covariance, by beam if the estimator works on beams."""
        beams = getattr(self.estimator.estimator, "beams", False)
        with opened(self.channel.source) as source:
            return covariance_of(source, self.sampling, beams=beams)

    @cached_property
    def _empty_block(self) -> Block:
        covariance = self.covariance() if self.estimator.needs_covariance else None
        model = None if isinstance(self.channel.source, Recording) else self.channel.source
        parts = self.estimator.estimator, model, covariance
        return Block(self.key, self.settings, self.link, self.sampling, *parts)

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
        return source.training.start if self.estimator.needs_covariance else source.realizations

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
        return self.sampling.antennas * (self.sampling.slots * per_slot + self.link.band_tones)


def count_groups(sweep: Sweep) -> int:
    """Return at most how many groups there are, without making them."""

    def choices(names: Sequence[str]) -> int:
        return math.prod(len(AXES[name].values_in(sweep)) for name in names)

    channels = sum(choices(axes_of(choice)) for choice in sweep.channel)
    return channels * choices(_SHARED) * len(sweep.estimator)


def groups_of(sweep: Sweep, notes: list[str]) -> list[Group]:
    """Return the groups of a `packed` sweep, and add to `notes` what was assumed or is doubtful."""
    _check_axes(sweep, notes)
    notes += doubts.mismatches(sweep)
    channels: list[Channel] = []
    for choice in sweep.channel:
        if isinstance(choice.source, ChannelFile):
            channels += recorded_channels(sweep, choice, notes)
        else:
            channels += modelled_channels(sweep, choice)
    groups: dict[tuple[Any, ...], Group] = {}
    for values in itertools.product(*(getattr(sweep, name) for name in _SHARED)):
        shared = dict(zip(_SHARED, values, strict=True)) | {"seed": sweep.seed}
        for estimator, channel in itertools.product(sweep.estimator, channels):
            group = _group(shared, estimator, channel)
            _check_size(group)
            _check_metric(group, sweep.metric)
            notes += doubts.aliasing(group.link, group.settings["channel"])
            notes += doubts.other_band(sweep, group.link)
            first = groups.setdefault(tuple(group.settings.values()), group)
            if first.channel.identity != channel.identity:
                raise InputError(
                    f"channel: two entries are called {group.settings['channel']!r}, and the "
                    "results could not tell them apart. Give each its own name."
                )
    return list(groups.values())


def _group(shared: dict[str, Any], estimator: EstimatorChoice, channel: Channel) -> Group:
    settings: dict[str, Any] = shared | {"estimator": estimator.label, **channel.settings}
    k, tones = settings["k"], settings["tones"]
    if tones < k:
        raise InputError(f"tones: {tones} tones cannot be cut into k = {k} subbands.")
    known: dict[str, Any] = settings | channel.limits
    link = Link(**{name: known[name] for name in Link.__dataclass_fields__ if name in known})
    sampling = Sampling(
        tones=link.band_tones,
        tone_spacing_khz=link.tone_spacing_khz,
        slots=settings["window"],
        interval_ms=link.interval_ms,
        antennas=settings["antennas"],
    )
    if isinstance(channel.source, Recording):
        channel.source.check(sampling)
    return Group(settings, channel, estimator, link, sampling)


def _check_axes(sweep: Sweep, notes: list[str]) -> None:
    for name, axis in AXES.items():
        given = getattr(sweep, name) or ()
        notes += (
            f"{name} is {value:g} {axis.unit}. {doubt}"
            for value in given
            if (doubt := axis.doubt(value))
        )
        if given and name in MODEL_AXES and not any(name in axes_of(c) for c in sweep.channel):
            labels = ", ".join(choice.label for choice in sweep.channel)
            if len(given) > 1:
                raise InputError(f"{name}: cannot be swept, as it has no effect on {labels}.")
            notes.append(f"{name} has no effect on {labels}.")


def _check_metric(group: Group, metric: str) -> None:
    if group.sampling.antennas == 1 and (why := METRICS[metric].needs_array):
        raise InputError(
            f"metric: {metric} needs two antennas or more, and {group.settings['channel']} has one "
            f"here. {why}"
        )


def _check_size(group: Group) -> None:
    if (entries := math.prod(group.sampling.shape)) > _MOST_ENTRIES:
        raise InputError(
            f"antennas, window and tones: their product is {entries:,}, "
            f"and the limit is {_MOST_ENTRIES:,}."
        )
    grid = group.grid
    if grid and max(grid.atoms, grid.delays * group.link.band_tones // 16) > _MOST_ATOMS:
        raise InputError(
            f"estimator: {group.estimator.label} would need a grid of {grid.delays:,} delays by "
            f"{grid.dopplers:,} Dopplers on {group.link.band_tones:,} tones, which is too large. "
            "Check the units of the delay spread, tone spacing, speed and interval."
        )
