"""What a Gaussian model on the delay-Doppler grid says of a window, for a vector of windows.

The covariance is `C = A diag(variances) A^H + noise I`. In the basis of a `Subband`, an
atom's part in a slot is `doppler[slot] * ramp[slot] * atoms[delay]`, and `atoms` is real. So C's
block for two slots is symmetric, a weighted sum of the outer products of `atoms`, and A itself is
never formed.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from mcc_ray.common.compiled import jit
from mcc_ray.estimators.kernels import algebra
from mcc_ray.estimators.kernels.algebra import Complex
from mcc_ray.estimators.kernels.lanes import DOUBLE_LANES, LANES, Array, Flow, Index, emitted

TILE = 4
"""Axes marked + are padded with zeros to a multiple of this."""


class GaussianArguments(NamedTuple):
    """C-contiguous float64 arrays. T slots, R ranks, D delays, J Dopplers, E = R (R + 1) / 2."""

    atoms: Any  # (R, D+)
    outer: Any  # (D, E+): the lower triangle of each atom's outer product
    outer_adjoint: Any  # (E, D+): its transpose, with the diagonal halved
    doppler: Any  # (T, J, 2): the Doppler factor, by age
    wanted: Any  # (J, 2): the same at the time for which the channel is wanted
    ramps: Any  # (T, D, 2, lane), oldest slot first
    noise: Any  # (lane,)
    variances: Any  # (D, J, lane)
    data: Any  # (signal, T * R, 2, lane): windows that share the covariance
    inverse: Any  # (n, n + 2, 2, lane), n being T * R made even: C^-1
    precisions: Any  # (D, J, lane): a^H C^-1 a
    matches: Any  # (D, J, lane): |a^H C^-1 y|^2, summed over the signals
    taps: Any  # (signal, D, 2, lane): the posterior mean at that time
    by_slot: Any  # (T, D, 2, lane), scratch
    by_delay: Any  # (D+, 2, lane), scratch
    entries: Any  # (E+, 2, lane), scratch, with room for R too


class _GaussianEmitter:
    """Writes the code of each step."""

    def __init__(self, flow: Flow, arrays: GaussianArguments) -> None:
        self.flow, self.a = flow, arrays
        self.slots, self.dopplers, _ = arrays.doppler.shape
        self.rank, self.delays = arrays.atoms.shape[0], arrays.outer.shape[0]
        zero = arrays.noise.load().constant(0)
        self.zero = Complex(zero, zero)

    def invert(self) -> None:
        """Build C from the variances, and invert it."""
        flow, a = self.flow, self.a
        with flow.each(0, self.slots) as lag, flow.each(0, self.delays) as d:
            self.total(
                self.dopplers,
                lambda j: (Complex.at(a.doppler[lag, j]).conj(), a.variances[d, j].load()),
            ).store(a.by_slot[lag, d])
        with flow.each(0, self.slots) as t, flow.each(0, t + 1) as s:
            with flow.each(0, self.delays) as d:
                (Complex.at(a.by_slot[t - s, d]) * self.turn(t, s, d)).store(a.by_delay[d])
            self.apply(a.outer, a.by_delay, a.entries)
            with self.block(t, s) as (entry, lower, upper):
                Complex.at(entry).store(lower)
                Complex.at(entry).store(upper)
        with flow.each(0, self.slots * self.rank) as i:
            a.inverse[i, i, 0].store(a.inverse[i, i, 0].load() + a.noise.load())
        algebra.invert(flow, a.inverse, self.zero)

    def weigh(self) -> None:
        """Set `precisions`."""
        flow, a = self.flow, self.a
        with flow.each(0, self.slots) as lag, flow.each(0, self.delays) as d:
            self.zero.store(a.by_slot[lag, d])
        with flow.each(0, self.slots) as t, flow.each(0, t + 1) as s:
            with self.block(t, s) as (entry, lower, upper):
                (Complex.at(lower) + Complex.at(upper)).store(entry)
            self.apply(a.outer_adjoint, a.entries, a.by_delay)
            with flow.each(0, self.delays) as d:
                total = a.by_slot[t - s, d]
                Complex.at(total).plus_product(Complex.at(a.by_delay[d]), self.turn(s, t, d)).store(
                    total
                )
        with flow.each(0, self.delays) as d, flow.each(0, self.dopplers) as j:
            half = self.total(
                self.slots,
                lambda lag: (Complex.at(a.by_slot[lag, d]), Complex.at(a.doppler[lag, j])),
            ).real
            # Every lag but zero also stands for its mirror image.
            a.precisions[d, j].store(half + half - a.by_slot[0, d, 0].load())

    def match(self) -> None:
        """Set `matches` and `taps`."""
        flow, a = self.flow, self.a
        with flow.each(0, self.delays) as d, flow.each(0, self.dopplers) as j:
            a.matches[d, j].store(self.zero.real)
        with flow.each(0, a.data.shape[0]) as signal:
            with flow.each(0, self.slots) as t:
                with flow.each(0, self.rank) as r:
                    row = a.inverse[t * self.rank + r]
                    self.total(
                        self.slots * self.rank,
                        lambda i: (Complex.at(row[i]), Complex.at(a.data[signal, i])),
                    ).store(a.entries[r])
                self.apply(a.atoms, a.entries, a.by_delay)
                with flow.each(0, self.delays) as d:
                    unturned = Complex.at(a.by_delay[d]) * Complex.at(a.ramps[t, d]).conj()
                    unturned.store(a.by_slot[self.slots - 1 - t, d])
            with flow.each(0, self.delays) as d:
                tap = a.taps[signal, d]
                self.zero.store(tap)
                with flow.each(0, self.dopplers) as j:
                    match = self.total(
                        self.slots,
                        lambda t: (Complex.at(a.by_slot[t, d]), Complex.at(a.doppler[t, j]).conj()),
                    )
                    a.matches[d, j].store(a.matches[d, j].load() + (match * match.conj()).real)
                    turned = match * Complex.at(a.wanted[j])
                    Complex.at(tap).plus_product(turned, a.variances[d, j].load()).store(tap)

    def total(self, count: Index, factors: Callable[[Index], tuple[Complex, Any]]) -> Complex:
        return algebra.sums(self.flow, 0, count, [self.zero], lambda i: [factors(i)])[0]

    def turn(self, t: Index, s: Index, delay: Index) -> Complex:
        """Return a delay's phase in slot t's subband against that in slot s's."""
        return Complex.at(self.a.ramps[t, delay]) * Complex.at(self.a.ramps[s, delay]).conj()

    def apply(self, table: Array, source: Array, target: Array) -> None:
        """Set `target = source @ table` for a real table."""
        with self.flow.each(0, table.shape[1], TILE) as first:
            tile = algebra.sums(
                self.flow,
                0,
                table.shape[0],
                [self.zero] * TILE,
                lambda i: [
                    (Complex.at(source[i]), table[i, first + n].load()) for n in range(TILE)
                ],
            )
            for n, value in enumerate(tile):
                value.store(target[first + n])

    @contextmanager
    def block(self, t: Index, s: Index) -> Iterator[tuple[Array, Array, Array]]:
        """Visit each of `entries` with its two places in the block of slots t and s."""
        with self.flow.each(0, self.rank) as p, self.flow.each(0, p + 1) as q:
            row, column, matrix = t * self.rank, s * self.rank, self.a.inverse
            entry = self.a.entries[p * (p + 1) // 2 + q]
            yield entry, matrix[row + p, column + q], matrix[row + q, column + p]


_REAL, _COMPLEX = (DOUBLE_LANES,), (2, DOUBLE_LANES)
_FIXED_AXES = GaussianArguments(
    atoms=(),
    outer=(),
    outer_adjoint=(),
    doppler=(2,),
    wanted=(2,),
    ramps=_COMPLEX,
    noise=_REAL,
    variances=_REAL,
    data=_COMPLEX,
    inverse=_COMPLEX,
    precisions=_REAL,
    matches=_REAL,
    taps=_COMPLEX,
    by_slot=_COMPLEX,
    by_delay=_COMPLEX,
    entries=_COMPLEX,
)
_invert = emitted(lambda flow, arrays: _GaussianEmitter(flow, arrays).invert(), _FIXED_AXES)
_weigh = emitted(lambda flow, arrays: _GaussianEmitter(flow, arrays).weigh(), _FIXED_AXES)
_match = emitted(lambda flow, arrays: _GaussianEmitter(flow, arrays).match(), _FIXED_AXES)
INVERT, WEIGH, MATCH = 1, 2, 4


@jit
def _run(arguments: tuple[np.ndarray, ...], lanes: tuple[int, ...], steps: int) -> None:
    if steps & INVERT:
        _invert(arguments, lanes)
    if steps & WEIGH:
        _weigh(arguments, lanes)
    if steps & MATCH:
        _match(arguments, lanes)


def run(arguments: GaussianArguments, steps: int) -> None:
    """Run some of `INVERT | WEIGH | MATCH`, in that order. The last two need an inverse."""
    _run(tuple(arguments), (0,) * LANES, steps)
