"""Sparse Bayesian learning on the delay-Doppler grid."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mcc_ray.checks import flag, real_number, whole_number
from mcc_ray.estimators.base import checked_windows, to_antennas, to_beams
from mcc_ray.estimators.link import Grid, Link

# The least noise assumed, as a share of the observed power; below it rounding would take over.
_LEAST_NOISE = 1e-9
# Entries in the table of the projected atoms' outer products, beyond which it is not kept.
_LARGEST_TABLE = 2**21


@dataclass(frozen=True, kw_only=True)
class Sbl:
    """Learn each atom's variance from the window itself, then take the posterior mean.

    The model is `y = A x + noise` with independent Gaussian `x_i` of variance `g_i`, on the atoms
    of `Grid`. All `g_i` start equal, summing to the observed power. With
    `C = A diag(g) A^H + noise_var I`, an iteration is the majorize-minimize step

        g_i <- g_i |a_i^H C^-1 y| / sqrt(a_i^H C^-1 a_i),

    which never lowers the likelihood of y. The estimate follows from `x = diag(g) A^H C^-1 y`.
    It needs no channel statistics.

    iterations: the number of those steps. With 0 this is LMMSE for a flat spectrum. Many more
        than the default make x sparser than a clustered channel is, and the estimate worse.
    beams: work on each DFT beam, or else on each antenna.
    delay_oversampling, doppler_oversampling, guard_cells: the grid; see `Grid.of`.
    rank_tolerance: a direction within a subband is dropped if the signal expected in it is below
        this share of the noise. 0 keeps them all, and is much slower.
    """

    name: ClassVar[str] = "sbl"

    iterations: int = 8
    beams: bool = True
    delay_oversampling: int = 2
    doppler_oversampling: int = 4
    guard_cells: int = 2
    rank_tolerance: float = 1e-2

    def __post_init__(self) -> None:
        for field, least, most in (
            ("iterations", 0, 10_000),
            ("delay_oversampling", 1, 64),
            ("doppler_oversampling", 1, 64),
            ("guard_cells", 0, 10_000),
        ):
            value = whole_number(field, getattr(self, field), least=least, most=most)
            object.__setattr__(self, field, value)
        object.__setattr__(self, "beams", flag("beams", self.beams))
        tolerance = real_number("rank_tolerance", self.rank_tolerance, least=0, most=1)
        object.__setattr__(self, "rank_tolerance", tolerance)

    def estimate(
        self, observed: np.ndarray, subbands: np.ndarray, noise_var: np.ndarray, link: Link
    ) -> np.ndarray:
        """Return the latest slot's channel, (batch, antenna, k * M); see `Estimator.estimate`."""
        observed, subbands, noise_var = checked_windows(observed, subbands, noise_var, link)
        batch, antennas, slots, width = observed.shape
        grid = Grid.of(
            link, slots, self.delay_oversampling, self.doppler_oversampling, self.guard_cells
        )
        band = grid.delay_factor()
        basis, singular, _ = np.linalg.svd(band[:width], full_matrices=False)
        # What each direction holds of a unit-power signal that is spread over all delays.
        shares = singular**2 / grid.delays
        solvers: dict[int, _Solver] = {}
        latest = np.empty((batch, antennas, link.band_tones), np.result_type(observed, 1j))
        # Entry by entry, so that no rounding depends on the rest of the batch.
        for entry in range(batch):
            windows = observed[entry : entry + 1].astype(complex)
            ramps = band[subbands[entry] * width]
            taps = np.zeros((1, antennas, grid.delays), dtype=complex)
            for beam, window in enumerate((to_beams(windows) if self.beams else windows)[0]):
                power = np.vdot(window, window).real / window.size
                if power == 0:
                    continue
                noise = max(noise_var[entry] / power, _LEAST_NOISE)
                rank = max(1, int(np.count_nonzero(shares >= self.rank_tolerance * min(noise, 1))))
                if rank not in solvers:
                    solvers[rank] = _Solver(grid, basis[:, :rank])
                unit = solvers[rank].taps(window / np.sqrt(power), ramps, noise, self.iterations)
                taps[0, beam] = unit * np.sqrt(power)
            latest[entry] = (to_antennas(taps) if self.beams else taps)[0] @ band.T
        return latest


