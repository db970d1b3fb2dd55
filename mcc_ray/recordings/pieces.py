"""Cutting recordings into realizations, around their dead slots.

A *drop* is the recordings of the users of one cell, or a single recording if the file names no
users. It is cut into one realization or more, at the same times for all its users. A *piece* is
one user's part of a realization.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcc_ray.common.errors import InputError
from mcc_ray.recordings.description import Description
from mcc_ray.recordings.slots import AlignedSlots, Slots

VERSION = 1
"""Raise it whenever a file that is aligned, or cut around dead slots, would give other samples."""

NO_PATH = -1
"""Stands for the piece of a user who has no live slot in a realization."""

_LEFT_OUT = -2
# A piece's level and delay are set by at most this many of its last slots.
_ANCHOR_SLOTS = 256


@dataclass(frozen=True)
class Pieces:
    """Where each piece lies. They are numbered by realization, and then by user.

    Attributes:
        slots: The length of every piece.
        file: The index of its file, (piece,).
        recording: Its recording in that file, (piece,).
        start: Its first slot in that recording, (piece,).
        numbers: Each user's piece or `NO_PATH`, (realization, user).
        drop: The number of each realization's drop, (realization,).
        is_empty: Whether a drop holds only zeros, (drop,).
        is_cut_up: Whether any drop is long enough for several realizations.
        moved: Whether they were cut around dead slots.
        left_out: How many realizations were lost that way, those of empty drops aside.
    """

    slots: int
    file: np.ndarray
    recording: np.ndarray
    start: np.ndarray
    numbers: np.ndarray
    drop: np.ndarray
    is_empty: np.ndarray
    is_cut_up: bool
    moved: bool
    left_out: int

    @property
    def realization(self) -> np.ndarray:
        """That of each piece, (piece,)."""
        return np.nonzero(self.numbers != NO_PATH)[0]

    def cells(self, users: int) -> np.ndarray:
        """Return the pieces of the cells with so many users, (cell, user). Some user has a path.

        If the file names users, a cell is the first ones of a realization. Otherwise it is
        consecutive realizations, as the file counts them: an empty one keeps its place.
        """
        if self.numbers.shape[1] > 1:
            cells = self.numbers[:, :users]
        else:
            row = self.numbers[:, 0]
            if not self.is_cut_up:
                row = np.where(self.is_empty, NO_PATH, _LEFT_OUT)
                row[self.drop] = self.numbers[:, 0]
            cells = row[: len(row) // users * users].reshape(-1, users)
        return cells[(cells != NO_PATH).any(axis=1) & (cells != _LEFT_OUT).all(axis=1)]


def run_lengths(drops: np.ndarray) -> tuple[int, ...]:
    """Return how many realizations each drop gives, from their rising drops, (realization,)."""
    return tuple(np.unique(drops, return_counts=True)[1].tolist())


def cut(files: Sequence[Slots], source: Description) -> Pieces:
    """Cut the drops into realizations, in which no piece ends in a dead slot."""
    for each in files:
        if (source.slots_per_realization or 0) > each.layout.slots:
            raise InputError(
                f"{each.layout.path}: slots_per_realization: {source.slots_per_realization} is "
                f"more than its {each.layout.slots} slots."
            )
    file, recording = _drops(files, source)
    recorded = np.array([each.layout.slots for each in files])[file]
    # The slots of all recordings in one row, and where each recording ends in it: (drop, user).
    live = np.concatenate([each.live.ravel() for each in files])
    ends = np.cumsum([0, *(each.live.size for each in files)])[file] + (recording + 1) * recorded
    shared = recorded.min(axis=1)
    length = source.slots_per_realization or int(shared.min())
    counts = shared // length if source.slots_per_realization else np.ones(len(shared), int)

    # Recordings of unequal lengths end together, so a realization is placed by how long before
    # that end it starts.
    drop = np.repeat(np.arange(len(counts)), counts)
    before_end = (np.cumsum(counts)[drop] - np.arange(len(drop))) * length
    moved = source.align or not live[ends[drop] - before_end[:, None] + length - 1].all()
    if moved:
        length = source.slots_per_realization or _trimmed(files, length)
        places = [
            (number, span - start)
            for number, span in enumerate(shared.tolist())
            for start in _starts(
                live[ends[number, :, None] + range(-span, 0)], length, counts[number]
            )
        ]
        if not places:
            raise InputError(
                f"{files[0].layout.path}: dead slots leave no realization of {length} slots. One "
                "must end in a live slot, and two thirds of it must be live. Try a smaller "
                "`slots_per_realization`."
            )
        drop, before_end = np.array(places).T

    has_path = live[ends[drop] - before_end[:, None] + length - 1]
    is_heard = np.concatenate([each.layout.slot_energies.any(axis=1) for each in files])
    firsts = np.cumsum([0, *(len(each.live) for each in files)])
    is_empty = ~is_heard[firsts[file] + recording].any(axis=1)
    return Pieces(
        slots=length,
        file=file[drop][has_path],
        recording=recording[drop][has_path],
        start=(recorded[drop] - before_end[:, None])[has_path],
        numbers=np.where(has_path, has_path.cumsum().reshape(has_path.shape) - 1, NO_PATH),
        drop=drop,
        is_empty=is_empty,
        is_cut_up=bool(counts.max() > 1),
        moved=moved,
        left_out=int(counts[~is_empty].sum()) - len(drop),
    )


def _drops(files: Sequence[Slots], source: Description) -> tuple[np.ndarray, np.ndarray]:
    """Return the index of each user's file, and its recording in that file: (drop, user) each."""
    tables = [np.arange(len(file.live)).reshape(-1, file.layout.users) for file in files]
    # Files lie side by side as users, or else below one another as drops.
    along, counted = (1, "realizations") if source.files_are_users else (0, "users")
    sizes = [table.shape[1 - along] for table in tables]
    for file, size in zip(files, sizes, strict=True):
        if size != sizes[0]:
            raise InputError(
                f"{file.layout.path}: its number of {counted} is {size}, but that of "
                f"{files[0].layout.path.name} is {sizes[0]}. All files must have as many. Save "
                "zeros where a user has no path."
            )
    indices = [np.full(table.shape, index) for index, table in enumerate(tables)]
    return np.concatenate(indices, axis=along), np.concatenate(tables, axis=along)


