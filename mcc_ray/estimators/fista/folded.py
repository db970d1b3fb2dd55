"""The measurement operator A of a grid, factored and folded for the kernel.

Measured from the middle of the band, of the delays and of the window, an atom is the product of

    a phase that depends on the tone alone, which is taken out of the observations,
    a phase that depends on the atom alone, which the l1 norm does not see,
    exp(+j 2 pi slot Doppler / doppler_period), the Doppler factor,
    exp(-j 2 pi centre delay / delay_period), a ramp set by the subband's centre tone, and
    exp(-j 2 pi offset delay / delay_period), the same for every subband.

The last has low rank. Its cosine and sine parts are orthogonal, so each is projected on its own
leading singular vectors, which leaves two small real matrices: "even" and "odd".

That rank grows with the span of the delays. So they are cut into chunks, each so narrow that it
has `CHUNK_RANK` even and odd directions about its own middle. All chunks share those tables, and a
second pair of real matrices joins their few sums.
"""

import bisect
import math
from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from mcc_ray.estimators.kernels.fista import CHUNK_RANK
from mcc_ray.estimators.link import Grid

# Singular values below this share of the largest are dropped. That moves an estimate far less than
# the rounding of float32 does over the iterations.
_RANK_TOLERANCE = 2e-5
# The norm of A, which only sets the step, needs fewer. Those left out move it by 1e-5 at most.
_NORM_RANK_TOLERANCE = 3e-3
_NORMS_KEPT = 20_000
# A weight below float32's resolution. Singular vectors that are weaker still are only rounding.
_NEGLIGIBLE = 1e-8


def _centred(count: int) -> np.ndarray:
    return np.arange(count) - (count - 1) / 2


def _table(values: np.ndarray) -> np.ndarray:
    """Round to float32. What should be zero is made so, lest products of it become denormal."""
    return np.ascontiguousarray(np.where(np.abs(values) < 1e-12, 0, values), np.float32)


