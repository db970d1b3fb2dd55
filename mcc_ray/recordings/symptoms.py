"""Measurements that tell a radio's errors, junk tones and mislabelled axes from a channel."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcc_ray.recordings import alignment
from mcc_ray.recordings.description import Description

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


@dataclass(frozen=True)
class ToneSymptoms:
    """What is odd along the axis that is called "tone".

    Attributes:
        odd: The places in the file of null and junk tones that are not skipped.
        fft_order: Whether the tones seem to be in FFT order, though they are said to rise.
        like_taps: Whether the power is concentrated as that of taps or paths is.
        unrelated: Whether neighbours are as unlike each other as paths are.
    """

    odd: tuple[int, ...] = ()
    fft_order: bool = False
    like_taps: bool = False
    unrelated: bool = False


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


def _residual(slots: np.ndarray, ends: np.ndarray, order: int) -> float:
    """Return the share of the slots at `ends` that the best linear prediction leaves."""
    rows = slots.swapaxes(0, 1).reshape(slots.shape[1], -1)
    gram = rows @ rows.conj().T
    lagged = ends[:, None] - np.arange(order + 1)
    covariance = gram[lagged[:, :, None], lagged[:, None, :]].sum(axis=0)
    covariance = covariance / covariance[0, 0] + 1e-9 * np.eye(order + 1)
    return 1 / np.linalg.inv(covariance)[0, 0].real


def tone_symptoms(energies: np.ndarray, rows: np.ndarray, source: Description) -> ToneSymptoms:
    """Judge the axis "tone".

    Args:
        energies: The energy at each place in the file, (place,).
        rows: Some slots as they are read, (snapshot, tone).
        source: The file's keys.
    """
    places = np.setdiff1d(np.arange(len(energies)), source.skip_tones)
    rows = rows[rows.any(axis=1)]
    if len(places) < 8 or not len(rows):
        return ToneSymptoms()
    powers = energies[places] / energies[places].mean()
    usual = np.quantile(powers, 0.75)
    if usual < 0.03:
        return ToneSymptoms(like_taps=True)
    odd = _null_or_junk(powers / usual)
    rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    # Scaling each tone to one power keeps a few junk tones from deciding the matter.
    level = np.sqrt(np.mean(np.abs(rows) ** 2, axis=0))
    is_heard = level > 0.03 * np.quantile(level, 0.75)
    even = np.where(is_heard, rows / np.maximum(level, 1e-300), 0)
    turns = np.vecdot(even[:, :-1], even[:, 1:])
    pairs = (is_heard[1:] & is_heard[:-1]).sum()
    likeness = np.abs(turns).mean() / max(pairs, 1)
    # Taps and paths start strong and die away. The few strongest entries may be junk instead.
    capped = np.minimum(powers, np.quantile(powers, 0.96))
    early, middle, _ = (part.mean() for part in np.array_split(capped, 3))
    if likeness < 0.4 and pairs > len(level) / 4:
        return ToneSymptoms(like_taps=bool(early > 5 * middle), unrelated=True)
    is_rough = np.abs(np.vecdot(rows[:, :-1], rows[:, 1:])).mean() < 0.8
    if early > 10 * middle and powers.max() > 5 and is_rough:
        return ToneSymptoms(like_taps=True)
    unused = np.isin(range(len(energies)), [*places[odd], *source.skip_tones])
    is_fft = source.tone_order != "fft" and _starts_at_carrier(unused, rows, turns)
    return ToneSymptoms(odd=tuple(places[odd].tolist()), fft_order=is_fft)


def _null_or_junk(powers: np.ndarray) -> np.ndarray:
    """Return which tones are odd, given their powers relative to a usual one."""
    from scipy.ndimage import find_objects, label, median_filter

    odd = (powers > 10) & (powers > 10 * median_filter(powers, 11, mode="wrap"))
    padded = np.pad(powers, 1)
    for (run,) in find_objects(label(powers < 3e-3)[0]):
        # A fade has soft shoulders; a null tone lies right beside a strong one.
        beside = max(padded[run.start], padded[run.stop + 1])
        odd[run] |= beside > max(0.03, 100 * np.median(powers[run]))
    inner, outer = ([np.roll(powers, by), np.roll(powers, -by)] for by in (1, 2))
    has_flat_shoulders = np.max(outer, axis=0) < 2 * np.min(inner, axis=0)
    odd |= has_flat_shoulders & (powers < 0.05 * np.min(inner, axis=0))
    for (run,) in find_objects(label(~odd)[0]) if odd.sum() > 3 else ():
        odd[run] = run.stop - run.start <= 3  # So few tones amid junk are junk too.
    return odd


def _starts_at_carrier(unused: np.ndarray, rows: np.ndarray, turns: np.ndarray) -> bool:
    """Tell whether the band's two edges meet in the middle of the file."""
    middle = (len(unused) + 1) // 2
    if unused.any():
        guard = unused[middle - 2 : middle + 3].sum()
        return bool(guard >= 3 and not unused[-3:].all())
    turned = np.roll(rows, -1, axis=1) * np.exp(-1j * np.angle(turns))[:, None]
    jumps = np.mean(np.abs(turned - rows) ** 2, axis=0)
    return bool(jumps[middle - 1] > 5 * np.delete(jumps, middle - 1).max())
