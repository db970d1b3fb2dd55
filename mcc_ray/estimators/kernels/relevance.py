"""EM for the variances of a few atoms' gains, with one beam in each lane."""

from typing import Any, NamedTuple

import numpy as np

from mcc_ray.common.compiled import jit
from mcc_ray.estimators.kernels.algebra import Complex, invert, sums
from mcc_ray.estimators.kernels.lanes import DOUBLE_LANES, LANES, Flow, aligned_zeros, emitted


class _Posteriors(NamedTuple):
    gram: Any  # (atom, atom, 2), for an even number of atoms.
    correlations: Any  # (group, atom, 2, lane)
    variances: Any  # (group, atom, lane)
    means: Any  # Like `correlations`.
    matrix: Any  # (atom, atom + 2, 2, lane)


def posterior_mean(
    gram: np.ndarray, correlations: np.ndarray, variances: np.ndarray, steps: int
) -> np.ndarray:
    """Return the expected gains, (beam, atom), after so many updates of their variances.

    Args:
        gram: (atom, atom), `A^H A` over the noise variance.
        correlations: (beam, atom), `A^H y` over the noise variance.
        variances: (beam, atom), those to start from. All are positive.
        steps: The number of updates.
    """
    beams, atoms = correlations.shape
    groups, size = -(-beams // DOUBLE_LANES), atoms + atoms % 2
    even = np.zeros((size, size), complex)
    even[:atoms, :atoms] = gram
    arrays = _Posteriors(
        even.view(float).reshape(size, size, 2),
        aligned_zeros(groups, size, 2, double=True),
        aligned_zeros(groups, size, double=True),
        aligned_zeros(groups, size, 2, double=True),
        aligned_zeros(size, size + 2, 2, double=True),
    )
    group, lane = np.divmod(np.arange(beams), DOUBLE_LANES)
    arrays.correlations[group, :atoms, 0, lane] = correlations.real
    arrays.correlations[group, :atoms, 1, lane] = correlations.imag
    arrays.variances.fill(1)
    arrays.variances[group, :atoms, lane] = variances
    for _ in range(steps + 1):
        _step(tuple(arrays), (0,) * LANES)
    return arrays.means[group, :atoms, 0, lane] + 1j * arrays.means[group, :atoms, 1, lane]


def _write(flow: Flow, arrays: _Posteriors) -> None:
    """Emit the posterior means for the variances so far, and the next variances."""
    groups, size = arrays.variances.shape[:2]
    matrix, one = arrays.matrix, arrays.variances[0, 0].load().constant(1)
    zero = Complex(one.constant(0), one.constant(0))
    with flow.each(0, groups) as group:
        variances, correlations = arrays.variances[group], arrays.correlations[group]
        with flow.each(0, size) as i:
            with flow.each(0, i + 1) as j:
                Complex.at(arrays.gram[i, j]).store(matrix[i, j])
            matrix[i, i, 0].store(matrix[i, i, 0].load() + one / variances[i].load())
        invert(flow, matrix, zero)
        with flow.each(0, size) as i:
            (mean,) = sums(
                flow,
                0,
                size,
                [zero],
                lambda j: [(Complex.at(matrix[i, j]), Complex.at(correlations[j]))],
            )
            mean.store(arrays.means[group, i])
            variances[i].store((mean * mean.conj()).real + matrix[i, i, 0].load())


_COMPLEX = (2, DOUBLE_LANES)
_emit = emitted(_write, _Posteriors((2,), _COMPLEX, (DOUBLE_LANES,), _COMPLEX, _COMPLEX))


@jit
def _step(arrays: tuple[np.ndarray, ...], lanes: tuple[int, ...]) -> None:
    _emit(arrays, lanes)
