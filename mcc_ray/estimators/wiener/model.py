"""What `Wiener` takes the channel's statistics to be."""

import numpy as np
from scipy import fft
from scipy.special import j0

# The least noise, as a share of the largest eigenvalue that a window's covariance can have.
_LEAST_NOISE = 1e-12


def over_delays(beams: np.ndarray) -> np.ndarray:
    """Take (..., M) tones to the delays `i / (2 M df)`, through a sine taper of unit energy.

    It keeps the precision that it is given.
    """
    width = beams.shape[-1]
    taper = np.sin(np.pi * (np.arange(width) + 0.5) / width)
    taper = (taper / np.linalg.norm(taper)).astype(beams.real.dtype)
    return fft.ifft(beams * taper, 2 * width, norm="forward")


def delay_profile(beams: np.ndarray, noise_var: float) -> np.ndarray:
    """Take a (beam, slot, M) window to each beam's power at those delays, (beam, 2 M).

    It is scaled so that its mean over the delays is the power on one tone.
    """
    periodogram = np.mean(abs(over_delays(beams)) ** 2, axis=1, dtype=float)
    return np.maximum(periodogram - noise_var * (1 + 1 / np.sqrt(beams.shape[1])), 0)


def usable_noise(profile: np.ndarray, slots: int, noise_var: float) -> float:
    """Return the noise variance, raised to where rounding cannot take over."""
    return max(noise_var, _LEAST_NOISE * slots * profile.max()) or 1.0


def jakes(turns: np.ndarray) -> np.ndarray:
    """Return the channel's correlation over times in which the Doppler limit makes these turns."""
    return j0(2 * np.pi * turns)
