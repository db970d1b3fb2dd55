"""Lays a window out for the kernels of orthogonal least squares, and runs them."""

import math
from functools import lru_cache

import numpy as np

from mcc_ray.estimators.greedy import model
from mcc_ray.estimators.greedy.window import Window
from mcc_ray.estimators.kernels import gains
from mcc_ray.estimators.kernels.lanes import LANES, aligned_zeros
from mcc_ray.estimators.kernels.pursuit import pursue

# What a pass of the FFT costs beyond its products, in products.
_PASS_COST = 1.5


class Transform:
    """The tables of `gains.Arrays` that depend on the band alone.

    Attributes:
        coarse_tones: The radix of the first pass, and `fine_tones` the product of the others.
        roots: (delay,), each delay's factor on tone 1.
        subbands: (vector, k, 2, lane), of which a window takes its own.
    """

    def __init__(self, k: int, width: int) -> None:
        delays = model.OVERSAMPLING * k * width

        def cost(first: int) -> float:
            columns = model.OVERSAMPLING * k * first
            products = first + sum(radix - 1 + _PASS_COST for radix in _radices(width // first))
            return math.ceil(columns / LANES) / columns * (products + 10)  # With the Dopplers.

        self.coarse_tones = min((n for n in range(1, width + 1) if width % n == 0), key=cost)
        self.fine_tones = width // self.coarse_tones
        columns = delays // self.fine_tones
        self.vectors = math.ceil(columns / LANES)
        self.roots = np.exp(-2j * np.pi / delays * np.arange(delays)).astype(np.complex64)
        self.coarse = self._conjugates(np.arange(self.coarse_tones) * self.fine_tones, 0)
        self.subbands = self._conjugates(np.arange(k) * width, 0)
        passes, tones, offsets, length = [], [0], [0], 1
        for radix in _radices(self.fine_tones):
            groups = self.fine_tones // (length * radix)
            passes.append((radix, groups, length, len(tones)))
            length *= radix
            tones += [i * groups for _ in range(length) for i in range(1, radix)]
            offsets += [p * columns for p in range(length) for _ in range(1, radix)]
        self.passes = np.array(passes, np.int64).reshape(-1, 4)
        self.twiddles = self._conjugates(np.array(tones), np.array(offsets)[:, None])

    def _conjugates(self, tones: np.ndarray, offsets: np.ndarray | int) -> np.ndarray:
        """Return (vector, tone, 2, lane), the conjugate atoms at the delays `r + offsets`."""
        delays = np.arange(self.vectors * LANES).reshape(-1, 1, LANES) + offsets
        values = self.roots[tones[:, None] * delays % len(self.roots)]
        table = aligned_zeros(self.vectors, len(tones), 2)
        table[:, :, 0], table[:, :, 1] = values.real, -values.imag
        return table


transform_of = lru_cache(maxsize=8)(Transform)


def _radices(length: int) -> list[int]:
    """Return the factors of `length`: fours, and then primes."""
    radices = []
    for radix in (4, *range(2, length + 1)):
        while length % radix == 0:
            radices.append(radix)
            length //= radix
    return radices


def picked(window: Window, least_gain: float, most: int) -> np.ndarray:
    """Return the Dopplers and delays of at most so many atoms, (2, atom)."""
    grid, (beams, rows, width) = window.grid, window.rows.shape
    transform, pairs = transform_of(grid.k, width), (rows + 1) // 2
    vectors, fine_tones = transform.vectors, transform.fine_tones
    over_time = np.zeros((grid.max_doppler + 1, 2 * pairs), np.complex64)
    over_time[:, :rows] = (window.mixing @ window.over_time(np.arange(len(over_time)))).T
    subbands = aligned_zeros(vectors, 2 * pairs, 2)
    subbands[:, :rows] = transform.subbands[:, window.first_tones // width]
    inputs = np.zeros((2 * pairs, 2, width), np.complex64)
    arrays = gains.Arrays(
        windows=inputs.view(np.float32).reshape(pairs, 2, 2, -1, fine_tones, 2),
        weights=np.zeros((2, 3), np.float32),
        tables=aligned_zeros(vectors, fine_tones, len(over_time), 2, 2),
        best=aligned_zeros(vectors),
        coarse=transform.coarse,
        subbands=subbands.reshape(vectors, pairs, 2, 2, LANES),
        passes=transform.passes,
        twiddles=transform.twiddles,
        dopplers=over_time.view(np.float32).reshape(-1, pairs, 2, 2),
        work=aligned_zeros(2, fine_tones, pairs, 4, 2),
    )
    arrays.tables[..., 1, :] = (1 + model.NORM_SHARE) * window.observations
    residual = window.rows.reshape(beams, -1).astype(np.complex64)
    basis, picks = np.empty((most, rows * width), np.complex64), np.empty((most, 2), np.int64)
    atoms = window.first_tones, over_time, transform.roots
    count = pursue(
        tuple(arrays), (0,) * LANES, inputs, residual, basis, picks, 0, atoms, least_gain
    )
    return picks[:count].T.astype(float)
