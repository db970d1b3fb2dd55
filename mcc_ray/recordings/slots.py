"""The slots of one file: which are dead, and reading them aligned."""

import numpy as np
from threadpoolctl import threadpool_limits

from mcc_ray.recordings import alignment
from mcc_ray.recordings.layout import Layout, SlotReader

# The slots that are aligned together, and how many of them the stretch before has already fixed.
_STRETCH, _OVERLAP = 48, 12
# Beyond this many slots, a neighbour says nothing about a slot.
_REACH = 16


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
        usual = np.quantile(likeness[self.live], 0.75) if self.heard_slots else 0
        if usual > 0.5:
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
