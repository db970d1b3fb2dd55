"""Telling from the data what is wrong with a channel file, and saying what to do about it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mcc_ray.recordings.axis_names import PORT_AXES
from mcc_ray.recordings.description import Description, ranges
from mcc_ray.recordings.diagnosis.motion_symptoms import Motion, antennas_differ, motion_of
from mcc_ray.recordings.diagnosis.tone_symptoms import ToneSymptoms, tone_symptoms
from mcc_ray.recordings.layout import repeats
from mcc_ray.recordings.pieces import Pieces
from mcc_ray.recordings.slots import Slots
from mcc_ray.recordings.survey import spread
from mcc_ray.recordings.tones import Band

_STRETCHES, _STRETCH_SLOTS = 16, 32
_FEWEST_SLOTS = 4
# Parts that were scaled into 0 to 1 leave a constant with 75% of the power or more.
_CONSTANT_SHARE = 0.6


@dataclass(frozen=True)
class Findings:
    """What the data of a channel file show.

    Attributes:
        recorded_slots: The number of slots in all its recordings that are not empty.
        dead_slots: How many of them hold zeros or only noise.
        motion: How the slots follow one another, or None if too few are live.
        tones: What is odd along the axis "tone".
        needs_alignment: Whether the slots as stored have their own phase, timing or gain, which
            all antennas share.
        warnings: Sentences on what looks wrong, each with its remedy. A clean file has none.
        notes: The warnings, and sentences on what was left out or filled in.
        hazards: Sentences on what may keep the channel from being recovered, the likeliest first.
    """

    recorded_slots: int
    dead_slots: int
    motion: Motion | None
    tones: ToneSymptoms
    needs_alignment: bool
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    hazards: tuple[str, ...]


def diagnose(files: Sequence[Slots], pieces: Pieces, source: Description, band: Band) -> Findings:
    """Look at some stretches of slots and some snapshots, spread over the files."""
    files = [file for file in files if file.heard_slots]
    stretches = list(_stretches(files))
    motion = motion_of(stretches)
    rows = _snapshots(files)
    tones = ToneSymptoms() if source.needs_band else tone_symptoms(rows, source)
    recorded = sum(file.heard_slots for file in files)
    dead = recorded - sum(int(file.live.sum()) for file in files)
    differ = motion is not None and antennas_differ(stretches, motion)
    name, needed = source.name, motion is not None and motion.has_radio_errors and not differ

    warnings = [*_constant(files, source), *_tone_warnings(tones, source)]
    warnings += [*_wrapping(rows, source), *_copies(stretches, name)]
    if differ:
        ports = [axis for axis in source.used_axes if axis in ("antenna", *PORT_AXES)]
        first = ", ".join(f"{axis} = 0" for axis in ports)
        warnings.append(
            f"Each antenna of {name} has its own phase or timing in each slot, and alignment "
            f"corrects all antennas alike. Use one antenna: set pick = {{ {first} }}"
            + ("." if source.align else " and align = true.")
        )
    if needed and not source.align:
        warnings.append(
            f"Each slot of {name} has its own phase, timing or gain, as a real radio leaves them, "
            "and no pattern can combine such slots. Set align = true to remove them."
        )
    if dead and not source.align:
        warnings.append(
            f"{name} has {_counted(dead, 'dead slot')} among {recorded:,}. With align = true, "
            "dead slots are filled in from their neighbours."
        )
    notes = [*warnings, *_repairs(files, pieces, source, dead), *_wide_band(source, band)]
    if source.static:
        notes.append(
            f"{name} is held still over the window, as static = true asks. An old sounding is then "
            "as good as a new one, so the results say nothing of a terminal that moves."
        )
    is_clean = motion and not (needed or differ or dead or motion.unpredictable > 0.3)
    if source.align and is_clean:
        notes.append(
            f"{name} shows no sign of a radio's errors, so it may not need align = true, which "
            "takes away the motion that all paths share. That can cost fista 2 dB."
        )
    hazards = [*warnings, *_other_hazards(None if differ else motion, pieces, source)]
    is_steady = motion is not None and motion.unpredictable_as_stored <= 0.3
    if not (source.align or source.static or needed or differ or is_steady):
        hazards.append(f"If a real radio recorded {name}, it probably needs align = true.")
    found = recorded, dead, motion, tones, needed
    return Findings(*found, tuple(warnings), tuple(notes), tuple(hazards))


def _snapshots(files: Sequence[Slots]) -> np.ndarray:
    """Return some entries as they are stored, (snapshot, place), from the files of one width."""
    layouts = [files[index].layout for index in spread(len(files), _STRETCHES)]
    parts = [one.sample(16, 2, max(4, 64 // one.recordings // len(layouts))) for one in layouts]
    return np.vstack([part for part in parts if part.shape[1] == parts[-1].shape[1]])


def _stretches(files: Sequence[Slots]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the live slots of some stretches, (antenna, slot, tone), with their numbers."""
    chosen = [files[index] for index in spread(len(files), _STRETCHES)]
    for file in chosen:
        layout, share = file.layout, _STRETCHES // len(chosen)
        heard = np.flatnonzero(file.live.any(axis=1))
        recordings = heard[spread(len(heard), share, layout.users)].tolist()
        for recording in recordings:
            live = np.flatnonzero(file.live[recording])
            firsts = live[: max(1, len(live) - _STRETCH_SLOTS + 1) : _STRETCH_SLOTS]
            for first in firsts[spread(len(firsts), share // len(recordings))].tolist():
                slots = range(first, min(first + _STRETCH_SLOTS, layout.slots))
                one = range(recording, recording + 1)
                values = layout.read(one, spread(layout.antennas, 4), slots)[0]
                times = np.flatnonzero(file.live[recording, slots] & values.any(axis=(0, 2)))
                yield values[:, times], times


def _constant(files: Sequence[Slots], source: Description) -> Iterator[str]:
    mean = np.mean([file.layout.stored_mean for file in files])
    power = np.mean([file.layout.stored_power for file in files])
    share = abs(mean) ** 2 / power
    if share < _CONSTANT_SHARE:
        return
    # Enough decimals that rounding leaves a constant 40 dB below the rest.
    rest = math.sqrt(max(1 - share, 1e-12) * power)
    decimals = 2 - math.floor(math.log10(rest))
    mean += source.complex_offset
    real, imaginary = (round(float(part), decimals) for part in (mean.real, mean.imag))
    yield (
        f"A constant holds {share:.1%} of the power of {source.name}, which makes every estimate "
        "look better. If it is no path but was added, as when the parts are scaled into 0 to 1, "
        "subtract it with `offset`. Give the value that was added if you know it, or else the "
        f"file's mean: offset = [{real:.12g}, {imaginary:.12g}]."
    )


def _tone_warnings(tones: ToneSymptoms, source: Description) -> Iterator[str]:
    name = source.name
    if tones.unlike_tones:
        yield (
            f'The axis "tone" of {name} does not look like tones: its entries do not predict their '
            'neighbours, or a few hold most of the power. If it holds taps, name it "delay" and '
            'set tap_spacing_ns. If it holds path gains, name it "path" and set delays. Otherwise '
            "check the order of `axes`, and list junk in skip_tones; the file may also be mostly "
            "noise, or have its tones too far apart for its delays."
        )
    if tones.odd:
        found = f"has {_counted(len(tones.odd), 'null or junk tone')}, which"
        if tones.comb > 1:
            found = f"is a comb that sounds one tone in {tones.comb}. The others"
        listed = ranges(sorted({*tones.odd, *source.skip_tones}))
        yield f"{name} {found} would be scored as part of the channel. Set skip_tones = {listed}."
    if tones.fft_order:
        yield (
            f"The tones of {name} start at the carrier: its last tones predict its first, and "
            'those in its middle do not join. Set tone_order = "fft".'
        )
    if tones.may_be_fft:
        yield (
            f"{name} has a gap in the middle of its tones, and the data cannot tell their order. "
            'If its writer puts the carrier first and the guard band there, set tone_order = "fft".'
        )
    if tones.jumps:
        others = " and others" if len(tones.jumps) > 8 else ""
        yield (
            f"The channel of {name} jumps after tone {', '.join(map(str, tones.jumps[:8]))}"
            f"{others}, counted from 0: the tones on either side "
            "do not predict each other. If tones are left out there or lie unevenly, give the true "
            "place of each in tone_places. If the two sides were sent as separate channels, as in "
            "Wi-Fi, add one side to skip_tones. If the band's edges meet there, change tone_order."
        )


def _wrapping(rows: np.ndarray, source: Description) -> Iterator[str]:
    if source.frequency_axis != "delay" or source.wrapped_taps or rows.shape[1] < 8:
        return
    powers = np.sum(np.abs(rows) ** 2, axis=0)
    *_, third, last = (part.sum() for part in np.array_split(powers, 4))
    if last > max(3 * third, 1e-4 * powers.sum()):
        yield (
            f"The taps of {source.name} grow again at the end, where they count as late paths. If "
            "they come from an inverse FFT, those are negative delays: set wrapped_taps = "
            f"{len(powers) // 2}."
        )


def _copies(stretches: Sequence[tuple[np.ndarray, np.ndarray]], name: str) -> Iterator[str]:
    found = [repeats(slots) for slots, _ in stretches]
    # A channel that never moves is no fault of a logger.
    if any(one.any() and not one.all() for one in found):
        yield (
            f"{np.concatenate(found).mean():.0%} of the slots of {name} that were looked at are "
            "identical to the one before. If a logger wrote packets more than once, set "
            "drop_repeats = true, and let sample_interval_ms be the time between different packets."
        )


def _wide_band(source: Description, band: Band) -> Iterator[str]:
    if (spacing_ns := source.tap_spacing_ns) and band.tones > (most := band.most_tones(spacing_ns)):
        yield (
            f"The taps of {source.name} describe {1e3 / spacing_ns:.4g} MHz, so the channel "
            f"repeats itself within the {band.tones * band.tone_spacing_khz / 1e3:.4g} MHz of "
            f"{band.tones} tones. At {band.tone_spacing_khz:g} kHz, tones = {most} fits."
        )


def _repairs(
    files: Sequence[Slots], pieces: Pieces, source: Description, dead: int
) -> Iterator[str]:
    name, order = source.name, files[0].layout.order
    if order and order.step > 1:
        yield f"The {order.tones} tones of {name} are used at {order.step} times tone_spacing_khz."
    if order and len(order.filled):
        kind = "missing tone" if source.tone_places else "skipped tone"
        yield (
            f"{name} has {_counted(len(order.filled), kind)} inside the band, filled in from the "
            f"tones nearby: {ranges(order.filled)}."
        )
    empty = int(pieces.is_empty.sum())
    if empty:
        kind = "drop" if pieces.numbers.shape[1] > 1 else "recording"
        yield f"{name} has {_counted(empty, kind)} of zeros only, which cannot be scored."
    if dead and source.align:
        yield (
            f"{name} has {_counted(dead, 'dead slot')}. Dead slots are filled in from their "
            "neighbours and are never scored."
        )
    if pieces.left_out:
        yield f"Dead slots cost {name} {_counted(pieces.left_out, 'realization')}."
    longest = max(file.layout.slots for file in files)
    shortest = min(file.layout.slots for file in files)
    if longest > shortest and source.files_are_users:
        yield (
            f"The files of {name} differ in length. They are taken to end at the same time, and "
            f"only the last {shortest} slots of each are used."
        )
    elif longest > shortest and not source.slots_per_realization:
        yield (
            f"The files of {name} differ in length, so only the last {pieces.slots} slots of each "
            "are used. Set slots_per_realization to use them all."
        )


def _other_hazards(motion: Motion | None, pieces: Pieces, source: Description) -> Iterator[str]:
    name = source.name
    if motion is not None and motion.unpredictable > 0.3:
        yield (
            f"Whatever their phase, timing and gain, the slots of {name} do not follow from one "
            f"another: {motion.unpredictable:.0%} of a slot cannot be predicted from those before "
            "it. They may lie too far apart or at uneven times, come from several transmitters, "
            'or be mostly noise. Check also that the axis called "slot" is time.'
        )
    if pieces.slots < _FEWEST_SLOTS and not source.static:
        remedy = " If the channel stands still, set static = true." if pieces.slots == 1 else ""
        yield (
            f"A realization of {name} is too short: with {_counted(pieces.slots, 'slot')}, most "
            f"subbands are never sounded.{remedy}"
        )


def _counted(count: int, thing: str) -> str:
    return f"1 {thing}" if count == 1 else f"{count:,} {thing}s"
