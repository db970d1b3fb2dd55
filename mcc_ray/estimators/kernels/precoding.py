"""Each user's SINR under regularized zero forcing, for a vector of tones at a time."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcc_ray.common.compiled import jit
from mcc_ray.estimators.kernels import algebra
from mcc_ray.estimators.kernels.algebra import Complex
from mcc_ray.estimators.kernels.lanes import (
    DOUBLE_LANES,
    LANES,
    Array,
    Flow,
    Index,
    aligned_zeros,
    emitted,
)

# Keeps E E^H invertible when estimates are so large that the regularization is lost in rounding.
_LOADING = 1e-13
_TINY = 1e-300
_TILE = [(row, column) for row in range(2) for column in range(2)]


class PrecodingArguments(NamedTuple):
    """float64 arrays. U users and P ports are padded with zeros to even numbers."""

    estimates: Any  # (U, P, 2, lane): E
    truths: Any  # (U, P, 2, lane): H
    noise: Any  # (lane,): the number of users over the downlink SNR
    inverse: Any  # (U, U + 2, 2, lane), scratch
    beams: Any  # (U, P, 2, lane), scratch: W^H
    gains: Any  # (U, U, 2, lane), scratch: H W
    scales: Any  # (U, lane), scratch: one over each beam's squared norm
    sinrs: Any  # (U, lane)


def _emit(flow: Flow, a: PrecodingArguments) -> None:
    users, ports = a.estimates.shape[:2]
    noise = a.noise.load()
    nothing, one = noise.constant(0), noise.constant(1)
    zero = Complex(nothing, nothing)

    def tile(
        target: Array, i: Index, j: Index, count: Index, factors: Callable[..., Sequence[Complex]]
    ) -> None:
        """Set four entries to sums over k of the product of `factors(row, column, k)`."""

        def terms(k: Index) -> list[Any]:
            return [factors(i + row, j + column, k) for row, column in _TILE]

        totals = algebra.sums(flow, 0, count, [zero] * 4, terms)
        for (row, column), total in zip(_TILE, totals, strict=True):
            total.store(target[i + row, j + column])

    def rows_by_rows(left: Array, right: Array) -> Callable[..., Sequence[Complex]]:
        return lambda i, j, k: (Complex.at(left[i, k]), Complex.at(right[j, k]).conj())

    def power(entry: Array) -> Any:
        real, imag = entry.load_all()
        return (real * real).plus_product(imag, imag)

    with flow.each(0, users, 2) as i, flow.each(0, i + 2, 2) as j:
        tile(a.inverse, i, j, ports, rows_by_rows(a.estimates, a.estimates))
    with flow.each(0, users) as i:
        entry = a.inverse[i, i, 0]
        entry.store(noise.plus_product(entry.load(), noise.constant(1 + _LOADING)))
    algebra.invert(flow, a.inverse, zero)
    # W is formed outright, so that whatever rounding does, the rate is that of a real precoder.
    with flow.each(0, users, 2) as i, flow.each(0, ports, 2) as p:
        tile(
            a.beams,
            i,
            p,
            users,
            lambda i, p, k: (Complex.at(a.inverse[i, k]), Complex.at(a.estimates[k, p])),
        )
    with flow.each(0, users, 2) as i, flow.each(0, users, 2) as j:
        tile(a.gains, i, j, ports, rows_by_rows(a.truths, a.beams))
    with flow.each(0, users) as j:
        start = [noise.constant(_TINY)]
        (norm,) = flow.fold(0, ports, start, lambda p, sums: [sums[0] + power(a.beams[j, p])])
        a.scales[j].store(one / norm)
    with flow.each(0, users) as i:
        own = power(a.gains[i, i]) * a.scales[i].load()
        zero.store(a.gains[i, i])
        (rest,) = flow.fold(
            0,
            users,
            [noise],
            lambda j, sums: [sums[0].plus_product(power(a.gains[i, j]), a.scales[j].load())],
        )
        a.sinrs[i].store(own / rest)


_REAL, _COMPLEX = (DOUBLE_LANES,), (2, DOUBLE_LANES)
_sinrs = emitted(
    _emit, PrecodingArguments(_COMPLEX, _COMPLEX, _REAL, _COMPLEX, _COMPLEX, _COMPLEX, _REAL, _REAL)
)


@jit
def _run(
    estimates: np.ndarray,
    truths: np.ndarray,
    found: np.ndarray,
    arguments: tuple[np.ndarray, ...],
    lanes: tuple[int, ...],
) -> None:
    users, ports, tones = truths.shape
    width = len(lanes) // 2
    for first in range(0, tones, width):
        count = min(width, tones - first)
        for source, target in ((estimates, arguments[0]), (truths, arguments[1])):
            for user in range(users):
                for port in range(ports):
                    row, parts = source[user, port, first:], target[user, port]
                    for lane in range(count):
                        parts[0, lane], parts[1, lane] = row[lane].real, row[lane].imag
        _sinrs(arguments, lanes)
        found[:, first : first + count] = arguments[7][:users, :count]


def sinrs(estimates: np.ndarray, truths: np.ndarray, snr: float) -> np.ndarray:
    """Return (user, tone) for complex64 channels (user, port, tone) and a linear SNR."""
    users, ports, tones = truths.shape
    u, p = users + users % 2, ports + ports % 2
    shapes = PrecodingArguments(
        (u, p, 2), (u, p, 2), (), (u, u + 2, 2), (u, p, 2), (u, u, 2), (u,), (u,)
    )
    arguments = PrecodingArguments._make(aligned_zeros(*shape, double=True) for shape in shapes)
    arguments.noise[...] = users / snr
    found = np.empty((users, tones))
    _run(estimates, truths, found, tuple(arguments), (0,) * LANES)
    return found
