"""FISTA in plain NumPy on the dense matrix: slow, and the definition of what the kernel does."""

import numpy as np

from mcc_ray.estimators.fista.schedule import CHECK_EVERY, Schedule, has_settled
from mcc_ray.estimators.link import Grid


def dense_matrix(grid: Grid, subbands: np.ndarray) -> np.ndarray:
    """Return A for one window of (slot,) subbands, (slot * M, delay * Doppler)."""
    by_subband = grid.delay_factor().reshape(grid.k, grid.subband_tones, grid.delays)
    atoms = np.einsum("tmd,tj->tmdj", by_subband[subbands], grid.doppler_factor())
    return atoms.reshape(-1, grid.atoms)


def latest_slot(grid: Grid, x: np.ndarray) -> np.ndarray:
    """Return the user's own (tone,) band at `grid.ahead` of (delay * Doppler,) amplitudes."""
    taps = x.reshape(grid.delays, grid.dopplers) @ grid.wanted_factor
    return grid.delay_factor() @ (taps * grid.is_own)


def amplitudes(
    grid: Grid, observed: np.ndarray, subbands: np.ndarray, penalty: float, schedule: Schedule
) -> np.ndarray:
    """Approach the x that minimizes `|y - A x|^2 + penalty |x|_1`, for one (slot, M) window."""
    a, y = dense_matrix(grid, subbands), observed.ravel()
    adjoint = a.conj().T
    step = schedule.step_scale / np.linalg.norm(a, 2) ** 2
    x = z = checked = np.zeros(grid.atoms, complex)
    for done, momentum in enumerate(schedule.momentum(), start=1):
        v = z + step * (adjoint @ (y - a @ z))
        before, x = x, np.sign(v) * np.maximum(np.abs(v) - penalty * step / 2, 0)
        z = x + momentum * (x - before)
        if schedule.tolerance and done % CHECK_EVERY == 0:
            if has_settled(latest_slot(grid, checked), latest_slot(grid, x), schedule.tolerance):
                break
            checked = x
    return x


def solve(
    grid: Grid, observed: np.ndarray, subbands: np.ndarray, penalty: np.ndarray, schedule: Schedule
) -> np.ndarray:
    """Return the latest slot, (solve, tone).

    observed: (solve, slot, M). subbands: (solve, slot). penalty: (solve,), lambda.
    """
    windows = zip(observed, subbands, penalty, strict=True)
    return np.array([latest_slot(grid, amplitudes(grid, *window, schedule)) for window in windows])
