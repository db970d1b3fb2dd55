"""The power that an LMMSE estimate explains, for `LANES` windows at once.

A window's matrix has the covariance of its observations on top, and their covariance with the
wanted band below. Carrying the Cholesky factorization of the top on through the lower rows leaves
`(L^-1 R_yh)^H` there, whose energy is the explained power.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mcc_ray.common.compiled import jit
from mcc_ray.estimators.kernels.lanes import LANES, Array, Flow, Index, Vector, aligned_zeros

# Two columns of this many rows, with their operands, fill the registers.
_ROWS = 4 if LANES == 16 else 2

_Complex = list[Vector]


def explained_power(
    between: np.ndarray, to_wanted: np.ndarray, noise_var: float, windows: np.ndarray
) -> np.ndarray:
    """Return `|L^-1 R_yh|^2` for each window, (window,).

    between: (step in slots, step in subbands + k - 1, rank, rank) complex64, the covariance of an
        older observation with a newer one, without noise. The steps are older less newer.
    to_wanted: (age, subband, target, rank) complex64, that of the wanted band with an observation.
    windows: (window, age), the subbands that were sounded, from 0 to k - 1. They are not checked.
    """
    slots, _, targets, rank = to_wanted.shape
    columns = slots * rank + slots * rank % 2
    matrix = aligned_zeros(columns + targets + _ROWS, columns, 2)
    padded = np.zeros((-(-len(windows) // LANES) * LANES, slots), np.int64)
    padded[: len(windows)] = windows
    explained = np.empty(len(padded))
    tables = _flat(between), _flat(to_wanted)
    _explain(*tables, rank, targets, noise_var, padded, matrix, explained, (0,) * LANES)
    return explained[: len(windows)]


def _flat(table: np.ndarray) -> np.ndarray:
    """Return each block as a row of floats, padded to whole vectors."""
    rows = table.reshape(*table.shape[:2], -1).view(np.float32)
    flat = np.zeros((*rows.shape[:2], -(-rows.shape[2] // LANES) * LANES), np.float32)
    flat[..., : rows.shape[2]] = rows
    return flat


@jit
def _explain(
    between: np.ndarray,
    to_wanted: np.ndarray,
    rank: int,
    targets: int,
    noise_var: float,
    windows: np.ndarray,
    matrix: np.ndarray,
    explained: np.ndarray,
    lanes: tuple[int, ...],  # Its length puts the width into the cache's key.
) -> None:
    slots, k = to_wanted.shape[:2]
    columns = matrix.shape[1]
    picks = np.empty(LANES, np.int64)
    block = np.empty((max(between.shape[2], to_wanted.shape[2]), LANES), np.float32)
    noise = np.full(LANES, noise_var, np.float32)
    power = np.empty(LANES, np.float32)
    for first in range(0, len(windows), LANES):
        sounded = windows[first : first + LANES]
        for age in range(slots):
            for older in range(age, slots):
                for lane in range(LANES):
                    picks[lane] = k - 1 + sounded[lane, older] - sounded[lane, age]
                _gather(between, older - age, picks, block, lanes)
                _place(block, matrix, older * rank, rank, age * rank, rank, lanes)
            for lane in range(LANES):
                picks[lane] = sounded[lane, age]
            _gather(to_wanted, age, picks, block, lanes)
            _place(block, matrix, columns, targets, age * rank, rank, lanes)
        _factor(matrix, targets, noise, power, lanes)
        for lane in range(LANES):
            explained[first + lane] = power[lane]


def _arguments(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Return an intrinsic's arrays and integers in the vocabulary of `lanes`."""
    found: list[Any] = []
    for kind, value in zip(signature.args[:-1], values[:-1], strict=True):
        if isinstance(kind, types.Array):
            array = context.make_array(kind)(context, builder, value)
            shape = [Index(builder, n) for n in cgutils.unpack_tuple(builder, array.shape)]
            found.append(Array(builder, array.data, tuple(shape)))
        else:
            found.append(Index(builder, value))
    return found


def _fixed(array: Array, *lengths: int) -> Array:
    """Return the array with the lengths of its last axes known at compile time."""
    return Array(array.builder, array.pointer, (*array.shape[: -len(lengths)], *lengths))


