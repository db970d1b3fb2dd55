"""Models as a sweep's channel: a standard one by its name or as an object, or a user's own."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from mcc_ray.channels import Cdl, Tdl, standard_model
from mcc_ray.channels.model_source import StandardSource
from mcc_ray.sweep.axis_types import Applies, Axis
from mcc_ray.sweep.choices.channel_base import Channel, ChannelChoice, Demands
from mcc_ray.user_code.source import OwnSource


class NamedModel(ChannelChoice):
    """A standard model's name, which the sweep's axes complete."""

    def is_set_by(self, axis: Axis[Any, Any]) -> bool:
        if axis.applies is Applies.CDL:
            return self.given.startswith("CDL")
        return axis.applies is not Applies.ALWAYS

    def channels(self, demands: Demands, notes: list[str]) -> Iterator[Channel]:
        arguments = [axis.name for axis in demands.values if axis.applies is not Applies.BAND]
        for settings in demands.combinations():
            model = standard_model(self.given, **{name: settings[name] for name in arguments})
            yield Channel(StandardSource(model), settings)


class StandardModel(ChannelChoice):
    """A `Cdl` or `Tdl`, which has its own values on the axes of the standard models."""

    def channels(self, demands: Demands, notes: list[str]) -> Iterator[Channel]:
        source = StandardSource(self.given)
        for settings in demands.combinations():
            yield Channel(source, settings_shown(self.given) | settings)


class OwnModel(ChannelChoice):
    """A user's model. By the time that it is asked for its channels, it is a `Proxy`."""

    is_own_code = True

    def channels(self, demands: Demands, notes: list[str]) -> Iterator[Channel]:
        source = OwnSource(self.given)
        for settings in demands.combinations():
            yield Channel(source, settings)


def settings_shown(model: Cdl | Tdl) -> dict[str, float]:
    """Return what the results show of a standard model beside its name."""
    return {name: value for name, value in asdict(model).items() if name != "profile"}
