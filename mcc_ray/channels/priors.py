"""What an LMMSE receiver knows of a channel: its covariance as a table, or path by path."""

from dataclasses import dataclass

import numpy as np

from mcc_ray.channels.sampling import Sampling


@dataclass(frozen=True)
class Table:
    """Any covariance. Both arrays are as `covariance_of` returns them."""

    lags: np.ndarray
    ahead: np.ndarray | None = None
    """The same at time lags that are longer by the link's `ahead_ms`, if that is not 0."""


@dataclass(frozen=True)
class Paths:
    """The covariance of a few uncorrelated paths, which is far smaller than its `Table`."""

    sampling: Sampling
    delays_s: np.ndarray
    """(path,)"""
    powers: np.ndarray
    """(beam or 1, path)"""
    in_time: np.ndarray
    """(2 * slots - 1, path), each path's correlation at the sampling's time lags."""
    in_time_ahead: np.ndarray | None = None
    """As in `Table.ahead`."""

    def ramps(self, tones: np.ndarray) -> np.ndarray:
        """Return each path's phase at these places in the band, (path, tone)."""
        offsets_hz = tones * (self.sampling.tone_spacing_khz * 1e3)
        return np.exp(-2j * np.pi * np.outer(self.delays_s, offsets_hz))

    @property
    def lags(self) -> np.ndarray:
        """As in `Table`."""
        return self._table(self.in_time)

    @property
    def ahead(self) -> np.ndarray | None:
        """As in `Table`."""
        return None if self.in_time_ahead is None else self._table(self.in_time_ahead)

    def _table(self, in_time: np.ndarray) -> np.ndarray:
        tones = self.sampling.tones
        return (self.powers[:, None] * in_time) @ self.ramps(np.arange(1 - tones, tones))


Prior = Table | Paths
