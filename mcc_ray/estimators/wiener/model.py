"""What `Wiener` takes the channel's statistics to be."""

import numpy as np
from scipy.special import j0

from mcc_ray.estimators.link import Link

# The least noise, as a share of the largest eigenvalue that a window's covariance can have.
_LEAST_NOISE = 1e-12


def delay_profile(beams: np.ndarray, noise_var: float) -> np.ndarray:
    """Take a (beam, slot, M) window to each beam's power at the delays `i / (2 M df)`, (beam, 2 M).

    It is scaled so that its mean over the delays is the power on one tone.
    """
    _, slots, width = beams.shape
    taper = np.sin(np.pi * (np.arange(width) + 0.5) / width)
    spectra = np.fft.ifft(beams * taper, 2 * width, norm="forward")
    periodogram = np.mean(spectra.real**2 + spectra.imag**2, axis=1) / np.sum(taper**2)
    return np.maximum(periodogram - noise_var * (1 + 1 / np.sqrt(slots)), 0)


def usable_noise(profile: np.ndarray, slots: int, noise_var: float) -> float:
    """Return the noise variance, raised to where rounding cannot take over."""
    return max(noise_var, _LEAST_NOISE * slots * profile.max()) or 1.0


def jakes(link: Link, lags: np.ndarray) -> np.ndarray:
    """Return the channel's correlation over so many slots, in the shape of `lags`."""
    return j0(2e-3 * np.pi * link.max_doppler_hz * link.interval_ms * lags)