@intrinsic
def _gather(typing: Any, table: Any, plane: Any, picks: Any, block: Any, lanes: Any) -> Any:
    """`block[:, lane] = table[plane, picks[lane]]`, by transposing squares in registers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        table, plane, picks, block = _arguments(context, builder, signature, values)
        chosen = [Index(builder, builder.load(picks[lane].pointer)) for lane in range(LANES)]
        rows = [table[plane, pick] for pick in chosen]
        zipped = [place // 2 + place % 2 * LANES for place in range(2 * LANES)]
        mask = ir.VectorType(ir.IntType(32), LANES)
        halves = ir.Constant(mask, zipped[:LANES]), ir.Constant(mask, zipped[LANES:])
        with Flow(builder).each(0, table.shape[2], LANES) as start:
            square = [Array(builder, row[start].pointer, (LANES,)).load().value for row in rows]
            for _ in range(LANES.bit_length() - 1):
                pairs = zip(square[: LANES // 2], square[LANES // 2 :], strict=True)
                square = [builder.shuffle_vector(a, b, half) for a, b in pairs for half in halves]
            for place, value in enumerate(square):
                _fixed(block, LANES)[start + place].store(Vector(builder, value))
        return context.get_dummy_value()

    return types.void(table, types.int64, picks, block, lanes), generate


@intrinsic
def _place(
    typing: Any, block: Any, matrix: Any, top: Any, rows: Any, left: Any, columns: Any, lanes: Any
) -> Any:
    """Copy a flat block of `rows` by `columns` complex vectors into the matrix."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        block, matrix, top, rows, left, columns = _arguments(context, builder, signature, values)
        flow, entries = Flow(builder), Array(builder, block.pointer, (0, 2, LANES))
        with flow.each(0, rows) as row, flow.each(0, columns) as column:
            entry = entries[row * columns + column].load_all()
            _fixed(matrix, 2, LANES)[top + row, left + column].store_all(entry)
        return context.get_dummy_value()

    return types.void(block, matrix, *[types.int64] * 4, lanes), generate


@intrinsic
def _factor(typing: Any, matrix: Any, targets: Any, noise: Any, power: Any, lanes: Any) -> Any:
    """Add the noise, factor in place two columns at a time, and sum the lower rows' energy."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        matrix, targets, noise, power = _arguments(context, builder, signature, values)
        flow, matrix, noise_var = Flow(builder), _fixed(matrix, 2, LANES), noise.load()
        columns, zero, one = matrix.shape[1], noise_var.constant(0), noise_var.constant(1)
        power.store(zero)
        with flow.each(0, columns, 2) as column:
            (first, _), (below, second) = _remainders(flow, matrix, column, 2, column)
            # A pivot is at least the noise. Rounding must not take it lower.
            scale = one / (first[0].positive_part() + noise_var).sqrt()
            below = [part * scale for part in below]
            second = _less_product(second, below, below)
            last_scale = one / (second[0].positive_part() + noise_var).sqrt()
            with flow.each(column + 2, columns + targets, _ROWS) as top:
                for row, (left, right) in enumerate(_remainders(flow, matrix, top, _ROWS, column)):
                    left = [part * scale for part in left]
                    right = [part * last_scale for part in _less_product(right, left, below)]
                    matrix[top + row, column].store_all(left)
                    matrix[top + row, column + 1].store_all(right)

            def add(row: Index, sums: list[Vector]) -> list[Vector]:
                parts = matrix[row, column].load_all() + matrix[row, column + 1].load_all()
                return [total.plus_product(p, p) for total, p in zip(sums, parts, strict=True)]

            sums = flow.fold(columns, columns + targets, [zero] * 4, add)
            power.store(power.load() + ((sums[0] + sums[1]) + (sums[2] + sums[3])))
        return context.get_dummy_value()

    return types.void(matrix, types.int64, noise, power, lanes), generate


def _less_product(total: _Complex, first: _Complex, second: _Complex) -> _Complex:
    """Return `total - first * conj(second)`."""
    real = total[0].plus_product(-first[0], second[0]).plus_product(-first[1], second[1])
    imaginary = total[1].plus_product(-first[1], second[0]).plus_product(first[0], second[1])
    return [real, imaginary]


def _remainders(
    flow: Flow, matrix: Array, top: Index, rows: int, column: Index
) -> list[tuple[_Complex, _Complex]]:
    """Return two columns of some rows, less what the columns before them account for."""
    places = [(row, step) for row in range(rows) for step in range(2)]

    def update(earlier: Index, sums: list[Vector]) -> list[Vector]:
        own = [matrix[top + row, earlier].load_all() for row in range(rows)]
        pivots = [matrix[column + step, earlier].load_all() for step in range(2)]
        return [
            part
            for at, (row, step) in enumerate(places)
            for part in _less_product(sums[2 * at : 2 * at + 2], own[row], pivots[step])
        ]

    given = [part for row, step in places for part in matrix[top + row, column + step].load_all()]
    sums = flow.fold(0, column, given, update)
    return [(sums[at : at + 2], sums[at + 2 : at + 4]) for at in range(0, 4 * rows, 4)]
