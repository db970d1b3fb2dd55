"""The search of orthogonal least squares, in single precision.

A step takes the unit vector q, with the weights `b = q^H residual`, out of the residual. An atom's
squared correlation, summed over the beams, then falls by `2 Re(conj(u) w) - |b|^2 |u|^2`, where u
and w are its correlations with q and with `residual conj(b)`. So a step costs two adjoints,
however many beams there are.
"""

from functools import partial

import numpy as np

from mcc_ray.common.compiled import jit
from mcc_ray.estimators.kernels import gains

# The sums are made afresh when the best has fallen to this share of what it was, as it would
# otherwise drown in the rounding of the earlier steps.
_REFRESH = 1e-3
# Once less than this share of an atom's energy is new, it is orthogonalized a second time.
_REPEAT = 0.25
_DEPENDENT = 1e-8
_fused = partial(jit, fastmath={"contract"}, error_model="numpy")


@_fused
def pursue(
    arrays: tuple[np.ndarray, ...],
    lanes: tuple[int, ...],
    inputs: np.ndarray,
    residual: np.ndarray,
    basis: np.ndarray,
    picks: np.ndarray,
    count: int,
    atoms: tuple[np.ndarray, np.ndarray, np.ndarray],
    least_gain: float,
) -> int:
    """Add atoms to the `count` that there are, and return how many there are then.

    Args:
        arrays: `gains.Arrays`, with the denominators as they are before any pick.
        lanes: `LANES` zeros.
        inputs: (slot, window, M), a complex view of the `windows` in `arrays`.
        residual: (beam, slot * M), what the atoms so far leave.
        basis: (atom, slot * M), whose first `count` rows are orthonormal and span those atoms.
        picks: (atom, 2), which receives the Doppler and delay of each new one, in grid steps.
        count: The number of atoms so far.
        atoms: Each slot's first tone; (j, slot), the factor of Doppler +j; and (delay,), that of
            each delay on tone 1.
        least_gain: The search ends below this, or when `picks` is full.
    """
    weights, tables, best = arrays[1], arrays[2], arrays[3]
    first_tones, over_time, roots = atoms
    width, columns = inputs.shape[2], len(roots) // tables.shape[1]
    # Typed values, since Numba would compile a function again for each literal.
    numerator, denominator = np.int64(0), np.int64(1)
    _add_squares(arrays, lanes, inputs, basis[:count], denominator)
    fresh, is_stale = 0.0, True
    conjugate, over_tones = np.empty_like(basis[0]), np.empty_like(inputs[0, 0])
    while count < len(picks):
        if is_stale:
            _add_squares(arrays, lanes, inputs, residual, numerator)
        gain, doppler, delay = _best(tables, best, columns)
        if is_stale:
            fresh = gain
        is_stale = gain < _REFRESH * fresh
        if is_stale:
            continue
        if not gain >= least_gain:
            break

        new = basis[count]
        place = 0
        for tone in range(width):
            over_tones[tone] = roots[place]
            place += delay - (len(roots) if place + delay >= len(roots) else 0)
        for slot in range(len(first_tones)):
            factor = over_time[abs(doppler), slot]
            factor = factor.conjugate() if doppler < 0 else factor
            factor *= roots[first_tones[slot] * delay % len(roots)]
            for tone in range(width):
                new[slot * width + tone] = factor * over_tones[tone]
        if not _orthonormalize(basis[:count], new, conjugate):
            break
        picks[count, 0], picks[count, 1] = doppler, delay
        count += 1

        taken = np.dot(residual, conjugate)
        energy = np.float32(0)
        for beam in range(len(taken)):
            factor, row = taken[beam], residual[beam]
            for i in range(len(new)):
                row[i] -= factor * new[i]
            energy += factor.real**2 + factor.imag**2
            taken[beam] = factor.conjugate()
        # The residual has lost q already, which turns the sign of the term in |u|^2.
        weights[0, 0], weights[0, 1], weights[0, 2] = -energy, 0, -2
        weights[1, 0], weights[1, 1] = -1, 0
        _update(arrays, lanes, inputs, new, np.dot(taken, residual))
    return count


@_fused
def _orthonormalize(basis: np.ndarray, new: np.ndarray, conjugate: np.ndarray) -> bool:
    """Make `new` a unit vector orthogonal to `basis`, if it has such a part, and conjugate it."""
    whole = energy = _conjugated(new, conjugate, 1.0)
    for _ in range(2 if len(basis) else 0):
        overlaps = np.dot(basis, conjugate)
        _conjugated(overlaps, overlaps, 1.0)
        known = np.dot(overlaps, basis)
        for i in range(len(new)):
            new[i] -= known[i]
        energy = _conjugated(new, conjugate, 1.0)
        if energy > _REPEAT * whole:
            break
    if not energy > _DEPENDENT * whole:
        return False
    _conjugated(conjugate, new, 1 / np.sqrt(energy))
    _conjugated(new, conjugate, 1.0)
    return True


@partial(jit, fastmath={"contract", "reassoc"})
def _conjugated(source: np.ndarray, target: np.ndarray, scale: float) -> float:
    """Set `target` to the conjugate of `source` times `scale`, and return the source's energy."""
    energy, factor = 0.0, np.float32(scale)
    for i in range(len(source)):
        real, imag = source[i].real, source[i].imag
        energy += real * real + imag * imag
        target[i] = complex(real * factor, -imag * factor)
    return energy


@_fused
def _add_squares(
    arrays: tuple[np.ndarray, ...],
    lanes: tuple[int, ...],
    inputs: np.ndarray,
    rows: np.ndarray,
    table: int,
) -> None:
    """Make the rows' squared correlations the numerators, or take them from the denominators."""
    weights, parts = arrays[1], arrays[2].reshape(-1, 2, len(lanes))
    for part in range(0 if table else len(parts)):
        for lane in range(len(lanes)):
            parts[part, 0, lane] = 0
    weights.fill(0)
    for row in range(0, len(rows), 2):
        other = min(row + 1, len(rows) - 1)
        weights[table, 0] = -1 if table else 1
        weights[table, 1] = weights[table, 0] * (other - row)
        _update(arrays, lanes, inputs, rows[row], rows[other])


@_fused
def _update(
    arrays: tuple[np.ndarray, ...],
    lanes: tuple[int, ...],
    inputs: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
) -> None:
    width = inputs.shape[2]
    for slot in range(len(first) // width):
        for tone in range(width):
            inputs[slot, 0, tone] = first[slot * width + tone]
            inputs[slot, 1, tone] = second[slot * width + tone]
    gains.update(arrays, lanes)


@_fused
def _best(tables: np.ndarray, best: np.ndarray, columns: int) -> tuple[float, int, int]:
    """Return the largest gain, and its atom's Doppler and delay."""
    by_column, column = best.ravel(), 0
    for other in range(columns):
        if by_column[other] > by_column[column]:
            column = other
    vector, lane = divmod(column, best.shape[1])
    gain, doppler, delay = 0.0, 0, 0
    for j in range(tables.shape[2]):
        for p in range(tables.shape[1]):
            for sign in range(2):
                other = tables[vector, p, j, sign, 0, lane] / tables[vector, p, j, sign, 1, lane]
                if other > gain:
                    gain, doppler, delay = other, -j if sign else j, column + columns * p
    return gain, doppler, delay
