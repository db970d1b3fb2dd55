"""The served users of some solves, and each one's linear figure under a metric, (solve, user)."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mcc_ray.simulation.downlink import Rates, rates


@dataclass(frozen=True)
class Served:
    """What a metric is shown of the served users in some solves.

    Attributes:
        estimates: For each user, (solve, antenna, tone).
        truths: The same at the time of use. The mean power of a channel is 1.
        downlink_gains: (solve, user), the linear factors of power that give them their levels.
        downlink_mhz: The band, times the downlink's share of the frame.
    """

    estimates: Sequence[np.ndarray]
    truths: Sequence[np.ndarray]
    downlink_gains: np.ndarray
    downlink_mhz: float = 1.0
    _rates: dict[tuple[float, int], Rates] = field(default_factory=dict, init=False)

    def rates(self, downlink_snr_db: float, precoder_tones: int) -> Rates:
        """Return the users' rates, which are computed once for all metrics."""
        settings = downlink_snr_db, precoder_tones
        if settings not in self._rates:
            users = self.estimates, self.truths, self.downlink_gains
            self._rates[settings] = rates(*users, *settings)
        return self._rates[settings]


def _nmse(estimate: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Return `|h_est - h|^2 / |h|^2` over all antennas and tones."""

    def energy(bands: np.ndarray) -> np.ndarray:
        parts = bands.astype(np.complex128, order="C").view(np.float64).reshape(len(bands), -1)
        return np.square(parts, out=parts).sum(axis=1)

    return energy(estimate - truth) / energy(truth)


def _sgcs(estimate: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Return the mean over tones of `|h_est^H h|^2 / (|h_est|^2 |h|^2)`.

    The vectors run over the antennas. A tone on which either of them is zero counts as 0.
    """
    figures = np.empty(len(truth))
    # One solve at a time, which also keeps the double-precision copies in the cache.
    for solve, pair in enumerate(zip(estimate, truth, strict=True)):
        guess, true = (band.T.astype(np.complex128, order="C") for band in pair)
        kept = np.abs(np.vecdot(guess, true)) ** 2
        whole = np.vecdot(guess, guess).real * np.vecdot(true, true).real
        figures[solve] = np.divide(kept, whole, out=np.zeros_like(kept), where=whole > 0).mean()
    return np.minimum(figures, 1)


def nmse(served: Served) -> np.ndarray:
    """Return the normalized mean squared errors."""
    return np.stack(list(map(_nmse, served.estimates, served.truths)), axis=1)


def sgcs(served: Served) -> np.ndarray:
    """Return the squared generalized cosine similarities."""
    return np.stack(list(map(_sgcs, served.estimates, served.truths)), axis=1)


def efficiency(served: Served, downlink_snr_db: float, precoder_tones: int) -> np.ndarray:
    """Return the Shannon rates in bit/s/Hz."""
    return served.rates(downlink_snr_db, precoder_tones).shannon


def throughput(served: Served, downlink_snr_db: float, precoder_tones: int) -> np.ndarray:
    """Return what real links would carry, in Mbit/s."""
    return served.rates(downlink_snr_db, precoder_tones).attenuated * served.downlink_mhz
