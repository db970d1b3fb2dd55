"""The Cholesky factor L of a large Hermitian matrix in each lane, and what follows from it.

A matrix is (n, n + BLOCK, 2, lane), for n a multiple of `BLOCK`. L is kept in its lower triangle,
with the diagonal inverted. `R = L^-H` is kept above it, `BLOCK` columns to the right, and the
inverse of the matrix is `R R^H`. `algebra.invert` suits small matrices, and compiles faster.
"""

from collections.abc import Callable, Sequence

from mcc_ray.estimators.kernels.algebra import Complex, sums
from mcc_ray.estimators.kernels.lanes import LANES, Array, Flow, Index, Vector

BLOCK = 4
"""The columns that are worked on together."""

# Each entry of a tile takes three sums. AVX-512 has 32 registers, and AVX2 has 16.
_ROWS = 2 if LANES == 16 else 1


class Cholesky:
    """Writes the code of each operation on one matrix."""

    def __init__(self, flow: Flow, matrix: Array, zero: Complex) -> None:
        self.flow, self.matrix, self.zero = flow, matrix, zero
        self.size, self.one = matrix.shape[0], zero.real.constant(1)

    def factor(self) -> None:
        """Replace the matrix's lower triangle with L. An indefinite matrix gives NaN."""
        flow, matrix = self.flow, self.matrix
        with flow.each(0, self.size, BLOCK) as j:
            with flow.each(j, self.size, _ROWS) as i:
                self._subtract(i, j, 0, 0, Complex.at)
            with flow.each(j, j + BLOCK) as i, flow.each(j, i + 1) as k:
                rest = Complex.at(matrix[i, k]) - self._dot(matrix[i], matrix[k], j, k, True)
                with flow.each(k, i.at_most(k + 1)):  # Left of the diagonal.
                    (rest * matrix[k, k, 0].load()).store(matrix[i, k])
                with flow.each(i, k + 1):  # On it.
                    matrix[i, i, 0].store(self.one / rest.real.sqrt())
            with flow.each(j + BLOCK, self.size) as i:
                self._divide(i, j, 0)

    def invert(self) -> None:
        """Set R. The steps that turn the matrix's rows into L's turn the identity's into R's."""
        flow, matrix = self.flow, self.matrix
        with flow.each(0, self.size, BLOCK) as j:
            with flow.each(0, j, _ROWS) as i:
                self._subtract(i, j, BLOCK, i, lambda _: self.zero)
            with flow.each(j, j + BLOCK) as i:
                for column in range(BLOCK):
                    self.zero.store(matrix[i, j + BLOCK + column])
                matrix[i, i + BLOCK, 0].store(self.one)
            with flow.each(0, j + BLOCK) as i:
                self._divide(i, j, BLOCK)

    def solve(self, given: Array, found: Array) -> None:
        """Set `found` to the inverse times `given`, by L alone. Both are (at most n, 2, lane)."""
        flow, matrix, count = self.flow, self.matrix, given.shape[0]
        with flow.each(0, count) as i:
            rest = Complex.at(given[i]) - self._dot(matrix[i], found, 0, i, False)
            (rest * matrix[i, i, 0].load()).store(found[i])
        with flow.each(0, count) as back:
            i = count - 1 - back
            value = Complex.at(found[i]) * matrix[i, i, 0].load()
            value.store(found[i])
            minus = self.zero - value
            with flow.each(0, i) as k:
                entry = Complex.at(matrix[i, k]).conj()
                Complex.at(found[k]).plus_product(entry, minus).store(found[k])

    def inverse(self, found: Array) -> None:
        """Set `found`, (at most n, the same, 2, lane), to `R R^H`."""
        flow, matrix = self.flow, self.matrix
        with flow.each(0, found.shape[0]) as i, flow.each(0, i + 1) as j:
            entry = self._dot(matrix[i], matrix[j], i + BLOCK, self.size + BLOCK, True)
            entry.conj().store(found[j, i])
            entry.store(found[i, j])

    def _dot(
        self, left: Array, right: Array, start: Index | int, stop: Index | int, conjugate: bool
    ) -> Complex:
        def factors(k: Index) -> list[tuple[Complex, Vector]]:
            return [(Complex.at(left[k]), part) for part in right[k].load_all()]

        # Two sums, since one would have to wait for itself.
        first, second = sums(self.flow, start, stop, [self.zero] * 2, factors)
        turned = Complex(-second.imag, second.real)
        return first - turned if conjugate else first + turned

    def _subtract(
        self, i: Index, j: Index, shift: int, start: Index | int, before: Callable[[Array], Complex]
    ) -> None:
        """Take from a tile at row i and column j what the columns from `start` to j explain."""
        matrix = self.matrix
        tile = [(row, column) for column in range(BLOCK) for row in range(_ROWS)]

        # Gauss's three products for four: the additions that it costs have units of their own.
        def update(k: Index, totals: Sequence[Vector]) -> list[Vector]:
            rows = [matrix[i + row, k + shift].load_all() for row in range(_ROWS)]
            lefts = [(re, im, re + im) for re, im in rows]
            found: list[Vector] = []
            for column in range(BLOCK):
                re, im = matrix[j + column, k].load_all()
                for left in lefts:
                    for a, b in zip(left, (re, im, re - im), strict=True):
                        found.append(totals[len(found)].plus_product(a, b))
            return found

        totals = self.flow.fold(start, j, [self.zero.real] * 3 * len(tile), update)
        for place, (row, column) in enumerate(tile):
            reals, imaginaries, mixed = totals[3 * place : 3 * place + 3]
            entry = matrix[i + row, j + shift + column]
            (before(entry) - Complex(reals + imaginaries, mixed - reals + imaginaries)).store(entry)

    def _divide(self, i: Index, j: Index, shift: int) -> None:
        """Divide a block of row i by the adjoint of L's diagonal block at j."""
        matrix, done = self.matrix, list[Complex]()
        for column in range(BLOCK):
            entry, row = matrix[i, j + shift + column], matrix[j + column]
            rest = Complex.at(entry)
            for earlier, value in enumerate(done):
                re, im = row[j + earlier].load_all()
                rest = rest.plus_product(value, Complex(-re, im))
            done.append(rest * row[j + column, 0].load())
            done[-1].store(entry)
