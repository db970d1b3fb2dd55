"""The entries of a sweep's `channel` axis."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from mcc_ray.channels import Cdl, ChannelFile, Tdl, standard_model
from mcc_ray.checks import real_number
from mcc_ray.errors import InputError
from mcc_ray.sweep import values

LIMITS = ("min_delay_ns", "max_delay_ns", "max_doppler_hz")


@dataclass(frozen=True)
class ChannelChoice:
    """A channel, and what the results call it."""

    label: str
    source: Any
    """A standard model's name, which the sweep's axes complete; a model; or a `ChannelFile`."""
    limits: dict[str, float] = field(default_factory=dict)
    """What the receiver assumes, where that is not what the model says."""


def channel_choices(value: Any) -> tuple[ChannelChoice, ...]:
    """Return what the value of `channel` stands for. No file is opened yet."""
    items = [_choice(entry) for entry in values.listed("channel", value)]
    own = [item for item in items if not isinstance(item, ChannelChoice)]
    labels = iter(values.plugin_labels("channel", own))
    choices = [i if isinstance(i, ChannelChoice) else ChannelChoice(next(labels), i) for i in items]
    # Standard models given as objects may share a label: their columns tell them apart.
    standard = {(c.label, c.source) for c in choices if type(c.source) in (Cdl, Tdl)}
    others = [c.label for c in choices if type(c.source) not in (Cdl, Tdl)]
    values.require_distinct("channel", map(repr, [*others, *{label for label, _ in standard}]))
    return tuple(choices)


def _choice(entry: Any) -> Any:
    if isinstance(entry, ChannelChoice):
        return entry
    if isinstance(entry, Mapping):
        return _from_table(values.lowered(entry))
    if isinstance(entry, ChannelFile):
        file = values.absolute_path("channel: file", entry.file)
        return ChannelChoice(file.name, replace(entry, file=file))
    if isinstance(entry, str) and "." not in entry:
        name = standard_model(entry).name
        return ChannelChoice(name, name)
    if type(entry) in (Cdl, Tdl):
        return ChannelChoice(entry.name, entry)
    if isinstance(entry, type):
        name = entry.__name__
        raise InputError(f"channel: {name} is a class. Give an object of it: {name}().")
    if not callable(getattr(entry, "sample", None)):
        raise InputError(
            f"channel: {entry!r:.80} is no model with a method sample(rng, sampling). Name a file "
            'with a table: {file = "h.mat", axes = [...], sample_interval_ms = 5}.'
        )
    for limit in LIMITS[1:]:
        if not hasattr(entry, limit):
            raise InputError(f"channel: {type(entry).__name__} needs the attribute {limit}.")
    return entry


def _from_table(table: dict[str, Any]) -> ChannelChoice:
    name = table.pop("name", None)
    if name is not None:
        name = values.checked_name("channel: name", name)
    if "file" in table or "axes" in table:
        choice = _choice(values.built("channel", ChannelFile, table))
        return replace(choice, label=name or choice.label)
    table = values.known_keys("channel: ", table, ("model", "file", *LIMITS))
    if "model" not in table:
        raise InputError("channel: a table needs a file or a model.")
    (choice,) = channel_choices([table.pop("model")])
    limits = {key: real_number(f"channel: {key}", value) for key, value in table.items()}
    return ChannelChoice(name or values.labelled(choice.label, limits), choice.source, limits)
