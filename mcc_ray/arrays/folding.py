"""Seeing an array with fewer axes, each of which counts through several of the stored ones."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mcc_ray.arrays.stored import Index


@dataclass(frozen=True)
class Fold:
    """Some axes of an array, counted as one. The last changes fastest. Of none, there is 1 entry.

    Attributes:
        axes: Their positions in the array.
        lengths: Their lengths.
    """

    axes: tuple[int, ...]
    lengths: tuple[int, ...]

    @property
    def size(self) -> int:
        """The number of its entries."""
        return math.prod(self.lengths)

    def numbers(self, index: Index) -> np.ndarray:
        """Return the rising numbers of its entries that lie in a piece of the array, (entry,)."""
        numbers = np.zeros(1, int)
        for axis, length in zip(self.axes, self.lengths, strict=True):
            numbers = np.add.outer(numbers * length, range(length)[index[axis]]).ravel()
        return numbers

    def around(self, numbers: range) -> dict[int, slice]:
        """Return the shortest slices of its axes that hold these entries, by position."""
        if len(self.axes) < 2:
            return dict.fromkeys(self.axes, slice(numbers.start, numbers[-1] + 1, numbers.step))
        slices = {}
        for axis, places in zip(self.axes, np.unravel_index(numbers, self.lengths), strict=True):
            first, last = int(places.min()), int(places.max())
            slices[axis] = slice(first, last + 1, int(np.gcd.reduce(places - first)) or 1)
        return slices


def folded(piece: np.ndarray, folds: Sequence[Fold]) -> np.ndarray:
    """Return a piece of an array with one axis for each fold. Its other axes have the length 1."""
    axes = [axis for fold in folds for axis in fold.axes]
    shape = [math.prod(piece.shape[axis] for axis in fold.axes) for fold in folds]
    return np.moveaxis(piece, axes, range(len(axes))).reshape(shape)


def read_folded(
    read: Callable[[Index], np.ndarray], box: Index, folds: Sequence[Fold], parts: Sequence[range]
) -> np.ndarray:
    """Return some entries along each fold. At most twice as many are read along each.

    Args:
        read: Returns a piece of the array.
        box: The one entry to take on each axis that is in no fold.
        folds: The axes of the result.
        parts: The entries that are wanted of each.
    """
    index = list(box)
    places: dict[int, np.ndarray] = {}
    for at, (fold, part) in enumerate(zip(folds, parts, strict=True)):
        for axis, around in fold.around(part).items():
            index[axis] = around
        if len(fold.axes) < 2:
            continue
        held = fold.numbers(tuple(index))
        if len(held) > 2 * len(part):
            halves = part[: len(part) // 2], part[len(part) // 2 :]
            cut = [[*parts[:at], half, *parts[at + 1 :]] for half in halves]
            return np.concatenate([read_folded(read, box, folds, each) for each in cut], axis=at)
        if len(held) > len(part):
            places[at] = held.searchsorted(part)
    values = folded(read(tuple(index)), folds)
    for at, wanted in places.items():
        values = values.take(wanted, axis=at)
    return values
