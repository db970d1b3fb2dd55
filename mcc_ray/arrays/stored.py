"""Arrays on disk that are read in pieces, whatever their format."""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

Index = tuple[slice, ...]
"""One slice for each axis, each with its start, stop and a positive step."""

Opener = Callable[[], AbstractContextManager[IO[Any]]]

_BLOCK_ENTRIES = 2**20
_MAPPED_BYTES = 2**25
_PART_NAMES = (("real", "imag"), ("r", "i"), ("re", "im"))


@dataclass(frozen=True)
class Stored:
    """One array of a file, with its axes in the order that its author saw.

    Attributes:
        shape: The length of each axis.
        dtype: The type of the entries as they are stored.
        fetch: Reads an index in the order of storage, where the last axis varies fastest.
        reverse: Whether that order is the opposite of the author's, as in MATLAB and Fortran.
        matlab: Whether MATLAB may have dropped trailing axes of length 1.
        chunks: The shape of the pieces that are compressed together, in the order of storage.
        least_shape: For a cell or struct array, the part of `shape` that every cell fills.
        linked: Other files that hold the entries, through HDF5's links or virtual datasets.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    fetch: Callable[[Index], np.ndarray]
    reverse: bool = False
    matlab: bool = False
    chunks: tuple[int, ...] | None = None
    least_shape: tuple[int, ...] | None = None
    linked: tuple[Path, ...] = ()

    @property
    def size(self) -> int:
        """The number of entries."""
        return math.prod(self.shape)

    @property
    def is_complex(self) -> bool:
        """Whether the entries are complex numbers, or pairs named as their two parts."""
        return self.dtype.kind == "c" or _parts(self.dtype) is not None

    def whole(self) -> np.ndarray:
        """Return all entries in their own number type. Look at `size` first."""
        index = tuple(slice(0, length, 1) for length in self.shape)
        if not self.size:
            return np.zeros(self.shape)
        if self.is_complex:
            return self.read(index)
        return self.fetch(index[::-1]).T if self.reverse else self.fetch(index)

    def read(self, index: Index) -> np.ndarray:
        """Return a piece as complex128, with every axis kept."""
        piece = self.fetch(index[::-1]).T if self.reverse else self.fetch(index)
        parts = _parts(piece.dtype)
        with np.errstate(all="ignore"):  # The caller reports NaN, with its place.
            if parts is None:
                return piece.astype(complex)
            values = np.empty_like(piece, dtype=complex)
            values.real, values.imag = piece[parts[0]], piece[parts[1]]
        return values

    def blocks(self, within: Index) -> Iterator[Index]:
        """Cut a box into pieces of bounded size, in the order that is quickest to read."""
        turn = -1 if self.reverse else 1
        within = within[::turn]
        lengths = [part.stop - part.start for part in within]
        steps = [min(pair) for pair in zip(self.chunks or [1] * len(within), lengths, strict=True)]
        for axis in reversed(range(len(steps))):
            grown = steps[axis] * max(1, _BLOCK_ENTRIES // math.prod(steps))
            steps[axis] = min(grown, lengths[axis])
        cuts = [
            [slice(at, min(at + step, part.stop), 1) for at in range(part.start, part.stop, step)]
            for part, step in zip(within, steps, strict=True)
        ]
        return (index[::turn] for index in itertools.product(*cuts))


def dotted(name: str) -> str:
    """Return an array's name with dots between its parts, also where HDF5 has slashes."""
    return name.strip("/").replace("/", ".")


def _parts(dtype: np.dtype) -> tuple[str, str] | None:
    """Return the names of a record's real and imaginary parts, if that is all it holds."""
    names = {name.casefold(): name for name in dtype.names or ()}
    for real, imaginary in _PART_NAMES:
        if set(names) == {real, imaginary} and all(dtype[n].kind in "iuf" for n in names.values()):
            return names[real], names[imaginary]
    return None


@dataclass(frozen=True)
class RawArray:
    """Entries that lie one after the other in a file, from `offset`, the last axis fastest."""

    opened: Opener
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype

    def fetch(self, index: Index) -> np.ndarray:
        """Return a copy of a piece."""
        if self.dtype.hasobject:
            raise ValueError("it holds Python objects, which are never unpickled")
        lengths = [len(range(part.start, part.stop, part.step)) for part in index]
        piece = np.empty(lengths, dtype=self.dtype)
        strides = [math.prod(self.shape[axis + 1 :]) * piece.itemsize for axis in range(piece.ndim)]
        offset = self.offset + sum(p.start * s for p, s in zip(index, strides, strict=True))
        with self.opened() as file:
            _copy(file, offset, [p.step * s for p, s in zip(index, strides, strict=True)], piece)
        return piece


def _copy(file: IO[Any], offset: int, strides: list[int], piece: np.ndarray) -> None:
    """Fill `piece` from the file. Only a short stretch is mapped at a time, to bound memory."""
    span = piece.itemsize + sum((n - 1) * s for n, s in zip(piece.shape, strides, strict=True))
    if span <= _MAPPED_BYTES:
        mapped = np.memmap(file, mode="r", offset=offset, shape=(span,))
        piece[...] = np.ndarray(piece.shape, piece.dtype, mapped, strides=strides)
        return
    axis = next(axis for axis, length in enumerate(piece.shape) if length > 1)
    first, second = np.array_split(piece, 2, axis=axis)
    _copy(file, offset, strides, first)
    _copy(file, offset + first.shape[axis] * strides[axis], strides, second)
