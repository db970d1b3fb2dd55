"""A channel that is a sum of known rays, and so can be evaluated at any tone and time."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcc_ray.channels.clusters import ray_dopplers_hz
from mcc_ray.channels.panel import Panel, to_beams
from mcc_ray.channels.priors import PriorKind, Rays
from mcc_ray.channels.sampling import Sampling, phasors


@dataclass(frozen=True, kw_only=True)
class Multipath:
    """Paths, each of which is some rays with one delay.

    Attributes:
        delays_s: (path,).
        powers: (path, ray), which sum to 1. A path with fewer rays has zeros.
        angles_rad: (4, path, ray), AOD, AOA, ZOD and ZOA. The base station departs and faces +x.
        crossed: (path, ray), the power that turns to the other polarization, over the rest.
        phases: (2, path, ray), in turns, of what stays vertical and of what turns.
    """

    delays_s: np.ndarray
    powers: np.ndarray
    angles_rad: np.ndarray
    crossed: np.ndarray
    phases: np.ndarray


class Taps(NamedTuple):
    """The channel `sum over paths of gains[:, :, path] * exp(-j 2 pi f delays_s[path])`.

    Attributes:
        gains: (antenna, slot, path), complex64.
        delays_s: (path,).
    """

    gains: np.ndarray
    delays_s: np.ndarray

    def ramps(self, frequencies_hz: np.ndarray) -> np.ndarray:
        """Return each path's phase at (tone,) offsets from the band's first tone, (path, tone)."""
        return phasors(np.outer(-self.delays_s, frequencies_hz))

    def moved(self, starts_hz: np.ndarray) -> "Taps":
        """Return taps whose frequencies count from these (slot,) offsets."""
        return Taps(self.gains * self.ramps(starts_hz).T, self.delays_s)

    def on(self, frequencies_hz: np.ndarray) -> np.ndarray:
        """Return the channel at (tone,) offsets from the first, (antenna, slot, tone)."""
        flat = self.gains.reshape(-1, len(self.delays_s)) @ self.ramps(frequencies_hz)
        return flat.reshape(*self.gains.shape[:2], -1)


class RayChannel:
    """The uplink from a moving terminal to a panel: step 11 of TR 38.901 clause 7.5.

    The terminal has one vertical, isotropic antenna. A port's mean power is scaled to 1.

    Args:
        multipath: The rays.
        panel: The base station's.
        max_doppler_hz: The shift of a ray that reaches the terminal from straight ahead.
        direction_deg: The azimuth toward which it moves.
    """

    def __init__(
        self, multipath: Multipath, panel: Panel, max_doppler_hz: float, direction_deg: float
    ) -> None:
        self._multipath, self._panel = multipath, panel
        _, aoa, _, zoa = multipath.angles_rad
        self._dopplers_hz = ray_dopplers_hz(max_doppler_hz, direction_deg, aoa, zoa)

    def __call__(self, sampling: Sampling) -> np.ndarray:
        """Return the whole band, (antenna, slot, tone)."""
        return self.taps(sampling).on(sampling.frequencies_hz)

    def taps(self, sampling: Sampling) -> Taps:
        """Return the paths' gains at the sampling's times."""
        turning = phasors(self._dopplers_hz[:, None] * sampling.times_s[:, None])
        gains = np.ascontiguousarray((turning @ self._at_ports).T)
        return Taps(gains, self._multipath.delays_s)

    def prior(self, sampling: Sampling, kind: PriorKind) -> Rays:
        """Return what a receiver knows if it is told all about the rays but their phases."""
        exists = self._multipath.powers > 0
        delays_s = np.broadcast_to(self._multipath.delays_s[:, None], exists.shape)[exists]
        return Rays(
            sampling=sampling,
            kind=kind,
            delays_s=delays_s,
            dopplers_hz=self._dopplers_hz[exists],
            at_beams=to_beams(self._at_ports[exists].astype(complex), self._panel),
            own=len(delays_s),
        )

    @cached_property
    def _at_ports(self) -> np.ndarray:
        """Each ray's gain at the time 0, (path, ray, antenna)."""
        multipath, panel = self._multipath, self._panel
        aod, _, zod, _ = multipath.angles_rad
        upright, level = np.cos(panel.slants_rad), np.sin(panel.slants_rad)
        powers = multipath.powers * panel.gain(aod, zod)
        powers /= np.sum(powers * (upright[0] ** 2 + level[0] ** 2 * multipath.crossed))
        vertical, turned = phasors(multipath.phases) * np.sqrt([powers, powers * multipath.crossed])
        fields = (vertical[..., None] * upright + turned[..., None] * level).astype(np.complex64)
        steering = fields[..., None] * phasors(panel.cycles(aod, zod))[:, :, None]
        return steering.reshape(*aod.shape, panel.ports)
