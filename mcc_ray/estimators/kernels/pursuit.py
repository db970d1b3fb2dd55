"""Picks the atom with the largest gain, and takes it out of the residual, in single precision.

A *signal* here is (2, vector, lane): the real and imaginary parts of a flattened window.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from mcc_ray.common.compiled import jit
from mcc_ray.estimators.kernels.algebra import Complex
from mcc_ray.estimators.kernels.lanes import LANES, Array, Flow, Index, Vector, emitted


class StepArrays(NamedTuple):
    """What `take_out` works on.

    Attributes:
        windows: Two signals. The first holds an atom, and receives q, the unit vector along its
            new part. With `b = q^H residual`, the second receives `conj(b)` times what is left.
        basis: The signals q of the earlier atoms.
        residual: A signal for each beam, which loses its part along q.
        energies: (2, lane), which receives that of the atom's new part, and `|b|^2`.
    """

    windows: Any
    basis: Any
    residual: Any
    energies: Any


def _write(flow: Flow, arrays: StepArrays) -> None:
    """Emit a step of modified Gram-Schmidt."""
    new, mixed, size = arrays.windows[0], arrays.windows[1], arrays.windows.shape[2]
    zero = arrays.energies[0].load().constant(0)

    def inner(first: Array, second: Array) -> Complex:
        def add(i: Index, parts: list[Vector]) -> list[Vector]:
            pairs = [(first[a, i].load(), second[b, i].load()) for a in range(2) for b in range(2)]
            return [part.plus_product(*pair) for part, pair in zip(parts, pairs, strict=True)]

        parts = flow.fold(0, size, [zero] * 4, add)
        return Complex(_total(parts[0] + parts[3]), _total(parts[1] - parts[2]))

    with flow.each(0, arrays.basis.shape[0]) as earlier:
        overlap = Complex(zero, zero) - inner(arrays.basis[earlier], new)
        with flow.each(0, size) as i:
            _put(new, i, _at(new, i).plus_product(overlap, _at(arrays.basis[earlier], i)))
    energy = inner(new, new).real
    scale = zero.constant(1) / (energy + zero.constant(1e-30)).sqrt()
    with flow.each(0, size) as i:
        _put(new, i, _at(new, i) * scale)
        _put(mixed, i, Complex(zero, zero))

    def take(beam: Index, taken: list[Vector]) -> list[Vector]:
        residual = arrays.residual[beam]
        weight = inner(new, residual)
        negative, conjugate = Complex(zero, zero) - weight, weight.conj()
        with flow.each(0, size) as i:
            left = _at(residual, i).plus_product(negative, _at(new, i))
            _put(residual, i, left)
            _put(mixed, i, _at(mixed, i).plus_product(conjugate, left))
        return [taken[0] + (weight * conjugate).real]

    arrays.energies.store_all([energy, *flow.fold(0, arrays.residual.shape[0], [zero], take)])


def _at(signal: Array, i: Index) -> Complex:
    return Complex(signal[0, i].load(), signal[1, i].load())


def _put(signal: Array, i: Index, value: Complex) -> None:
    signal[0, i].store(value.real)
    signal[1, i].store(value.imag)


def _total(vector: Vector) -> Vector:
    """Return the sum over the lanes, in every lane."""
    for bit in range(LANES.bit_length() - 1):
        partners = [lane ^ (1 << bit) for lane in range(LANES)]
        order = ir.Constant(ir.VectorType(ir.IntType(32), LANES), partners)
        swapped = vector.builder.shuffle_vector(vector.value, vector.value, order)
        vector += Vector(vector.builder, swapped)
    return vector


_emit = emitted(_write, StepArrays((LANES,), (LANES,), (LANES,), (2, LANES)))


@jit
def take_out(arrays: tuple[np.ndarray, ...], lanes: tuple[int, ...]) -> None:
    """Do what `StepArrays` describes, given those as a tuple, and `LANES` zeros."""
    _emit(arrays, lanes)


@jit
def pick(
    tables: np.ndarray,
    column: int,
    first_tones: np.ndarray,
    over_time: np.ndarray,
    roots: np.ndarray,
    over_tones: np.ndarray,
    atom: np.ndarray,
) -> tuple[float, int, int]:
    """Return the largest gain at the delays `column + R p`, and its Doppler and delay.

    Args:
        tables: Those of `gains.GainArrays`.
        column: The r that holds the largest gain.
        first_tones: (slot,), where each slot's subband begins.
        over_time: (Doppler, slot), each Doppler's factor, with the negative ones last.
        roots: (delay,), the factor of each delay on tone 1.
        over_tones: (2, M), room for the atom's factor over a subband.
        atom: (2, at least slot * M), which receives the atom.
    """
    _, rows, dopplers, _, _, lanes = tables.shape
    period, width = roots.shape[0], over_tones.shape[1]
    vector, lane = column // lanes, column % lanes
    gain, doppler, delay = 0.0, 0, 0
    for j in range(dopplers):
        for p in range(rows):
            for sign in range(2):
                other = tables[vector, p, j, sign, 0, lane] / tables[vector, p, j, sign, 1, lane]
                if other > gain:
                    gain, doppler, delay = other, j - 2 * sign * j, column + period // rows * p
    for tone in range(width):
        root = roots[tone * delay % period]
        over_tones[0, tone], over_tones[1, tone] = root.real, root.imag
    for slot in range(first_tones.shape[0]):
        factor = over_time[doppler, slot] * roots[first_tones[slot] * delay % period]
        for tone in range(width):
            # Without a sign, Numba need not look for a negative index, and uses vectors.
            place = np.uint64(slot * width + tone)
            real, imag = over_tones[0, tone], over_tones[1, tone]
            atom[0, place] = factor.real * real - factor.imag * imag
            atom[1, place] = factor.real * imag + factor.imag * real
    return gain, doppler, delay
