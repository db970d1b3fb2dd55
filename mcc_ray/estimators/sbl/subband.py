"""The tables of a grid within one subband, for the kernel in `kernels/gaussian.py`."""

import math
from functools import lru_cache

import numpy as np
from scipy import linalg

from mcc_ray.estimators.kernels.gaussian import TILE
from mcc_ray.estimators.link import Grid

# A wave with less than this share of all waves' weight is rounding.
_ROUNDING = 5e-16
# Extended precision gives all digits of a direction that has this share of the strongest's size.
_WEAKEST_EXACT = float(np.finfo(np.longdouble).eps / np.finfo(float).eps)


class Subband:
    """A grid's atoms within one subband, in an orthonormal basis that makes them real.

    Counted from the subband's centre, tones x and -x see conjugate phases. Mixing each such pair
    turns `exp(-j angle)` into `cos(angle) + sin(angle)`, whose singular vectors are real.

    Attributes:
        projection: (M, direction), which takes a subband into the basis, strongest first.
        atoms: (direction, delay).
        shares: (direction,), what each holds of a unit-power signal spread over all delays.
        ramps: (subband, residue), each delay's phase in each subband against that in the first.
        residues: (delay,), each delay's place in `ramps`, which repeat.
        band: (delay, tone), the atoms over the whole band, and zero for those of other users.
            Their phase is counted from the first subband's centre.
    """

    def __init__(self, grid: Grid) -> None:
        width = grid.subband_tones
        mixed = _cosine_plus_sine(grid)
        basis, singular, _ = np.linalg.svd(mixed.astype(float), full_matrices=False)
        self.projection = ((1 + 1j) * basis + (1 - 1j) * basis[::-1]) / 2
        self.atoms = (basis.T @ mixed).astype(float)
        self._sizes = np.maximum(singular, _WEAKEST_EXACT * singular[0])
        self.shares = singular**2 / grid.delays
        period = grid.delay_period // math.gcd(grid.delay_period, width)
        ramps = grid.delay_factor(np.arange(grid.k) * width)
        self.ramps, self.residues = ramps[:, :period].copy(), np.arange(grid.delays) % period
        within = grid.delay_factor(np.arange(width) - (width - 1) / 2)
        band = ramps.T[:, :, None] * (within * grid.is_own).T[:, None]
        self.band = np.ascontiguousarray(band.reshape(grid.delays, -1))
        self._tables: dict[int, dict[str, np.ndarray]] = {}

    def ranks(self, least_share: np.ndarray) -> np.ndarray:
        """Return how many directions hold at least each `least_share`, and never 0."""
        return np.maximum(1, np.count_nonzero(self.shares >= least_share[:, None], axis=1))

    def tables(self, rank: int) -> dict[str, np.ndarray]:
        """Return those of `GaussianArguments` that describe the first `rank` directions."""
        if rank not in self._tables:
            self._tables[rank] = self._tables_of(self.atoms[:rank])
        return self._tables[rank]

    def _tables_of(self, atoms: np.ndarray) -> dict[str, np.ndarray]:
        rows, columns = np.tril_indices(len(atoms))
        products, delays = atoms[rows] * atoms[columns], atoms.shape[1]
        # The products hold only differences of tones, so M waves of each kind are enough, and a few
        # more random sums span them all. Each counts at unit size, as an error in a weak one would
        # make C indefinite wherever the noise was understated.
        mixing = np.random.default_rng(0).normal(size=(len(self.projection) + 8, len(products)))
        sums = (mixing / (self._sizes[rows] * self._sizes[columns])) @ products
        parts = [_waves(sums, 1), _waves(sums, -1)]
        count = max(map(len, parts))
        by_kind = np.zeros((2, count + -count % TILE, delays))
        for padded, part in zip(by_kind, parts, strict=True):
            padded[: len(part)] = part
        upper, waves = by_kind[:, :, delays // 2 :], by_kind.reshape(-1, delays)
        halved = np.where(np.arange(upper.shape[2]) < delays % 2, 0.5, 1)
        # Pivoting picks the delays from which the others follow with the smallest weights.
        nodes = linalg.qr(waves, mode="r", pivoting=True)[1][: sum(map(len, parts))]
        tables = {
            "atoms": atoms,
            "to_waves": (upper * halved).mT,
            "outer": waves @ products.T,
            "at_nodes": atoms[:, nodes],
            "from_nodes": np.linalg.pinv(waves[:, nodes]),
            "from_waves": upper[:, :count],
        }
        return {name: _padded(table) for name, table in tables.items()}


@lru_cache(maxsize=4)
def subband_of(grid: Grid) -> Subband:
    """Return the grid's tables, which the blocks of a sweep share."""
    return Subband(grid)


def _cosine_plus_sine(grid: Grid) -> np.ndarray:
    """Return that of each atom's angle, (M, delay), in extended precision."""
    half_tones = 2 * np.arange(grid.subband_tones) - (grid.subband_tones - 1)
    steps = np.outer(half_tones, grid.first_delay + np.arange(grid.delays))
    angles = np.arange(2 * grid.delay_period) * (np.arccos(np.longdouble(-1)) / grid.delay_period)
    return (np.cos(angles) + np.sin(angles))[steps % len(angles)]


def _waves(functions: np.ndarray, sign: int) -> np.ndarray:
    """Return orthonormal rows that span the even (1) or odd (-1) part of (function, delay)."""
    delays = functions.shape[1]
    # Only the upper half is decomposed, so that the symmetry is exact. An odd part has no middle.
    middle = delays % 2 if sign > 0 else 0
    weights = np.concatenate([np.ones(middle), np.full(delays // 2, math.sqrt(2))])
    first = delays - len(weights)
    part = (functions + sign * functions[:, ::-1])[:, first:] / 2
    _, singular, rows = np.linalg.svd(part * weights, full_matrices=False)
    upper = rows[singular > _ROUNDING * np.linalg.norm(functions)] / weights
    waves = np.zeros((len(upper), delays))
    waves[:, : len(weights)] = sign * upper[:, ::-1]
    waves[:, first:] = upper
    return waves


def _padded(table: np.ndarray) -> np.ndarray:
    padded = np.zeros((*table.shape[:-1], table.shape[-1] + -table.shape[-1] % TILE))
    padded[..., : table.shape[-1]] = table
    return padded
