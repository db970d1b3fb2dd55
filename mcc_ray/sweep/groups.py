"""Groups: every combination of a sweep's axes but the SNR, each checked and given its key."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mcc_ray.channels import Cdl, Sampling, Tdl, covariance_of
from mcc_ray.errors import InputError
from mcc_ray.estimators import Grid, Link
from mcc_ray.recordings.channel_file import ChannelFile
from mcc_ray.recordings.recording import Recording
from mcc_ray.simulation.block import Block, Variant
from mcc_ray.simulation.metrics import METRICS
from mcc_ray.sweep.axes import AXES, without_named_defaults
from mcc_ray.sweep.axis import Applies, KeyPart
from mcc_ray.sweep.channel import Channel
from mcc_ray.sweep.choices.channel_files import recorded_channels
from mcc_ray.sweep.choices.channel_models import MODEL_AXES, axes_of, modelled_channels
from mcc_ray.sweep.choices.channels import LIMITS
from mcc_ray.sweep.choices.estimators import EstimatorChoice, changed_settings
from mcc_ray.sweep.definition import Sweep
from mcc_ray.sweep.point import NUMERICS, content_key
from mcc_ray.user_code import Code, Snapshot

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

    key: str
    settings: dict[str, Any]
    channel: Channel
    estimator: EstimatorChoice
    link: Link
    sampling: Sampling
    code: Code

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
        with self.code.opened() as (estimator, model):
            source = self.channel.source if model is None else model
            return covariance_of(source, self.sampling, beams=getattr(estimator, "beams", False))

    @cached_property
    def _empty_block(self) -> Block:
        covariance = self.covariance() if self.needs_covariance else None
        return Block(self.key, self.settings, self.link, self.sampling, self.code, covariance)

    @property
    def hazards(self) -> list[str]:
        """What may keep the channel from being recovered, the likeliest first."""
        return [*self.channel.hazards, *_radio_hazard(self), *_aliasing(self)]

    @property
    def available(self) -> float:
        """The number of realizations that can be evaluated."""
        source = self.channel.source
        if not isinstance(source, Recording):
            return math.inf
        return source.training.start if self.needs_covariance else source.realizations

    @property
    def needs_covariance(self) -> bool:
        """Whether the estimator wants to be told the channel's covariance."""
        return hasattr(self.estimator.estimator, "with_covariance")

    @property
    def runs_users_code(self) -> bool:
        """Whether the estimator or the channel model is the user's own."""
        is_ours = type(self.channel.source) in (Cdl, Tdl, Recording)
        return not (is_ours and self.estimator.is_built_in)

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
    """Return the sweep's groups, and add to `notes` what was assumed or looks doubtful."""
    _check_axes(sweep, notes)
    snapshot = Snapshot()
    channels: list[Channel] = []
    for choice in sweep.channel:
        if isinstance(choice.source, ChannelFile):
            channels += recorded_channels(sweep, choice, notes)
        else:
            channels += modelled_channels(sweep, choice, snapshot)
    estimators = [(choice, _estimator_identity(choice, snapshot)) for choice in sweep.estimator]
    groups: dict[tuple[Any, ...], Group] = {}
    for values in itertools.product(*(getattr(sweep, name) for name in _SHARED)):
        shared = dict(zip(_SHARED, values, strict=True)) | {"seed": sweep.seed}
        for (estimator, identity), channel in itertools.product(estimators, channels):
            group = _group(shared, estimator, identity, channel, snapshot)
            _check_size(group)
            _check_metric(group, sweep.metric)
            notes += _aliasing(group)
            if groups.setdefault(tuple(group.settings.values()), group).key != group.key:
                raise InputError(
                    f"channel: two entries are called {group.settings['channel']!r}, and the "
                    "results could not tell them apart. Give each its own name."
                )
    return list(groups.values())


def _group(
    shared: dict[str, Any],
    estimator: EstimatorChoice,
    identity: Any,
    channel: Channel,
    snapshot: Snapshot,
) -> Group:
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
    training = None
    if isinstance(channel.source, Recording):
        channel.source.check(sampling)
        if hasattr(estimator.estimator, "with_covariance"):
            training = channel.source.training.start, channel.source.training.stop
    # Rounded, since an estimated limit may differ in its last digits between machines.
    limits = [f"{channel.limits[name]:.9g}" for name in LIMITS]
    shape = k, *sampling.shape, link.interval_ms, link.tone_spacing_khz
    parts = [NUMERICS, settings["seed"], shape, limits, channel.identity, identity, training]
    named = {
        name: value
        for name, value in without_named_defaults(settings).items()
        if name in AXES and AXES[name].key is KeyPart.NAMED and value is not None
    }
    key = content_key(*parts, named) if named else content_key(*parts)
    model = None if isinstance(channel.source, Recording) else channel.source
    code = snapshot.pack(estimator.estimator, model)
    return Group(key, settings, channel, estimator, link, sampling, code)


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


def _radio_hazard(group: Group) -> Iterator[str]:
    link = group.link
    edge_deg = 180e-6 * link.timing_error_ns * link.band_tones * link.tone_spacing_khz
    if max(link.phase_error_deg, edge_deg) < 10:
        return
    is_tracked = getattr(group.estimator.estimator, "track_phase", True)
    yield (
        f"The radio's errors turn each sounding by up to {link.phase_error_deg:g} degrees at the "
        f"band's centre, and by {edge_deg:.0f} more at its edges."
        + ("" if is_tracked else " Give the estimator track_phase = true.")
    )


def _estimator_identity(choice: EstimatorChoice, snapshot: Snapshot) -> Any:
    estimator: Any = choice.estimator
    if choice.is_built_in:
        # Leaving defaults out lets a later release add a setting and keep the stored results.
        return estimator.name, changed_settings(estimator)
    return snapshot.fingerprint(f"estimator: {choice.label}", estimator)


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


def _aliasing(group: Group) -> Iterator[str]:
    link, label = group.link, group.settings["channel"]
    if link.max_doppler_hz > (most_hz := 500 / link.interval_ms):
        yield (
            f"The Doppler spread of {label} aliases: it reaches {link.max_doppler_hz:.3g} Hz, and "
            f"an interval of {link.interval_ms:g} ms resolves {most_hz:.3g} Hz."
        )
    span_ns = link.max_delay_ns - link.min_delay_ns
    if span_ns > (most_ns := 1e6 / link.tone_spacing_khz):
        yield (
            f"The delays of {label} alias: they span {span_ns:.0f} ns, and a tone spacing of "
            f"{link.tone_spacing_khz:g} kHz resolves {most_ns:.0f} ns."
        )
