"""First guesses at each slot's phase and timing, from one window and no model of its channel.

A slope is the turn of phase across one subband, as in `kernels.likelihood`.
"""

import numpy as np
from scipy import fft

from mcc_ray.estimators.greedy.model import OVERSAMPLING
from mcc_ray.estimators.link import Grid
from mcc_ray.estimators.wiener.model import over_delays

_STRONGEST_BEAMS = 4
_ALIGNMENTS = 3
_SLOPE_STEP = 0.1
_SERIES = 32
_REFERENCES = 12
# Two guesses with more coherence than this differ only by a common delay and Doppler.
_ALIKE = 0.9


def aligning_slopes(beams: np.ndarray, limit: float) -> np.ndarray:
    """Return the (slot,) slopes within a limit that line up the slots' profiles over delay."""
    width = beams.shape[2]
    strongest = np.argsort(-np.sum(abs(beams) ** 2, axis=(1, 2)))[:_STRONGEST_BEAMS]
    lags = fft.rfft(abs(over_delays(beams[strongest].astype(np.complex64))))[..., :width]
    reach = min(2 * limit, np.pi * width)  # Against another slot, whose own error counts too.
    trials = np.linspace(-reach, reach, 2 * min(int(reach / _SLOPE_STEP), 500) + 1)
    turns = np.exp(1j / width * np.outer(trials, np.arange(width)))
    template = lags[:, -1]
    for _ in range(_ALIGNMENTS):
        matches = np.einsum("btm,bm->tm", lags, template.conj()) @ turns.T
        best = matches.real.argmax(axis=1)
        template = np.einsum("btm,tm->bm", lags, turns[best])
    return trials[best] - trials[best].mean()


def focusing_phases(
    beams: np.ndarray, subbands: np.ndarray, grid: Grid, most: int
) -> list[np.ndarray]:
    """Return up to so many (slot,) phases that make a window sparse, the best first.

    A *series* is one beam at one of a subband's coarse delays, over the slots. If a single path
    rules it, its phases are the radio's, up to that path's delay and Doppler. So each of the
    steadiest series is tried, and judged by how well it turns the others into single atoms.
    """
    beams = beams.astype(np.complex64)
    spectra = over_delays(beams)
    powers = np.sum(abs(spectra) ** 2, axis=1)
    beam, delay = np.unravel_index(np.argsort(-powers.ravel())[:_SERIES], powers.shape)
    series = spectra[beam, :, delay]
    steadiness = abs(series).sum(axis=1) / np.sqrt(powers[beam, delay] + 1e-30)
    # Within a coarse delay, the fine ones differ only from subband to subband.
    fine = np.arange(OVERSAMPLING * grid.k if grid.k > 1 else 1) / (OVERSAMPLING * grid.k)
    over_subbands = np.exp(2j * np.pi * np.outer(subbands, fine)).astype(np.complex64)
    over_time = grid.doppler_factor().conj().astype(np.complex64)
    adjoint = (over_time[:, :, None] * over_subbands[:, None]).reshape(grid.slots, -1)

    def focused(turns: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the energy of each series' best atom, the turns that suit those, and the atoms."""
        correlations = (series * turns.conj()) @ adjoint
        peaks = abs(correlations).argmax(axis=1)
        gains = correlations[np.arange(len(series)), peaks]
        pulls = gains.conj() @ (series * adjoint[:, peaks].T)
        return float(np.vdot(gains, gains).real), _unit(pulls), np.unique(peaks)

    trials = [focused(_unit(each)) for each in series[np.argsort(-steadiness)[:_REFERENCES]]]
    distinct: list[np.ndarray] = []
    for _, turns, _ in sorted(trials, key=lambda trial: -trial[0]):
        coherences = (abs((turns * other.conj()) @ adjoint).max() for other in distinct)
        if len(distinct) < most and max(coherences, default=0) < _ALIKE * grid.slots:
            distinct.append(turns)
    found = []
    for _, turns, peaks in map(focused, distinct):
        paths = (adjoint[:, peaks] * turns.conj()[:, None]).T @ beams
        step = _common_step(paths, fine[peaks % len(fine)]) if grid.k > 1 else 0
        found.append(np.angle(turns) + step * subbands)
    return found


def _common_step(paths: np.ndarray, fine: np.ndarray) -> float:
    """Return the step of phase from subband to subband that a common delay has left open.

    Each of some (beam, path, M) shows its delay by the slope over its tones. That must agree with
    its (path,) fine delay, which is given in resolution cells of a subband.
    """
    width = paths.shape[2]
    profiles = np.sum(abs(fft.ifft(paths, 4 * width)) ** 2, axis=0, dtype=float)
    within_cell = profiles**2 @ np.exp(0.5j * np.pi * np.arange(4 * width))
    return float(np.angle(within_cell @ np.exp(-2j * np.pi * fine)))


def _unit(values: np.ndarray) -> np.ndarray:
    return np.exp(1j * np.angle(values))
