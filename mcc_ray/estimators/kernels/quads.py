"""Arithmetic on mirrored pairs of complex values, for the kernel in `fista.py`.

A *quad* is four vectors: the real and imaginary parts of two complex values. An *octet* is two
quads. `butterfly` turns a mirrored pair of values, or of quads, into their sum and difference.
"""

from collections.abc import Sequence

from mcc_ray.estimators.kernels.lanes import Array, Vector


def butterfly(first: Sequence[Vector], second: Sequence[Vector]) -> tuple[list[Vector], ...]:
    """Return the sums and the differences."""
    pairs = list(zip(first, second, strict=True))
    return [a + b for a, b in pairs], [a - b for a, b in pairs]


def fold_quad(quad: Sequence[Vector]) -> list[Vector]:
    """Return the sum and the difference of a quad's two values."""
    total, difference = butterfly(quad[:2], quad[2:])
    return total + difference


def times_i(quad: Sequence[Vector]) -> list[Vector]:
    """Multiply both values by i."""
    return [-quad[1], quad[0], -quad[3], quad[2]]


def rotate(
    quad: Sequence[Vector], first: Sequence[Vector], second: Sequence[Vector]
) -> list[Vector]:
    """Multiply a mirrored pair by `cosine ± i sine`, given and returned as sum and difference.

    The sum takes the cosine and sine in `first`, and the difference those in `second`.
    """
    crossed = times_i([*quad[2:], *quad[:2]])
    terms = zip(quad, crossed, (first, first, second, second), strict=True)
    return [(cosine * a).plus_product(sine, b) for a, b, (cosine, sine) in terms]


def regrouped(first: Sequence[Vector], second: Sequence[Vector]) -> list[list[Vector]]:
    """Turn an even and an odd quad into those of the later and the earlier slot, or back."""
    return [[*first[:2], *second[:2]], [*first[2:], *second[2:]]]


def load_octet(octet: Array) -> list[Vector]:
    """Read a (2, 4, lane) array."""
    return octet[0].load_all() + octet[1].load_all()


def store_octet(octet: Array, quads: Sequence[Sequence[Vector]]) -> None:
    """Write two quads to a (2, 4, lane) array."""
    for half, quad in enumerate(quads):
        octet[half].store_all(quad)


def extrapolated(now: Sequence[Vector], before: Sequence[Vector], momentum: Vector) -> list[Vector]:
    """Return `now + momentum * (now - before)`."""
    return [a.plus_product(momentum, a - b) for a, b in zip(now, before, strict=True)]


def add_weighted(sums: Sequence[Vector], weights: Sequence[Array], octet: Array) -> list[Vector]:
    """Add an octet to eight sums for each pair of weights, of which each quad takes one."""
    found, pairs = list(sums), [pair.load_all() for pair in weights]
    for part, value in enumerate(load_octet(octet)):
        for place, pair in enumerate(pairs):
            found[8 * place + part] = found[8 * place + part].plus_product(pair[part // 4], value)
    return found
