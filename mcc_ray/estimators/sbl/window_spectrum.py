"""A delay-Doppler spectrum that is learned from the window itself, for `sbl` and for tracking."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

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
        band: (delay, tone), the atoms over the whole band, and zero for those of other users.
    """

    def __init__(self, grid: Grid) -> None:
        width = grid.subband_tones
        within = grid.delay_factor(np.arange(width) - (width - 1) / 2)
        basis, singular, rows = np.linalg.svd(within.real - within.imag, full_matrices=False)
        self.projection = ((1 + 1j) * basis + (1 - 1j) * basis[::-1]) / 2
        self.atoms = singular[:, None] * rows
        self.shares = singular**2 / grid.delays
        self.ramps = grid.delay_factor(np.arange(grid.k) * width + (width - 1) / 2)
        self.band = np.ascontiguousarray((grid.delay_factor() * grid.is_own).T)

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
        self.arrays = gaussian.GaussianArguments(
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
        self.place(subbands, noise_var)
        self.arrays.variances[...] = profile / self.arrays.variances.shape[1]
        gaussian.run(self.arrays, gaussian.INVERT)

    def place(self, subbands: np.ndarray, noise_var: np.ndarray) -> None:
        """Take the hops, (lane, slot), and the noise, (lane,)."""
        _into_lanes(self._ramps[subbands], self.arrays.ramps)
        self.arrays.noise[...] = noise_var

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


class Signals:
    """Many signals, of which each is weighed again and again under variances of its own.

    Args:
        grid: The atoms.
        windows: (signal, slot, M).
        subbands: (signal, slot).
        noise_var: (signal,).
        ranks: (signal,), the directions of a subband that count. With 0 a signal tells nothing.
    """

    def __init__(
        self,
        grid: Grid,
        windows: np.ndarray,
        subbands: np.ndarray,
        noise_var: np.ndarray,
        ranks: np.ndarray,
    ) -> None:
        self._lanes = []
        for spectra, rows in lanes_by_rank(grid, ranks):
            own = {n: getattr(spectra.arrays, n).shape[:-1] for n in ("ramps", "noise", "data")}
            fresh = {name: aligned_zeros(*shape, double=True) for name, shape in own.items()}
            spectra.arrays = spectra.arrays._replace(**fresh)
            spectra.place(subbands[rows], noise_var[rows])
            spectra.observe(windows[rows, None])
            self._lanes.append((spectra.arrays, rows))

    def evidence(self, variances: np.ndarray) -> np.ndarray:
        """Return `|a^H C^-1 y|^2` and `a^H C^-1 a`, stacked. All are (signal, delay, Doppler)."""
        matches, precisions = both = np.zeros((2, *variances.shape))
        for arrays, rows in self._run(variances, gaussian.WEIGH):
            matches[rows] = arrays.matches.transpose(2, 0, 1)
            precisions[rows] = arrays.precisions.transpose(2, 0, 1)
        return both

    def taps(self, variances: np.ndarray) -> np.ndarray:
        """Return what `Spectra.taps` does, (signal, delay)."""
        taps = np.zeros(variances.shape[:2], complex)
        for arrays, rows in self._run(variances, 0):
            taps[rows] = _from_lanes(arrays.taps)[:, 0]
        return taps

    def _run(self, variances: np.ndarray, steps: int) -> Iterator[tuple[Any, np.ndarray]]:
        for arrays, rows in self._lanes:
            arrays.variances[...] = variances[rows].transpose(1, 2, 0)
            gaussian.run(arrays, gaussian.INVERT | gaussian.MATCH | steps)
            yield arrays, rows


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
