"""FISTA iterations for `LANES` problems at once, on the folded operator of `fista/folded.py`.

Delays, Dopplers and slots all come in mirrored pairs. Working on each pair's sum and difference
makes the Doppler and delay matrices real and halves them again, which leaves a quarter of the
multiplications of the plain factored form. One pass over a few delay pairs at a time finishes an
iteration's gradient step and starts the next one's residual, so the state is read once and all
else stays in the first-level cache. `quads.py` explains quads and octets.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mcc_ray.estimators.kernels.lanes import LANES, Array, Flow, Index, Vector, bare_jit, emitted
from mcc_ray.estimators.kernels.quads import (
    add_weighted,
    butterfly,
    extrapolated,
    fold_quad,
    load_octet,
    regrouped,
    rotate,
    store_octet,
    times_i,
)

CHUNK_RANK = 3
"""The even directions that a chunk of delays has within a subband, and the odd ones."""
PASS = 4 if LANES == 16 else 10
"""Delay pairs in one pass."""

# Three ranks by a quad is twelve sums, which with the operands fills AVX2's sixteen registers.
_RANK_BLOCK = 3
# AVX-512 has room for two octets of sums, which then share what they load.
_OCTET_BLOCK = 2 if LANES == 16 else 1


class FistaArguments(NamedTuple):
    """C-contiguous float32 arrays, but for `widths`.

    There are Q chunks of at most P delay pairs, H slot pairs, J Doppler pairs and R rank pairs.
    The chunks form C mirrored pairs, with K = 6 C terms. A lone chunk needs no joining: C is 0,
    and `predicted` and `residual` are its own `sums` and `pulls`.

    `x` is kept folded: an octet for each Doppler pair, divided by 4, and in `x0` a quad for zero
    Doppler, divided by 2. That scale lets a butterfly unfold it, and halves what it predicts.
    Octets in the space of ranks are even and odd, each a quad of the later and the earlier slot.
    """

    momentum: Any  # (iteration,), for the step that each iteration starts with
    widths: Any  # (Q,) int64: the delay pairs of each chunk
    present: Any  # (Q, P, 2): 1 for an upper or lower delay of the grid, 0 for padding
    doppler_forward: Any  # (H, J, 2): cosine, sine
    doppler_adjoint: Any  # (J, H, 2)
    ratios: Any  # (P, 2, 2): even and odd; the later ranks' weights over the first one's
    join_forward: Any  # (2, K, R): even, odd
    join_adjoint: Any  # (2, R, K)
    step: Any  # (H, LANES), halved for a middle slot
    threshold: Any  # (LANES,), above 0
    ramp: Any  # (P, H, 2, 4, LANES): later and earlier slot; cosine and sine by each first weight
    chunk_ramp: Any  # (H, C, 2, 2, LANES): later and earlier slot; cosine and sine
    observed: Any  # (H, R, 2, 4, LANES)
    predicted: Any  # (H, R, 2, 4, LANES): the operator applied to x
    predicted_before: Any  # (H, R, 2, 4, LANES): the same an iteration earlier
    residual: Any  # (H, R, 2, 4, LANES), scratch
    sums: Any  # (Q, H, 3, 2, 4, LANES): each chunk's part of the next `predicted`
    pulls: Any  # (Q, H, 3, 2, 4, LANES), scratch: the residual as each chunk sees it
    terms: Any  # (K, 2, 4, LANES), scratch
    scratch: Any  # (PASS, H, 2, 4, LANES)
    sizes: Any  # (PASS, J + 1, 2, 2, LANES), scratch: the atoms' moduli, with zero Doppler last
    x0: Any  # (2, Q, P, 4, LANES): the latest iterate and the one before, which swap places
    x: Any  # (2, Q, P, J, 2, 4, LANES)


class _FistaEmitter:
    """Writes the iteration's code, a method for each stage."""

    def __init__(self, flow: Flow, arrays: FistaArguments) -> None:
        self.flow, self.a = flow, arrays
        self.slot_pairs, self.doppler_pairs, _ = arrays.doppler_forward.shape
        self.zeros = [arrays.threshold.load().constant(0)] * 4

    def iterations(self) -> None:
        flow, a = self.flow, self.a
        with flow.each(0, a.momentum.shape[0]) as iteration:
            self.momentum = a.momentum[iteration]
            # The new iterate takes the place of the one before the old one.
            self.old = iteration - iteration // 2 * 2
            self.new = 1 - self.old
            with flow.each(0, self.slot_pairs) as h:
                self.join(h)
                self.multiply(a.join_forward, a.terms, a.predicted[h])
                self.take_residual(h)
                self.multiply(a.join_adjoint, a.residual[h], a.terms)
                self.split(h)
            with flow.each(0, a.widths.shape[0]) as chunk:
                width = a.widths[chunk].load_index()
                with flow.each(0, width, PASS) as first:
                    self.one_pass(chunk, first, (first + PASS).at_most(width))

    def one_pass(self, chunk: Index, first: Index, stop: Index) -> None:
        """Take some of a chunk's delay pairs from its `pulls` to its next `sums`."""
        flow, a = self.flow, self.a
        with flow.each(0, self.slot_pairs) as h:
            self.delay_adjoint(a.pulls[chunk, h], h, first, stop)
        with flow.each(first, stop) as pair:
            self.descend(chunk, pair, a.scratch[pair - first], a.sizes[pair - first])
        # A loop of its own, or the wait for each square root would hold up the sums behind it.
        with flow.each(first, stop) as pair:
            self.shrink(chunk, pair, a.sizes[pair - first])
        with flow.each(first, stop) as pair:
            forward = partial(self.doppler_forward, chunk, pair, a.scratch[pair - first])
            flow.in_blocks(0, self.slot_pairs, _OCTET_BLOCK, forward)
        with flow.each(0, self.slot_pairs) as h, flow.each(0, 2) as parity:
            self.delay_forward(a.sums[chunk, h], h, parity, first, stop)

    @contextmanager
    def chunk_terms(self) -> Iterator[tuple[Index, Index, Index, Array]]:
        """Visit each pair of chunks, rank and parity, with its octet in `terms`."""
        each, chunk_pairs = self.flow.each, self.a.chunk_ramp.shape[1]
        with each(0, chunk_pairs) as c, each(0, CHUNK_RANK) as rank, each(0, 2) as parity:
            yield c, rank, parity, self.a.terms[(c * CHUNK_RANK + rank) * 2 + parity]

    def join(self, h: Index) -> None:
        """Fold each two mirrored chunks' `sums` into `terms`, with their ramps, and clear them."""
        a = self.a
        with self.chunk_terms() as (c, rank, parity, term):
            upper, lower = (a.sums[c * 2 + side, h, rank, parity] for side in range(2))
            slots = regrouped(*butterfly(upper.load_all(), lower.load_all()))
            ramps = [a.chunk_ramp[h, c, side].load_all() for side in range(2)]
            turned = [rotate(q, ramp, ramp) for q, ramp in zip(slots, ramps, strict=True)]
            total, difference = regrouped(*turned)
            # An odd direction of the chunks is even in their difference.
            term[parity].store_all(total)
            term[1 - parity].store_all(difference)
            upper.store_all(self.zeros)
            lower.store_all(self.zeros)

    def split(self, h: Index) -> None:
        """Carry `terms` back to each chunk's `pulls`, as the adjoint of `join`."""
        a = self.a
        with self.chunk_terms() as (c, rank, parity, term):
            slots = regrouped(term[parity].load_all(), term[1 - parity].load_all())
            ramps = [a.chunk_ramp[h, c, side].load_all() for side in range(2)]
            ramps = [[cosine, -sine] for cosine, sine in ramps]
            turned = [rotate(q, ramp, ramp) for q, ramp in zip(slots, ramps, strict=True)]
            for side, quad in enumerate(butterfly(*regrouped(*turned))):
                a.pulls[c * 2 + side, h, rank, parity].store_all(quad)

    def multiply(self, weights: Any, source: Array, target: Array) -> None:
        """Set each octet of `target` to a weighted sum of those of `source`, if that has any."""

        def some(parity: Index, columns: list[Index]) -> None:
            places = [target[column, parity, part] for part in range(4) for column in columns]

            def update(row: Index, sums: list[Vector]) -> list[Vector]:
                own = [weights[parity, row, column].load() for column in columns]
                terms = [(w, value) for value in source[row, parity].load_all() for w in own]
                return [total.plus_product(*term) for total, term in zip(sums, terms, strict=True)]

            start = self.zeros * len(columns)
            sums = self.flow.fold(0, weights.shape[1], start, update)
            for place, total in zip(places, sums, strict=True):
                place.store(total)

        with self.flow.each(0, weights.shape[1].at_most(1) * 2) as parity:
            self.flow.in_blocks(0, weights.shape[2], _RANK_BLOCK, partial(some, parity))

    def take_residual(self, h: Index) -> None:
        """Set `residual` to the step times what z leaves unexplained, and clear `predicted`."""
        a, step = self.a, self.a.step[h].load()
        with self.flow.each(0, a.observed.shape[1]) as r, self.flow.each(0, 2) as parity:
            at = h, r, parity
            now, before = a.predicted[at].load_all(), a.predicted_before[at].load_all()
            of_z = extrapolated(now, before, self.momentum.load())
            pairs = zip(a.observed[at].load_all(), of_z, strict=True)
            a.residual[at].store_all([step * (y - z) for y, z in pairs])
            a.predicted_before[at].store_all(now)
            a.predicted[at].store_all(self.zeros)

    def delay_adjoint(self, pulls: Array, h: Index, first: Index, stop: Index) -> None:
        """Carry a chunk's pulls back to some delay pairs, undo the ramp, and fold the slots."""
        a = self.a
        # Only AVX-512 has the registers to keep the pulls from one pair to the next.
        kept = [load_octet(pulls[rank]) for rank in range(CHUNK_RANK)] if LANES == 16 else None
        with self.flow.each(first, stop) as pair:
            ranks = kept or [load_octet(pulls[rank]) for rank in range(CHUNK_RANK)]
            ratios = [a.ratios[pair, parity].load_all() for parity in range(2)]
            slots = []
            for side in range(2):
                quad = []
                for part in (2 * side, 2 * side + 1, 2 * side + 4, 2 * side + 5):
                    total = ranks[0][part]
                    for ratio, rank in zip(ratios[part // 4], ranks[1:], strict=True):
                        total = total.plus_product(ratio, rank[part])
                    quad.append(total)
                even_cosine, even_sine, odd_cosine, odd_sine = a.ramp[pair, h, side].load_all()
                slots.append(rotate(quad, (even_cosine, -odd_sine), (odd_cosine, -even_sine)))
            (later, earlier), scratch = slots, a.scratch[pair - first, h]
            scratch[0].store_all(butterfly(later, earlier)[0])
            # The sine half of the conjugate Doppler factor brings -i.
            scratch[1].store_all(butterfly(times_i(earlier), times_i(later))[1])

    def descend(self, chunk: Index, pair: Index, scratch: Array, sizes: Array) -> None:
        """Add the gradient step to one delay pair's z. Leave that unfolded, and its sizes."""
        a, momentum = self.a, self.momentum.load()
        old, new = (self.old, chunk, pair), (self.new, chunk, pair)

        def unfold(folded: Sequence[Vector], atoms: Array, two_sizes: Array) -> None:
            quad = fold_quad(folded)
            atoms.store_all(quad)
            squares = [(re * re).plus_product(im, im) for re, im in (quad[:2], quad[2:])]
            two_sizes.store_all([square.sqrt() for square in squares])

        sums = self.flow.fold(
            0,
            self.slot_pairs,
            extrapolated(a.x0[old].load_all(), a.x0[new].load_all(), momentum),
            lambda h, s: [p + q for p, q in zip(s, scratch[h, 0].load_all(), strict=True)],
        )
        unfold(sums, a.x0[new], sizes[self.doppler_pairs, 0])

        def some(js: list[Index]) -> None:
            z = []
            for j in js:
                z += extrapolated(load_octet(a.x[old][j]), load_octet(a.x[new][j]), momentum)
            sums = self.flow.fold(
                0,
                self.slot_pairs,
                z,
                lambda h, s: add_weighted(s, [a.doppler_adjoint[j, h] for j in js], scratch[h]),
            )
            for place, j in enumerate(js):
                octet = sums[8 * place : 8 * place + 8]
                for side, quad in enumerate(butterfly(octet[:4], octet[4:])):
                    unfold(quad, a.x[new][j, side], sizes[j, side])

        self.flow.in_blocks(0, self.doppler_pairs, _OCTET_BLOCK, some)

    def shrink(self, chunk: Index, pair: Index, sizes: Array) -> None:
        """Soft-threshold what `descend` left, and fold it into the next x."""
        a, new = self.a, (self.new, chunk, pair)
        threshold, present = a.threshold.load(), a.present[chunk, pair].load_all()

        def shrinker(scale: float) -> Any:
            cut, *wholes = (value * value.constant(scale) for value in (threshold, *present))

            def shrunk(atoms: Array, two_sizes: Array) -> list[Vector]:
                pairs = zip(wholes, two_sizes.load_all(), strict=True)
                gains = [(whole - cut / size).positive_part() for whole, size in pairs]
                return fold_quad([v * gains[n // 2] for n, v in enumerate(atoms.load_all())])

            return shrunk

        a.x0[new].store_all(shrinker(0.5)(a.x0[new], sizes[self.doppler_pairs, 0]))
        shrunk = shrinker(0.25)
        with self.flow.each(0, self.doppler_pairs) as j:
            sides = [shrunk(a.x[new][j, side], sizes[j, side]) for side in range(2)]
            store_octet(a.x[new][j], butterfly(*sides))

    def doppler_forward(self, chunk: Index, pair: Index, scratch: Array, hs: list[Index]) -> None:
        """Sum one delay pair's Dopplers in some slot pairs, and apply each slot's ramp."""
        a, x = self.a, self.a.x[self.new, chunk, pair]
        sums = self.flow.fold(
            0,
            self.doppler_pairs,
            (a.x0[self.new, chunk, pair].load_all() + self.zeros) * len(hs),
            lambda j, s: add_weighted(s, [a.doppler_forward[h, j] for h in hs], x[j]),
        )
        for place, h in enumerate(hs):
            octet = sums[8 * place : 8 * place + 8]
            for side, quad in enumerate(butterfly(octet[:4], times_i(octet[4:]))):
                ramp = a.ramp[pair, h, side].load_all()
                for index, value in enumerate(rotate(quad, ramp[:2], ramp[2:])):
                    scratch[h, index // 2, 2 * side + index % 2].store(value)

    def delay_forward(
        self, sums: Array, h: Index, parity: Index, first: Index, stop: Index
    ) -> None:
        """Add the delay pairs from `first` to `stop` into their chunk's even or odd sums."""
        a = self.a
        places = [sums[rank, parity, part] for part in range(4) for rank in range(CHUNK_RANK)]

        def update(pair: Index, totals: list[Vector]) -> list[Vector]:
            ratios, found = a.ratios[pair, parity].load_all(), []
            for part, value in enumerate(a.scratch[pair - first, h, parity].load_all()):
                leading, *later = totals[CHUNK_RANK * part : CHUNK_RANK * (part + 1)]
                found.append(leading + value)
                found += [
                    t.plus_product(ratio, value) for t, ratio in zip(later, ratios, strict=True)
                ]
            return found

        totals = self.flow.fold(first, stop, [place.load() for place in places], update)
        for place, total in zip(places, totals, strict=True):
            place.store(total)


_OCTETS = (2, 4, LANES)
# The trailing axes of each argument, whose lengths are fixed.
_FIXED_AXES = FistaArguments(
    momentum=(),
    widths=(),
    present=(2,),
    doppler_forward=(2,),
    doppler_adjoint=(2,),
    ratios=(2, CHUNK_RANK - 1),
    join_forward=(),
    join_adjoint=(),
    step=(LANES,),
    threshold=(LANES,),
    ramp=_OCTETS,
    chunk_ramp=(2, 2, LANES),
    observed=_OCTETS,
    predicted=_OCTETS,
    predicted_before=_OCTETS,
    residual=_OCTETS,
    sums=(CHUNK_RANK, *_OCTETS),
    pulls=(CHUNK_RANK, *_OCTETS),
    terms=_OCTETS,
    scratch=_OCTETS,
    sizes=(2, 2, LANES),
    x0=(4, LANES),
    x=_OCTETS,
)
_emit = emitted(lambda flow, arrays: _FistaEmitter(flow, arrays).iterations(), _FIXED_AXES)


@bare_jit
def _iterate(arguments: tuple[np.ndarray, ...], lanes: tuple[int, ...]) -> None:
    _emit(arguments, lanes)


def iterate(arguments: FistaArguments) -> None:
    """Run one iteration for each entry of `momentum`, updating the state in place."""
    _iterate(tuple(arguments), (0,) * LANES)
    if len(arguments.momentum) % 2:
        for state in (arguments.x0, arguments.x):
            state[...] = state[::-1]
