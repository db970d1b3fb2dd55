"""Levinson's recursion, for one Hermitian positive definite Toeplitz matrix in each lane."""

from typing import Any, NamedTuple

import numpy as np

from mcc_ray.common.compiled import jit
from mcc_ray.estimators.kernels.algebra import Complex
from mcc_ray.estimators.kernels.lanes import (
    DOUBLE_LANES,
    LANES,
    Array,
    Flow,
    Index,
    Vector,
    aligned_zeros,
    emitted,
)


class _Systems(NamedTuple):
    columns: Any  # (group, n, 2, lane)
    sides: Any  # (group, side, n, 2, lane)
    solutions: Any  # Like `sides`, and zero at first.
    predictors: Any  # Like `columns`, and zero at first.


def solve(columns: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Take first columns (matrix, n) and right-hand sides (matrix, side, n) to the solutions."""
    count, groups = len(columns), -(-len(columns) // DOUBLE_LANES)

    def in_lanes(values: np.ndarray) -> np.ndarray:
        # Spare lanes repeat the last matrix.
        padded = values[np.minimum(np.arange(groups * DOUBLE_LANES), count - 1)]
        lanes = aligned_zeros(groups, *values.shape[1:], 2, double=True)
        by_lane = np.moveaxis(lanes, -1, 1)
        by_lane[...] = np.ascontiguousarray(padded).view(float).reshape(by_lane.shape)
        return lanes

    solutions = aligned_zeros(groups, *sides.shape[1:], 2, double=True)
    predictors = aligned_zeros(groups, columns.shape[1], 2, double=True)
    _solve((in_lanes(columns), in_lanes(sides), solutions, predictors), (0,) * LANES)
    by_matrix = np.ascontiguousarray(np.moveaxis(solutions, -1, 1)).view(complex)
    return by_matrix.reshape(-1, *sides.shape[1:])[:count]


def _write(flow: Flow, arrays: _Systems) -> None:
    """Emit the sum over the orders of `b b^H side / error`, with b the backward predictor."""
    groups, sides, size = arrays.sides.shape[:3]
    with flow.each(0, groups) as group:
        column, predictor = arrays.columns[group], arrays.predictors[group]
        one = column[0, 0].load().constant(1)

        def use(order: Index, carried: list[Vector]) -> list[Vector]:
            (error,) = carried
            with flow.each(0, sides) as side:
                solution = arrays.solutions[group, side]
                weight = _convolved(flow, predictor, arrays.sides[group, side], order)
                weight *= one / error
                with flow.each(0, order + 1) as i:
                    backward = Complex.at(predictor[order - i]).conj()
                    Complex.at(solution[i]).plus_product(weight, backward).store(solution[i])
            # After the last order there is no lag left to add, and the result goes unused.
            longer = (order + 1).at_most(size - 1)
            reflection = _convolved(flow, predictor, column, longer) * (-one / error)
            with flow.each(0, longer // 2 + 1) as i:
                low, high = Complex.at(predictor[i]), Complex.at(predictor[longer - i])
                low.plus_product(reflection, high.conj()).store(predictor[i])
                high.plus_product(reflection, low.conj()).store(predictor[longer - i])
            return [error * (one - (reflection * reflection.conj()).real)]

        predictor[0, 0].store(one)
        flow.fold(0, size, [column[0, 0].load()], use)


def _convolved(flow: Flow, first: Array, second: Array, place: Index) -> Complex:
    """Return the sum of `first[place - i] * second[i]`, in four parts that need not wait."""

    def add(i: Index, parts: list[Vector]) -> list[Vector]:
        left, right = first[place - i].load_all(), second[i].load_all()
        pairs = [(one, other) for one in left for other in right]
        return [part.plus_product(*pair) for part, pair in zip(parts, pairs, strict=True)]

    parts = flow.fold(0, place + 1, [first[0, 0].load().constant(0)] * 4, add)
    return Complex(parts[0] - parts[3], parts[1] + parts[2])


_emit = emitted(_write, _Systems(*[(2, DOUBLE_LANES)] * 4))


@jit
def _solve(arrays: tuple[np.ndarray, ...], lanes: tuple[int, ...]) -> None:
    _emit(arrays, lanes)
