"""A MATLAB cell or struct array as one array, whose first axis is the index of the cell."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import partial

import numpy as np

from mcc_ray.arrays.stored import Index, Stored

Session = Callable[[], AbstractContextManager[object]]


def stacked(
    cells: list[dict[str, Stored]], shape: tuple[int, ...], session: Session = nullcontext
) -> Iterator[tuple[str, Stored]]:
    """Yield one array for each name that occurs in the cells. An empty cell reads as zeros.

    Args:
        cells: The arrays in each cell by name, with the last index of `shape` running fastest.
        shape: The shape of the cell array. Its axes of length 1 are dropped.
        session: Keeps the file open while several cells are read.
    """
    outer = tuple(length for length in shape if length != 1) or (1,)
    for name in dict.fromkeys(name for cell in cells for name in cell):
        members = [cell.get(name) for cell in cells]
        members = [None if one is None or 0 in one.shape else one for one in members]
        filled = [one for one in members if one is not None]
        if not filled:
            continue
        # MATLAB drops trailing axes of length 1, so cells may differ in their number.
        rank = max(len(one.shape) for one in filled)
        shapes = np.array([one.shape + (1,) * (rank - len(one.shape)) for one in filled])
        is_complex = any(one.is_complex for one in filled)
        dtype = np.dtype(complex) if is_complex else np.result_type(*{one.dtype for one in filled})
        fetch = partial(_fetch, members, outer, dtype, session)
        largest, least = ((*outer, *ends.tolist()) for ends in (shapes.max(0), shapes.min(0)))
        yield name, Stored(largest, dtype, fetch, matlab=True, least_shape=least)


def _fetch(
    members: list[Stored | None],
    outer: tuple[int, ...],
    dtype: np.dtype,
    session: Session,
    index: Index,
) -> np.ndarray:
    spans = [range(part.start, part.stop, part.step) for part in index]
    inner = index[len(outer) :]
    places = list(itertools.product(*spans[: len(outer)]))
    piece = np.zeros((len(places), *map(len, spans[len(outer) :])), dtype)
    with session():
        for row, place in zip(piece, places, strict=True):
            if (member := members[np.ravel_multi_index(place, outer)]) is not None:
                values = member.read(inner[: len(member.shape)])
                values = values.reshape(values.shape + (1,) * (row.ndim - values.ndim))
                row[tuple(map(slice, values.shape))] = values if dtype.kind == "c" else values.real
    return piece.reshape(tuple(map(len, spans)))
