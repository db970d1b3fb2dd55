"""Where a channel is looked at: which tones, slots and antennas."""

from dataclasses import dataclass

import numpy as np

from mcc_ray.channels.panel import Panel, checked_panel
from mcc_ray.common.checks import check_field, real_number, whole_number


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """The band in use and a window of `slots` soundings, seen by `antennas` antennas.

    Args:
        tones: The number of tones.
        tone_spacing_khz: The distance between two tones.
        slots: The number of soundings.
        interval_ms: The time from one sounding to the next.
        antennas: The number of antennas at the base station.
        panel: How they are arranged. None is a line of vertical, isotropic antennas.
        ahead_ms: Makes every time, and every time lag, this much later.

    Raises:
        InputError: A count is not a whole number from 1 up, a spacing is not above 0, or the
            panel has another number of ports.
    """

    tones: int
    tone_spacing_khz: float
    slots: int
    interval_ms: float
    antennas: int = 1
    panel: Panel | None = None
    ahead_ms: float = 0.0

    def __post_init__(self) -> None:
        for field in ("tones", "slots", "antennas"):
            check_field(self, field, whole_number, least=1)
        for field in ("tone_spacing_khz", "interval_ms"):
            check_field(self, field, real_number, above=0)
        check_field(self, "ahead_ms", real_number)
        checked_panel(self.panel, self.antennas)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of one realization: (antenna, slot, tone)."""
        return self.antennas, self.slots, self.tones

    @property
    def frequencies_hz(self) -> np.ndarray:
        """Each tone's offset from the first, (tone,)."""
        return np.arange(self.tones) * (self.tone_spacing_khz * 1e3)

    @property
    def times_s(self) -> np.ndarray:
        """Each slot's time, (slot,), oldest first. The latest slot is at `ahead_ms`."""
        return np.arange(1 - self.slots, 1) * (self.interval_ms * 1e-3) + self.ahead_ms * 1e-3

    @property
    def frequency_lags_hz(self) -> np.ndarray:
        """Every difference of two frequencies, (2 tones - 1,), with 0 at the centre."""
        return np.arange(1 - self.tones, self.tones) * (self.tone_spacing_khz * 1e3)

    @property
    def time_lags_s(self) -> np.ndarray:
        """Every difference of two times, (2 slots - 1,), with `ahead_ms` at the centre."""
        lags_s = np.arange(1 - self.slots, self.slots) * (self.interval_ms * 1e-3)
        return lags_s + self.ahead_ms * 1e-3


def phasors(cycles: np.ndarray) -> np.ndarray:
    """Return exp(j 2 pi cycles) as complex64, many times faster than the complex exponential."""
    # Whole turns go while the precision is still double.
    angles = (cycles - np.rint(cycles)).astype(np.float32) * np.float32(2 * np.pi)
    found = np.empty(angles.shape, dtype=np.complex64)
    found.real, found.imag = np.cos(angles), np.sin(angles)
    return found
