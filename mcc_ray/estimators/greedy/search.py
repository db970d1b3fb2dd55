"""The search of orthogonal least squares, in single precision.

A step takes the unit vector q, with the weights `b = q^H residual`, out of the residual. An atom's
squared correlation, summed over the beams, then falls by `2 Re(conj(u) w) - |b|^2 |u|^2`, where u
and w are its correlations with q and with `residual conj(b)`. So a step costs two adjoints,
however many beams there are.
"""

import math
from functools import lru_cache

import numpy as np

from mcc_ray.estimators.greedy import model
from mcc_ray.estimators.greedy.window import Window
from mcc_ray.estimators.kernels import gains, pursuit
from mcc_ray.estimators.kernels.lanes import LANES, aligned_zeros

# What a pass of the FFT costs beyond its products, in products.
_PASS_COST = 1.5
# The sums are made afresh when the best gain has fallen to this share of what it was, as it would
# otherwise drown in the rounding of the earlier steps.
_REFRESH = 1e-3
# An atom of which no more than this share is new lies in the others' span.
_DEPENDENT = 1e-8
_LANES = (0,) * LANES


class Transform:
    """The tables of `gains.GainArrays` that depend on the band alone.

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


class Pursuit:
    """The state of orthogonal least squares on one window, for at most `most` atoms."""

    def __init__(self, window: Window, most: int, norm_share: float = model.NORM_SHARE) -> None:
        self._norm_share = norm_share
        grid, (beams, rows, width) = window.grid, window.rows.shape
        self._window, self._transform = window, transform_of(grid.k, width)
        vectors, fine_tones = self._transform.vectors, self._transform.fine_tones
        pairs = (rows + 1) // 2
        size = math.ceil(2 * pairs * width / LANES)
        self._windows, self._energies = aligned_zeros(2, 2, size), aligned_zeros(2)
        self._basis, self._residual = aligned_zeros(most, 2, size), aligned_zeros(beams, 2, size)
        dopplers = np.fft.ifftshift(np.arange(-grid.max_doppler, grid.max_doppler + 1))
        self._over_time = np.zeros((len(dopplers), 2 * pairs), np.complex64)
        self._over_time[:, :rows] = (window.mixing @ window.over_time(dopplers)).T
        waves = self._over_time[: grid.max_doppler + 1].view(np.float32)
        subbands = aligned_zeros(vectors, 2 * pairs, 2)
        subbands[:, :rows] = self._transform.subbands[:, window.first_tones // width]
        self._gains = gains.GainArrays(
            windows=self._windows.reshape(2, 2, -1),
            weights=np.zeros((2, 3), np.float32),
            tables=aligned_zeros(vectors, fine_tones, len(waves), 2, 2),
            best=aligned_zeros(vectors),
            coarse=self._transform.coarse,
            subbands=subbands.reshape(vectors, pairs, 2, 2, LANES),
            passes=self._transform.passes,
            twiddles=self._transform.twiddles,
            dopplers=waves.reshape(-1, pairs, 2, 2),
            # An odd length keeps the pairs from meeting in the same sets of the cache.
            work=aligned_zeros(pairs + 1, fine_tones | 1, 4, 2),
        )

    def picked(self, least_gain: float, most: int, kept: np.ndarray | None = None) -> np.ndarray:
        """Return (2, atom) Dopplers and delays: those that are kept, and then the new ones."""
        places = self._start(kept)
        arrays, weights, roots = tuple(self._gains), self._gains.weights, self._transform.roots
        tables, atom = self._gains.tables, self._gains.windows[0]
        best = self._gains.best.ravel()[: len(roots) // tables.shape[1]]
        over_tones = np.empty((2, self._window.rows.shape[2]), np.float32)
        factors = self._window.first_tones, self._over_time, roots, over_tones
        fresh = None
        while len(places) < most:
            if fresh is None:
                tables[..., 0, :] = 0
                self._add_squares(self._residual, table=0, sign=1)
                fresh = best.max()
                # The residual has lost q by then, which turns the sign of the term in |u|^2.
                weights[:] = (0, 0, -2), (-1, 0, 0)
            gain, doppler, delay = pursuit.pick(tables, best.argmax(), *factors, atom)
            if gain < _REFRESH * fresh:
                fresh = None
            elif gain >= least_gain and self._take_out(len(places)):
                places.append((doppler, delay))
                weights[0, 0] = -self._energies[1, 0]
                gains.update(arrays, _LANES)
            else:
                break
        return np.array(places, float).reshape(-1, 2).T

    def _start(self, kept: np.ndarray | None) -> list[tuple[float, float]]:
        """Make the residual, the basis and the denominators those of some atoms, or of none."""
        _lay_out(self._window.rows, self._residual)
        self._gains.tables[..., 1, :] = (1 + self._norm_share) * self._window.observations
        if kept is None:
            return []
        places: list[tuple[float, float]] = []
        fit = self._window.fit(kept)
        _lay_out(fit.over_rows.T[:, :, None] * fit.over_tones.T[:, None], self._basis)
        for atom, (doppler, delay) in zip(self._basis, kept.T, strict=False):
            self._windows[0] = atom
            if self._take_out(len(places)):
                places.append((doppler, delay))
        self._add_squares(self._basis[: len(places)], table=1, sign=-1)
        return places

    def _take_out(self, count: int) -> bool:
        """Add the atom in the first window to `count` others. Return whether it has a new part."""
        pursuit.take_out(
            (self._windows, self._basis[:count], self._residual, self._energies), _LANES
        )
        self._basis[count] = self._windows[0]
        return bool(self._energies[0, 0] > _DEPENDENT * self._window.observations)

    def _add_squares(self, signals: np.ndarray, table: int, sign: int) -> None:
        """Add the signals' squared correlations with every atom to a table, two at a time."""
        weights = self._gains.weights
        for first in range(0, len(signals), 2):
            two = signals[first : first + 2]
            self._windows[:] = two
            weights.fill(0)
            weights[table, : len(two)] = sign
            gains.update(tuple(self._gains), _LANES)


def _lay_out(windows: np.ndarray, signals: np.ndarray) -> None:
    """Write (window, row, M) into the first of some signals of `pursuit`."""
    flat = windows.reshape(len(windows), -1)
    parts = signals.reshape(len(signals), 2, -1)[: len(flat), :, : flat.shape[1]]
    parts[:, 0], parts[:, 1] = flat.real, flat.imag
