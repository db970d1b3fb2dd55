"""A channel file as a sweep's channel."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from mcc_ray.common.errors import InputError
from mcc_ray.recordings.recording import Recording
from mcc_ray.recordings.source import RecordedSource
from mcc_ray.sweep.axis_types import Axis
from mcc_ray.sweep.choices.channel_base import Channel, ChannelChoice, Demands


class RecordedFile(ChannelChoice):
    """A `ChannelFile`. A sweep sets its tones only if it holds taps or paths."""

    has_own_tones = True

    def is_set_by(self, axis: Axis[Any, Any]) -> bool:
        return axis.name == "tone_spacing_khz" or (axis.name == "tones" and self.given.needs_band)

    def channels(self, demands: Demands, notes: list[str]) -> Iterator[Channel]:
        notes += self._on_tracking(demands)
        chosen = list(demands.combinations())
        if self.given.needs_band:
            bands = [(srs.tones, srs.tone_spacing_khz) for srs in demands.srs]
            bands = bands or [(each["tones"], each["tone_spacing_khz"]) for each in chosen]
            for tones, spacing_khz in dict.fromkeys(bands):
                recording = self.given.open(tones=tones, tone_spacing_khz=spacing_khz)
                yield _channel(recording, spacing_khz, demands, notes)
            return
        recording = self.given.open()
        if demands.srs and len(demands.given.get("tone_spacing_khz", ())) != 1:
            raise InputError(
                f"tone_spacing_khz: give the one spacing of the tones in {self.label}, from which "
                "each SRS configuration takes its comb."
            )
        if "tone_spacing_khz" not in demands.given:
            notes.append(
                f"{self.label} cannot tell its tone spacing, so the default of "
                f"{chosen[0]['tone_spacing_khz']:g} kHz is assumed. Set tone_spacing_khz."
            )
        for each in chosen:
            yield _channel(recording, each["tone_spacing_khz"], demands, notes)

    def files(self) -> list[Path]:
        return self.given.files()

    def with_files(self, moved: Mapping[Path, Path]) -> Self:
        return replace(self, given=self.given.with_files(moved))

    def _on_tracking(self, demands: Demands) -> Iterator[str]:
        """Yield a warning for each estimator that tracks, or refuse one with nothing to track."""
        harm = "the recording's own noise for errors of phase and timing, which can cost over 10 dB"
        for tracker in demands.trackers:
            if self.given.align and not demands.has_radio_errors:
                raise InputError(
                    f"estimator: {tracker} has nothing to track in {self.label}, since "
                    f"align = true has removed the radio's errors. It would take {harm}. Leave out "
                    "track_phase."
                )
            yield (
                f"On {self.label}, {tracker} may take {harm}. Keep snr_db below the "
                "recording's own SNR."
            )


def _channel(
    recording: Recording, spacing_khz: float, demands: Demands, notes: list[str]
) -> Channel:
    fixed = {"tones": recording.tones, "antennas": recording.antennas}
    for axis, count in fixed.items():
        if axis not in demands.acting and demands.given.get(axis) not in (None, (count,)):
            raise InputError(f"{axis}: {recording.source.name} has {count}. Leave {axis} out.")
    spacing_khz *= recording.tone_step
    limits = recording.limits(spacing_khz)
    notes += [*recording.findings.notes, *limits.notes]
    source = RecordedSource(recording, spacing_khz, limits)
    return Channel(source, {**fixed, "tone_spacing_khz": spacing_khz})
