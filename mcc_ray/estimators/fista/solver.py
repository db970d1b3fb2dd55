"""Packs solves into the kernel's lanes, runs it, and unpacks the latest slot."""

import numpy as np

from mcc_ray.estimators.fista.folded import Operator, operator_of
from mcc_ray.estimators.fista.schedule import CHECK_EVERY, Schedule, has_settled
from mcc_ray.estimators.kernels.fista import CHUNK_RANK, PASS, FistaArguments, iterate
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
    """Return each solve's delay taps in the latest slot, as `Operator.synthesize` takes them."""
    step = schedule.step_scale / operator.squared_norms(subbands)
    # (solve, H, side, R, parity, part) to (solve, H, R, parity, side, part)
    projected = operator.project(observed, subbands)[:, operator.slot_pairs]
    parts = np.stack([projected.real, projected.imag], axis=-1).transpose(0, 1, 3, 4, 2, 5)
    sounded = subbands[:, operator.slot_pairs]
    # The kernel predicts half of what is observed.
    inputs = {
        "step": np.outer(2 * step, operator.slot_weights),
        "threshold": np.clip(penalty * step / 2, 1e-30, 1e30),
        "ramp": operator.ramps[sounded].transpose(0, 3, 1, 2, 4),
        "chunk_ramp": operator.chunk_ramps[sounded].transpose(0, 1, 3, 2, 4),
        "observed": parts.reshape(*parts.shape[:4], 4) / 2,
    }
    own = {name: _into_lanes(values) for name, values in inputs.items()}
    groups = len(own["step"])
    own |= _state(operator, groups)
    shared = _tables_and_scratch(operator)
    # An iteration starts with the momentum that the one before it would have ended with.
    momentum = np.append(0, schedule.momentum()[:-1]).astype(np.float32)

    def advance(group: int, momentum: np.ndarray) -> None:
        iterate(FistaArguments(momentum, **shared, **{name: own[name][group] for name in own}))

    def latest_taps() -> np.ndarray:
        return _latest_taps(operator, own["x0"][:, 0], own["x"][:, 0])

    if schedule.tolerance == 0:
        for group in range(groups):
            advance(group, momentum)
        return latest_taps()[: len(observed)]

    # A settled lane's answer is frozen, so that it does not depend on its neighbours.
    taps = np.zeros((groups * LANES, operator.present.size), np.complex64)
    active = np.ones(len(taps), bool)
    band = operator.synthesize(taps)
    for first in range(0, len(momentum), CHECK_EVERY):
        for group in np.flatnonzero(active.reshape(groups, LANES).any(axis=1)).tolist():
            advance(group, momentum[first : first + CHECK_EVERY])
        taps[active] = latest_taps()[active]
        before, band = band, operator.synthesize(taps)
        active &= ~has_settled(before, band, schedule.tolerance)
        if not active.any():
            break
    return taps[: len(observed)]


def _state(operator: Operator, groups: int) -> dict[str, np.ndarray]:
    """Return those of `FistaArguments` that change, at zero and with a first axis of groups."""
    slot_pairs, (chunks, pairs, _) = len(operator.slot_pairs), operator.present.shape
    sums, pulls = aligned_zeros(2, groups, chunks, slot_pairs, CHUNK_RANK, 2, 4)
    before, predicted, residual = aligned_zeros(3, groups, slot_pairs, operator.rank_pairs, 2, 4)
    return {
        "predicted": predicted if chunks > 1 else sums[:, 0],
        "predicted_before": before,
        "residual": residual if chunks > 1 else pulls[:, 0],
        "sums": sums,
        "pulls": pulls,
        "x0": aligned_zeros(groups, 2, chunks, pairs, 4),
        "x": aligned_zeros(groups, 2, chunks, pairs, operator.grid.max_doppler, 2, 4),
    }


def _tables_and_scratch(operator: Operator) -> dict[str, np.ndarray]:
    """Return those of `FistaArguments` that all groups share."""
    return {
        "widths": operator.widths,
        "present": operator.present,
        "doppler_forward": operator.doppler_forward,
        "doppler_adjoint": operator.doppler_adjoint,
        "ratios": operator.ratios,
        "join_forward": operator.join_forward,
        "join_adjoint": operator.join_adjoint,
        "terms": aligned_zeros(operator.join_forward.shape[1], 2, 4),
        "scratch": aligned_zeros(PASS, len(operator.slot_pairs), 2, 4),
        "sizes": aligned_zeros(PASS, operator.grid.max_doppler + 1, 2, 2),
    }


def _into_lanes(values: np.ndarray) -> np.ndarray:
    """Return (solve, ...) as (group, ..., LANES). Spare lanes repeat the last solve."""
    groups = -(-len(values) // LANES)
    filled = values.take(np.arange(groups * LANES), axis=0, mode="clip")
    lanes = aligned_zeros(groups, *values.shape[1:])
    lanes[...] = np.moveaxis(filled.reshape(groups, LANES, *values.shape[1:]), 1, -1)
    return lanes


def _latest_taps(operator: Operator, x0: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Sum the Dopplers of the kernel's state in the latest slot: (group * LANES, Q * P * 2)."""
    pairs = operator.present.size // 2
    x0 = x0.reshape(len(x0), pairs, 2, 2, LANES)  # Sum and difference; real and imaginary.
    x = x.reshape(len(x), pairs, operator.grid.max_doppler, 2, 2, 2, LANES)
    real, imaginary = x0[:, :, :, 0].copy(), x0[:, :, :, 1].copy()
    for j, phase in enumerate(2 * operator.latest_phase):
        even, odd = x[:, :, j, 0], x[:, :, j, 1]
        real += phase.real * even[:, :, :, 0] - phase.imag * odd[:, :, :, 1]
        imaginary += phase.real * even[:, :, :, 1] + phase.imag * odd[:, :, :, 0]
    total, difference = (real + 1j * imaginary).transpose(2, 0, 3, 1)
    taps = np.stack([total + difference, total - difference], axis=-1)
    return np.ascontiguousarray(taps.reshape(-1, 2 * pairs))
