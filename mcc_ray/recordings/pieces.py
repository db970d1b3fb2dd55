"""Dead slots, cutting recordings into realizations, and reading those aligned."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from mcc_ray.common.errors import InputError
from mcc_ray.recordings import alignment
from mcc_ray.recordings.description import Description
from mcc_ray.recordings.layout import Layout, SlotReader

VERSION = 1
"""Raise it whenever a file that is aligned, or cut around dead slots, would give other samples."""

# The slots that are aligned together, and how many of them the stretch before has already fixed.
_STRETCH, _OVERLAP = 48, 12
# Beyond this many slots, a neighbour says nothing about a slot.
_REACH = 16
# A realization's level and delay are set by at most this many of its last slots.
_ANCHOR_SLOTS = 256


class Slots:
    """What is known of each slot of one file.

    Attributes:
        layout: The file.
        live: Whether a slot holds a channel, (recording, slot).
        heard_slots: The number of slots in the recordings that hold more than zeros.
    """

    def __init__(self, layout: Layout) -> None:
        from scipy.ndimage import percentile_filter

        self.layout = layout
        around = percentile_filter(layout.slot_energies, 75, size=(1, 17))
        self.live = layout.slot_energies > 1e-5 * around
        self.heard_slots = int(layout.slot_energies.any(axis=1).sum()) * layout.slots


class AlignedSlots(Slots):
    """The same with the radio's errors found, so that slots can be read without them.

    Attributes:
        corrections: What `alignment.corrected` takes, (recording, slot, 3).
        turns: Each corrected slot's sum of `h[n + 1] conj(h[n])`, (recording, slot). Its angle
            tells the mean delay, and its size the spread.
    """

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        energies = layout.slot_energies
        self.turns = np.zeros(energies.shape, complex)
        for recording, read in layout.each_recording():
            for slots in layout.stretches():
                values = read(slots)
                self.turns[recording, slots] = np.vecdot(values[..., :-1], values[..., 1:]).sum(0)
        # A weak slot that keeps its shape is a gain step. One that looks like noise is dead.
        likeness = np.abs(self.turns) / np.where(self.live, energies, np.inf)
        if (usual := np.quantile(likeness[self.live], 0.75)) > 0.5:
            weak = energies < 0.1 * np.quantile(energies, 0.75, axis=1, keepdims=True)
            self.live &= likeness > usual * np.where(weak, 0.5, 0.25)
        self.corrections = np.zeros((*energies.shape, 3))
        with threadpool_limits(1):  # The matrices are so small that threads only wait.
            for recording, read in layout.each_recording():
                self._align(recording, read)
        self.turns *= np.exp(2 * self.corrections[..., 0] + 1j * self.corrections[..., 2])

    def _align(self, recording: int, read: SlotReader) -> None:
        live, found = np.flatnonzero(self.live[recording]), self.corrections[recording]
        held = 1
        for first in range(0, len(live), _STRETCH - _OVERLAP):
            if len(numbers := live[first : first + _STRETCH]) <= held:
                break
            runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > _REACH) + 1)
            slots = [read(range(run[0], run[-1] + 1))[:, run - run[0]] for run in runs]
            times = np.cumsum(np.minimum(np.diff(numbers, prepend=0), _REACH))
            # Starting each stretch at the gain 1 keeps a long drift from overflowing.
            level = found[numbers[0]] * [1, 0, 0]
            fixed = found[numbers[:held]] - level
            found[numbers] = alignment.align(np.concatenate(slots, axis=1), times, fixed) + level
            held = _OVERLAP

    def read(
        self, recording: int, antennas: range, slots: range, anchor: np.ndarray, stop: int | None
    ) -> np.ndarray:
        """Return (antenna, slot, tone), aligned, and with `anchor`, (3,), applied too.

        Dead slots are filled in from the slots before `stop`.
        """
        one, corrections = range(recording, recording + 1), self.corrections[recording]
        values = self.layout.read(one, antennas, slots)[0]
        values = alignment.corrected(values, corrections[slots] + anchor)
        for place in np.flatnonzero(~self.live[recording, slots]):
            time = slots[place]
            first = max(0, time - _REACH)
            near = first + np.flatnonzero(self.live[recording, :stop][first : time + _REACH + 1])
            near = np.sort(near[np.argsort(np.abs(near - time), kind="stable")[:12]])
            values[:, place] = 0
            if len(near):
                around = range(self.layout.antennas), range(near[0], near[-1] + 1)
                known = self.layout.read(one, *around)[0][:, near - near[0]]
                known = alignment.corrected(known, corrections[near] + anchor)
                values[:, place] = alignment.filled(known, near, time)[antennas]
        return values


@dataclass(frozen=True)
class Pieces:
    """Where each realization lies. Each array is (realization,).

    Attributes:
        slots: The length of every realization.
        file: The index of its file.
        recording: Its recording in that file.
        start: Its first slot in that recording.
        moved: Whether they were cut around dead slots.
        left_out: How many realizations were lost that way.
    """

    slots: int
    file: np.ndarray
    recording: np.ndarray
    start: np.ndarray
    moved: bool = False
    left_out: int = 0

    @property
    def series(self) -> tuple[int, ...]:
        """How many realizations each recording gives, in their order."""
        breaks = np.flatnonzero(np.diff(self.file) | np.diff(self.recording)) + 1
        return tuple(np.diff([0, *breaks, len(self.file)]).tolist())


def cut(files: Sequence[Slots], source: Description) -> Pieces:
    """Cut the recordings into realizations, none of which ends in a dead slot."""
    for file in files:
        if (source.slots_per_realization or 0) > file.layout.slots:
            raise InputError(
                f"{file.layout.path}: slots_per_realization: {source.slots_per_realization} is "
                f"more than its {file.layout.slots} slots."
            )
    is_cut = source.slots_per_realization is not None
    length = source.slots_per_realization or min(file.layout.slots for file in files)
    counts = [file.layout.slots // length if is_cut else 1 for file in files]
    even, scored, possible = [], True, 0
    for number, (file, count) in enumerate(zip(files, counts, strict=True)):
        recording, piece = np.divmod(np.arange(len(file.live) * count), count)
        start = file.layout.slots - (count - piece) * length
        even.append([np.full(len(start), number), recording, start])
        scored = scored and file.live[recording, start + length - 1].all()
        possible += len(start)
    if scored and not source.align:
        return Pieces(length, *np.concatenate(even, axis=1))

    length = length if is_cut else _trimmed(files, length)
    places = [
        (number, recording, start)
        for number, (file, count) in enumerate(zip(files, counts, strict=True))
        for recording, live in enumerate(file.live)
        for start in _starts(live, length, count)
    ]
    if not places:
        raise InputError(
            f"{files[0].layout.path}: dead slots leave no realization of {length} slots. One must "
            "end in a live slot, and two thirds of it must be live. Try a smaller "
            "`slots_per_realization`."
        )
    numbers, recordings, starts = np.array(places).T
    return Pieces(length, numbers, recordings, starts, True, possible - len(places))


def anchors(files: Sequence[AlignedSlots], pieces: Pieces) -> np.ndarray:
    """Return a further correction for each realization as a whole, (realization, 3).

    Alignment ties slots to their neighbours only. This gives a realization the mean power 1 and
    the radio's mean timing. Where that timing has wandered off, it is brought back until its mean
    delay lies within one delay spread of the others'.
    """
    found = np.zeros((len(pieces.start), 3))
    turns = np.zeros(len(found), complex)
    places = zip(pieces.file, pieces.recording, pieces.start + pieces.slots, strict=True)
    for number, (index, recording, end) in enumerate(places):
        file, first = files[index], end - min(pieces.slots, _ANCHOR_SLOTS)
        live = recording, first + np.flatnonzero(file.live[recording, first:end])
        gains, _, slopes = file.corrections[live].T
        energy = np.mean(file.layout.slot_energies[live] * np.exp(2 * gains))
        slope = -np.angle(np.exp(1j * slopes).sum())
        found[number] = -0.5 * np.log(energy / file.layout.antennas / file.layout.tones), 0, slope
        turns[number] = file.turns[live].mean() * np.exp(1j * slope) / energy
    spread = np.sqrt(-2 * np.log(np.clip(np.median(np.abs(turns)), 1e-9, 1)))
    astray = np.angle(turns * turns.sum().conj())
    found[:, 2] -= astray - np.clip(astray, -spread, spread)
    return found


def _trimmed(files: Sequence[Slots], length: int) -> int:
    """Return the length of whole recordings without the dead slots at their ends."""
    ends = np.concatenate([f.layout.slots - f.live[:, ::-1].argmax(axis=1) for f in files])
    if length < 100 and len(ends) > 1:
        return length  # Short recordings may have no slot to spare for the window.
    return int(ends[ends >= 0.9 * ends.max()].min(initial=length))


def _starts(live: np.ndarray, length: int, most: int) -> list[int]:
    """Return the first slots of up to `most` pieces, cut from the end and moved off dead slots."""
    before = np.concatenate([[0], np.cumsum(live)])
    starts: list[int] = []
    end = len(live)
    while end >= length and len(starts) < most:
        if live[end - 1] and 3 * (before[end] - before[end - length]) >= 2 * length:
            starts.append(end := end - length)
        else:
            end -= 1
    return starts[::-1]
