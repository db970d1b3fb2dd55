"""Groups: every combination of a sweep's axes but the SNR, each of them checked."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from mcc_ray.channels import Panel, Sampling
from mcc_ray.common.errors import InputError
from mcc_ray.estimators import Link, Lmmse
from mcc_ray.nr.srs import Srs
from mcc_ray.recordings.channel_file import ChannelFile
from mcc_ray.recordings.recording import Recording
from mcc_ray.simulation.metrics import METRICS, Gauge
from mcc_ray.sweep.axes import AXES, MAX_WINDOW
from mcc_ray.sweep.axis_types import Applies, KeyPart
from mcc_ray.sweep.channel import Channel
from mcc_ray.sweep.choices.channel_files import on_comb, recorded_channels
from mcc_ray.sweep.choices.channel_models import MODEL_AXES, axes_of, modelled_channels
from mcc_ray.sweep.choices.estimators import EstimatorChoice
from mcc_ray.sweep.choices.srs import settings_of
from mcc_ray.sweep.definition import Sweep
from mcc_ray.sweep.planning import doubts
from mcc_ray.sweep.planning.group import Group

_MOST_ENTRIES = 1 << 24
_MOST_ATOMS = 1 << 20
# The plain axes that every channel is crossed with.
_SHARED = [
    name
    for name, axis in AXES.items()
    if axis.applies is Applies.ALWAYS
    and axis.key not in (KeyPart.POINT, KeyPart.METRIC)
    and name not in ("estimator", "channel")
]


def count_groups(sweep: Sweep) -> int:
    """Return at most how many groups there are, without making them."""

    def choices(names: Sequence[str]) -> int:
        return math.prod(len(AXES[name].values_in(sweep)) for name in names)

    channels = sum(choices(axes_of(choice)) for choice in sweep.channel)
    return channels * choices(_SHARED) * len(sweep.estimator) * (len(sweep.srs) or 1)


def metric_choices(sweep: Sweep) -> list[dict[str, Any]]:
    """Return every choice of the axes that act on a metric alone."""
    names = [name for name, axis in AXES.items() if axis.key is KeyPart.METRIC]
    return _product(sweep, names)


def _product(sweep: Sweep, names: Sequence[str]) -> list[dict[str, Any]]:
    chosen = itertools.product(*(getattr(sweep, name) for name in names))
    return [dict(zip(names, values, strict=True)) for values in chosen]


def groups_of(sweep: Sweep, notes: list[str], refused: dict[Srs, str] | None = None) -> list[Group]:
    """Return the groups of a `packed` sweep, and add to `notes` what was assumed or is doubtful.

    With `refused`, a configuration that cannot be simulated is left out, and the reason put there.
    """
    _check_axes(sweep, notes)
    notes += doubts.mismatches(sweep)
    channels: list[Channel] = []
    for choice in sweep.channel:
        if isinstance(choice.source, ChannelFile):
            channels += recorded_channels(sweep, choice, notes)
        else:
            channels += modelled_channels(sweep, choice)
    groups = [] if sweep.srs else _groups(sweep, channels, None, notes)
    reasons = {} if refused is None else refused
    for srs in sweep.srs:
        try:
            groups += _groups(sweep, list(_for_srs(channels, srs)), srs, notes)
        except InputError as error:
            later = " A configuration adds half its period to ahead_ms."
            reasons[srs] = f"srs: {srs.label}: {error}{later * str(error).startswith('ahead_ms')}"
    if reasons and (refused is None or not groups):
        raise InputError(next(iter(reasons.values())))
    notes += doubts.of_configurations(sweep)
    return groups


def _for_srs(channels: Sequence[Channel], srs: Srs) -> Iterator[Channel]:
    for channel in channels:
        if not isinstance(channel.source, Recording):
            yield channel
        elif not channel.source.source.needs_band:
            yield on_comb(channel, srs)
        elif (channel.source.tones, channel.settings["tone_spacing_khz"]) == (
            srs.tones,
            srs.tone_spacing_khz,
        ):
            yield channel


def _groups(
    sweep: Sweep, channels: Sequence[Channel], srs: Srs | None, notes: list[str]
) -> list[Group]:
    groups: dict[tuple[Any, ...], Group] = {}
    asked = [METRICS[sweep.metric].gauge(choice) for choice in metric_choices(sweep)]
    for shared in _product(sweep, _SHARED):
        for estimator, channel in itertools.product(sweep.estimator, channels):
            group = _group(shared | {"seed": sweep.seed}, estimator, channel, asked, srs)
            _check_size(group)
            _check_cell(group, sweep)
            notes += doubts.of_cell(channel.source, group.link, estimator.estimator, group.settings)
            notes += doubts.aliasing(group.link, group.settings["channel"])
            notes += doubts.other_band(sweep, group.link)
            first = groups.setdefault(tuple(group.settings.values()), group)
            if first.channel.identity != channel.identity:
                raise InputError(
                    f"channel: two entries are called {group.settings['channel']!r}, and the "
                    "results could not tell them apart. Give each its own name."
                )
    return list(groups.values())


def _group(
    shared: dict[str, Any],
    estimator: EstimatorChoice,
    channel: Channel,
    asked: Sequence[Gauge],
    srs: Srs | None,
) -> Group:
    settings: dict[str, Any] = shared | {"estimator": estimator.label, **channel.settings}
    settings |= settings_of(srs) if srs else {}
    if history_ms := settings["history_ms"]:
        settings["window"] = max(1, math.floor(round(history_ms / settings["interval_ms"], 9)))
        if settings["window"] > MAX_WINDOW:
            raise InputError(
                f"history_ms: {history_ms:g} holds {settings['window']:,} soundings, and the limit "
                f"is {MAX_WINDOW:,}."
            )
    k, tones = settings["k"], settings["tones"]
    if tones < k:
        raise InputError(f"tones: {tones} tones cannot be cut into k = {k} subbands.")
    if panel := settings["panel"] if isinstance(settings["panel"], Panel) else None:
        if isinstance(channel.source, Recording) and panel.ports != settings["antennas"]:
            raise InputError(
                f"panel: {panel.name} has {panel.ports} ports, but {settings['channel']} has "
                f"{settings['antennas']} antennas."
            )
        settings |= {"panel": panel.name, "antennas": panel.ports}
    known: dict[str, Any] = settings | channel.limits | {"panel": panel}
    if srs:  # A precoder serves until the next sounding, so on average for half a period.
        known["ahead_ms"] += srs.period_ms / 2
    link = Link(**{name: known[name] for name in Link.__dataclass_fields__ if name in known})
    sampling = Sampling(
        tones=link.band_tones,
        tone_spacing_khz=link.tone_spacing_khz,
        slots=settings["window"],
        interval_ms=link.interval_ms,
        antennas=settings["antennas"],
        panel=panel,
    )
    if isinstance(channel.source, Recording):
        channel.source.check(replace(sampling, ahead_ms=-link.ahead_ms))
    return Group(settings, channel, estimator, link, sampling, asked, srs)


def _check_axes(sweep: Sweep, notes: list[str]) -> None:
    for name, axis in AXES.items():
        given = getattr(sweep, name) or ()
        notes += (
            f"{name} is {value:g} {axis.unit}. {doubt}"
            for value in given
            if (doubt := axis.doubt(value))
        )
        idle = ""
        if given and name in MODEL_AXES and not any(name in axes_of(c) for c in sweep.channel):
            idle = ", ".join(choice.label for choice in sweep.channel)
        elif axis.key is KeyPart.METRIC and name not in METRICS[sweep.metric].axes:
            idle = f'metric = "{sweep.metric}"' * (given != (axis.default,))
        if idle and len(given) > 1:
            raise InputError(f"{name}: cannot be swept, as it has no effect on {idle}.")
        notes += [f"{name} has no effect on {idle}."] * bool(idle)


def _check_cell(group: Group, sweep: Sweep) -> None:
    antennas, label = group.sampling.antennas, group.settings["channel"]
    if group.users > antennas:
        raise InputError(
            f"users: {group.users} cannot be served at once by the {antennas} antenna port"
            f"{'s' * (antennas > 1)} of {label}. Set panel or antennas, or serve fewer users."
        )
    if antennas == 1 and (why := METRICS[sweep.metric].needs_array):
        raise InputError(
            f"metric: {sweep.metric} needs two antennas or more, and {label} has one here. {why}"
        )
    if not group.available:
        raise InputError(
            f"users: each of the {group.users} takes one realization, and {label} has too few."
        )
    if isinstance(own := group.estimator.estimator, Lmmse) and own.has_covariance:
        own.check(group.link, antennas, group.sampling.slots)


def _check_size(group: Group) -> None:
    if (entries := group.users * math.prod(group.sampling.shape)) > _MOST_ENTRIES:
        raise InputError(
            f"users, antennas, window and tones: their product is {entries:,}, "
            f"and the limit is {_MOST_ENTRIES:,}."
        )
    grid = group.grid
    if grid and max(grid.atoms, grid.delays * group.link.band_tones // 16) > _MOST_ATOMS:
        raise InputError(
            f"estimator: {group.estimator.label} would need a grid of {grid.delays:,} delays by "
            f"{grid.dopplers:,} Dopplers on {group.link.band_tones:,} tones, which is too large. "
            "Check the units of the delay spread, tone spacing, speed and interval."
        )
