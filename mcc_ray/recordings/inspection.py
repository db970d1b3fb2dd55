"""A first look at a channel file: its arrays, what they show, and a sweep that suits them."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from mcc_ray.arrays import Stored, reading
from mcc_ray.common.checks import real_number
from mcc_ray.common.errors import InputError, suggest
from mcc_ray.common.files import Location
from mcc_ray.recordings.axis_names import AXES
from mcc_ray.recordings.channel_file import ChannelFile
from mcc_ray.recordings.description import ranges
from mcc_ray.recordings.diagnosis.cell_doubts import other_readings
from mcc_ray.recordings.diagnosis.findings import Findings
from mcc_ray.recordings.finding import arrays_of, channel_names, matching_files
from mcc_ray.recordings.pieces import NO_PATH
from mcc_ray.recordings.recording import Recording
from mcc_ray.recordings.survey import Spectrum
from mcc_ray.recordings.tones import Band

_ASSUMED = {"sample_interval_ms": 5.0, "tone_spacing_khz": 240.0}
_WINDOW = 10
# With fewer recordings than this, the proposed sweep cuts them into pieces.
_ENOUGH_REALIZATIONS = 20
_FEWEST_REALIZATIONS = 6
# By the number of axes that are longer than 1.
_EXAMPLE_AXES = {
    2: "slot,tone",
    3: "antenna,slot,tone",
    4: "realization,antenna,slot,tone",
    5: "realization,user,antenna,slot,tone",
    6: "realization,polarization,column,row,slot,tone",
    7: "realization,user,polarization,column,row,slot,tone",
}


class _Default(int):
    """A number that the caller did not choose."""


_TONES = _Default(408)


@dataclass(frozen=True, kw_only=True)
class Inspection:
    """What `inspect_file` found. Printing it gives the text of `mcc-ray inspect`.

    Without `axes`, only `files` and `arrays` are filled in.

    Attributes:
        files: The files that were matched.
        arrays: The numeric arrays of the first, by name. Each has a `shape` and a `dtype`.
        findings: What the data show under the keys that were given.
        recording: The file, opened under the keys that the findings call for. Its `source` is the
            `ChannelFile` to use in a sweep.
        delay_profile: Its power over the delay in ns.
        doppler_spectrum: Its power over the Doppler shift in Hz.
        facts: The measured figures, as pairs of a title and a text.
        notes: What looks wrong, what was assumed, and what the proposed sweep does about it.
        sweep: The text of a sweep file that is ready to run.
    """

    files: list[Path]
    arrays: dict[str, Stored]
    findings: Findings | None = None
    recording: Recording | None = None
    delay_profile: Spectrum | None = None
    doppler_spectrum: Spectrum | None = None
    facts: tuple[tuple[str, str], ...] = ()
    notes: tuple[str, ...] = ()
    sweep: str = ""

    def __str__(self) -> str:
        first, *others = self.files
        heading = f"{first.name}, the first of {len(self.files)} files," if others else first.name
        rows = [(name or "(no name)", _array_text(one)) for name, one in self.arrays.items()]
        parts = [f"{heading} holds:\n{_table(rows) or '  no numeric array'}"]
        if self.facts:
            parts.append(f"What the data show:\n{_table(self.facts)}")
        parts += ["\n".join(f"Note: {note}" for note in self.notes)] if self.notes else []
        parts += [f"A sweep for it:\n\n{self.sweep.rstrip()}"] if self.sweep else []
        # A name in a file could otherwise steer the terminal.
        return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", "\n\n".join(parts))


def inspect_file(
    file: Location | list[Location],
    *,
    tones: int = _TONES,
    tone_spacing_khz: float | None = None,
    **keys: Any,
) -> Inspection:
    """List a file's arrays and, given its `axes`, say what it needs and propose a sweep.

    Args:
        file: A path, a wildcard or a list of either.
        tones: The number of tones to compute from taps or paths. If it is left out, it is no more
            than the taps can describe.
        tone_spacing_khz: The distance between tones. If it is left out, 240 is assumed.
        **keys: Any keys of `ChannelFile`. If `sample_interval_ms` is left out, 5 is assumed.
            The proposed sweep keeps each key that is given.

    Returns:
        What was found. Print it, or read its attributes.

    Raises:
        InputError: A file cannot be read, or does not agree with the keys.

    Examples:
        >>> import numpy as np
        >>> phases = np.random.default_rng(0).uniform(0, 6.28, (60, 1))
        >>> np.save("log.npy", np.exp(1j * (phases - 0.1 * np.arange(48))))
        >>> found = inspect_file("log.npy", axes=["slot", "tone"], sample_interval_ms=5)
        >>> found.findings.needs_alignment, "align = true" in found.sweep
        (True, True)
    """
    known = [field.name for field in fields(ChannelFile)]
    for key in keys.keys() - set(known):
        raise InputError(f"inspect_file: unknown key {key!r}. {suggest(key, known)}")
    given = {
        k: v for k, v in (keys | {"tone_spacing_khz": tone_spacing_khz}).items() if v is not None
    }
    keys = _ASSUMED | given
    spacing_khz = real_number("tone_spacing_khz", keys.pop("tone_spacing_khz"), above=0)
    source = ChannelFile(file, **keys)
    files = matching_files(source.patterns)
    arrays = arrays_of(files[0])
    if source.axes is None:
        return Inspection(files=files, arrays=arrays, notes=tuple(_ask_for_axes(arrays)))

    band = Band(tones, spacing_khz)
    recording = Recording(source, band)
    findings, notes = recording.findings, list(recording.findings.warnings)
    if source.tap_spacing_ns and tones is _TONES:
        band = replace(band, tones=min(tones, band.most_tones(source.tap_spacing_ns)))
        notes += findings.notes
        recording = Recording(source, band)
    # Junk tones hide everything else, even other junk tones, so they go first.
    for advice in (_for_tones, _for_tones, _for_slots):
        changes = {key: value for key, value in advice(recording).items() if key not in given}
        if (mended := replace(recording.source, **changes)) != recording.source:
            try:
                recording = Recording(mended, band)
            except InputError as error:
                notes.append(f"The sweep below cannot follow that advice: {error}")
            notes += recording.findings.warnings
    assumed = [key for key in _ASSUMED if key not in given]
    if recording.source.static and "sample_interval_ms" in assumed:
        assumed.remove("sample_interval_ms")  # It has no effect.
    if assumed:
        notes.append(
            f"The file cannot tell {' and '.join(assumed)}; see the sweep for what is assumed."
        )
    notes += _uneven_times(files[0], arrays, findings.recorded_slots)
    notes += [*recording.findings.notes, *recording.findings.hazards]
    notes += _on_users(recording)
    if recording.realizations < _FEWEST_REALIZATIONS:
        remedy = "Record for longer, or in more places."
        if "user" in source.used_axes and "realization" not in source.used_axes:
            remedy += ' If its users are separate places, name their axis "realization".'
        notes.append(
            f"Too few realizations to rank patterns: {source.name} gives {recording.realizations}, "
            f"and a verdict takes {_FEWEST_REALIZATIONS}. {remedy}"
        )
    used_khz = spacing_khz * recording.tone_step
    delays = recording.survey.delays.scaled(1e6 / used_khz)
    dopplers = recording.survey.dopplers.scaled(1e3 / source.sample_interval_ms)
    return Inspection(
        files=files,
        arrays=arrays,
        findings=findings,
        recording=recording,
        delay_profile=delays,
        doppler_spectrum=dopplers,
        facts=tuple(_facts(recording, used_khz, delays, dopplers)),
        notes=tuple(dict.fromkeys(notes)),
        sweep=_sweep_text(recording, spacing_khz, assumed),
    )


def _ask_for_axes(arrays: dict[str, Stored]) -> Iterator[str]:
    if not arrays:
        return
    names = channel_names(arrays)
    long = [length for length in arrays[names[0]].shape if length > 1]
    example = _EXAMPLE_AXES[min(max(2, len(long)), max(_EXAMPLE_AXES))]
    yield (
        f"To see more, name each axis that is longer than 1, in order, as in --axes {example}. "
        f"The names are {', '.join(AXES)}. Taps are called delay, and a panel's polarization, "
        "column and row take the place of antenna."
        + (" The index of the cell is the first axis." if arrays[names[0]].least_shape else "")
        + (" Choose the array with --variable." if len(names) > 1 else "")
    )


def _for_tones(recording: Recording) -> dict[str, Any]:
    found = recording.findings.tones
    order = {"tone_order": "fft"} if found.fft_order else {}
    return {"skip_tones": [*recording.source.skip_tones, *found.odd], **order}


def _for_slots(recording: Recording) -> dict[str, Any]:
    is_long = recording.realizations < _ENOUGH_REALIZATIONS and recording.slots >= 2 * _WINDOW
    length = _WINDOW if is_long else None
    return {
        "align": recording.findings.needs_alignment,
        "slots_per_realization": length,
        "static": "slot" not in recording.source.used_axes and not recording.source.align,
    }


def _on_users(recording: Recording) -> Iterator[str]:
    name, users, antennas = recording.source.name, recording.users, recording.antennas
    if users > antennas:
        yield (
            f"{name} has {users} users, and a cell can serve no more users than it has antennas. "
            f"So the sweep has users = {antennas}, and judges no others."
        )
    remedies = list(other_readings(recording._files, recording._pieces))
    if remedies and antennas > 1:
        yield " ".join([f"The sweep reads {name} as one user at a time.", *remedies])


def _uneven_times(path: Path, arrays: dict[str, Stored], slots: int) -> Iterator[str]:
    for name, array in arrays.items():
        if "time" in name.casefold() and array.size == slots > 2 and array.dtype.kind in "iuf":
            with reading(path):
                steps = np.diff(array.whole().astype(float).ravel())
            if (uneven := np.abs(steps - np.median(steps)) > 0.25 * np.median(steps)).any():
                yield (
                    f"By its array {name}, the slots are not evenly spaced: {uneven.sum():,} of "
                    f"{len(steps):,} steps are more than a quarter off the usual "
                    f"{np.median(steps):.6g}. A sweep takes them as even. Put the slots on an even "
                    "grid, with zeros for missing ones, and set align = true."
                )


def _facts(
    recording: Recording, spacing_khz: float, delays: Spectrum, dopplers: Spectrum
) -> Iterator[tuple[str, str]]:
    found, limits = recording.findings, recording.limits(spacing_khz)
    skipped = [int(place) for place in recording.source.skip_tones]
    length = "1 slot" if recording.slots == 1 else f"{recording.slots:,} slots"
    yield "Realizations", f"{recording.realizations:,} of {length}"
    if recording.users > 1:
        missing = int((recording._pieces.numbers == NO_PATH).sum())
        remark = f"; in all, {missing:,} without a path" if missing else ""
        yield "Users", f"{recording.users:,} in each realization{remark}"
    yield "Antennas and tones", f"{recording.antennas} and {recording.tones}"
    if recording.panel:
        yield "Panel", f"{recording.panel.name} (rows x columns x polarizations)"
    yield "Dead slots", f"{found.dead_slots:,} of {found.recorded_slots:,}"
    yield "Dead or junk tones", ranges(skipped) if skipped else "none"
    if motion := found.motion:
        timing_ns = motion.timing_step * 1e6 / spacing_khz
        yield "Phase step", f"{motion.phase_step_deg:.0f} degrees (median from slot to slot)"
        yield "Timing step", f"{timing_ns:.1f} ns"
        yield "Gain step", f"{motion.gain_step_db:.1f} dB, up to {motion.largest_gain_step_db:.1f}"
    yield (
        "Delay spread",
        f"{delays.rms_spread:.1f} ns RMS; paths from {limits.min_delay_ns:.0f} to "
        f"{limits.max_delay_ns:.0f} ns",
    )
    yield (
        "Doppler spread",
        f"{dopplers.rms_spread:.1f} Hz RMS; shifts up to {limits.max_doppler_hz:.1f} Hz",
    )


def _sweep_text(recording: Recording, spacing_khz: float, assumed: list[str]) -> str:
    source = recording.source

    def line(key: str, value: Any) -> str:
        remark = "  # Assumed: put the true value here." if key in assumed else ""
        text = ranges(value) if key in ("skip_tones", "tone_places") else _toml(value)
        return f"{key} = {text}{remark}\n"

    # The paper's k, unless that leaves a subband fewer than three tones.
    sweep = {
        "patterns": ["mcc", "coverage", "3gpp", "random"],
        "k": max(2, min(17, recording.tones // 3)),
        "window": _WINDOW if source.static else min(_WINDOW, recording.slots),
        "interval_ms": source.sample_interval_ms,
        **({"tones": recording.tones} if source.needs_band else {}),
        "tone_spacing_khz": spacing_khz,
    }
    if recording.panel:
        sweep["panel"] = recording.panel.name
    served = min(recording.users, recording.antennas)
    if served > 1:
        sweep |= {"users": served, "metric": "efficiency"}
    paths = [path.absolute().as_posix() for path in source.patterns]
    channel = {"file": paths if paths[1:] else paths[0]} | {
        field.name: getattr(source, field.name)
        for field in fields(source)[1:]
        if getattr(source, field.name) != field.default
    }
    if source.pick:
        channel["pick"] = dict(source.pick)
    lines = [line(*pair) for pair in sweep.items()], [line(*pair) for pair in channel.items()]
    return "\n[channel]\n".join(map("".join, lines))


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (
            f"{k if k.isascii() and k.isalnum() else _toml(k)} = {v}" for k, v in value.items()
        )
        return f"{{ {', '.join(pairs)} }}"
    text = json.dumps(value, ensure_ascii=False)
    return text.removesuffix(".0")


def _array_text(array: Stored) -> str:
    kind = "complex" if array.is_complex else str(array.dtype)
    if array.least_shape is None:
        return f"{array.shape} {kind}"
    ends = zip(array.least_shape, array.shape, strict=True)
    sizes = ", ".join(str(high) if low == high else f"{low} to {high}" for low, high in ends)
    return f"({sizes}) {kind}, in cells"


def _table(rows: Any) -> str:
    width = max((len(title) for title, _ in rows), default=0)
    return "\n".join(f"  {title:{width}}  {text}" for title, text in rows)
