"""Measurements that tell a radio's errors from a channel's own motion."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcc_ray.recordings import alignment

# By the number of earlier slots that predict a slot: the share of it that a clean, slow channel
# may leave unpredicted.
_CLEAN_RESIDUAL = {1: 0.5, 2: 0.05, 3: 0.01, 4: 0.005}


@dataclass(frozen=True)
class Motion:
    """How the slots of a file follow one another. Steps are medians between neighbours.

    Attributes:
        phase_step_deg: The step of the phase at the centre of the band.
        timing_step: The step of the delay, in periods of the tone spacing.
        gain_step_db: The step of the power.
        largest_gain_step_db: The largest such step that was seen.
        unpredictable: The share of a slot that those before it do not predict, once aligned.
        unpredictable_as_stored: The same before aligning.
        has_radio_errors: Whether aligning helps that prediction more than it would a clean channel.
    """

    phase_step_deg: float
    timing_step: float
    gain_step_db: float
    largest_gain_step_db: float
    unpredictable: float
    unpredictable_as_stored: float
    has_radio_errors: bool


def motion_of(stretches: Sequence[tuple[np.ndarray, np.ndarray]]) -> Motion | None:
    """Measure stretches of live slots, (antenna, slot, tone), each with the slots' numbers."""
    steps, measured = [], []
    for slots, times in stretches:
        # Dead slots shorten the runs of neighbours, so a lower order may have to do.
        for order in range(min(4, len(times) // 3), 0, -1):
            ends = order + np.flatnonzero(times[order:] - times[:-order] == order)
            if len(ends) >= 2 * order:
                break
        else:
            continue
        found = alignment.steps(slots)
        aligned = alignment.corrected(slots, np.cumsum([[0, 0, 0], *found], axis=0))
        cells = np.abs(np.fft.fft(aligned)) ** 2
        richness = np.mean(cells.sum(axis=(0, 2)) ** 2 / (cells.sum(axis=0) ** 2).sum(axis=1))
        before, after = _residual(slots, ends, order), _residual(aligned, ends, order)
        measured.append((before / _CLEAN_RESIDUAL[order], before / after, before, after, richness))
        steps.append(np.abs(found[np.diff(times) == 1]))
    if not measured:
        return None
    excess, benefit, before, after, richness = np.median(measured, axis=0)
    gains_db, phases_deg, timings = (np.concatenate(steps) * [8.686, 57.296, 0.5 / np.pi]).T
    # Aligning takes about one of `richness` delay cells out of a clean channel's motion. So
    # where one cell holds it all, a radio's phase is told from fast fading only by a power that
    # is steadier than fading would leave it.
    can_tell = richness > 2.5 or np.median(gains_db) < np.clip(np.median(phases_deg) / 26, 1, 1.5)
    return Motion(
        phase_step_deg=float(np.median(phases_deg)),
        timing_step=float(np.median(timings)),
        gain_step_db=float(np.median(gains_db)),
        largest_gain_step_db=float(gains_db.max()),
        unpredictable=float(after),
        unpredictable_as_stored=float(before),
        has_radio_errors=bool(can_tell and excess > 1 and benefit > min(4, 1.5 + 8 / richness)),
    )


def antennas_differ(stretches: Sequence[tuple[np.ndarray, np.ndarray]], together: Motion) -> bool:
    """Tell whether each antenna has errors of its own, which no common correction removes."""
    if len(stretches[0][0]) == 1 or together.unpredictable < 0.05:
        return False
    singles = [(one[None], times) for slots, times in stretches for one in slots]
    alone = motion_of([(one, times) for one, times in singles if one.any(axis=2).all()])
    return bool(
        alone and alone.has_radio_errors and together.unpredictable > 5 * alone.unpredictable
    )


def _residual(slots: np.ndarray, ends: np.ndarray, order: int) -> float:
    """Return the share of the slots at `ends` that the best linear prediction leaves."""
    rows = slots.swapaxes(0, 1).reshape(slots.shape[1], -1)
    gram = rows @ rows.conj().T
    lagged = ends[:, None] - np.arange(order + 1)
    covariance = gram[lagged[:, :, None], lagged[:, None, :]].sum(axis=0)
    covariance = covariance / covariance[0, 0] + 1e-9 * np.eye(order + 1)
    return 1 / np.linalg.inv(covariance)[0, 0].real
