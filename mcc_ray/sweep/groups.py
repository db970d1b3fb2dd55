"""Groups: every combination of a sweep's axes but the SNR, each checked and given its key."""

import hashlib
import itertools
import json
import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

from mcc_ray.channels import Cdl, ChannelFile, Recording, Sampling, Tdl, standard_model
from mcc_ray.errors import InputError
from mcc_ray.estimators import Grid, Link
from mcc_ray.sweep.choices.channels import LIMITS, ChannelChoice
from mcc_ray.sweep.choices.estimators import EstimatorChoice, changed_settings
from mcc_ray.sweep.definition import CHANNEL_DEFAULTS, Sweep
from mcc_ray.sweep.user_code.identity import fingerprint

NUMERICS = 1
"""Raise this with any change that alters samples by more than rounding: all are then recomputed."""

_MODEL_AXES = ("delay_spread_ns", "speed_kmh", "direction_deg", "carrier_ghz")
_MOST_ENTRIES = 1 << 24
_MOST_ATOMS = 1 << 20


def content_key(*parts: Any) -> str:
    """Return a hash of JSON values."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]


@dataclass(frozen=True)
class Channel:
    """A channel with all its settings fixed."""

    settings: dict[str, Any]
    source: Any
    """A model or a `Recording`."""
    identity: Any
    draws: str
    limits: dict[str, float]


@dataclass(frozen=True)
class Group:
    """What the solves of a block share."""

    key: str
    settings: dict[str, Any]
    channel: Channel
    estimator: EstimatorChoice
    link: Link
    sampling: Sampling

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

    @property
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

    @property
    def effort(self) -> float:
        """A solve's cost, in units that compare only between groups of one estimator."""
        grid = self.grid
        per_slot = grid.delays * (grid.dopplers + 12) if grid else self.link.subband_tones
        return self.sampling.antennas * (self.sampling.slots * per_slot + self.link.band_tones)


def count_groups(sweep: Sweep) -> int:
    """Return at most how many groups there are, without making them."""
    channels = sum(math.prod(len(_axis(sweep, a)) for a in _axes_of(c)) for c in sweep.channel)
    shared = "k", "interval_ms", "window", "estimator", "tone_spacing_khz"
    return channels * math.prod(len(_axis(sweep, axis)) for axis in shared)


def groups_of(sweep: Sweep, notes: list[str]) -> list[Group]:
    """Return the sweep's groups, and add to `notes` what was assumed or looks doubtful."""
    _check_axes_apply(sweep, notes)
    channels = [channel for choice in sweep.channel for channel in _channels(sweep, choice, notes)]
    estimators = [(choice, _estimator_identity(choice)) for choice in sweep.estimator]
    groups = {}
    for k, interval_ms, window, (estimator, identity), channel in itertools.product(
        sweep.k, sweep.interval_ms, sweep.window, estimators, channels
    ):
        band = {key: channel.settings[key] for key in ("tones", "tone_spacing_khz")}
        if band["tones"] < k:
            raise InputError(f"tones: {band['tones']} tones cannot be cut into k = {k} subbands.")
        link = Link(k=k, interval_ms=interval_ms, **band, **channel.limits)
        sampling = Sampling(
            tones=link.band_tones,
            tone_spacing_khz=link.tone_spacing_khz,
            slots=window,
            interval_ms=interval_ms,
            antennas=channel.settings["antennas"],
        )
        training = None
        if isinstance(channel.source, Recording):
            channel.source.check(sampling)
            if hasattr(estimator.estimator, "with_covariance"):
                training = channel.source.training.start, channel.source.training.stop
        # Rounded, since an estimated limit may differ in its last digits between machines.
        limits = [f"{channel.limits[name]:.9g}" for name in LIMITS]
        shape = k, *sampling.shape, interval_ms, link.tone_spacing_khz
        key = content_key(NUMERICS, sweep.seed, shape, limits, channel.identity, identity, training)
        settings = {"k": k, "interval_ms": interval_ms, "window": window, "seed": sweep.seed}
        settings |= {"estimator": estimator.label, **channel.settings}
        group = Group(key, settings, channel, estimator, link, sampling)
        _check_size(group)
        notes += _aliasing(group)
        groups[tuple(settings.values())] = group
    return list(groups.values())


