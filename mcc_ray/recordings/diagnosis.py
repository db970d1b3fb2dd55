"""Telling from the data what is wrong with a channel file, and saying what to do about it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mcc_ray.recordings.description import Description
from mcc_ray.recordings.pieces import Pieces, Slots
from mcc_ray.recordings.survey import spread
from mcc_ray.recordings.symptoms import Motion, ToneSymptoms, motion_of, tone_symptoms

_STRETCHES, _STRETCH_SLOTS = 16, 32
_FEWEST_SLOTS = 4


@dataclass(frozen=True)
class Findings:
    """What the data of a channel file show.

    Attributes:
        recorded_slots: The number of slots in all its recordings.
        dead_slots: How many of them hold zeros or only noise.
        motion: How the slots follow one another, or None if too few are live.
        tones: What is odd along the axis "tone".
        needs_alignment: Whether the slots as stored have their own phase, timing or gain.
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


def diagnose(files: Sequence[Slots], pieces: Pieces, source: Description) -> Findings:
    """Look at some stretches of slots, spread over the files, and at every tone's power."""
    stretches = list(_stretches(files))
    motion = motion_of(stretches)
    rows = np.concatenate([slots.reshape(-1, slots.shape[-1]) for slots, _ in stretches])
    tones = ToneSymptoms()
    if not source.needs_band:
        energies = np.sum([file.layout.place_energies for file in files], axis=0)
        tones = tone_symptoms(energies, rows, source)
    recorded = sum(file.live.size for file in files)
    dead = recorded - sum(int(file.live.sum()) for file in files)
    name, needed = source.name, motion is not None and motion.has_radio_errors

    warnings = list(_tone_warnings(tones, source))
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
    notes = [*warnings, *_repairs(files, pieces, source, dead)]
    if source.align and motion is not None and not (needed or dead or motion.unpredictable > 0.3):
        notes.append(
            f"{name} shows no sign of a radio's errors, so it may not need align = true, which "
            "also changes the Doppler shift that all paths share."
        )
    hazards = [*warnings, *_other_hazards(motion, pieces, name)]
    if (order := files[0].layout.order) and (order.gaps[5:] - order.gaps[:-5] == 5).any():
        hazards.append(
            f"{name} has a wide gap inside its band. If its two sides were sent as separate "
            "channels, as in Wi-Fi, their phases do not join: add one side to skip_tones."
        )
    if not (source.align or needed) and (motion is None or motion.unpredictable_as_stored > 0.3):
        hazards.append(f"If a real radio recorded {name}, it probably needs align = true.")
    found = recorded, dead, motion, tones, needed
    return Findings(*found, tuple(warnings), tuple(notes), tuple(hazards))


def ranges(places: Iterable[int]) -> str:
    """Return rising numbers as a value for `skip_tones`, such as `[0, 1, "123:133"]`."""
    numbers = np.array(list(places), dtype=int)
    parts: list[str] = []
    for run in np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1):
        parts += [f'"{run[0]}:{run[-1]}"'] if len(run) > 3 else map(str, run)
    return f"[{', '.join(parts)}]"


def _stretches(files: Sequence[Slots]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the live slots of some stretches, (antenna, slot, tone), with their numbers."""
    chosen = [files[index] for index in spread(len(files), _STRETCHES)]
    for file in chosen:
        layout, share = file.layout, _STRETCHES // len(chosen)
        heard = np.flatnonzero(file.live.any(axis=1))
        recordings = heard[spread(len(heard), share)].tolist()
        for recording in recordings:
            live = np.flatnonzero(file.live[recording])
            firsts = live[: max(1, len(live) - _STRETCH_SLOTS + 1) : _STRETCH_SLOTS]
            for first in firsts[spread(len(firsts), share // len(recordings))].tolist():
                slots = range(first, min(first + _STRETCH_SLOTS, layout.slots))
                one = range(recording, recording + 1)
                values = layout.read(one, spread(layout.antennas, 4), slots)[0]
                times = np.flatnonzero(file.live[recording, slots] & values.any(axis=(0, 2)))
                yield values[:, times], times


def _tone_warnings(tones: ToneSymptoms, source: Description) -> Iterator[str]:
    name = source.name
    remedy = (
        'If it holds taps, name it "delay" and set tap_spacing_ns. If it holds path gains, name '
        'it "path" and set delays.'
    )
    if tones.like_taps:
        yield (
            f'The axis "tone" of {name} does not look like tones: most of the power lies in a few '
            f"of its entries. {remedy} If those are junk, list them in skip_tones."
        )
    elif tones.unrelated:
        yield (
            f'Neighbouring entries on the axis "tone" of {name} hardly resemble each other. '
            f"{remedy} Otherwise check the order of `axes`; the file may also be mostly noise, or "
            "have its tones too far apart for its delays."
        )
    if tones.odd:
        listed = ranges(sorted({*tones.odd, *map(int, source.skip_tones)}))
        yield (
            f"{name} seems to have {_counted(len(tones.odd), 'null or junk tone')}, which would be "
            f"scored as part of the channel. Set skip_tones = {listed}."
        )
    if tones.fft_order:
        yield f'The tones of {name} seem to start at the carrier. Set tone_order = "fft".'


def _repairs(
    files: Sequence[Slots], pieces: Pieces, source: Description, dead: int
) -> Iterator[str]:
    name = source.name
    if (order := files[0].layout.order) and len(order.gaps):
        yield (
            f"{name} has {_counted(len(order.gaps), 'skipped tone')} inside the band, filled in "
            f"from the tones nearby: {ranges(np.sort(order.places[order.gaps]))}."
        )
    if dead and source.align:
        yield (
            f"{name} has {_counted(dead, 'dead slot')}. Dead slots are filled in from their "
            "neighbours and are never scored."
        )
    if pieces.left_out:
        yield f"Dead slots cost {name} {_counted(pieces.left_out, 'realization')}."
    longest = max(file.layout.slots for file in files)
    if not source.slots_per_realization and longest > min(file.layout.slots for file in files):
        yield (
            f"The files of {name} differ in length, so only the last {pieces.slots} slots of each "
            "are used. Set slots_per_realization to use them all."
        )


def _other_hazards(motion: Motion | None, pieces: Pieces, name: str) -> Iterator[str]:
    if motion is not None and motion.unpredictable > 0.3:
        yield (
            f"Whatever their phase, timing and gain, the slots of {name} do not follow from one "
            f"another: {motion.unpredictable:.0%} of a slot cannot be predicted from those before "
            "it. They may lie too far apart or at uneven times, come from several transmitters, "
            'or be mostly noise. Check also that the axis called "slot" is time.'
        )
    if pieces.slots < _FEWEST_SLOTS:
        yield (
            f"A realization of {name} is too short: with {_counted(pieces.slots, 'slot')}, most "
            "subbands are never sounded."
        )


def _counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"