def _phases(grid: Grid, tones: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """Return the delay factor of any tones and delays, (tone, delay)."""
    return np.exp(-2j * np.pi / grid.delay_period * np.outer(tones, delays))


def _directions(grid: Grid, delays: np.ndarray, least_rank: int = 0) -> np.ndarray:
    """Return the basis in which a subband's atoms at ± `delays` are real, (M, R, parity)."""
    atoms = _phases(grid, _centred(grid.subband_tones), delays)
    parts = [np.linalg.svd(part, full_matrices=False) for part in (atoms.real, atoms.imag)]
    largest = max(part.S[0] for part in parts)
    rank = max(least_rank, *(int((_RANK_TOLERANCE * largest < part.S).sum()) for part in parts))
    basis = np.zeros((grid.subband_tones, rank, 2), complex)
    for parity, part in enumerate(parts):
        vectors = part.U[:, _NEGLIGIBLE * largest < part.S][:, :rank]
        basis[:, : vectors.shape[1], parity] = vectors * 1j**parity
    return basis


def _chunks(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Return each chunk's delay pairs and middle. There is one, or upper and lower in turns."""
    pairs = math.ceil(grid.delays / 2)

    def rank(width: int) -> int:
        return _directions(grid, np.arange(width) + 0.5).shape[1]

    if rank(pairs) <= CHUNK_RANK:
        return np.array([pairs]), np.zeros(1)
    widest = bisect.bisect(range(1, pairs), CHUNK_RANK, key=rank)
    half = math.ceil(pairs / 2)
    count = math.ceil(half / widest)
    widths = (half + np.arange(count)) // count
    middles = 2 * np.cumsum(widths) - widths
    return np.repeat(widths, 2), np.outer(middles, [1, -1]).ravel()


class Operator:
    """Tables that depend on the grid alone, with the letters and names of `FistaArguments`."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        tones, centres = _centred(grid.subband_tones), _centred(grid.k) * grid.subband_tones
        self.widths, middles = _chunks(grid)
        offsets = np.arange(self.widths.max()) + 0.5
        # The chunks may hold a few delays beyond the grid's last, which the kernel keeps at zero.
        padded = _centred(2 * self.widths.sum())
        delays = middles[:, None, None] + np.outer(offsets, [1, -1])  # (Q, P, 2)
        places = np.rint(delays - padded[0]).astype(int)
        present = (places < grid.delays) & (offsets < self.widths[:, None])[:, :, None]
        self.present = _table(present.astype(float))

        within = _directions(grid, offsets, CHUNK_RANK)[:, :CHUNK_RANK]
        weights = np.einsum("mre,mp->per", within.conj(), _phases(grid, tones, offsets)).real
        # The ramps carry the first rank's weight, which saves the kernel a third of these products.
        leading = np.where(np.abs(weights[:, :, :1]) < _NEGLIGIBLE, _NEGLIGIBLE, weights[:, :, :1])
        self.ratios = _table(weights[:, :, 1:] / leading)
        ramps = _phases(grid, centres, offsets)[:, :, None, None] * leading
        self.ramps = _table(ramps.view(float).reshape(grid.k, -1, 4))
        """(subband, P, 4)"""

        basis = _directions(grid, padded[padded > 0]) if len(middles) > 1 else within
        self.rank_pairs, uppers = basis.shape[1], middles[middles > 0]
        moved = _phases(grid, tones, uppers)[:, :, None, None] * within[:, None]
        joining = (basis.conj().T @ moved.reshape(len(tones), -1)).real
        self.join_adjoint, self.join_forward = _table(joining), _table(joining.mT)
        self.chunk_ramps = _table(_phases(grid, centres, uppers)[:, :, None].view(float))
        """(subband, C, 2)"""

        band = np.arange(grid.k * len(tones))
        carrier = _phases(grid, band, np.array([padded[0] - grid.first_delay]))
        projection = carrier[: len(tones)] * basis.conj().reshape(len(tones), -1)
        self._projection = projection.astype(np.complex64)
        self._subband_phase = carrier[:: len(tones), 0].astype(np.complex64)
        kept = present & grid.is_own.take(places, mode="clip")
        atoms = _phases(grid, _centred(len(band)), delays.ravel()) * carrier.conj() * kept.ravel()
        self._band = np.ascontiguousarray(atoms.T, np.complex64)

        # A middle slot is its own mirror image. It is kept twice, at half weight.
        later = np.arange(grid.slots // 2, grid.slots)
        self.slot_pairs = np.stack([later, grid.slots - 1 - later], axis=1)
        """(H, 2), the later and the earlier slot."""
        times = _centred(grid.slots)[later]
        phases = 2 * np.pi / grid.doppler_period * np.outer(times, range(1, grid.max_doppler + 1))
        doppler = np.stack([np.cos(phases), np.sin(phases)], axis=2)
        self.doppler_forward = _table(2 * doppler)
        self.doppler_adjoint = _table(doppler.transpose(1, 0, 2))
        self.slot_weights = np.where(times, 1, 0.5)
        wanted = grid.doppler_factor(times[-1:] + grid.ahead)[0, grid.max_doppler + 1 :]
        self.latest_phase = wanted.astype(np.complex64)
        """(J,), the Doppler factor at the time for which the channel is wanted."""

        # A A^H has a block for each two slots, which depends on their lag and the subbands' gap.
        # Taking the odd rows times i makes it real.
        exact = _centred(grid.delays)
        turned = _directions(grid, exact).conj() * [1, 1j]
        rows = turned.reshape(len(tones), -1).T @ _phases(grid, tones, exact)
        sizes = np.linalg.norm(rows, axis=1)
        rows = rows[sizes > _NORM_RANK_TOLERANCE * sizes.max()]
        gaps = _phases(grid, np.arange(1 - grid.k, grid.k) * len(tones), exact)
        self._gap_blocks = ((rows * gaps[:, None]) @ rows.conj().T).real.astype(np.float32)
        time_factor = grid.doppler_factor()
        self._lag_weights = (time_factor @ time_factor.conj().T).real.astype(np.float32)
        self._norms: dict[bytes, float] = {}

    def project(self, observed: np.ndarray, subbands: np.ndarray) -> np.ndarray:
        """Return (solve, slot, M) observations as (solve, slot, R, parity)."""
        # A stack of products, not one tall one: BLAS would round a row by its place in the batch.
        projected = (observed @ self._projection) * self._subband_phase[subbands][:, :, None]
        return projected.reshape(*subbands.shape, self.rank_pairs, 2)

    def synthesize(self, taps: np.ndarray) -> np.ndarray:
        """Return the (solve, tone) band of (solve, Q * P * 2) amplitudes."""
        return (taps[:, None] @ self._band)[:, 0]

    def squared_norms(self, subbands: np.ndarray) -> np.ndarray:
        """Return the squared spectral norm of A for each row of (solve, slot) subbands."""
        if len(self._norms) > _NORMS_KEPT:
            self._norms = {}
        known, norms = self._norms, np.empty(len(subbands))
        for index, row in enumerate(subbands):
            key = row.tobytes()
            if key not in known:
                known[key] = self._squared_norm(row)
            norms[index] = known[key]
        return norms

    def _squared_norm(self, subbands: np.ndarray) -> float:
        blocks = self._gap_blocks[subbands[:, None] - subbands + self.grid.k - 1]
        blocks *= self._lag_weights[:, :, None, None]
        size = len(subbands) * blocks.shape[-1]
        gram = blocks.transpose(0, 2, 1, 3).reshape(size, size)
        values, *_ = lapack.ssyevx(gram.T, compute_v=0, range="I", il=size, iu=size, overwrite_a=1)
        return float(values[0])


@lru_cache(maxsize=8)
def operator_of(grid: Grid) -> Operator:
    """Return the grid's tables, which the blocks of a sweep share."""
    return Operator(grid)
