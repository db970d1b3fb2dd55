"""Which axes set a channel, and a model under each choice of them."""

import itertools
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from mcc_ray.channels import Cdl, Tdl, standard_model
from mcc_ray.common.errors import InputError
from mcc_ray.estimators import Link
from mcc_ray.recordings.channel_file import ChannelFile
from mcc_ray.sweep.axes import AXES
from mcc_ray.sweep.axis_types import Applies, KeyPart
from mcc_ray.sweep.channel import Channel
from mcc_ray.sweep.choices.channels import LIMITS, ChannelChoice
from mcc_ray.sweep.definition import Sweep
from mcc_ray.sweep.planning.point import content_key

MODEL_AXES = [name for name, a in AXES.items() if a.applies in (Applies.STANDARD, Applies.CDL)]
"""The arguments of `standard_model`."""


def axes_of(choice: ChannelChoice) -> list[str]:
    """Return the axes that set this channel, beside those that apply to all."""
    source = choice.source
    if isinstance(source, ChannelFile):
        return ["tones", "tone_spacing_khz"] if source.needs_band else ["tone_spacing_khz"]
    band = [name for name, axis in AXES.items() if axis.applies is Applies.BAND]
    if not isinstance(source, str):
        return band
    is_cdl = source.startswith("CDL")
    return [name for name in MODEL_AXES if is_cdl or AXES[name].applies is not Applies.CDL] + band


def blank_settings(choice: ChannelChoice) -> dict[str, Any]:
    """Return the settings of a channel to which no axis of the standard models applies."""
    return {"channel": choice.label, **dict.fromkeys(MODEL_AXES)}


def modelled_channels(sweep: Sweep, choice: ChannelChoice) -> Iterator[Channel]:
    """Yield a standard or a user's model under each choice of the axes that set it."""
    model, axes = choice.source, axes_of(choice)
    for values in itertools.product(*(AXES[axis].values_in(sweep) for axis in axes)):
        settings = blank_settings(choice) | dict(zip(axes, values, strict=True))
        if isinstance(choice.source, str):
            given = {axis: settings[axis] for axis in MODEL_AXES if axis in axes}
            model = standard_model(choice.source, **given)
        if type(model) in (Cdl, Tdl):
            settings |= {axis: getattr(model, axis, None) for axis in MODEL_AXES}
        limits: dict[str, Any] = {
            name: getattr(model, name, 0.0) for name in LIMITS
        } | choice.limits
        try:
            limits = asdict(Link(tones=1, k=1, tone_spacing_khz=1, interval_ms=1, **limits))
        except InputError as error:
            raise InputError(f"channel: {choice.label}: {error}") from None
        placed = (settings[axis] for axis in MODEL_AXES if AXES[axis].key is KeyPart.FORMAT_1)
        identity, draws = [model.name, *placed], content_key(sweep.seed, model.name)
        yield Channel(settings, model, identity, draws, {name: limits[name] for name in LIMITS})