class _Solver:
    """The iteration for windows that are projected onto one basis, (M, rank).

    An atom is `doppler[slot] * ramp[slot] * atoms[:, delay]`. So the block of C for a pair of
    slots is a weighted sum of the outer products of `atoms`, and A itself is never formed.
    """

    def __init__(self, grid: Grid, basis: np.ndarray) -> None:
        from scipy.linalg import lapack

        self._lapack = lapack
        rank = basis.shape[1]
        self._project = basis.conj()
        self._atoms = basis.conj().T @ grid.delay_factor(np.arange(grid.subband_tones))
        self._outer = None
        if rank**2 * grid.delays <= _LARGEST_TABLE:
            self._outer = (self._atoms[:, None] * self._atoms.conj()).reshape(rank**2, -1)
        self._doppler = grid.doppler_factor()
        self._later, self._earlier = np.tril_indices(grid.slots)
        self._pair_doppler = self._doppler[self._later] * self._doppler[self._earlier].conj()
        # Where each entry of each pair's block lies in C, which is kept in column order.
        self._size = grid.slots * rank
        inner = np.arange(rank)
        rows = (self._later * rank)[:, None, None] + inner[:, None]
        columns = (self._earlier * rank)[:, None, None] + inner
        self._places = (rows + self._size * columns).reshape(len(self._later), -1)
        # An entry below the diagonal also stands for its mirror image.
        self._counts = (np.sign(rows - columns) + 1.0).reshape(self._places.shape)

    def taps(
        self, window: np.ndarray, ramps: np.ndarray, noise_var: float, iterations: int
    ) -> np.ndarray:
        """Return the latest slot's gain at each delay, (delay,).

        window: (slot, M), of mean power 1. ramps: (slot, delay), the phase of each subband.
        """
        lapack, size = self._lapack, self._size
        data = (window @ self._project).ravel()
        pair_ramps = ramps[self._later] * ramps[self._earlier].conj()
        atoms_back, ramps_back = self._atoms.conj(), ramps.conj()
        doppler_back = self._doppler.conj().T
        variances = np.ones((len(doppler_back), ramps.shape[1]))
        variances /= variances.size
        storage = np.zeros(size * size, dtype=complex)
        matrix = storage.reshape(size, size).T
        for step in range(iterations + 1):
            storage[self._places] = self._blocks((self._pair_doppler @ variances) * pair_ramps)
            storage[:: size + 1] += noise_var
            _, failed = lapack.zpotrf(matrix, lower=1, clean=0, overwrite_a=1)
            if failed:
                raise FloatingPointError("sbl: rounding made a covariance indefinite.")
            whitened, _ = lapack.zpotrs(matrix, data, lower=1)
            matches = doppler_back @ ((whitened.reshape(len(ramps), -1) @ atoms_back) * ramps_back)
            if step == iterations:
                break
            lapack.zpotri(matrix, lower=1, overwrite_c=1)
            forms = self._forms(storage[self._places].conj() * self._counts)
            precisions = (self._pair_doppler.T @ (forms * pair_ramps)).real
            variances *= np.abs(matches) / np.sqrt(precisions)
        return (variances * matches).sum(axis=0)

    def _blocks(self, weights: np.ndarray) -> np.ndarray:
        """Sum the atoms' outer products: (pair, delay) to (pair, rank * rank)."""
        if self._outer is not None:
            return weights @ self._outer.T
        return np.array([((self._atoms * row) @ self._atoms.conj().T).ravel() for row in weights])

    def _forms(self, blocks: np.ndarray) -> np.ndarray:
        """Apply the transpose of `_blocks`: (pair, rank * rank) to (pair, delay)."""
        if self._outer is not None:
            return blocks @ self._outer
        squares = blocks.reshape(len(blocks), len(self._atoms), -1)
        return np.array([((one @ self._atoms.conj()) * self._atoms).sum(0) for one in squares])
