"""The measurement operator A of a grid, factored and folded for the kernel.

Measured from the middle of the band, of the delays and of the window, an atom is the product of

    a phase that depends on the tone alone, which is taken out of the observations,
    a phase that depends on the atom alone, which the l1 norm does not see,
    exp(+j 2 pi slot Doppler / doppler_period), the Doppler factor,
    exp(-j 2 pi centre delay / delay_period), a ramp set by the subband's centre tone, and
    exp(-j 2 pi offset delay / delay_period), the same for every subband.

The last has low rank. Its cosine and sine parts are orthogonal, so each is projected on its own
leading singular vectors, which leaves two small real matrices: "even" and "odd".
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from mcc_ray.estimators.link import Grid

# Singular values below this share of the largest are dropped. Their squares, which is how they
# enter the iteration, lie below float32's resolution.
_RANK_TOLERANCE = 2e-5
# The norm of A, which only sets the step, needs fewer. Those left out move it by 1e-5 at most.
_NORM_RANK_TOLERANCE = 3e-3
_NORMS_KEPT = 20_000


def _centred(count: int) -> np.ndarray:
    return np.arange(count) - (count - 1) / 2


def _table(values: np.ndarray) -> np.ndarray:
    """Round to float32. What should be zero is made so, lest products of it become denormal."""
    return np.ascontiguousarray(np.where(np.abs(values) < 1e-12, 0, values), np.float32)


class Operator:
    """Tables that depend on the grid alone. P, H, J and R are as in `FistaArguments`."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        delays, tones = _centred(grid.delays), grid.subband_tones
        turn = 2 * np.pi / grid.delay_period
        angles = turn * np.outer(_centred(tones), delays)
        parts = [np.linalg.svd(f(angles), full_matrices=False) for f in (np.cos, np.sin)]
        floor = _RANK_TOLERANCE * max(part.S[0] for part in parts)
        self.rank_pairs = rank = max(int((floor < part.S).sum()) for part in parts)
        # (R, parity, delay) and (tone in subband, R, parity)
        factor = np.stack([(part.S[:, None] * part.Vh)[:rank] for part in parts], axis=1)
        basis = np.stack([parts[0].U[:, :rank], 1j * parts[1].U[:, :rank]], axis=2)

        middle_delay = grid.first_delay + (grid.delays - 1) / 2
        carrier = np.exp(1j * turn * middle_delay * np.arange(grid.k * tones))
        self._projection = (carrier[:tones, None] * basis.reshape(tones, -1)).astype(np.complex64)
        self._subband_phase = carrier[::tones].astype(np.complex64)
        band = np.exp(-1j * turn * np.outer(delays, _centred(grid.k * tones))) * carrier.conj()
        self._band = (band * grid.is_own[:, None]).astype(np.complex64)

        # A middle delay or slot is its own mirror image. It is kept twice, at half weight.
        upper = delays[grid.delays // 2 :]
        self.delay_pairs = len(upper)
        upper_factor = factor[:, :, grid.delays // 2 :]
        self.delay_adjoint = _table(upper_factor.transpose(2, 0, 1))
        self.delay_forward = _table((upper_factor * np.where(upper, 2, 1)).transpose(1, 2, 0))
        ramp = np.exp(-1j * turn * np.outer(_centred(grid.k) * tones, upper))
        self.ramps = _table(np.stack([ramp.real, ramp.imag], axis=2))
        """(subband, P, 2)"""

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
        rows = (factor * np.array([1, 1j])[:, None]).reshape(2 * rank, -1)
        sizes = np.linalg.norm(rows, axis=1)
        rows = rows[sizes > _NORM_RANK_TOLERANCE * sizes.max()]
        gaps = np.exp(-1j * turn * tones * np.outer(np.arange(1 - grid.k, grid.k), delays))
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
        """Return the (solve, tone) band of (solve, delay) amplitudes."""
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
