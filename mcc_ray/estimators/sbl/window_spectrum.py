"""A delay-Doppler spectrum that is learned from the window itself, for `sbl` and for tracking."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mcc_ray.estimators.kernels import gaussian
from mcc_ray.estimators.kernels.cholesky import BLOCK
from mcc_ray.estimators.kernels.lanes import DOUBLE_LANES, aligned_zeros
from mcc_ray.estimators.link import Grid
from mcc_ray.estimators.sbl.subband import subband_of


class Spectra:
    """The spectra of up to `DOUBLE_LANES` windows, each in a lane of the kernel.

    A window may hold several signals, such as beams, that share its spectrum. No lane's result
    depends on the others.
    """

    def __init__(self, grid: Grid, rank: int, signals: int = 1) -> None:
        subband = subband_of(grid)
        self.projection = np.ascontiguousarray(subband.projection[:, :rank])
        self._ramps = subband.ramps
        tables, residues = subband.tables(rank), subband.ramps.shape[1]
        upward = slice(grid.max_doppler, None)
        doppler, wanted = grid.doppler_factor()[::-1, upward], grid.wanted_factor[upward]
        wanted[0] /= 2
        size = grid.slots * rank
        padded = size + -size % BLOCK
        waves, entries = tables["outer"].shape
        lanes = {
            "ramps": (grid.slots, residues, 2),
            "noise": (),
            "data": (signals, size, 2),
            "factors": (padded, padded + BLOCK, 2),
            "inverse": (0, 0, 2),
            "taps": (signals, grid.delays, 2),
            "by_slot": (grid.slots, tables["atoms"].shape[1], 2),
            "folded": (2, tables["from_waves"].shape[2], 2),
            "turns": (residues, 2),
            "waves": (waves, 2),
            "entries": (max(entries, size), 2),
            "columns": (tables["at_nodes"].shape[1], grid.slots, BLOCK, 2),
            "forms": (len(tables["from_nodes"]), grid.slots * (grid.slots + 1) // 2, 2),
        } | dict.fromkeys(("variances", "precisions", "matches"), (grid.delays, grid.dopplers))
        self.arrays = gaussian.GaussianArguments(
            **tables,
            doppler=np.stack([doppler.real, doppler.imag], axis=-1),
            wanted=wanted.view(float).reshape(-1, 2),
            residues=subband.residues,
            **{name: aligned_zeros(*shape, double=True) for name, shape in lanes.items()},
        )
        spare = np.arange(size, padded)
        self.arrays.factors[spare, spare, 0] = 1
        self._inverted = False

    def start(
        self, subbands: np.ndarray, noise_var: np.ndarray, profile: np.ndarray | float
    ) -> None:
        """Begin with each delay's power in `profile`, (delay, 1, lane), flat over the Dopplers.

        `subbands` is (lane, slot) and `noise_var` is (lane,).
        """
        self.place(subbands, noise_var)
        self.arrays.variances[...] = profile / self.arrays.variances.shape[1]
        self._factor()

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
        self._run_inverted(gaussian.WEIGH | gaussian.MATCH)
        squares = np.divide(arrays.matches, arrays.precisions, out=arrays.matches)
        squares *= 1 / len(arrays.data)
        arrays.variances[...] *= squares if bold else np.sqrt(squares, out=squares)
        self._factor()

    def taps(self) -> np.ndarray:
        """Return the expected gain at each delay at `grid.ahead`, (lane, signal, delay)."""
        gaussian.run(self.arrays, gaussian.MATCH)
        return _from_lanes(self.arrays.taps)

    def inverses(self) -> np.ndarray:
        """Return the inverse of each window's covariance, (lane, slot * rank, slot * rank)."""
        size = self.arrays.data.shape[1]
        if not self.arrays.inverse.size:
            self.arrays = self.arrays._replace(inverse=aligned_zeros(size, size, 2, double=True))
        self._run_inverted(gaussian.SQUARE)
        return _from_lanes(self.arrays.inverse)

    def _factor(self) -> None:
        gaussian.run(self.arrays, gaussian.FACTOR)
        self._inverted = False

    def _run_inverted(self, steps: int) -> None:
        """Run steps that need the inverse factor, which is made only when one does."""
        gaussian.run(self.arrays, steps if self._inverted else gaussian.INVERT | steps)
        self._inverted = True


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
        for arrays, rows in self._run(variances, gaussian.INVERT | gaussian.WEIGH):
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
            gaussian.run(arrays, gaussian.FACTOR | gaussian.MATCH | steps)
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


def _from_lanes(lanes: np.ndarray) -> np.ndarray:
    """Return (..., 2, lane) as complex (lane, ...) values."""
    return lanes.transpose(-1, *range(lanes.ndim - 1)).copy().view(complex)[..., 0]


def _into_lanes(values: np.ndarray, lanes: np.ndarray) -> None:
    """Copy complex (lane, ...) values to (..., 2, lane)."""
    lanes.reshape(-1, len(values))[...] = values.reshape(len(values), -1).view(float).T
