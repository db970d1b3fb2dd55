"""One window, and its fit by atoms at any delays and Dopplers."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from mcc_ray.estimators.greedy import model
from mcc_ray.estimators.kernels.relevance import posterior_mean
from mcc_ray.estimators.link import Grid

# A subband with more visits is reduced to the combinations of them that the Dopplers reach.
_FEW_VISITS = 8
_RANK_TOLERANCE = 1e-6
# Atoms off the grid may come to lie on one another.
_LEAST_RIDGE = 1e-12


@dataclass(frozen=True)
class Fit:
    """What a least-squares fit by some atoms starts from.

    Attributes:
        places: (2, atom), their Dopplers and delays in steps of the grid.
        over_rows: (row, atom), and `over_tones`, (M, atom), are the two factors of the atoms.
        gram: (atom, atom), `A^H A`.
        correlations: (beam, atom), `A^H y`.
    """

    places: np.ndarray
    over_rows: np.ndarray
    over_tones: np.ndarray
    gram: np.ndarray
    correlations: np.ndarray

    def lower(self, ridge: float = _LEAST_RIDGE) -> np.ndarray:
        """Return the Cholesky factor of `gram`, with its diagonal raised by a share."""
        return np.linalg.cholesky(self.gram + ridge * np.diag(self.gram.diagonal()))

    def explained(self, ridge: float = _LEAST_RIDGE) -> float:
        """Return the energy that the atoms take out of the window."""
        lower = self.lower(ridge)
        parts = solve_triangular(lower, self.correlations.T, lower=True, check_finite=False)
        return np.vdot(parts, parts).real


class Window:
    """A (beam, slot, M) window, kept as *rows*: orthonormal combinations of one subband's visits.

    Attributes:
        grid: The atoms.
        mixing: (row, slot), which is real.
        rows: (beam, row, M).
        first_tones: (row,), where each row's subband begins.
        powers: (beam,), the mean power of an observation.
        observations: Their number in one beam.
    """

    def __init__(self, beams: np.ndarray, subbands: np.ndarray, grid: Grid) -> None:
        self.grid, self.observations = grid, beams[0].size
        parts = beams.view(float)
        flat = parts.reshape(len(beams), -1)
        self.powers = np.vecdot(flat, flat) / self.observations
        counts = np.bincount(subbands)
        blocks = [np.eye(grid.slots)[counts[subbands] <= _FEW_VISITS]]
        for subband in np.flatnonzero(counts > _FEW_VISITS):
            visits = np.flatnonzero(subbands == subband)
            waves = grid.doppler_factor(visits)[:, grid.max_doppler :]
            left, sizes, _ = np.linalg.svd(np.hstack([waves.real, waves.imag]), full_matrices=False)
            block = np.zeros((np.count_nonzero(sizes > _RANK_TOLERANCE * sizes[0]), grid.slots))
            block[:, visits] = left.T[: len(block)]
            blocks.append(block)
        self.mixing = np.vstack(blocks)
        self.rows = (self.mixing @ parts).view(complex)
        self.first_tones = subbands[abs(self.mixing).argmax(axis=1)] * grid.subband_tones

    def over_time(self, dopplers: np.ndarray) -> np.ndarray:
        """Return the factor of some Dopplers in each slot, (slot, Doppler)."""
        turns = np.exp(-2j * np.pi / self.grid.doppler_period * dopplers)
        return _powers(turns, self.grid.slots)[::-1]

    def over_subbands(self, delays: np.ndarray) -> np.ndarray:
        """Return the factor of some delays at each subband's first tone, (k, delay)."""
        grid = self.grid
        return _powers(np.exp(-2j * np.pi * grid.subband_tones / grid.delays * delays), grid.k)

    def over_rows(self, over_time: np.ndarray, delays: np.ndarray) -> np.ndarray:
        """Take (slot, atom) factors and their delays to those at each row's first tone."""
        subbands = self.first_tones // self.grid.subband_tones
        return (self.mixing @ over_time) * self.over_subbands(delays)[subbands]

    def fit(self, places: np.ndarray) -> Fit:
        """Return the fit by the atoms at (2, atom) Dopplers and delays."""
        dopplers, delays = places
        width = self.grid.subband_tones
        over_rows = self.over_rows(self.over_time(dopplers), delays)
        over_tones = _powers(np.exp(-2j * np.pi / self.grid.delays * delays), width)
        gram = (over_rows.conj().T @ over_rows) * (over_tones.conj().T @ over_tones)
        return Fit(places, over_rows, over_tones, gram, self.correlations(over_rows, over_tones))

    def correlations(self, over_rows: np.ndarray, over_tones: np.ndarray) -> np.ndarray:
        """Return the window's inner products with the atoms of these factors, (beam, atom)."""
        by_row = self.rows.reshape(-1, len(over_tones)) @ over_tones.conj()
        by_row = by_row.reshape(len(self.rows), *over_rows.shape)
        return np.einsum("ra,bra->ba", over_rows.conj(), by_row)

    def noise_left(self, fit: Fit) -> float:
        """Return the variance of the residual."""
        energy = self.powers.sum() * self.observations - fit.explained()
        return energy / (len(self.rows) * max(1, self.observations - len(fit.gram)))

    def gains(self, fit: Fit, noise_var: float) -> np.ndarray:
        """Return the atoms' expected gains, (beam, atom)."""
        noise_var = max(noise_var, self.noise_left(fit))
        variances = np.maximum(self.powers, model.LEAST_NOISE**2)[:, None] / len(fit.gram)
        gram, correlations = fit.gram / noise_var, fit.correlations / noise_var
        return posterior_mean(gram, correlations, variances, model.EM_STEPS)

    def band(self, fit: Fit, gains: np.ndarray) -> np.ndarray:
        """Return the channel of (beam, atom) gains at the time of use, (beam, k * M)."""
        dopplers, delays = fit.places
        gains = gains * np.exp(2j * np.pi * self.grid.ahead / self.grid.doppler_period * dopplers)
        by_subband = gains[:, None, :] * self.over_subbands(delays)
        return (by_subband.reshape(-1, len(delays)) @ fit.over_tones.T).reshape(len(gains), -1)


def _powers(bases: np.ndarray, count: int) -> np.ndarray:
    """Return the powers from 0 on, (count, base), much faster than so many exponentials."""
    powers = np.empty((count, len(bases)), complex)
    powers[0], powers[1:] = 1, bases
    return np.cumprod(powers, axis=0, out=powers)
