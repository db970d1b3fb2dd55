"""FISTA iterations for `LANES` problems at once, on the folded operator of `fista/folded.py`.

Delays, Dopplers and slots all come in mirrored pairs. Working on each pair's sum and difference
makes the Doppler and delay matrices real and halves them again, which leaves a quarter of the
multiplications of the plain factored form. One pass over a few delay pairs at a time finishes an
iteration's gradient step and starts the next one's residual, so the state is read once and all
else stays in the first-level cache.

A *quad* is four vectors: the real and imaginary parts of two complex values. An *octet* is two
quads. `_butterfly` turns a mirrored pair of values, or of quads, into their sum and difference.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mcc_ray.common.compiled import jit
from mcc_ray.estimators.kernels.lanes import LANES, Array, Flow, Index, Vector, emitted

CHUNK = 6
"""Delay pairs in one pass."""

# Three ranks by a quad is twelve sums, which with the operands fills AVX2's sixteen registers.
_RANK_BLOCK = 3
# AVX-512 has room for three octets of sums, which then share what they load.
_OCTET_BLOCK = 3 if LANES == 16 else 1


class FistaArguments(NamedTuple):
    """C-contiguous float32 arrays. P delay pairs, H slot pairs, J Doppler pairs, R rank pairs.

    `x` and `z` have an octet for each Doppler pair, divided by 4. `x0` and `z0` have a quad for
    zero Doppler, divided by 2. `z` is kept folded, and that scale lets a butterfly unfold it.
    """

    momentum: Any  # (iteration,)
    doppler_forward: Any  # (H, J, 2): cosine, sine
    doppler_adjoint: Any  # (J, H, 2)
    delay_forward: Any  # (2, P, R): even, odd
    delay_adjoint: Any  # (P, R, 2)
    step: Any  # (H, LANES), halved for a middle slot
    threshold: Any  # (LANES,), above 0
    ramp: Any  # (P, H, 2, 2, LANES): later and earlier slot; real and imaginary
    observed: Any  # (H, R, 2, 4, LANES): even and odd; a quad of the later and earlier slot
    predicted: Any  # (H, R, 2, 4, LANES): the operator applied to z
    residual: Any  # (H, R, 2, 4, LANES), scratch
    scratch: Any  # (CHUNK, H, 2, 4, LANES)
    x0: Any  # (P, 4, LANES)
    z0: Any  # (P, 4, LANES)
    x: Any  # (P, J, 2, 4, LANES): positive and negative Doppler; upper and lower delay
    z: Any  # (P, J, 2, 4, LANES)


def _butterfly(first: Sequence[Vector], second: Sequence[Vector]) -> tuple[list[Vector], ...]:
    pairs = list(zip(first, second, strict=True))
    return [a + b for a, b in pairs], [a - b for a, b in pairs]


def _fold_quad(quad: Sequence[Vector]) -> list[Vector]:
    total, difference = _butterfly(quad[:2], quad[2:])
    return total + difference


def _times_i(quad: Sequence[Vector]) -> list[Vector]:
    return [-quad[1], quad[0], -quad[3], quad[2]]


def _rotate(quad: Sequence[Vector], cosine: Vector, sine: Vector) -> list[Vector]:
    """Multiply a mirrored pair by `cosine ± i sine`, given and returned as sum and difference."""
    crossed = _times_i([*quad[2:], *quad[:2]])
    return [(cosine * a).plus_product(sine, b) for a, b in zip(quad, crossed, strict=True)]


def _add_weighted(sums: Sequence[Vector], weights: Sequence[Array], octet: Array) -> list[Vector]:
    """Add an octet to eight sums for each pair of weights, of which each quad takes one."""
    found, pairs = list(sums), [pair.load_all() for pair in weights]
    for part, value in enumerate(octet[0].load_all() + octet[1].load_all()):
        for place, pair in enumerate(pairs):
            found[8 * place + part] = found[8 * place + part].plus_product(pair[part // 4], value)
    return found


def _in_octets(sums: list[Vector]) -> list[list[Vector]]:
    return [sums[first : first + 8] for first in range(0, len(sums), 8)]


class _FistaEmitter:
    """Writes the iteration's code, a method for each stage."""

    def __init__(self, flow: Flow, arrays: FistaArguments) -> None:
        self.flow, self.a = flow, arrays
        self.slot_pairs, self.doppler_pairs, _ = arrays.doppler_forward.shape
        self.delay_pairs, self.rank_pairs, _ = arrays.delay_adjoint.shape

    def iterations(self) -> None:
        flow, a = self.flow, self.a
        with flow.each(0, a.momentum.shape[0]) as iteration:
            self.take_residual()
            with flow.each(0, self.delay_pairs, CHUNK) as first:
                stop = (first + CHUNK).at_most(self.delay_pairs)
                flow.in_blocks(first, stop, _OCTET_BLOCK, partial(self.delay_adjoint, first))
                with flow.each(first, stop) as pair:
                    self.advance(pair, a.scratch[pair - first], a.momentum[iteration])
                with flow.each(first, stop) as pair:
                    forward = partial(self.doppler_forward, pair, a.scratch[pair - first])
                    flow.in_blocks(0, self.slot_pairs, _OCTET_BLOCK, forward)
                forward = partial(self.delay_forward, first, stop)
                flow.in_blocks(0, self.rank_pairs, _RANK_BLOCK, forward)

    def take_residual(self) -> None:
        """Set `residual = step * (observed - predicted)`, and clear `predicted`."""
        a = self.a
        with self.flow.each(0, self.slot_pairs) as h, self.flow.each(0, self.rank_pairs) as r:
            step = a.step[h].load()
            for parity in range(2):
                for part in range(4):
                    at = h, r, parity, part
                    a.residual[at].store(step * (a.observed[at].load() - a.predicted[at].load()))
                    a.predicted[at].store(step.constant(0))

    def delay_adjoint(self, first: Index, pairs: list[Index]) -> None:
        """Carry the residual back to some delay pairs, undo the ramp, and fold the slots."""
        a = self.a
        with self.flow.each(0, self.slot_pairs) as h:
            weights, residual = [a.delay_adjoint[pair] for pair in pairs], a.residual[h]
            sums = [
                weight * value
                for own in weights
                for parity, weight in enumerate(own[0].load_all())
                for value in residual[0, parity].load_all()
            ]
            sums = self.flow.fold(
                1,
                self.rank_pairs,
                sums,
                lambda r, s: _add_weighted(s, [own[r] for own in weights], residual[r]),
            )
            for pair, octet in zip(pairs, _in_octets(sums), strict=True):
                slots = []
                for side in range(2):
                    cosine, sine = a.ramp[pair, h, side].load_all()
                    quad = octet[2 * side : 2 * side + 2] + octet[2 * side + 4 : 2 * side + 6]
                    slots.append(_rotate(quad, cosine, -sine))
                (later, earlier), scratch = slots, a.scratch[pair - first, h]
                scratch[0].store_all(_butterfly(later, earlier)[0])
                # The sine half of the conjugate Doppler factor brings -i.
                scratch[1].store_all(_butterfly(_times_i(earlier), _times_i(later))[1])

    def advance(self, pair: Index, scratch: Array, momentum: Array) -> None:
        """Add the gradient step to one delay pair's z, and shrink that into the next x and z."""
        a = self.a
        sums = self.flow.fold(
            0,
            self.slot_pairs,
            a.z0[pair].load_all(),
            lambda h, s: [p + q for p, q in zip(s, scratch[h, 0].load_all(), strict=True)],
        )
        a.z0[pair].store_all(self.shrink(sums, a.x0[pair], momentum.load(), 0.5))
        with self.flow.each(0, self.doppler_pairs) as j:
            z = a.z[pair, j]
            sums = self.flow.fold(
                0,
                self.slot_pairs,
                z[0].load_all() + z[1].load_all(),
                lambda h, s: _add_weighted(s, [a.doppler_adjoint[j, h]], scratch[h]),
            )
            sides = [
                self.shrink(folded, a.x[pair, j, side], momentum.load(), 0.25)
                for side, folded in enumerate(_butterfly(sums[:4], sums[4:]))
            ]
            for side, quad in enumerate(_butterfly(*sides)):
                z[side].store_all(quad)

    def shrink(
        self, folded: Sequence[Vector], x: Array, momentum: Vector, scale: float
    ) -> list[Vector]:
        """Soft-threshold two atoms into `x`, times `scale`, and return their next z, folded."""
        quad, threshold = _fold_quad(folded), self.a.threshold.load()
        whole, cut = threshold.constant(scale), threshold * threshold.constant(scale)
        z = []
        for first in (0, 2):
            re, im = quad[first : first + 2]
            gain = (whole - cut / (re * re).plus_product(im, im).sqrt()).positive_part()
            for part in (first, first + 1):
                new = quad[part] * gain
                z.append(new.plus_product(momentum, new - x[part].load()))
                x[part].store(new)
        return _fold_quad(z)

    def doppler_forward(self, pair: Index, scratch: Array, hs: list[Index]) -> None:
        """Sum one delay pair's Dopplers in some slot pairs, and apply each slot's ramp."""
        a, still = self.a, self.a.z0[pair].load_all()
        sums = self.flow.fold(
            0,
            self.doppler_pairs,
            (still + [still[0].constant(0)] * 4) * len(hs),
            lambda j, s: _add_weighted(s, [a.doppler_forward[h, j] for h in hs], a.z[pair, j]),
        )
        for h, octet in zip(hs, _in_octets(sums), strict=True):
            for side, quad in enumerate(_butterfly(octet[:4], _times_i(octet[4:]))):
                rotated = _rotate(quad, *a.ramp[pair, h, side].load_all())
                for index, value in enumerate(rotated):
                    scratch[h, index // 2, 2 * side + index % 2].store(value)

    def delay_forward(self, first: Index, stop: Index, ranks: list[Index]) -> None:
        """Add the delay pairs from `first` to `stop` into some ranks of `predicted`."""
        with self.flow.each(0, self.slot_pairs) as h, self.flow.each(0, 2) as parity:
            self.add_ranks(first, stop, ranks, h, parity)

    def add_ranks(
        self, first: Index, stop: Index, ranks: list[Index], h: Index, parity: Index
    ) -> None:
        a = self.a
        targets = [a.predicted[h, rank, parity, part] for part in range(4) for rank in ranks]

        def update(pair: Index, sums: list[Vector]) -> list[Vector]:
            weights = [a.delay_forward[parity, pair, rank].load() for rank in ranks]
            quad = a.scratch[pair - first, h, parity].load_all()
            terms = [(weight, value) for value in quad for weight in weights]
            return [total.plus_product(*term) for total, term in zip(sums, terms, strict=True)]

        sums = self.flow.fold(first, stop, [target.load() for target in targets], update)
        for target, total in zip(targets, sums, strict=True):
            target.store(total)


_OCTETS = (2, 4, LANES)
# The trailing axes of each argument, whose lengths are fixed.
_FIXED_AXES = FistaArguments(
    momentum=(),
    doppler_forward=(2,),
    doppler_adjoint=(2,),
    delay_forward=(),
    delay_adjoint=(2,),
    step=(LANES,),
    threshold=(LANES,),
    ramp=(2, 2, LANES),
    observed=_OCTETS,
    predicted=_OCTETS,
    residual=_OCTETS,
    scratch=_OCTETS,
    x0=(4, LANES),
    z0=(4, LANES),
    x=_OCTETS,
    z=_OCTETS,
)
_emit = emitted(lambda flow, arrays: _FistaEmitter(flow, arrays).iterations(), _FIXED_AXES)


@jit
def _iterate(arguments: tuple[np.ndarray, ...], lanes: tuple[int, ...]) -> None:
    _emit(arguments, lanes)


def iterate(arguments: FistaArguments) -> None:
    """Run one iteration for each entry of `momentum`, updating the state in place."""
    _iterate(tuple(arguments), (0,) * LANES)