def anchors(files: Sequence[AlignedSlots], pieces: Pieces) -> np.ndarray:
    """Return a further correction for each piece as a whole, (piece, 3).

    Alignment ties slots to their neighbours only. This gives a realization the mean power 1,
    which its users share as their whole recordings do, and each piece the radio's mean timing.
    Where that timing has wandered off, it is brought back until its mean delay lies within one
    delay spread of the others'.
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
    found[:, 0] += 0.5 * np.log(_levels(files, pieces))
    return found


def _levels(files: Sequence[Slots], pieces: Pieces) -> np.ndarray:
    """Return the power of each piece's recording over the mean in its realization, (piece,)."""
    by_file = [
        (file.layout.slot_energies * file.live).sum(axis=1) / file.live.sum(axis=1).clip(min=1)
        for file in files
    ]
    places = zip(pieces.file, pieces.recording, strict=True)
    powers = np.array([by_file[index][recording] for index, recording in places])
    realization = pieces.realization
    return powers / (np.bincount(realization, powers) / np.bincount(realization))[realization]


def _trimmed(files: Sequence[Slots], length: int) -> int:
    """Return the length of whole recordings without the dead slots at their ends."""
    ends = np.concatenate([f.layout.slots - f.live[:, ::-1].argmax(axis=1) for f in files])
    if length < 100 and len(ends) > 1:
        return length  # Short recordings may have no slot to spare for the window.
    return int(ends[ends >= 0.9 * ends.max()].min(initial=length))


def _starts(live: np.ndarray, length: int, most: int) -> list[int]:
    """Return the first slots of up to `most` realizations of a drop, given (user, slot).

    They are cut from the end, and moved until each user's piece can be scored or has no live slot.
    """
    before = np.zeros((len(live), live.shape[1] + 1), int)
    np.cumsum(live, axis=1, out=before[:, 1:])
    counts = before[:, length:] - before[:, :-length]
    is_scored = live[:, length - 1 :] & (3 * counts >= 2 * length)
    can_start = is_scored.any(axis=0) & (is_scored | (counts == 0)).all(axis=0)
    starts: list[int] = []
    start = len(can_start) - 1
    while start >= 0 and len(starts) < most:
        if can_start[start]:
            starts.append(start)
            start -= length
        else:
            start -= 1
    return starts[::-1]
