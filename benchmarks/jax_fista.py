"""FISTA as a careful user of JAX would write it: jitted, batched, factored and of low rank.

It needs the extra `bench`.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from mcc_ray.estimators import Grid
from mcc_ray.estimators.fista.folded import operator_of
from mcc_ray.estimators.fista.schedule import Schedule
from mcc_ray.estimators.sbl.subband import subband_of

BATCH = 128
"""Windows in one call. Of 16, 32, 64, 128 and 512, this was the fastest."""


@jax.jit
def _iterate(
    doppler: jax.Array,  # (2 slot, 2 Doppler), the complex factor as a real matrix
    atoms: jax.Array,  # (rank, delay)
    momentum: jax.Array,
    ramps: jax.Array,  # (2, slot, delay, window)
    observed: jax.Array,  # (2, slot, rank, window)
    step: jax.Array,
    threshold: jax.Array,
) -> jax.Array:
    def turned(values: jax.Array, sign: int) -> jax.Array:
        (a, b), cosine, sine = values, ramps[0], sign * ramps[1]
        return jnp.stack([a * cosine - b * sine, b * cosine + a * sine])

    def advance(state: tuple[jax.Array, jax.Array], weight: jax.Array) -> tuple[tuple, None]:
        x, z = state
        by_slot = (doppler @ z.reshape(doppler.shape[1], -1)).reshape(ramps.shape)
        residual = step * (observed - atoms @ turned(by_slot, 1))
        back = turned(atoms.T @ residual, -1).reshape(len(doppler), -1)
        v = z + (doppler.T @ back).reshape(z.shape)
        v *= jnp.maximum(1 - threshold * jax.lax.rsqrt(v[0] ** 2 + v[1] ** 2 + 1e-30), 0)
        return (v, v + weight * (v - x)), None

    zeros = jnp.zeros((2, doppler.shape[1] // 2, *ramps.shape[2:]))
    return jax.lax.scan(advance, (zeros, zeros), momentum)[0][0].sum(axis=1)


def solver(
    grid: Grid, observed: np.ndarray, subbands: np.ndarray, penalty: float, iterations: int
) -> Callable[[], np.ndarray]:
    """Return a function that solves the (window, slot, M) windows. This set-up is not timed."""
    subband, factor = subband_of(grid), grid.doppler_factor()
    rank = np.count_nonzero(subband.shares > 4e-10 * subband.shares[0])  # Our kernel's cut.
    doppler = np.block([[factor.real, -factor.imag], [factor.imag, factor.real]])
    tables = _single(doppler, subband.atoms[:rank], Schedule(iterations).momentum())
    steps = 1 / operator_of(grid).squared_norms(subbands)
    batches = []
    for first in range(0, len(observed), BATCH):
        rows = slice(first, first + BATCH)
        ramps = subband.ramps[subbands[rows]][:, :, subband.residues]
        parts = ramps, observed[rows] @ subband.projection[:, :rank]
        split = (np.moveaxis([part.real, part.imag], 1, -1) for part in parts)
        batches.append(_single(*split, steps[rows], steps[rows] * penalty / 2))

    def solve() -> np.ndarray:
        real, imaginary = np.concatenate([_iterate(*tables, *batch) for batch in batches], axis=-1)
        return (real + 1j * imaginary).T @ subband.band

    return solve


def _single(*arrays: np.ndarray) -> list[jax.Array]:
    return [jnp.asarray(array, jnp.float32) for array in arrays]
