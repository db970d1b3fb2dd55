"""A channel file as a sweep's channel."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

from mcc_ray.common.errors import InputError
from mcc_ray.nr.srs import Srs
from mcc_ray.recordings.recording import Recording
from mcc_ray.sweep.axes import AXES
from mcc_ray.sweep.channel import Channel
from mcc_ray.sweep.choices.channel_models import axes_of, blank_settings
from mcc_ray.sweep.choices.channels import LIMITS, ChannelChoice
from mcc_ray.sweep.definition import Sweep


def recorded_channels(sweep: Sweep, choice: ChannelChoice, notes: list[str]) -> Iterator[Channel]:
    """Open the file, yield it for each band, and add to `notes` what was assumed or found."""
    notes += _on_tracking(sweep, choice)
    spacings_khz = AXES["tone_spacing_khz"].values_in(sweep)
    if choice.source.needs_band:
        bands = itertools.product(AXES["tones"].values_in(sweep), spacings_khz)
        of_srs = dict.fromkeys((srs.tones, srs.tone_spacing_khz) for srs in sweep.srs)
        for tones, spacing_khz in of_srs or bands:
            recording = choice.source.open(tones=tones, tone_spacing_khz=spacing_khz)
            yield _channel(sweep, choice, recording, spacing_khz, notes)
        return
    recording = choice.source.open()
    if sweep.srs and len(sweep.tone_spacing_khz or ()) != 1:
        raise InputError(
            f"tone_spacing_khz: give the one spacing of the tones in {choice.label}, from which "
            "each SRS configuration takes its comb."
        )
    if sweep.tone_spacing_khz is None:
        notes.append(
            f"{choice.label} cannot tell its tone spacing, so the default of "
            f"{spacings_khz[0]:g} kHz is assumed. Set tone_spacing_khz."
        )
    for spacing_khz in spacings_khz:
        yield _channel(sweep, choice, recording, spacing_khz, notes)


def on_comb(channel: Channel, srs: Srs) -> Channel:
    """Return a file's channel on the tones of a configuration, which start at the file's first."""
    spacing_khz = channel.settings["tone_spacing_khz"]
    step, rest = divmod(srs.tone_spacing_khz, spacing_khz)
    if rest or (thinned := channel.source._thinned(int(step))).tones < srs.tones:
        raise InputError(
            f"needs {srs.tones} tones {srs.tone_spacing_khz:g} kHz apart, which are not among the "
            f"{channel.source.tones} tones of {channel.settings['channel']}, {spacing_khz:g} kHz "
            "apart."
        )
    return replace(channel, source=thinned, identity=thinned.identity)


def _on_tracking(sweep: Sweep, choice: ChannelChoice) -> Iterator[str]:
    """Yield a warning for each estimator that tracks, or refuse one that has nothing to track."""
    harm = "the recording's own noise for errors of phase and timing, which can cost over 10 dB"
    has_errors = any(sweep.phase_error_deg + sweep.timing_error_ns)
    for entry in sweep.estimator:
        if entry.is_built_in and getattr(entry.estimator, "track_phase", False):
            if choice.source.align and not has_errors:
                raise InputError(
                    f"estimator: {entry.label} has nothing to track in {choice.label}, since "
                    f"align = true has removed the radio's errors. It would take {harm}. Leave out "
                    "track_phase."
                )
            yield (
                f"On {choice.label}, {entry.label} may take {harm}. Keep snr_db below the "
                "recording's own SNR."
            )


def _channel(
    sweep: Sweep, choice: ChannelChoice, recording: Recording, spacing_khz: float, notes: list[str]
) -> Channel:
    fixed = {"tones": recording.tones, "antennas": recording.antennas}
    for axis, count in fixed.items():
        used = any(axis in axes_of(other) for other in sweep.channel)
        if not used and getattr(sweep, axis) not in (None, (count,)):
            raise InputError(f"{axis}: {recording.source.name} has {count}. Leave {axis} out.")
    spacing_khz *= recording.tone_step
    found = recording.limits(spacing_khz)
    notes += [*recording.findings.notes, *found.notes]
    return Channel(
        settings=blank_settings(choice) | fixed | {"tone_spacing_khz": spacing_khz},
        source=recording,
        identity=recording.identity,
        draws=recording.identity,
        limits={name: getattr(found, name) for name in LIMITS} | choice.limits,
        hazards=recording.findings.hazards,
        series=recording.series if max(recording.series) > 1 else (),
    )
