"""What an LMMSE receiver knows of a channel: its covariance as a table, or path by path."""

from dataclasses import dataclass, field

import numpy as np

from mcc_ray.channels.limits import Limits
from mcc_ray.channels.panel import Panel
from mcc_ray.channels.sampling import Sampling


@dataclass(frozen=True)
class PriorKind:
    """The form in which an estimator wants a prior. The fields are arguments of `prior_of`."""

    beams: bool = False
    ahead_ms: float = 0.0
    joint: bool = False


@dataclass(frozen=True)
class _Prior:
    made_for: tuple[Sampling, float] | None = field(default=None, kw_only=True)
    """The sampling and the `ahead_ms` for which a user has asked for it."""


@dataclass(frozen=True)
class Table(_Prior):
    """Any covariance. Both arrays are as `covariance_of` returns them."""

    lags: np.ndarray
    ahead: np.ndarray | None = None
    """The same at time lags that are longer by the link's `ahead_ms`, if that is not 0."""
    own_lags: np.ndarray | None = None
    """The user's own part, if `lags` includes others on its pilots. `ahead` never does."""


@dataclass(frozen=True)
class Paths(_Prior):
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
    space: np.ndarray | None = None
    """(part, path, beam, beam), each path's covariance between the beams of each of some equal
    parts that are uncorrelated. None where only the diagonal, `powers`, is known."""
    floor: float = 0.0
    """The power that the paths leave out, which a receiver takes for noise."""
    own: int | None = None
    """So many of the first paths are the user's, if the rest are of others on its pilots."""

    def ramps(self, tones: np.ndarray) -> np.ndarray:
        """Return each path's phase at these places in the band, (path, tone)."""
        offsets_hz = tones * (self.sampling.tone_spacing_khz * 1e3)
        return np.exp(-2j * np.pi * np.outer(self.delays_s, offsets_hz))

    def over_window(self, turns: np.ndarray, is_ahead: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return each path's correlations in a window with `ramps` of `turns`, (slot, path).

        The first are between the slots of `np.triu_indices`, (pair, path). The second are those of
        the path's gain at the time of use with each slot, (slot, path).
        """
        now, (rows, columns) = self.sampling.slots - 1, np.triu_indices(len(turns))
        between = self.in_time[now + rows - columns] * turns[rows] * turns[columns].conj()
        wanted = self.in_time_ahead if is_ahead else self.in_time
        assert wanted is not None
        wanted = wanted[now : now + len(turns)][::-1] * turns.conj()
        if self.own is not None:
            wanted[:, self.own :] = 0
        return between, wanted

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


@dataclass(frozen=True, kw_only=True)
class Rays(_Prior):
    """The covariance of known rays with unknown phases, which one drop of a network has.

    Attributes:
        sampling: That of the windows.
        kind: The form that was asked for.
        delays_s: (ray,).
        dopplers_hz: (ray,).
        at_beams: (ray, beam), each ray's gains. A panel's two halves of beams, the sum and the
            difference of its slants, each have an unknown phase of their own.
        own: So many of the first rays are the user's. The rest are of others on its pilots.
    """

    sampling: Sampling
    kind: PriorKind
    delays_s: np.ndarray
    dopplers_hz: np.ndarray
    at_beams: np.ndarray
    own: int

    @property
    def powers(self) -> np.ndarray:
        """(beam or 1, ray)"""
        powers = np.abs(self.at_beams.T) ** 2
        return powers if self.kind.beams else powers.mean(axis=0, keepdims=True)

    @property
    def lags(self) -> np.ndarray:
        """As in `Table`."""
        return self._table(0)

    @property
    def ahead(self) -> np.ndarray | None:
        """As in `Table`."""
        return self._table(self.kind.ahead_ms * 1e-3) if self.kind.ahead_ms else None

    def _table(self, later_s: float) -> np.ndarray:
        sampling = self.sampling
        in_time = np.exp(2j * np.pi * np.outer(sampling.time_lags_s + later_s, self.dopplers_hz))
        # The rays of a path are summed first, as there are some twenty to each delay.
        delays_s, path = np.unique(self.delays_s, return_inverse=True)
        by_path = (self.powers[:, None] * in_time) @ (path[:, None] == np.arange(len(delays_s)))
        return by_path @ np.exp(-2j * np.pi * np.outer(delays_s, sampling.frequency_lags_hz))


Prior = Table | Paths | Rays


def flat_covariance(limits: Limits, sampling: Sampling) -> np.ndarray:
    """Return (1, time lag, tone lag) for a power of 1 that is spread evenly within the limits."""
    lags_ghz = sampling.frequency_lags_hz * 1e-9
    in_time = np.sinc(2 * limits.max_doppler_hz * sampling.time_lags_s)
    in_band = np.sinc((limits.max_delay_ns - limits.min_delay_ns) * lags_ghz)
    turns = np.exp(-1j * np.pi * (limits.max_delay_ns + limits.min_delay_ns) * lags_ghz)
    return (in_time[:, None] * in_band * turns)[None]


def part_count(panel: Panel | None, beams: bool) -> int:
    """The sum and the difference of a panel's two slants are uncorrelated, so they are two."""
    return panel.polarizations if panel and beams else 1


def parts_of(between: np.ndarray, panel: Panel | None, beams: bool) -> np.ndarray:
    """Turn (path, beam, beam) into `Paths.space`."""
    blocks = np.split(np.arange(between.shape[1]), part_count(panel, beams))
    return np.array([between[:, block[:, None], block] for block in blocks])


def space_bytes(paths: int, sampling: Sampling, beams: bool) -> int:
    """Return the size of `Paths.space` for so many paths."""
    return 16 * paths * sampling.antennas**2 // part_count(sampling.panel, beams)
