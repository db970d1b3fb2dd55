"""Telling junk, jumps and the order of a file's tones by one test: is a tone predicted by others?

Once the empty tones are set aside, a tone that neither side predicts is junk. Two sides that do
not predict each other have a jump between them. Of two orders, the one without a jump is right.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mcc_ray.channels.spectrum import some_rows
from mcc_ray.recordings.description import Description
from mcc_ray.recordings.tones import true_places, usual_step

_ORDER = 3
_FEWEST_TONES = 8
_WIDEST_COMB = 12
_MOST_ENTRIES = 2**18
# How many times the file's usual error it takes to name a jump, and to drop a tone.
_JUMP, _JUNK = 10, 20
# Shares of a tone's power: an error that is too small to matter, and one that leaves little.
_SLIGHT, _USELESS = 1e-3, 0.6


@dataclass(frozen=True)
class ToneSymptoms:
    """What is odd along the axis that is called "tone". Tones are counted as in the file.

    Attributes:
        odd: The null and junk tones that are not skipped.
        comb: The distance between the tones of a comb, or 1.
        jumps: The tones after which the channel does not go on as predicted.
        fft_order: Whether the file's two ends predict each other, and its middle does not.
        may_be_fft: Whether it has a gap in the middle, and the data cannot tell the order.
        unlike_tones: Whether the entries are as unrelated or as uneven as taps or paths are.
    """

    odd: tuple[int, ...] = ()
    comb: int = 1
    jumps: tuple[int, ...] = ()
    fft_order: bool = False
    may_be_fft: bool = False
    unlike_tones: bool = False


class _Reading:
    """Some of a file's tones, taken to lie at certain places.

    Attributes:
        tones: Their numbers in the file, by rising place, (tone,).
        places: Their places, (tone,).
        step: The usual distance between those.
        powers: Their mean powers, (tone,), of which most are near 1.
        variation: The part of the power that a single path would not explain.
    """

    def __init__(self, rows: np.ndarray, tones: np.ndarray, places: np.ndarray) -> None:
        self.tones = tones[np.argsort(places[tones])]
        self.places = places[self.tones]
        self.step = usual_step(self.places)
        rows = rows[:, self.tones]
        # Each snapshot's level and delay are taken out. A weak one may be noise, and stays weak.
        levels = np.quantile(np.abs(rows), 0.65, axis=1, keepdims=True)
        rows = rows / np.maximum(levels, np.median(levels) or np.abs(rows).max())
        capped = rows / np.maximum(np.abs(rows), 1)
        turns = (capped[:, 1:] * capped[:, :-1].conj()) @ (np.diff(self.places) == self.step)
        self._rows = rows.T * np.exp(-1j * np.outer(self.places / self.step, np.angle(turns)))
        self.powers = np.mean(np.abs(rows) ** 2, axis=0)
        self.variation = self._rows.var(axis=0).mean()

    def errors(self, distance: int) -> np.ndarray:
        """Return each tone's squared error, (tone,), or NaN where it cannot be predicted.

        It is predicted from three tones that start `distance` below it, or above if that is
        negative. One linear predictor serves all, and it is not learned across a gap.
        """
        offsets = distance + np.sign(distance) * self.step * np.arange(_ORDER)
        wanted = self.places[:, None] - [0, *offsets]
        windows = np.searchsorted(self.places, wanted).clip(max=len(wanted) - 1)
        windows = windows[(self.places[windows] == wanted).all(axis=1)]
        values = self._rows[windows]
        grams = values.conj() @ values.mT / values.shape[2]
        learned = (np.abs(windows[:, 1] - windows[:, 0]) > 1) | (abs(distance) == self.step)
        errors = np.full(len(wanted), np.nan)
        if learned.sum() > _ORDER:
            found = np.einsum("wii->w", grams).real
            for _ in range(8):  # Windows that hold junk or a jump come to count for little.
                gram = np.tensordot(learned / (found + np.median(found) + _SLIGHT), grams, 1)
                weights = np.linalg.inv(gram + 1e-6 * np.eye(_ORDER + 1))[:, 0]
                found = (grams @ weights @ weights.conj()).real / abs(weights[0]) ** 2
            errors[windows[:, 0]] = found
        return errors

    def joints(self, distance: int) -> tuple[np.ndarray, float]:
        """Return the error from each tone to the next, (tone - 1,), and the usual one.

        It is that of the direction which predicts better, or NaN if they are not `distance` apart.
        """
        up, down = self.errors(distance), self.errors(-distance)
        found = np.where(np.diff(self.places) == distance, np.fmin(up[1:], down[:-1]), np.nan)
        return found, _usual(up)


def tone_symptoms(rows: np.ndarray, source: Description) -> ToneSymptoms:
    """Judge the axis "tone" from snapshots as they are stored, (snapshot, tone)."""
    places = true_places(source, rows.shape[1])
    kept = np.setdiff1d(np.arange(len(places)), source.skip_tones)
    rows = np.where(np.isin(range(len(places)), kept), rows, 0)
    rows = some_rows(rows, max(8, _MOST_ENTRIES // max(2048, len(places))))
    if len(kept) < _FEWEST_TONES or not len(rows):
        return ToneSymptoms()
    powers = np.mean(np.abs(rows) ** 2, axis=0)
    comb, sounded = _comb(powers, kept)
    good = sounded[~_is_empty(powers[sounded])]
    if len(good) >= _FEWEST_TONES:
        good = _predicted(_Reading(rows, good, places), has_lost_some=len(good) < len(sounded))
    if len(good) < _FEWEST_TONES:
        return ToneSymptoms(unlike_tones=True)

    reading = _Reading(rows, good, places)
    distances = np.diff(reading.places)
    errors, limits = np.zeros((2, len(distances)))
    for distance in np.unique(distances).tolist():
        found, usual = reading.joints(distance)
        at = distances == distance
        # Even an error that is usual for its distance is a fault where a gap is to be filled.
        errors[at] = found[at]
        limits[at] = min(_JUMP * usual, _USELESS if distance > reading.step else np.inf)
    # A stretch that is hard to predict throughout is no jump.
    is_jump = (errors > limits) & (errors > 4 * _smoothed(np.nan_to_num(errors), 7))
    is_fft = may_be_fft = False
    middle = int(np.searchsorted(good, len(places) / 2)) - 1
    if source.tone_order != "fft" and not source.tone_places and 0 <= middle < len(distances):
        around = len(places) + good[0] - good[-1]
        swapped = _Reading(rows, good, np.fft.ifftshift(places))
        found, usual = swapped.joints(around)
        ends, inner = found[len(distances) - middle - 1], np.nan_to_num(errors[middle], nan=np.inf)
        # The ends of a flat channel may meet by chance, so it needs a guard band to speak for it.
        evidence = inner if distances[middle] > around else min(inner, swapped.variation)
        is_fft = ends < 4 * usual < _USELESS / 2 and evidence > _JUMP * max(ends, usual)
        is_open = not (is_fft or ends > 4 * max(inner, _SLIGHT))
        may_be_fft = is_open and distances[middle] > around + 1
        is_jump[middle] &= not (is_fft or may_be_fft)
    odd, jumps = np.setdiff1d(kept, good).tolist(), reading.tones[:-1][is_jump].tolist()
    return ToneSymptoms(tuple(odd), comb, tuple(jumps), bool(is_fft), bool(may_be_fft))


def _comb(powers: np.ndarray, tones: np.ndarray) -> tuple[int, np.ndarray]:
    """Return the widest comb whose teeth stand far above all other tones, and those teeth."""
    strong = tones[powers[tones] > 0.15 * np.sort(powers[tones])[-_FEWEST_TONES]]
    for comb in range(_WIDEST_COMB, 1, -1):
        counts = np.bincount(strong % comb, minlength=comb)
        teeth = tones[tones % comb == counts.argmax()]
        if counts.max() >= max(_FEWEST_TONES, 0.85 * len(strong)) and len(teeth) < 0.7 * len(tones):
            return comb, teeth
    return 1, tones


def _is_empty(powers: np.ndarray) -> np.ndarray:
    """Tell which tones are in a weak stretch with steps at its ends. A fade has soft shoulders."""
    weak = 0.03 * _smoothed(powers, 17).max()
    is_step = np.maximum(powers[1:], powers[:-1]) > 15 * np.minimum(powers[1:], powers[:-1])
    is_empty, padded = powers == 0, np.pad(powers, 1)
    runs = np.split(np.arange(len(powers)), np.flatnonzero(is_step) + 1)
    weak_runs = [run for run in runs if powers[run].max() < weak]
    # A weak spur cuts an empty stretch into runs, so those that touch are also tried as one.
    tones = np.concatenate([np.zeros(0, int), *weak_runs])
    joined = np.split(tones, np.flatnonzero(np.diff(tones) > 1) + 1) if weak_runs else []
    for run in [*weak_runs, *joined]:
        most, beside = powers[run].max(), max(padded[run[0]], padded[run[-1] + 2])
        is_empty[run] |= beside > most * (4 if len(run) > 2 else 300)
    return is_empty


def _predicted(reading: _Reading, *, has_lost_some: bool) -> np.ndarray:
    """Return the tones that are no junk, or none if the entries are not like tones at all."""
    up, down = reading.errors(reading.step), reading.errors(-reading.step)
    errors, powers, usual = np.fmin(up, down), reading.powers, _usual(up)
    is_junk = errors > np.maximum(_JUNK * usual, _USELESS * np.minimum(powers, 3))
    # A few tones amid empty ones are junk too, and so is one so strong that it bends the predictor.
    is_junk |= np.isnan(errors) & has_lost_some | (powers > 100)
    good = np.where(is_junk, np.nan, powers)
    if is_junk.all() or usual > _USELESS * np.nanmedian(good):
        return reading.tones[:0]
    # Taps have smooth tails too, but those are uneven and rise towards what looks like junk.
    peak = np.nanargmax(good)
    rises = powers[max(0, peak - 1) : peak + 2].max() > good[peak] > 3 * np.nanmedian(good)
    is_uneven = np.nanmean(good) ** 2 < 0.25 * np.nanmean(good**2)
    return np.sort(reading.tones[~(is_junk | rises | is_uneven)])


def _smoothed(values: np.ndarray, width: int) -> np.ndarray:
    return np.median(sliding_window_view(np.pad(values, width // 2, "reflect"), width), axis=1)


def _usual(errors: np.ndarray) -> float:
    known = errors[~np.isnan(errors)]
    return max(float(np.quantile(known, 0.5)), _SLIGHT) if len(known) else np.inf
