"""What a Gaussian model on the delay-Doppler grid says of a window, for a vector of windows.

The covariance is `C = A diag(variances) A^H + noise I`. In the basis of a `Subband`, an
atom's part in a slot is `doppler[slot] * ramp[slot] * atoms[delay]`, and `atoms` is real. So C's
block for two slots is symmetric, a weighted sum of the outer products of `atoms`, and A itself is
never formed.

As functions of delay, those products are sums of a few even and odd *waves*. So is `a^T X a` for
any block X of C^-1, which therefore follows from its values at as many delays, the *nodes*. These
values come straight from C's inverse factor, so C^-1 is not formed either.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from mcc_ray.estimators.kernels import algebra
from mcc_ray.estimators.kernels.algebra import Complex
from mcc_ray.estimators.kernels.cholesky import BLOCK, Cholesky
from mcc_ray.estimators.kernels.lanes import (
    DOUBLE_LANES,
    LANES,
    Array,
    Flow,
    Index,
    bare_jit,
    emitted,
)

TILE = 4
"""Axes marked + are padded with zeros to a multiple of this."""


class GaussianArguments(NamedTuple):
    """C-contiguous float64 arrays, but for `residues`.

    T slots, R ranks, E = R (R + 1) / 2, D delays in P mirrored pairs, J Dopplers, W even and as
    many odd waves, and N nodes. n is T * R, rounded up for `Cholesky`.
    """

    atoms: Any  # (R, D+)
    to_waves: Any  # (2, P, W+): even and odd, halved for a middle delay
    outer: Any  # (2 W+, E+): each wave's weight in the lower triangle of the outer products
    at_nodes: Any  # (R, N+): those columns of `atoms`
    from_nodes: Any  # (N, 2 W+): takes values at the nodes to the weights of the waves
    from_waves: Any  # (2, W, P+)
    doppler: Any  # (T, (J + 1) / 2, 2): the Doppler factor by age, from zero Doppler up
    wanted: Any  # ((J + 1) / 2, 2): the same when the channel is wanted, halved for zero Doppler
    residues: Any  # (D,) int64: each delay's place in `ramps`, which repeat
    ramps: Any  # (T, residue, 2, lane), oldest slot first
    noise: Any  # (lane,)
    variances: Any  # (D, J, lane)
    data: Any  # (signal, T * R, 2, lane): windows that share the covariance
    factors: Any  # (n, n + BLOCK, 2, lane): C as `Cholesky` keeps it
    inverse: Any  # (T * R, T * R, 2, lane): C^-1; it may be empty until `SQUARE` is run
    precisions: Any  # (D, J, lane): a^H C^-1 a
    matches: Any  # (D, J, lane): |a^H C^-1 y|^2, summed over the signals
    taps: Any  # (signal, D, 2, lane): the posterior mean at that time
    # The rest is scratch.
    by_slot: Any  # (T, D+, 2, lane)
    folded: Any  # (2, P+, 2, lane)
    turns: Any  # (residue, 2, lane)
    waves: Any  # (2 W+, 2, lane)
    entries: Any  # (E+ or T * R, whichever is more, 2, lane)
    columns: Any  # (N+, T, BLOCK, 2, lane): some of the inverse factor's, at the nodes
    forms: Any  # (N, T (T + 1) / 2, 2, lane): a^T X a for each node and block


class _GaussianEmitter:
    """Writes the code of each step."""

    def __init__(self, flow: Flow, arrays: GaussianArguments) -> None:
        self.flow, self.a = flow, arrays
        self.slots, self.doppler_pairs, _ = arrays.doppler.shape
        self.rank, self.delays = arrays.atoms.shape[0], arrays.variances.shape[0]
        _, self.delay_pairs, self.waves = arrays.to_waves.shape
        zero = arrays.noise.load().constant(0)
        self.zero = Complex(zero, zero)
        self.cholesky = Cholesky(flow, arrays.factors, self.zero)

    def factor(self) -> None:
        """Build C from the variances, and factor it."""
        flow, a = self.flow, self.a
        with flow.each(0, self.delays) as d, flow.each(0, self.slots) as lag:

            def add_pair(j: Index, sums: list[Any]) -> list[Any]:
                up, down = (place.load() for place in self.doppler_pair(a.variances[d], j))
                cosine, sine = a.doppler[lag, j].load_all()
                return [
                    sums[0].plus_product(cosine, up + down),
                    sums[1].plus_product(sine, down - up),
                ]

            start = [a.variances[d, self.doppler_pairs - 1].load(), self.zero.imag]
            a.by_slot[lag, d].store_all(flow.fold(1, self.doppler_pairs, start, add_pair))
        with self.blocks() as (lag, t, s):
            with flow.each(0, self.delay_pairs) as p:
                upper, lower = (Complex.at(a.by_slot[lag, d]) * self.turn(d) for d in self.pair(p))
                (upper + lower).store(a.folded[0, p])
                (upper - lower).store(a.folded[1, p])
            with flow.each(0, 2) as odd:
                waves = odd * self.waves
                self.apply(
                    a.to_waves[odd], lambda p: a.folded[odd, p], lambda w: a.waves[waves + w]
                )
            self.apply(a.outer, lambda w: a.waves[w], lambda e: a.entries[e])
            with flow.each(0, self.rank) as p, flow.each(0, p + 1) as q:
                entry = Complex.at(a.entries[_triangle(p, q)])
                entry.store(a.factors[t * self.rank + p, s * self.rank + q])
                entry.store(a.factors[t * self.rank + q, s * self.rank + p])
        with flow.each(0, self.slots * self.rank) as i:
            a.factors[i, i, 0].store(a.factors[i, i, 0].load() + a.noise.load())
        self.cholesky.factor()

    def invert(self) -> None:
        """Invert C's factor."""
        self.cholesky.invert()

    def square(self) -> None:
        """Set `inverse`."""
        self.cholesky.inverse(self.a.inverse)

    def weigh(self) -> None:
        """Set `precisions`."""
        flow, a = self.flow, self.a
        self.clear(a.forms)
        with flow.each(0, a.factors.shape[0], BLOCK) as first:
            self.add_columns(first)
        self.clear(a.by_slot)
        with self.blocks() as (lag, t, s):
            block = _triangle(t, s)
            self.apply(a.from_nodes, lambda node: a.forms[node, block], lambda w: a.waves[w])
            with flow.each(0, 2) as odd:
                waves = odd * self.waves
                self.apply(
                    a.from_waves[odd], lambda w: a.waves[waves + w], lambda p: a.folded[odd, p]
                )
            with flow.each(0, self.delay_pairs) as p:
                even, odd_part = Complex.at(a.folded[0, p]), Complex.at(a.folded[1, p])
                # Both are read first, since a middle delay is its own mirror image.
                totals = [
                    Complex.at(a.by_slot[lag, d]).plus_product(value, self.turn(d).conj())
                    for d, value in zip(
                        self.pair(p), (even + odd_part, even - odd_part), strict=True
                    )
                ]
                for d, total in zip(self.pair(p), totals, strict=True):
                    total.store(a.by_slot[lag, d])
        with flow.each(0, self.delays) as d, flow.each(0, self.doppler_pairs) as j:

            def add_lag(lag: Index, sums: list[Any]) -> list[Any]:
                terms = a.by_slot[lag, d].load_all(), a.doppler[lag, j].load_all()
                return [
                    total.plus_product(*pair) for total, *pair in zip(sums, *terms, strict=True)
                ]

            cosines, sines = flow.fold(1, self.slots, [self.zero.real] * 2, add_lag)
            # Every lag but zero also stands for its mirror image.
            halves = cosines - sines, cosines + sines
            for place, half in zip(self.doppler_pair(a.precisions[d], j), halves, strict=True):
                place.store(half + half + a.by_slot[0, d, 0].load())

    def add_columns(self, first: Index) -> None:
        """Add to `forms` what a block of the inverse factor's columns contributes."""
        flow, a = self.flow, self.a
        rows = first + BLOCK  # The columns are zero from there on.
        slots = ((rows + self.rank - 1) // self.rank).at_most(self.slots)
        with flow.each(0, slots) as t, flow.each(0, BLOCK) as k:
            self.apply(
                a.at_nodes,
                lambda r: a.factors[t * self.rank + r, first + BLOCK + k],
                lambda node: a.columns[node, t, k],
                count=(rows - t * self.rank).at_most(self.rank),
            )
        with flow.each(0, a.forms.shape[0]) as node, flow.each(0, slots) as t:
            own = [Complex.at(a.columns[node, t, n]) for n in range(BLOCK)]
            with flow.each(0, t + 1) as s:
                form = a.forms[node, _triangle(t, s)]
                total = Complex.at(form)
                for n, value in enumerate(own):
                    total = total.plus_product(value, Complex.at(a.columns[node, s, n]).conj())
                total.store(form)

    def match(self) -> None:
        """Set `matches` and `taps`."""
        flow, a = self.flow, self.a
        with flow.each(0, self.delays) as d, flow.each(0, a.matches.shape[1]) as j:
            a.matches[d, j].store(self.zero.real)
        with flow.each(0, a.data.shape[0]) as signal:
            self.cholesky.solve(a.data[signal], a.entries)
            with flow.each(0, self.slots) as t:
                by_delay = a.by_slot[self.slots - 1 - t]
                self.apply(a.atoms, lambda r: a.entries[t * self.rank + r], lambda d: by_delay[d])
                with flow.each(0, self.delays) as d:
                    ramp = Complex.at(a.ramps[t, a.residues[d].load_index()])
                    (Complex.at(by_delay[d]) * ramp.conj()).store(by_delay[d])
            with flow.each(0, self.delays) as d:
                self.zero.store(a.taps[signal, d])
                with flow.each(0, self.doppler_pairs) as j:
                    self.match_pair(d, j, a.taps[signal, d])

    def match_pair(self, d: Index, j: Index, tap: Array) -> None:
        """Add the atoms of one delay and two mirrored Dopplers to `matches` and to `tap`."""
        a = self.a

        def factors(age: Index) -> list[tuple[Complex, Any]]:
            return [(Complex.at(a.by_slot[age, d]), part) for part in a.doppler[age, j].load_all()]

        cosines, sines = algebra.sums(self.flow, 0, self.slots, [self.zero] * 2, factors)
        turned = Complex(-sines.imag, sines.real)
        places, wanted = self.doppler_pair(a.matches[d], j), Complex.at(a.wanted[j])
        total = Complex.at(tap)
        for match, phase, variance, place, before in zip(
            (cosines - turned, cosines + turned),
            (wanted, wanted.conj()),
            self.doppler_pair(a.variances[d], j),
            places,
            [place.load() for place in places],  # First, as zero Doppler is its own mirror image.
            strict=True,
        ):
            place.store(before + (match * match.conj()).real)
            total = total.plus_product(match * phase, variance.load())
        total.store(tap)

    def pair(self, p: Index) -> tuple[Index, Index]:
        """Return the upper and the lower delay of a pair."""
        return self.delays // 2 + p, (self.delays - 1) // 2 - p

    def doppler_pair(self, by_doppler: Array, j: Index) -> tuple[Array, Array]:
        """Return the entries for a Doppler and for its negative."""
        still = self.doppler_pairs - 1
        return by_doppler[still + j], by_doppler[still - j]

    @contextmanager
    def blocks(self) -> Iterator[tuple[Index, Index, Index]]:
        """Visit each lag with its later slots t and earlier slots s, having set `turns`."""
        flow, a = self.flow, self.a
        with flow.each(0, self.slots) as lag, flow.each(lag, self.slots) as t:
            s = t - lag
            with flow.each(0, a.turns.shape[0]) as r:
                (Complex.at(a.ramps[t, r]) * Complex.at(a.ramps[s, r]).conj()).store(a.turns[r])
            yield lag, t, s

    def turn(self, delay: Index) -> Complex:
        """Return a delay's phase in slot t's subband against that in slot s's."""
        return Complex.at(self.a.turns[self.a.residues[delay].load_index()])

    def clear(self, array: Array) -> None:
        """Set a complex matrix to zero."""
        with self.flow.each(0, array.shape[0]) as i, self.flow.each(0, array.shape[1]) as j:
            self.zero.store(array[i, j])

    def apply(
        self,
        table: Array,
        source: Callable[[Index], Array],
        target: Callable[[Index], Array],
        count: Index | None = None,
    ) -> None:
        """Set `target = source @ table` for a real table, or for its first `count` rows."""
        with self.flow.each(0, table.shape[1], TILE) as first:

            def factors(i: Index) -> list[tuple[Complex, Any]]:
                value = Complex.at(source(i))
                return [(value, table[i, first + n].load()) for n in range(TILE)]

            tile = algebra.sums(self.flow, 0, count or table.shape[0], [self.zero] * TILE, factors)
            for n, value in enumerate(tile):
                value.store(target(first + n))


def _triangle(row: Index, column: Index) -> Index:
    """Return the place of an entry in a lower triangle that is stored row by row."""
    return row * (row + 1) // 2 + column


_REAL, _COMPLEX = (DOUBLE_LANES,), (2, DOUBLE_LANES)
_FIXED_AXES = GaussianArguments(
    **dict.fromkeys(GaussianArguments._fields, _COMPLEX)
    | dict.fromkeys(("atoms", "to_waves", "outer", "at_nodes", "from_nodes", "from_waves"), ())
    | dict.fromkeys(("noise", "variances", "precisions", "matches"), _REAL)
    | {"doppler": (2,), "wanted": (2,), "residues": (), "columns": (BLOCK, *_COMPLEX)}
)
FACTOR, INVERT, SQUARE, WEIGH, MATCH = 1, 2, 4, 8, 16


_factor = emitted(lambda flow, arrays: _GaussianEmitter(flow, arrays).factor(), _FIXED_AXES)
_invert = emitted(lambda flow, arrays: _GaussianEmitter(flow, arrays).invert(), _FIXED_AXES)
_square = emitted(lambda flow, arrays: _GaussianEmitter(flow, arrays).square(), _FIXED_AXES)
_weigh = emitted(lambda flow, arrays: _GaussianEmitter(flow, arrays).weigh(), _FIXED_AXES)
_match = emitted(lambda flow, arrays: _GaussianEmitter(flow, arrays).match(), _FIXED_AXES)


@bare_jit
def _run(arguments: tuple[np.ndarray, ...], lanes: tuple[int, ...], steps: int) -> None:
    if steps & FACTOR:
        _factor(arguments, lanes)
    if steps & INVERT:
        _invert(arguments, lanes)
    if steps & SQUARE:
        _square(arguments, lanes)
    if steps & WEIGH:
        _weigh(arguments, lanes)
    if steps & MATCH:
        _match(arguments, lanes)


def run(arguments: GaussianArguments, steps: int) -> None:
    """Run some of `FACTOR | INVERT | SQUARE | WEIGH | MATCH`, in that order.

    All build on the first, and `SQUARE` and `WEIGH` on the second too.
    """
    _run(tuple(arguments), (0,) * LANES, steps)
