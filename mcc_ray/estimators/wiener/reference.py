"""`Wiener` in plain NumPy and double precision, against which the fast version is checked."""

import numpy as np

from mcc_ray.estimators.cyclic_shifts import is_own
from mcc_ray.estimators.link import Link
from mcc_ray.estimators.wiener.model import delay_profile, jakes, usable_noise


def filtered(
    beams: np.ndarray, subbands: np.ndarray, noise_var: float, link: Link, predict: bool
) -> np.ndarray:
    """Take a (beam, slot, M) window to the estimate, (beam, k * M).

    A subband's visits have the covariance `kron(over_time, over_tones) + noise_var I`, which the
    eigenvectors of its two factors make diagonal.
    """
    count, slots, width = beams.shape
    profile = delay_profile(beams, noise_var)
    noise_var = usable_noise(profile, slots, noise_var)
    delays = np.arange(2 * width) / (2 * width)
    lags = np.subtract.outer(np.arange(width), np.arange(width))
    over_tones = np.fft.fft(profile, norm="forward")[:, lags]
    own_over_tones = np.fft.fft(profile * is_own(link, delays), norm="forward")[:, lags]
    tone_powers, tone_basis = np.linalg.eigh(over_tones)

    turns_per_ms = 1e-3 * link.max_doppler_hz
    times = turns_per_ms * link.interval_ms * np.arange(1 - slots, 1)
    band = np.zeros((count, link.k, width), complex)
    for subband in np.unique(subbands):
        visits = np.flatnonzero(subbands == subband)
        visits = visits if predict else visits[-1:]
        wanted = turns_per_ms * link.ahead_ms if predict else times[visits[0]]
        over_time = jakes(np.subtract.outer(times[visits], times[visits]))
        time_powers, time_basis = np.linalg.eigh(over_time)
        powers = time_powers[:, None] * tone_powers[:, None, :] + noise_var
        diagonal = time_basis.T @ beams[:, visits] @ tone_basis.conj()
        solved = time_basis @ (diagonal / powers) @ tone_basis.mT
        band[:, subband] = np.matvec(own_over_tones, jakes(wanted - times[visits]) @ solved)
    return band.reshape(count, -1)
