"""Complex numbers in lanes, sums of their products, and the inverse of a Hermitian matrix."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mcc_ray.estimators.kernels.lanes import Array, Flow, Index, Vector


@dataclass(frozen=True)
class Complex:
    """One complex number in each lane. An array holds it as (2, lane), or as (2,) for all lanes."""

    real: Vector
    imag: Vector

    @classmethod
    def at(cls, array: Array) -> "Complex":
        """Read one from `array`."""
        return cls(*array.load_all())

    def store(self, array: Array) -> None:
        """Write it to `array`."""
        array.store_all([self.real, self.imag])

    def conj(self) -> "Complex":
        """Return the conjugate."""
        return Complex(self.real, -self.imag)

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: "Complex | Vector") -> "Complex":
        if isinstance(other, Vector):
            return Complex(self.real * other, self.imag * other)
        return (self * other.real).plus_product(Complex(-self.imag, self.real), other.imag)

    def plus_product(self, first: "Complex", second: "Complex | Vector") -> "Complex":
        """Return `self + first * second`."""
        if isinstance(second, Vector):
            real = self.real.plus_product(first.real, second)
            return Complex(real, self.imag.plus_product(first.imag, second))
        turned = Complex(-first.imag, first.real)
        return self.plus_product(first, second.real).plus_product(turned, second.imag)


def sums(
    flow: Flow,
    start: Index | int,
    stop: Index | int,
    initial: Sequence[Complex],
    factors: Callable[[Index], Sequence[tuple[Complex, Complex | Vector]]],
) -> list[Complex]:
    """Add to each of `initial` the product of its two `factors(index)`, for every index."""

    def parts(values: Sequence[Complex]) -> list[Vector]:
        return [part for value in values for part in (value.real, value.imag)]

    def whole(parts: Sequence[Vector]) -> list[Complex]:
        return [Complex(*pair) for pair in zip(parts[::2], parts[1::2], strict=True)]

    def update(index: Index, before: list[Vector]) -> list[Vector]:
        terms = zip(whole(before), factors(index), strict=True)
        return parts([total.plus_product(*pair) for total, pair in terms])

    return whole(flow.fold(start, stop, parts(initial), update))


def invert(flow: Flow, matrix: Array, zero: Complex) -> None:
    """Replace a positive definite matrix, given by its lower triangle, with its whole inverse.

    `matrix` is (n, n + 2, 2, lane) for an even n. With `C = L L^H`, the steps that turn the rows
    of C into those of L turn the rows of the identity into those of `R = L^-H`, and the inverse is
    `R R^H`. L is kept below the diagonal, and R above it, two columns to the right. All work is
    on tiles of 2 by 2, whose sums fill eight registers. An indefinite matrix gives NaN.
    """
    size, one = matrix.shape[0], zero.real.constant(1)
    tile = [(row, column) for row in range(2) for column in range(2)]

    def dots(i: Index, i_shift: int, j: Index, j_shift: int, *span: Index | int) -> list[Complex]:
        def factors(k: Index) -> list[tuple[Complex, Complex]]:
            left = [Complex.at(matrix[i + row, k + i_shift]) for row in range(2)]
            right = [Complex.at(matrix[j + row, k + j_shift]).conj() for row in range(2)]
            return [(left[row], right[column]) for row, column in tile]

        return sums(flow, span[0], span[1], [zero] * 4, factors)

    def remainder(i: Index, j: Index) -> list[Complex]:
        pairs = zip(tile, dots(i, 0, j, 0, 0, j), strict=True)
        return [Complex.at(matrix[i + row, j + column]) - dot for (row, column), dot in pairs]

    with flow.each(0, size, 2) as j:
        top, _, corner, bottom = remainder(j, j)
        first = one / top.real.sqrt()
        below = corner * first
        second = one / (bottom - below * below.conj()).real.sqrt()

        def divide(values: Sequence[Complex], i: Index, shift: int) -> None:
            for row in range(2):
                left = values[2 * row] * first
                left.store(matrix[i + row, j + shift])
                right = (values[2 * row + 1] - left * below.conj()) * second
                right.store(matrix[i + row, j + shift + 1])

        with flow.each(j + 2, size, 2) as i:
            divide(remainder(i, j), i, 0)
        with flow.each(0, j, 2) as i:
            divide([zero - dot for dot in dots(i, 2, j, 0, i, j)], i, 2)
        unit = Complex(one, zero.imag)
        divide([unit, zero, zero, unit], j, 2)

    with flow.each(0, size, 2) as i, flow.each(0, i + 2, 2) as j:
        for (row, column), dot in zip(tile, dots(i, 2, j, 2, i, size), strict=True):
            dot.store(matrix[i + row, j + column])
    with flow.each(0, size) as i, flow.each(0, i) as j:
        Complex.at(matrix[i, j]).conj().store(matrix[j, i])
