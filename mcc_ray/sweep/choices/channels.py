"""The entries of a sweep's `channel` axis."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from mcc_ray.channels import MODEL_NAMES, Cdl, Network, Tdl, standard_model
from mcc_ray.channels.limits import LIMIT_NAMES
from mcc_ray.channels.source import Source
from mcc_ray.channels.urban.network import SCENARIOS, network_model
from mcc_ray.common.checks import real_number, refuse_other_unit
from mcc_ray.common.errors import InputError, suggest
from mcc_ray.recordings.channel_file import ChannelFile
from mcc_ray.recordings.description import SECONDS_FOR_NS
from mcc_ray.sweep import values
from mcc_ray.sweep.choices.absent import Absent
from mcc_ray.sweep.choices.channel_base import ChannelChoice
from mcc_ray.sweep.choices.channel_files import RecordedFile
from mcc_ray.sweep.choices.channel_models import NamedModel, OwnModel, StandardModel, settings_shown
from mcc_ray.sweep.choices.channel_networks import NetworkChoice

_NAMES = (*MODEL_NAMES, *SCENARIOS)
_OF_NETWORKS = tuple(field.name for field in fields(Network) if field.kw_only)


def channel_choices(value: Any) -> tuple[ChannelChoice, ...]:
    """Return what the value of `channel` stands for. No file is opened yet."""
    items = [_choice(entry) for entry in values.listed("channel", value)]
    own = [item for item in items if not isinstance(item, ChannelChoice)]
    labels = iter(values.plugin_labels("channel", own))
    choices = [i if isinstance(i, ChannelChoice) else OwnModel(next(labels), i) for i in items]
    # Standard models given as objects may share a label, if their columns tell them apart.
    standard = [c for c in choices if isinstance(c, StandardModel)]
    different = {(c.label, c.given, *sorted(c.limits.items())): c for c in standard}
    for columns in (settings_shown(c.given) for c in standard):
        alike = (repr(c.label) for c in different.values() if settings_shown(c.given) == columns)
        values.require_distinct("channel", alike)
    others = [c.label for c in choices if not isinstance(c, StandardModel)]
    values.require_distinct("channel", map(repr, [*others, *{c.label for c in standard}]))
    return tuple(choices)


def _choice(entry: Any) -> Any:
    if isinstance(entry, ChannelChoice):
        return entry
    if isinstance(entry, Mapping):
        return _from_table(values.lowered(entry))
    if isinstance(entry, ChannelFile):
        paths = [values.absolute_path("channel: file", path) for path in entry.patterns]
        file = replace(entry, file=paths)
        return RecordedFile(file.name, file)
    if isinstance(entry, Source):
        return ChannelChoice(type(entry).__name__, entry)
    if network_model(entry):
        entry = Network(entry)
    if isinstance(entry, Network):
        return NetworkChoice(entry.name, entry)
    if isinstance(entry, str) and "." not in entry:
        if entry.strip().upper() not in MODEL_NAMES:
            raise InputError(f"channel: {entry!r} is no known model. {suggest(entry, _NAMES)}")
        name = standard_model(entry).name
        return NamedModel(name, name)
    if type(entry) in (Cdl, Tdl):  # A subclass is a user's code.
        return StandardModel(entry.name, entry)
    if isinstance(entry, type):
        name = entry.__name__
        raise InputError(f"channel: {name} is a class. Give an object of it: {name}().")
    if not callable(getattr(entry, "sample", None)):
        raise InputError(
            f"channel: {entry!r:.80} is no model with a method sample(rng, sampling). Name a file "
            'with a table: {file = "h.mat", axes = [...], sample_interval_ms = 5}.'
        )
    for limit in LIMIT_NAMES[1:]:
        if not hasattr(entry, limit):
            raise InputError(f"channel: {type(entry).__name__} needs the attribute {limit}.")
    return entry


def _from_table(table: dict[str, Any]) -> ChannelChoice:
    name = table.pop("name", None)
    if name is not None:
        name = values.checked_name("channel: name", name)
    if "own" in table:
        absent = Absent.from_table("channel", table)
        return OwnModel(name or absent.own, absent)
    if "profile" in table:  # All of a standard model, as `Cdl` and `Tdl` objects are saved.
        table["name"] = table.pop("profile")
        model = values.built("channel", standard_model, table)
        return StandardModel(name or model.name, model)
    if "file" in table or "axes" in table:
        choice = _choice(values.built("channel", ChannelFile, table))
        return replace(choice, label=name or choice.label)
    if network_model(table.get("model")):
        table = values.known_keys("channel: ", table, ("model", *_OF_NETWORKS, *LIMIT_NAMES))
        own = {key: table.pop(key) for key in ("model", *_OF_NETWORKS) if key in table}
        table["model"] = values.built("channel", Network, own)
    elif "model" in table:  # A mistyped name is a likelier fault than the keys beside it.
        _choice(table["model"])
    table = values.known_keys("channel: ", table, ("model", "file", *LIMIT_NAMES))
    if "model" not in table:
        raise InputError("channel: a table needs a file or a model.")
    (choice,) = channel_choices([table.pop("model")])
    limits = {key: _limit(f"channel: {key}", value) for key, value in table.items()}
    label = name or values.labelled(choice.label, limits)
    return replace(choice, label=label, limits=choice.limits | limits)


def _limit(field: str, value: Any) -> float:
    number = real_number(field, values.number(field, value))
    if field.endswith("_ns"):
        refuse_other_unit(field, number, "ns", [SECONDS_FOR_NS])
    return number
