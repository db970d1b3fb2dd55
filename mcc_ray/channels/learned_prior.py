"""Learning a channel's covariance from examples, as a spectrum that is nowhere negative."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from mcc_ray.channels.panel import to_beams
from mcc_ray.channels.priors import Paths, PriorKind, Table, parts_of, space_bytes
from mcc_ray.channels.sampling import Sampling
from mcc_ray.channels.spectrum import (
    OVERSAMPLING,
    Whitener,
    blurred,
    fit_spectra,
    fit_spectrum,
    some_rows,
)

_BLOCK_ENTRIES = 2**17
# Neighbouring points of the delay grid that share one Doppler spectrum.
_GROUP = OVERSAMPLING // 2
# Few examples give spiky spectra that fit no other realization. So each spectrum is mixed with a
# broader one, which counts as this many realizations.
_PRIOR_REALIZATIONS = 0.5
# For the covariance between antennas: the most delays, and the most cells of delay and Doppler.
_MOST_DELAYS, _MOST_CELLS = 64, 384
_LEAST_SHARE = 1e-6

Reader = Callable[[Sequence[int]], np.ndarray]
"""From the numbers of some examples to (realization, antenna, slot, tone)."""


def learned_bytes(sampling: Sampling, kind: PriorKind) -> int:
    """Return at most about how large a learned prior is, without learning it."""
    antennas, slots, tones = sampling.shape
    if kind.joint and antennas > 1:
        return space_bytes(_MOST_CELLS, sampling, kind.beams)
    tables = (antennas if kind.beams else 1) * (2 if kind.ahead_ms else 1)
    return 16 * tables * (2 * slots - 1) * (2 * tones - 1)


class Learner:
    """Fits a delay spectrum, which splits the examples by delay. The methods go on from there."""

    def __init__(self, read: Reader, numbers: range, sampling: Sampling, beams: bool) -> None:
        self._read, self._numbers, self._sampling, self._beams = read, numbers, sampling, beams
        spread, tones = numbers[:: max(1, len(numbers) // 64)], sampling.tones
        rows = [some_rows(read([n]).reshape(-1, tones), 256 // len(spread)) for n in spread]
        self._profile = fit_spectrum(np.concatenate(rows))
        self._whitener = Whitener(self._profile, tones)
        self._prior = _PRIOR_REALIZATIONS / (_PRIOR_REALIZATIONS + len(numbers))

    def table(self, ahead_ms: float) -> Table:
        """Fit a Doppler spectrum to each delay, of each beam or of all antennas."""
        antennas, slots, tones = self._sampling.shape
        points, prior, planes = len(self._profile), self._prior, antennas if self._beams else 1
        # The strongest groups of delays get a Doppler spectrum each; the others share the last one.
        strongest = self._strongest(max(8, min(256, 2**21 // (planes * slots**2))))
        group_of = np.full(points // _GROUP, len(strongest))
        group_of[strongest] = np.arange(len(strongest))
        group_of = np.repeat(group_of, _GROUP)

        powers = np.zeros((planes, points))
        in_time = np.zeros((planes, len(strongest) + 1, slots, slots), dtype=complex)
        total = np.zeros(planes)
        for block in self._blocks():
            for antenna in range(antennas):
                plane = antenna if self._beams else 0
                total[plane] += np.sum(np.abs(block[:, antenna]) ** 2, dtype=float)
                taps = self._taps(block[:, antenna])
                powers[plane] += np.sum(taps.real**2 + taps.imag**2, axis=(0, 1))
                grouped = _grouped(taps, strongest)
                in_time[plane, :-1] += grouped @ grouped.conj().mT
                taps *= group_of == len(strongest)
                in_time[plane, -1] += (taps @ taps.conj().mT).sum(axis=0)
        total /= len(self._numbers) * slots * tones * antennas / planes

        powers = (1 - prior) * powers + prior * blurred(powers)
        pooled = _unit_power(in_time.sum(axis=(0, 1)))
        turns = [self._turns(each_ms) for each_ms in dict.fromkeys([0, ahead_ms])]
        lags = np.zeros((len(turns), planes, 2 * slots - 1, 2 * tones - 1), dtype=complex)
        for plane in np.flatnonzero(total).tolist():
            dopplers = fit_spectra((1 - prior) * _unit_power(in_time[plane]) + prior * pooled)
            shares = powers[plane] * total[plane] / powers[plane].sum()
            by_delay = (dopplers @ turns)[:, group_of].mT * shares
            lags[:, plane] = np.fft.ifft(by_delay, norm="forward")[..., np.arange(1 - tones, tones)]
        return Table(*lags)

    def paths(self, ahead_ms: float) -> Paths:
        """Fit a covariance between the beams to the strongest cells of delay and Doppler."""
        sampling, prior = self._sampling, self._prior
        antennas, slots, tones = sampling.shape
        strongest, points = self._strongest(_MOST_DELAYS), len(self._profile)
        in_time, total = np.zeros((len(strongest), slots, slots), complex), 0.0
        powers = np.zeros(points)
        for block in self._blocks():
            total += np.sum(np.abs(block) ** 2, dtype=float)
            for signal in block.swapaxes(0, 1):
                taps = self._taps(signal)
                powers += np.sum(taps.real**2 + taps.imag**2, axis=(0, 1))
                grouped = _grouped(taps, strongest)
                in_time += grouped @ grouped.conj().mT
        total /= len(self._numbers) * antennas * slots * tones
        powers = ((1 - prior) * powers + prior * blurred(powers)) * total / powers.sum()
        powers = powers.reshape(-1, _GROUP)[strongest]
        places = strongest * _GROUP + powers @ np.arange(_GROUP) / powers.sum(axis=1)

        mixed = (1 - prior) * _unit_power(in_time) + prior * _unit_power(in_time.sum(axis=0))
        dopplers = fit_spectra(mixed).reshape(len(strongest), -1, 2)  # Two points make a cell.
        shares = powers.sum(axis=1)[:, None] * dopplers.sum(axis=2)
        kept = np.argsort(-shares, axis=None, kind="stable")[:_MOST_CELLS]
        kept = kept[shares.flat[kept] > _LEAST_SHARE * total]
        cell = delay, doppler = np.unravel_index(kept, shares.shape)
        within = dopplers[cell] / dopplers[cell].sum(axis=1, keepdims=True)
        now, later = (
            np.einsum("cp,cpl->lc", within, self._turns(ms).reshape(-1, 2, 2 * slots - 1)[doppler])
            for ms in (0, ahead_ms)
        )

        # A cell's amplitude is the same weighted sum of slots on every beam, so it stays coherent.
        atoms = now[slots - 1 :].T
        weights = np.linalg.solve(mixed[delay] + _LEAST_SHARE * np.eye(slots), atoms[..., None])
        between = np.zeros((len(kept), antennas, antennas), complex)
        for block in self._blocks():
            each = (
                _grouped(self._taps(signal), strongest)[delay] for signal in block.swapaxes(0, 1)
            )
            amplitudes = np.hstack([weights.conj().mT @ grouped for grouped in each])
            between += amplitudes @ amplitudes.conj().mT
        between = (1 - prior) * _unit_power(between) + prior * np.eye(antennas)
        between *= shares[cell][:, None, None]
        return Paths(
            sampling,
            -places[delay] / points / (sampling.tone_spacing_khz * 1e3),
            np.diagonal(between, axis1=1, axis2=2).real.T,
            now,
            later if ahead_ms else None,
            parts_of(between, sampling.panel, self._beams),
            max(total - shares[cell].sum(), 0),
        )

    def _strongest(self, most: int) -> np.ndarray:
        """Return the groups of delays that hold any power, the strongest first."""
        strengths = blurred(self._profile).reshape(-1, _GROUP).sum(axis=1)
        strongest = np.argsort(-strengths)[:most]
        return strongest[strengths[strongest] > _LEAST_SHARE * strengths.max()]

    def _blocks(self) -> Iterator[np.ndarray]:
        """Yield all examples, as (realization, beam, slot, tone)."""
        sampling = self._sampling
        step = max(1, _BLOCK_ENTRIES // int(np.prod(sampling.shape)))
        for start in range(0, len(self._numbers), step):
            block = self._read(self._numbers[start : start + step])
            yield to_beams(block, sampling.panel) if self._beams else block

    def _taps(self, signal: np.ndarray) -> np.ndarray:
        """Take (..., tone) to (..., delay), whose mean power is one more step of the fit."""
        return self._whitener.matches(signal) * np.sqrt(self._profile / self._whitener.precisions)

    def _turns(self, ahead_ms: float) -> np.ndarray:
        """Return each Doppler's phase at each time lag plus `ahead_ms`, (Doppler, lag)."""
        slots = self._sampling.slots
        steps = np.arange(1 - slots, slots) + ahead_ms / self._sampling.interval_ms
        return np.exp(2j * np.pi * np.outer(np.fft.fftfreq(OVERSAMPLING * slots), steps))


def _grouped(taps: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Take (realization, slot, delay) to (group, slot, snapshot)."""
    chosen = taps.reshape(*taps.shape[:2], -1, _GROUP)[:, :, groups]
    return chosen.transpose(2, 1, 0, 3).reshape(len(groups), taps.shape[1], -1)


def _unit_power(covariances: np.ndarray) -> np.ndarray:
    """Scale matrices, (..., slot, slot), to a mean diagonal of 1. Zero stays zero."""
    power = np.trace(covariances, axis1=-2, axis2=-1).real / covariances.shape[-1]
    return covariances / np.where(power > 0, power, 1)[..., None, None]
