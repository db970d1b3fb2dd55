"""Packs solves into the kernel's lanes, runs it, and unpacks the latest slot."""

import numpy as np

from mcc_ray.estimators.fista.folded import Operator, operator_of
from mcc_ray.estimators.fista.schedule import CHECK_EVERY, Schedule, has_settled
from mcc_ray.estimators.kernels.fista import CHUNK, FistaArguments, iterate
from mcc_ray.estimators.kernels.lanes import LANES, aligned_zeros
from mcc_ray.estimators.link import Grid

_BATCH_BYTES = 2 << 20


def solve(
    grid: Grid, observed: np.ndarray, subbands: np.ndarray, penalty: np.ndarray, schedule: Schedule
) -> np.ndarray:
    """Return the latest slot, (solve, tone) complex64, as `reference.solve` does in NumPy.

    observed: (solve, slot, M). subbands: (solve, slot). penalty: (solve,), lambda.
    """
    operator = operator_of(grid)
    latest = np.empty((len(observed), grid.k * grid.subband_tones), np.complex64)
    batch = LANES * max(1, _BATCH_BYTES // (16 * grid.atoms * LANES))
    for first in range(0, len(observed), batch):
        rows = slice(first, first + batch)
        # Scaling by a power of two is exact, and keeps squares clear of overflow and denormals.
        peak = np.abs(observed[rows]).max(axis=(1, 2)).astype(float)
        scale = np.ldexp(1.0, np.frexp(peak)[1].clip(-120, 120))
        scaled = observed[rows] * (1 / scale).astype(np.float32)[:, None, None]
        taps = _solve_batch(
            operator, scaled.astype(np.complex64), subbands[rows], penalty[rows] / scale, schedule
        )
        latest[rows] = operator.synthesize(taps) * scale.astype(np.float32)[:, None]
    return latest


def _solve_batch(
    operator: Operator,
    observed: np.ndarray,
    subbands: np.ndarray,
    penalty: np.ndarray,
    schedule: Schedule,
) -> np.ndarray:
    """Return each solve's delay taps in the latest slot, (solve, delay)."""
    step = schedule.step_scale / operator.squared_norms(subbands)
    threshold = np.clip(penalty * step / 2, 1e-30, 1e30)
    # (solve, H, side, R, parity, part) to (solve, H, R, parity, side, part)
    projected = operator.project(observed, subbands)[:, operator.slot_pairs]
    parts = np.stack([projected.real, projected.imag], axis=-1).transpose(0, 1, 3, 4, 2, 5)
    ramps = operator.ramps[subbands[:, operator.slot_pairs]].transpose(0, 3, 1, 2, 4)
    steps = np.outer(step, operator.slot_weights)
    inputs = [_into_lanes(a) for a in (steps, threshold, ramps, parts.reshape(*parts.shape[:4], 4))]

    groups, slot_pairs = len(inputs[0]), len(operator.slot_pairs)
    predicted = aligned_zeros(groups, slot_pairs, operator.rank_pairs, 2, 4)
    scratch = (
        aligned_zeros(slot_pairs, operator.rank_pairs, 2, 4),
        aligned_zeros(CHUNK, slot_pairs, 2, 4),
    )
    x0, z0 = aligned_zeros(2, groups, operator.delay_pairs, 4)
    x, z = aligned_zeros(2, groups, operator.delay_pairs, operator.grid.max_doppler, 2, 4)
    tables = (
        operator.doppler_forward,
        operator.doppler_adjoint,
        operator.delay_forward,
        operator.delay_adjoint,
    )
    momentum = schedule.momentum().astype(np.float32)

    def advance(group: int, momentum: np.ndarray) -> None:
        work = predicted[group], *scratch, x0[group], z0[group], x[group], z[group]
        iterate(FistaArguments._make([momentum, *tables, *(a[group] for a in inputs), *work]))

    if schedule.tolerance == 0:
        for group in range(groups):
            advance(group, momentum)
        return _latest_taps(operator, x0, x)[: len(observed)]

    # A settled lane's answer is frozen, so that it does not depend on its neighbours.
    taps = np.zeros((groups * LANES, operator.grid.delays), np.complex64)
    active = np.ones(len(taps), bool)
    band = operator.synthesize(taps)
    for first in range(0, len(momentum), CHECK_EVERY):
        for group in np.flatnonzero(active.reshape(groups, LANES).any(axis=1)).tolist():
            advance(group, momentum[first : first + CHECK_EVERY])
        taps[active] = _latest_taps(operator, x0, x)[active]
        before, band = band, operator.synthesize(taps)
        active &= ~has_settled(before, band, schedule.tolerance)
        if not active.any():
            break
    return taps[: len(observed)]


def _into_lanes(values: np.ndarray) -> np.ndarray:
    """Return (solve, ...) as (group, ..., LANES). Spare lanes repeat the last solve."""
    groups = -(-len(values) // LANES)
    filled = values.take(np.arange(groups * LANES), axis=0, mode="clip")
    lanes = aligned_zeros(groups, *values.shape[1:])
    lanes[...] = np.moveaxis(filled.reshape(groups, LANES, *values.shape[1:]), 1, -1)
    return lanes


def _latest_taps(operator: Operator, x0: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Sum the Dopplers of the kernel's state in the latest slot: (group * LANES, delay)."""
    real, imaginary = 2 * x0[:, :, 0::2], 2 * x0[:, :, 1::2]
    for j, phase in enumerate(4 * operator.latest_phase):
        total, difference = x[:, :, j, 0] + x[:, :, j, 1], x[:, :, j, 0] - x[:, :, j, 1]
        real += phase.real * total[:, :, 0::2] - phase.imag * difference[:, :, 1::2]
        imaginary += phase.real * total[:, :, 1::2] + phase.imag * difference[:, :, 0::2]
    pairs = real + 1j * imaginary  # (group, P, upper and lower, LANES)
    lower = pairs[:, operator.grid.delays % 2 :, 1][:, ::-1]
    taps = np.concatenate([lower, pairs[:, :, 0]], axis=1)
    return np.ascontiguousarray(taps.transpose(0, 2, 1).reshape(-1, operator.grid.delays))
