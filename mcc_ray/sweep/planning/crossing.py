"""The first step of planning: a checked group for every combination of a sweep's axes."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

from mcc_ray.channels import Panel, Sampling
from mcc_ray.channels.limits import limits_in
from mcc_ray.channels.source import Scene
from mcc_ray.common.errors import InputError
from mcc_ray.estimators import Link
from mcc_ray.nr.places import PATTERN_SPACING_KHZ, DoesNotFit
from mcc_ray.nr.srs import Srs, total_power_gain
from mcc_ray.simulation.block import shift_count
from mcc_ray.simulation.metrics import METRICS
from mcc_ray.sweep.axes import AXES, MAX_WINDOW
from mcc_ray.sweep.axis_types import Applies, Axis, KeyPart
from mcc_ray.sweep.choices.channel_base import Channel, ChannelChoice, Demands
from mcc_ray.sweep.choices.estimators import EstimatorChoice
from mcc_ray.sweep.choices.srs import settings_of
from mcc_ray.sweep.definition import Sweep
from mcc_ray.sweep.planning import doubts
from mcc_ray.sweep.planning.costs import Cost
from mcc_ray.sweep.planning.group import Group
from mcc_ray.sweep.planning.idle_axes import idle_axes
from mcc_ray.sweep.planning.matrices import check_joint
from mcc_ray.sweep.planning.sharing import places_of

_OF_CHANNELS = [axis for axis in AXES.values() if axis.applies is not Applies.ALWAYS]
# The plain axes that every channel is crossed with.
_SHARED = [
    name
    for name, axis in AXES.items()
    if axis.applies is Applies.ALWAYS
    and axis.key not in (KeyPart.POINT, KeyPart.METRIC)
    and name not in ("estimator", "channel")
]

Channels = Sequence[tuple[ChannelChoice, Channel]]


def count_groups(sweep: Sweep) -> int:
    """Return at most how many groups there are, without making them."""
    channels = sum(math.prod(map(len, _values(sweep, c).values())) for c in sweep.channel)
    shared = math.prod(len(getattr(sweep, name)) for name in _SHARED)
    return channels * shared * len(sweep.estimator) * (len(sweep.srs) or 1)


def groups_of(sweep: Sweep, notes: list[str], refused: dict[Srs, str] | None = None) -> list[Group]:
    """Return the groups of a `packed` sweep, and add to `notes` what was assumed or is doubtful.

    A sounding that cannot hold the connected users is left out with a note, unless none can. With
    `refused`, any configuration that cannot be simulated is left out, and the reason put there.
    """
    acting = {axis.name for choice in sweep.channel for axis in _values(sweep, choice)}
    notes += doubts.of_units(sweep)
    notes += idle_axes(sweep, acting)
    notes += doubts.mismatches(sweep)
    channels = [
        (choice, channel)
        for choice in sweep.channel
        for channel in choice.channels(_demands(sweep, choice, acting), notes)
    ]
    crowded: list[str] = []
    groups = [] if sweep.srs else _groups(sweep, channels, None, notes, crowded)
    reasons = {} if refused is None else refused
    for srs in sweep.srs:
        try:
            on_comb = list(_on_comb(channels, srs))
            groups += _groups(sweep, on_comb, srs, notes, crowded if refused is None else None)
        except InputError as error:
            reasons[srs] = f"srs: {srs.label}: {error}"
            if str(error).startswith("ahead_ms"):
                reasons[srs] += " A configuration adds half its period to ahead_ms."
    if reasons and (refused is None or not groups):
        raise InputError(next(iter(reasons.values())))
    if crowded and not groups:
        raise DoesNotFit(crowded[0])
    notes += (f"This was left out: {reason}" for reason in crowded)
    notes += doubts.of_configurations(sweep)
    notes += doubts.of_power(sweep, groups)
    return groups


def _product(sweep: Sweep, names: Sequence[str]) -> list[dict[str, Any]]:
    chosen = itertools.product(*(getattr(sweep, name) for name in names))
    return [dict(zip(names, values, strict=True)) for values in chosen]


def _values(sweep: Sweep, choice: ChannelChoice) -> dict[Axis[Any, Any], tuple[Any, ...]]:
    """Return the values of the axes that set a channel, with those of the band last."""
    axes = sorted(filter(choice.is_set_by, _OF_CHANNELS), key=lambda a: a.applies is Applies.BAND)
    return {axis: axis.values_in(sweep) for axis in axes}


def _demands(sweep: Sweep, choice: ChannelChoice, acting: set[str]) -> Demands:
    return Demands(
        values=_values(sweep, choice),
        given={a.name: getattr(sweep, a.name) for a in _OF_CHANNELS if getattr(sweep, a.name)},
        acting=acting,
        srs=sweep.srs,
        trackers=[e.label for e in sweep.estimator if e.is_built_in and e.needs.tracks_phase],
        has_radio_errors=any(sweep.phase_error_deg + sweep.timing_error_ns),
    )


def _on_comb(channels: Channels, srs: Srs) -> Iterator[tuple[ChannelChoice, Channel]]:
    for choice, (source, settings) in channels:
        on_comb = source.on_comb(srs.tones, srs.tone_spacing_khz, choice.label)
        if on_comb:
            yield choice, Channel(on_comb, settings)


def _groups(
    sweep: Sweep, channels: Channels, srs: Srs | None, notes: list[str], crowded: list[str] | None
) -> list[Group]:
    """With `crowded`, a group that does not fit is left out, and the reason put there."""
    groups: dict[tuple[Any, ...], Group] = {}
    for shared in _product(sweep, _SHARED):
        for estimator, (choice, channel) in itertools.product(sweep.estimator, channels):
            settings = shared | {"seed": sweep.seed, "estimator": estimator.label}
            settings |= {"channel": choice.label} | {axis.name: None for axis in _OF_CHANNELS}
            settings |= channel.settings | dict.fromkeys(choice.decides.keys() & settings.keys())
            try:
                group = _group(sweep, settings, estimator, choice, channel, srs)
            except DoesNotFit as error:
                if crowded is None:
                    raise
                crowded.append(f"{_sounding_name(settings, srs)}: {error}")
                continue
            notes += group.source.check(group.scene, choice.label)
            _check_cell(group, sweep)
            notes += doubts.of_prediction(group.link, estimator)
            notes += doubts.of_tracking(group.link, estimator)
            notes += doubts.aliasing(group)
            notes += doubts.other_band(sweep, group.link)
            first = groups.setdefault(tuple(group.settings.values()), group)
            if first.source.identity(first.scene) != group.source.identity(group.scene):
                raise InputError(
                    f"channel: two entries are called {choice.label!r}, and the results could not "
                    "tell them apart. Give each its own name."
                )
    return list(groups.values())


def _sounding_name(settings: dict[str, Any], srs: Srs | None) -> str:
    if srs:
        return f"srs: {srs.label}"
    return f"k = {settings['k']} with interval_ms = {settings['interval_ms']:g}"


def _group(
    sweep: Sweep,
    settings: dict[str, Any],
    estimator: EstimatorChoice,
    choice: ChannelChoice,
    channel: Channel,
    srs: Srs | None,
) -> Group:
    if srs:
        settings |= settings_of(srs)
    if settings["history_ms"]:
        settings["window"] = _window(settings["history_ms"], settings["interval_ms"])
    k, tones = settings["k"], settings["tones"]
    if tones < k:
        raise InputError(f"tones: {tones} tones cannot be cut into k = {k} subbands.")
    panel = settings["panel"] if isinstance(settings["panel"], Panel) else choice.usual_panel
    if panel:
        settings |= {"panel": panel.name, "antennas": panel.ports}
    known: dict[str, Any] = settings | limits_in(channel.source.limits) | choice.limits
    places = places_of(settings, srs)
    known |= {"panel": panel, "cyclic_shifts": places.cyclic_shifts if places else 1}
    if srs:  # A precoder serves until the next sounding, so on average for half a period.
        known["ahead_ms"] += srs.period_ms / 2
    try:
        link = Link(**{name: known[name] for name in Link.__dataclass_fields__ if name in known})
    except InputError as error:  # The axes have been checked, so it is about a limit.
        raise InputError(f"channel: {choice.label}: {error}") from None
    sampling = Sampling(
        tones=link.band_tones,
        tone_spacing_khz=link.tone_spacing_khz,
        slots=settings["window"],
        interval_ms=link.interval_ms,
        antennas=settings["antennas"],
        panel=panel,
    )
    subcarrier_spacing_khz = srs.subcarrier_spacing_khz if srs else PATTERN_SPACING_KHZ
    scene = Scene(
        seed=sweep.seed,
        users=settings["users"],
        sampling=sampling,
        ahead_ms=link.ahead_ms,
        prior=estimator.needs.prior_kind(link),
        k=k,
        subcarrier_spacing_khz=min(subcarrier_spacing_khz, link.tone_spacing_khz),
        places=places,
    )
    return Group(
        settings=settings,
        source=channel.source,
        scene=scene,
        link=link,
        assumed=choice.limits,
        snr_gain=_snr_gain(sweep, settings, srs),
        estimator=estimator,
        metric=METRICS[sweep.metric],
        own_settings=_own_settings(sweep, choice),
        srs=srs,
        cost=Cost.of(estimator, channel.source, scene, link, shift_count(settings)),
    )


def _own_settings(sweep: Sweep, choice: ChannelChoice) -> list[dict[str, Any]]:
    """Return every choice of the axes in which the points of a group differ."""
    names = [name for name, axis in AXES.items() if axis.key in (KeyPart.POINT, KeyPart.METRIC)]
    free = [name for name in names if name not in choice.decides]
    return [dict.fromkeys(names) | chosen for chosen in _product(sweep, free)]


def _snr_gain(sweep: Sweep, settings: dict[str, Any], srs: Srs | None) -> float:
    """A pattern has no comb, so its whole band is just the pilot tones."""
    is_total = settings["power"] == "total"
    if srs is None:
        return settings["k"] if is_total else 1
    return srs.repetition * (total_power_gain(srs, sweep.srs) if is_total else 1)


def _window(history_ms: float, interval_ms: float) -> int:
    window = max(1, math.floor(round(history_ms / interval_ms, 9)))
    if window > MAX_WINDOW:
        raise InputError(
            f"history_ms: {history_ms:g} holds {window:,} soundings, and the limit is "
            f"{MAX_WINDOW:,}."
        )
    return window


def _check_cell(group: Group, sweep: Sweep) -> None:
    users, sampling, label = group.scene.users, group.scene.sampling, group.settings["channel"]
    if users > sampling.antennas:
        ports = "port" if sampling.antennas == 1 else "ports"
        raise InputError(
            f"users: {users} cannot be served at once by the {sampling.antennas} antenna {ports} "
            f"of {label}. Set panel or antennas, or serve fewer users."
        )
    why = METRICS[sweep.metric].needs_array
    if why and sampling.antennas == 1:
        raise InputError(
            f"metric: {sweep.metric} needs two antennas or more, and {label} has one here. {why}"
        )
    if not group.available:
        raise InputError(
            f"users: each of the {users} takes one realization, and {label} has too few."
        )
    check = group.estimator.needs.check
    if check:
        check(group.link, sampling.antennas, sampling.slots)
    check_joint(group)
