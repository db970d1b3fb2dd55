"""Finds and removes the phase and timing that a real terminal gives each of its soundings."""

from dataclasses import dataclass

import numpy as np

from mcc_ray.common.checks import flag
from mcc_ray.common.errors import InputError
from mcc_ray.estimators.base import checked_windows
from mcc_ray.estimators.link import Link
from mcc_ray.estimators.window_tables import checked_covariance, needed_lags


@dataclass(frozen=True)
class TrackedWindows:
    """Windows without each slot's factor `exp(j phase) exp(-j 2 pi (f - f_centre) timing)`.

    A phase common to all slots cannot be told from the channel's own. Without a covariance,
    neither can a common delay or a steady turn of the phase. None of these harms the estimate.

    Attributes:
        steadied: (batch, antenna, slot, M), the observations without those factors.
        phase_deg: (batch, slot), from -180 to 180.
        timing_ns: (batch, slot).
        link: The link that was given.
    """

    steadied: np.ndarray
    phase_deg: np.ndarray
    timing_ns: np.ndarray
    link: Link

    def restore(self, latest: np.ndarray) -> np.ndarray:
        """Give an estimate the latest slot's factor back, since the true channel includes it.

        Args:
            latest: (batch, antenna, k * M), estimated from `steadied`.

        Returns:
            The latest slot as the base station would record it, in the same shape.

        Raises:
            InputError: If `latest` has another shape.
        """
        latest, shape = np.asarray(latest), (*self.steadied.shape[:2], self.link.band_tones)
        if latest.shape != shape:
            raise InputError(f"latest: expected the shape {shape}, got {latest.shape}.")
        restored = np.empty(shape, np.result_type(latest, np.complex64))
        offsets = _offsets(self.link)
        for entry, band in enumerate(latest):
            angles = np.deg2rad(self.phase_deg[entry, -1]) - self.timing_ns[entry, -1] * offsets
            restored[entry] = band * np.exp(1j * angles)
        return restored


def track_phase(
    observed: np.ndarray,
    subbands: np.ndarray,
    noise_var: np.ndarray,
    link: Link,
    *,
    covariance: np.ndarray | None = None,
    beams: bool = True,
) -> TrackedWindows:
    """Find each slot's most probable phase and timing, which all antennas share, and remove them.

    The channel is taken to be Gaussian. Without a covariance, its delay-Doppler spectrum is
    learned from each window, in turns with the errors. The link's `phase_error_deg` and
    `timing_error_ns` say how large the errors may be. A phase error of 0 stands for any phase.
    With a timing error of 0, timing is tracked only in windows that clearly show such errors.

    Args:
        observed: (batch, antenna, slot, M), oldest slot first.
        subbands: (batch, slot), the subband that each slot sounded.
        noise_var: (batch,), the noise variance of one observed entry.
        link: The band, the channel's limits and the errors' size.
        covariance: That of the channel without errors, as `Lmmse.with_covariance` takes it.
        beams: Whether `covariance` runs over DFT beams, or else over antennas.

    Returns:
        The windows to estimate from, and a method that completes the estimate. No entry depends
        on the rest of the batch.

    Raises:
        InputError: If an array has the wrong shape or values.

    Examples:
        One path, and a terminal that turns its phase by 90 degrees in every slot:

        >>> from mcc_ray import Hold
        >>> link = Link(tones=24, k=3, tone_spacing_khz=240, interval_ms=5, max_delay_ns=0,
        ...             max_doppler_hz=0)
        >>> observed = np.ones((1, 1, 3, 8)) * np.array([[-1], [-1j], [1]])
        >>> found = track_phase(observed, [[0, 1, 2]], [1e-3], link)
        >>> latest = found.restore(Hold().estimate(found.steadied, [[0, 1, 2]], [1e-3], link))
        >>> np.allclose(latest, 1, atol=0.05)
        True
    """
    from mcc_ray.estimators import slot_errors  # Numba takes a second to load.

    observed, subbands, noise_var = checked_windows(observed, subbands, noise_var, link)
    beams = flag("beams", beams)
    if covariance is None:
        errors = slot_errors.with_learned_spectrum(observed, subbands, noise_var, link)
    else:
        _, antennas, slots, _ = observed.shape
        lags = needed_lags(checked_covariance(covariance), antennas, slots, link.band_tones)
        errors = slot_errors.with_covariance(observed, subbands, noise_var, link, lags, beams)
    phases_rad, timing_ns = errors[..., 0], errors[..., 1]
    offsets = _offsets(link).reshape(link.k, -1)
    steadied = np.empty(observed.shape, np.result_type(observed, np.complex64))
    # Entry by entry, so that no rounding depends on the rest of the batch.
    for entry, window in enumerate(observed):
        angles = phases_rad[entry, :, None] - timing_ns[entry, :, None] * offsets[subbands[entry]]
        steadied[entry] = window * np.exp(-1j * angles)
    return TrackedWindows(steadied, (np.rad2deg(phases_rad) + 180) % 360 - 180, timing_ns, link)


def _offsets(link: Link) -> np.ndarray:
    """Return `2 pi (f - f_centre)` in radians per ns, (tone,)."""
    tones = np.arange(link.band_tones) - (link.band_tones - 1) / 2
    return 2e-6 * np.pi * link.tone_spacing_khz * tones
