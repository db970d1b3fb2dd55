"""A channel file as a sweep's channel."""

from collections.abc import Iterator

from mcc_ray.errors import InputError
from mcc_ray.sweep.axes import AXES
from mcc_ray.sweep.channel import Channel
from mcc_ray.sweep.choices.channel_models import axes_of, blank_settings
from mcc_ray.sweep.choices.channels import LIMITS, ChannelChoice
from mcc_ray.sweep.definition import Sweep


def recorded_channels(sweep: Sweep, choice: ChannelChoice, notes: list[str]) -> Iterator[Channel]:
    """Open the file, yield it for each tone spacing, and add to `notes` what was assumed."""
    recording = choice.source.open()
    fixed = {"tones": recording.tones, "antennas": recording.antennas}
    for axis, count in fixed.items():
        used = any(axis in axes_of(other) for other in sweep.channel)
        if not used and getattr(sweep, axis) not in (None, (count,)):
            raise InputError(f"{axis}: {choice.source.file} has {count}. Leave {axis} out.")
    spacing = AXES["tone_spacing_khz"]
    if sweep.tone_spacing_khz is None:
        notes.append(
            f"{choice.label} cannot tell its tone spacing, so the default of "
            f"{spacing.default:g} kHz is assumed. Set tone_spacing_khz."
        )
    for spacing_khz in spacing.values_in(sweep):
        found = recording.limits(spacing_khz)
        notes += found.notes
        settings = blank_settings(choice) | fixed | {"tone_spacing_khz": spacing_khz}
        limits = {name: getattr(found, name) for name in LIMITS} | choice.limits
        yield Channel(settings, recording, recording.identity, recording.identity, limits)
