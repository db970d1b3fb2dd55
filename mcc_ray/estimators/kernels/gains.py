"""Every atom's gain in orthogonal least squares, kept up to date from two windows at a time.

Delay d is `r + R p`, and the lanes hold neighbouring values of r. For each vector of them, a
pruned FFT takes each slot's tones to all p, and a real product takes the slots to the Dopplers
+j and -j at once. The correlations that result are used at once, and never stored.
"""

from typing import Any, NamedTuple

import numpy as np

from mcc_ray.common.compiled import jit
from mcc_ray.estimators.kernels.algebra import Complex, sums
from mcc_ray.estimators.kernels.lanes import LANES, Array, Flow, Index, Vector, emitted


class GainArrays(NamedTuple):
    """What the kernel works on. Tone m of a slot is `coarse * P + fine`.

    The slots come in pairs, and a *signal* is one of the two windows in one slot of a pair.

    Attributes:
        windows: (window, 2, at least slot * M), the input.
        weights: (table, 3). With u and w the two windows' correlations with an atom, each table
            grows by these times `|u|^2`, `|w|^2` and `Re(conj(u) w)`.
        tables: (vector, p, j, sign, table, lane), each gain's numerator and denominator.
        best: (vector, lane), the output: the largest gain for each r.
        coarse: (vector, coarse, 2, lane), the conjugate atoms at the tones `coarse * P`.
        subbands: (vector, pair, slot of it, 2, lane), those at each slot's first tone.
        passes: (pass, 4), the FFT's radix, its groups of output, the length of a group of
            input, and the first of its twiddles.
        twiddles: (vector, twiddle, 2, lane).
        dopplers: (j, pair, slot of it, 2), the cosine and sine of each Doppler's phase.
        work: (pair and a spare, at least P, signal, 2, lane), for the FFT's results.
    """

    windows: Any
    weights: Any
    tables: Any
    best: Any
    coarse: Any
    subbands: Any
    passes: Any
    twiddles: Any
    dopplers: Any
    work: Any


def _write(flow: Flow, arrays: GainArrays) -> None:
    passes, pairs = arrays.passes.shape[0], arrays.dopplers.shape[1]
    with flow.each(0, arrays.tables.shape[0]) as vector:
        with flow.each(0, pairs) as pair:

            def output(passes_left: Any) -> Array:
                """Alternate between the spare place and the pair's own, where the last must end."""
                is_odd = passes_left - passes_left // 2 * 2
                return arrays.work[pair + is_odd * (pairs - pair)]

            _first_pass(flow, arrays, vector, pair, output(passes))
            with flow.each(0, passes) as number:
                left = passes - number
                plan, twiddles = arrays.passes[number], arrays.twiddles[vector]
                _later_pass(flow, plan, twiddles, output(left), output(left - 1))
        _update(flow, arrays, vector)


def _first_pass(flow: Flow, arrays: GainArrays, vector: Index, pair: Index, after: Array) -> None:
    coarse_tones, fine_tones = arrays.coarse.shape[1], arrays.tables.shape[1]
    zero = arrays.best[0].load().constant(0)
    with flow.each(0, fine_tones) as fine:

        def factors(coarse: Index) -> list[tuple[Complex, Complex]]:
            atom, values = Complex.at(arrays.coarse[vector, coarse]), []
            for signal in range(4):
                window = arrays.windows[signal % 2]
                place = ((pair * 2 + signal // 2) * coarse_tones + coarse) * fine_tones + fine
                values.append(Complex(window[0, place].load(), window[1, place].load()))
            return [(atom, value) for value in values]

        totals = sums(flow, 0, coarse_tones, [Complex(zero, zero)] * 4, factors)
        for signal, total in enumerate(totals):
            turn = Complex.at(arrays.subbands[vector, pair, signal // 2])
            (turn * total).store(after[fine, signal])


def _later_pass(flow: Flow, plan: Array, twiddles: Array, before: Array, after: Array) -> None:
    """Emit `after[g, q L + p] = sum over i of twiddle[q L + p, i] * before[g + i G, p]`."""
    radix, groups, length, first = (_whole(plan[field]) for field in range(4))
    with flow.each(0, groups) as group, flow.each(0, length) as p, flow.each(0, radix) as q:
        place = q * length + p

        def term(i: Index | int) -> list[Complex]:
            source = before[(groups * i + group) * length + p]
            return [Complex.at(source[signal]) for signal in range(4)]

        def factors(i: Index) -> list[tuple[Complex, Complex]]:
            # The twiddle of i = 0 is 1, and is not kept.
            twiddle = Complex.at(twiddles[first + place * (radix - 1) + i - 1])
            return [(twiddle, value) for value in term(i)]

        for signal, total in enumerate(sums(flow, 1, radix, term(0), factors)):
            total.store(after[group * radix * length + place, signal])


def _update(flow: Flow, arrays: GainArrays, vector: Index) -> None:
    zero = arrays.best[0].load().constant(0)
    dopplers, pairs = arrays.dopplers.shape[:2]
    arrays.best[vector].store(zero)
    with flow.each(0, arrays.tables.shape[1]) as p, flow.each(0, dopplers) as j:

        def add(pair: Index, totals: list[Vector]) -> list[Vector]:
            for slot in range(2):
                waves = arrays.dopplers[j, pair, slot].load_all()
                signals = (arrays.work[pair, p, 2 * slot + window] for window in range(2))
                parts = [part for signal in signals for part in signal.load_all()]
                terms = zip(totals, [(wave, x) for wave in waves for x in parts], strict=True)
                totals = [total.plus_product(*factors) for total, factors in terms]
            return totals

        totals = flow.fold(0, pairs, [zero] * 8, add)
        even = [Complex(*totals[0:2]), Complex(*totals[2:4])]
        odd = [Complex(totals[5], -totals[4]), Complex(totals[7], -totals[6])]
        best = arrays.best[vector].load()
        plus, minus = (even[0] + odd[0], even[1] + odd[1]), (even[0] - odd[0], even[1] - odd[1])
        for sign, (u, w) in enumerate((plus, minus)):
            products = [_inner(u, u), _inner(w, w), _inner(u, w)]
            values = arrays.tables[vector, p, j, sign].load_all()
            for table in range(2):
                for weight, product in zip(arrays.weights[table].load_all(), products, strict=True):
                    values[table] = values[table].plus_product(weight, product)
            arrays.tables[vector, p, j, sign].store_all(values)
            best = _larger(best, values[0] / values[1])
        arrays.best[vector].store(best)


def _inner(first: Complex, second: Complex) -> Vector:
    return (first.real * second.real).plus_product(first.imag, second.imag)


def _larger(first: Vector, second: Vector) -> Vector:
    is_second = first.builder.fcmp_ordered(">", second.value, first.value)
    return Vector(first.builder, first.builder.select(is_second, second.value, first.value))


def _whole(entry: Array) -> Index:
    return Index(entry.builder, entry.builder.load(entry.pointer))


_emit = emitted(
    _write,
    GainArrays(
        windows=(),
        weights=(2, 3),
        tables=(2, 2, LANES),
        best=(LANES,),
        coarse=(2, LANES),
        subbands=(2, 2, LANES),
        passes=(4,),
        twiddles=(2, LANES),
        dopplers=(2, 2),
        work=(4, 2, LANES),
    ),
)


@jit
def update(arrays: tuple[np.ndarray, ...], lanes: tuple[int, ...]) -> None:
    """Update the tables and the best gains, given `GainArrays` as a tuple, and `LANES` zeros."""
    _emit(arrays, lanes)
