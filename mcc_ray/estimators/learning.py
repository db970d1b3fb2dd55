"""A delay-Doppler spectrum that is learned from the window itself, for `sbl` and for tracking."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from mcc_ray.estimators.kernels import gaussian
from mcc_ray.estimators.kernels.lanes import DOUBLE_LANES, aligned_zeros
from mcc_ray.estimators.link import Grid


class Subband:
    """A grid's atoms within one subband, in an orthonormal basis that makes them real.

    Counted from the subband's centre, tones x and -x see conjugate phases. Mixing each such pair
    turns `exp(-j angle)` into `cos(angle) + sin(angle)`, whose singular vectors are real.

    Attributes:
        projection: (M, direction), which takes a subband into the basis, strongest first.
        atoms: (direction, delay).
        shares: (direction,), what each holds of a unit-power signal spread over all delays.
        ramps: (subband, delay), each delay's phase at the centre of each subband.
        band: (delay, tone), the atoms over the whole band.
    """

    def __init__(self, grid: Grid) -> None:
        width = grid.subband_tones
        within = grid.delay_factor(np.arange(width) - (width - 1) / 2)
        basis, singular, rows = np.linalg.svd(within.real - within.imag, full_matrices=False)
        self.projection = ((1 + 1j) * basis + (1 - 1j) * basis[::-1]) / 2
        self.atoms = singular[:, None] * rows
        self.shares = singular**2 / grid.delays
        self.ramps = grid.delay_factor(np.arange(grid.k) * width + (width - 1) / 2)
        self.band = np.ascontiguousarray(grid.delay_factor().T)

    def ranks(self, least_share: np.ndarray) -> np.ndarray:
        """Return how many directions hold at least each `least_share`, and never 0."""
        return np.maximum(1, np.count_nonzero(self.shares >= least_share[:, None], axis=1))


@lru_cache(maxsize=4)
def subband_of(grid: Grid) -> Subband:
    """Return the grid's tables, which the blocks of a sweep share."""
    return Subband(grid)


class Spectra:
    """The spectra of up to `DOUBLE_LANES` windows, each in a lane of the kernel.

    A window may hold several signals, such as beams, that share its spectrum. No lane's result
    depends on the others.
    """

    def __init__(self, grid: Grid, rank: int, signals: int = 1) -> None:
        subband = subband_of(grid)
        self.projection = np.ascontiguousarray(subband.projection[:, :rank])
        self._ramps = subband.ramps
        atoms, (rows, columns) = subband.atoms[:rank], np.tril_indices(rank)
        products = atoms[rows] * atoms[columns]
        outer = _padded(products.T)
        adjoint = _padded(products * np.where(rows == columns, 0.5, 1)[:, None])
        doppler = grid.doppler_factor()[::-1]
        size = grid.slots * rank
        even = size + size % 2
        lanes = {
            "ramps": (grid.slots, grid.delays, 2),
            "noise": (),
            "data": (signals, size, 2),
            "inverse": (even, even + 2, 2),
            "taps": (signals, grid.delays, 2),
            "by_slot": (grid.slots, grid.delays, 2),
            "by_delay": (adjoint.shape[1], 2),
            "entries": (outer.shape[1], 2),
        } | dict.fromkeys(("variances", "precisions", "matches"), (grid.delays, grid.dopplers))
        self.arrays = gaussian.Arguments(
            atoms=_padded(atoms),
            outer=outer,
            outer_adjoint=adjoint,
            doppler=np.stack([doppler.real, doppler.imag], axis=-1),
            wanted=grid.wanted_factor.view(float).reshape(-1, 2),
            **{name: aligned_zeros(*shape, double=True) for name, shape in lanes.items()},
        )
        self.arrays.inverse[size:, size, 0] = 1

    def start(
        self, subbands: np.ndarray, noise_var: np.ndarray, profile: np.ndarray | float
    ) -> None:
        """Begin with each delay's power in `profile`, (delay, 1, lane), flat over the Dopplers.

        `subbands` is (lane, slot) and `noise_var` is (lane,).
        """
        _into_lanes(self._ramps[subbands], self.arrays.ramps)
        self.arrays.noise[...] = noise_var
        self.arrays.variances[...] = profile / self.arrays.variances.shape[1]
        gaussian.run(self.arrays, gaussian.INVERT)

    def observe(self, windows: np.ndarray) -> None:
        """Take (lane, signal, slot, M) windows."""
        # A stack of products, not one tall one: BLAS would round a row by its place in the batch.
        projected = windows @ self.projection
        _into_lanes(projected.reshape(*windows.shape[:2], -1), self.arrays.data)

    def learn(self, bold: bool = False) -> None:
        """Take the step that `Sbl` describes. A bold one applies its factor twice."""
        arrays = self.arrays
        gaussian.run(arrays, gaussian.WEIGH | gaussian.MATCH)
        squares = arrays.matches / (arrays.precisions * len(arrays.data))
        arrays.variances[...] *= squares if bold else np.sqrt(squares)
        gaussian.run(arrays, gaussian.INVERT)

    def taps(self) -> np.ndarray:
        """Return the expected gain at each delay at `grid.ahead`, (lane, signal, delay)."""
        gaussian.run(self.arrays, gaussian.MATCH)
        return _from_lanes(self.arrays.taps)

    def inverses(self) -> np.ndarray:
        """Return the inverse of each window's covariance, (lane, slot * rank, slot * rank)."""
        size = self.arrays.data.shape[1]
        return _from_lanes(self.arrays.inverse[:size, :size])


def lanes_by_rank(
    grid: Grid, ranks: np.ndarray, signals: int = 1
) -> Iterator[tuple[Spectra, np.ndarray]]:
    """Yield spectra with the indices of a lane's worth of windows that have their rank.

    Spare lanes repeat the last index. Windows of rank 0 are left out.
    """
    for rank in np.unique(ranks[ranks > 0]).tolist():
        spectra, members = Spectra(grid, rank, signals), np.flatnonzero(ranks == rank)
        for first in range(0, len(members), DOUBLE_LANES):
            yield spectra, members.take(range(first, first + DOUBLE_LANES), mode="clip")


def _padded(table: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.pad(table, ((0, 0), (0, -table.shape[1] % gaussian.TILE))))


def _from_lanes(lanes: np.ndarray) -> np.ndarray:
    """Return (..., 2, lane) as complex (lane, ...) values."""
    return lanes.transpose(-1, *range(lanes.ndim - 1)).copy().view(complex)[..., 0]


def _into_lanes(values: np.ndarray, lanes: np.ndarray) -> None:
    """Copy complex (lane, ...) values to (..., 2, lane)."""
    lanes.reshape(-1, len(values))[...] = values.reshape(len(values), -1).view(float).T