def _axis(sweep: Sweep, name: str) -> tuple[Any, ...]:
    return getattr(sweep, name) or (CHANNEL_DEFAULTS[name],)


def _axes_of(choice: ChannelChoice) -> tuple[str, ...]:
    """Return the axes that set this channel."""
    if isinstance(choice.source, ChannelFile):
        return ()
    if not isinstance(choice.source, str):
        return "antennas", "tones"
    skipped = "direction_deg" if choice.source.startswith("TDL") else None
    return (*(axis for axis in _MODEL_AXES if axis != skipped), "antennas", "tones")


def _check_axes_apply(sweep: Sweep, notes: list[str]) -> None:
    for axis in _MODEL_AXES:
        values = getattr(sweep, axis)
        if values and not any(axis in _axes_of(choice) for choice in sweep.channel):
            labels = ", ".join(choice.label for choice in sweep.channel)
            if len(values) > 1:
                raise InputError(f"{axis}: cannot be swept, as it has no effect on {labels}.")
            notes.append(f"{axis} has no effect on {labels}.")


def _channels(sweep: Sweep, choice: ChannelChoice, notes: list[str]) -> Iterator[Channel]:
    if isinstance(choice.source, ChannelFile):
        yield from _recorded(sweep, choice, notes)
        return
    model, own = choice.source, None
    if type(model) not in (str, Cdl, Tdl):
        own = fingerprint(f"channel: {choice.label}", model)
    axes = (*_axes_of(choice), "tone_spacing_khz")
    for values in itertools.product(*(_axis(sweep, axis) for axis in axes)):
        settings = {"channel": choice.label, **dict.fromkeys(_MODEL_AXES)}
        settings |= dict(zip(axes, values, strict=True))
        if isinstance(choice.source, str):
            given = {axis: settings[axis] for axis in _MODEL_AXES if axis in axes}
            model = standard_model(choice.source, **given)  # type: ignore[arg-type]
        if own is None:
            settings |= {axis: getattr(model, axis, None) for axis in _MODEL_AXES}
        limits = {name: getattr(model, name, 0.0) for name in LIMITS} | choice.limits
        try:
            limits = asdict(Link(tones=1, k=1, tone_spacing_khz=1, interval_ms=1, **limits))
        except InputError as error:
            raise InputError(f"channel: {choice.label}: {error}") from None
        identity = own or [model.name, *(settings[axis] for axis in _MODEL_AXES)]
        draws = content_key(sweep.seed, own or model.name)
        yield Channel(settings, model, identity, draws, {name: limits[name] for name in LIMITS})


def _recorded(sweep: Sweep, choice: ChannelChoice, notes: list[str]) -> Iterator[Channel]:
    recording = choice.source.open()
    fixed = {"tones": recording.tones, "antennas": recording.antennas}
    for axis, count in fixed.items():
        used = any(axis in _axes_of(other) for other in sweep.channel)
        if not used and getattr(sweep, axis) not in (None, (count,)):
            raise InputError(f"{axis}: {choice.source.file} has {count}. Leave {axis} out.")
    if sweep.tone_spacing_khz is None:
        notes.append(
            f"{choice.label} cannot tell its tone spacing, so the default of "
            f"{CHANNEL_DEFAULTS['tone_spacing_khz']:g} kHz is assumed. Set tone_spacing_khz."
        )
    for spacing_khz in _axis(sweep, "tone_spacing_khz"):
        found = recording.limits(spacing_khz)
        notes += found.notes
        settings = {"channel": choice.label, **dict.fromkeys(_MODEL_AXES), **fixed}
        settings["tone_spacing_khz"] = spacing_khz
        limits = {name: getattr(found, name) for name in LIMITS} | choice.limits
        yield Channel(settings, recording, recording.identity, recording.identity, limits)


def _estimator_identity(choice: EstimatorChoice) -> Any:
    estimator: Any = choice.estimator
    if choice.is_built_in:
        # Leaving defaults out lets a later release add a setting and keep the stored results.
        return estimator.name, changed_settings(estimator)
    return fingerprint(f"estimator: {choice.label}", estimator)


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
