"""The CDL and TDL models of 3GPP TR 38.901, in the frequency domain.

Both are sums of paths, `h(t, f) = sum over paths of gain(t) * exp(-j 2 pi f delay)`, and a path's
gain is a sum of rays, each turning as `exp(+j 2 pi doppler t)`.
"""

import copy
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, Self

import numpy as np

from mcc_ray.channels.clusters import (
    InSpace,
    clusters_in_space,
    clusters_in_time,
    max_doppler_hz,
    port_power,
    ray_dopplers_hz,
)
from mcc_ray.channels.panel import Panel
from mcc_ray.channels.priors import Paths
from mcc_ray.channels.sampling import Sampling, phasors
from mcc_ray.channels.tr38901 import PROFILES, Profile, table
from mcc_ray.common.checks import angle_deg, real_number
from mcc_ray.common.errors import InputError, suggest

MODEL_NAMES = tuple(f"{family}-{profile}" for family in ("CDL", "TDL") for profile in PROFILES)

_TDL_RAYS = 32
# TR 38.901 clause 7.7.2 puts the specular ray at this share of the largest Doppler shift.
_TDL_LOS_DOPPLER = 0.7


@dataclass(frozen=True)
class _DelayLine:
    """What the two families share."""

    _family: ClassVar[str]

    profile: str = "B"
    delay_spread_ns: float = 30.0
    speed_kmh: float = 3.0
    carrier_ghz: float = 3.5

    def __post_init__(self) -> None:
        profile = str(self.profile).strip().upper()
        if profile not in PROFILES:
            raise InputError(f"profile: {self.profile!r} is none of {', '.join(PROFILES)}.")
        object.__setattr__(self, "profile", profile)
        for field, bound in (
            ("delay_spread_ns", {"least": 0}),
            ("speed_kmh", {"least": 0}),
            ("carrier_ghz", {"above": 0}),
        ):
            object.__setattr__(self, field, real_number(field, getattr(self, field), **bound))

    @property
    def name(self) -> str:
        """The standard's name, such as "CDL-B"."""
        return f"{self._family.upper()}-{self.profile}"

    @property
    def min_delay_ns(self) -> float:
        """The first path's delay."""
        return 0.0

    @property
    def max_delay_ns(self) -> float:
        """The last path's delay."""
        return float(self._table.delays.max()) * self.delay_spread_ns

    @property
    def max_doppler_hz(self) -> float:
        """The Doppler shift of a ray that arrives from straight ahead."""
        return max_doppler_hz(self.speed_kmh, self.carrier_ghz)

    @property
    def _paths_in_space(self) -> int:
        """How many paths have a covariance between the antennas in a joint prior."""
        return len(self._table.powers) if self._family == "cdl" else 0

    @property
    def _table(self) -> Profile:
        return table(self._family, self.profile)

    @property
    def _has_closed_form(self) -> bool:
        """Whether `_paths` holds. A subclass may draw otherwise, or state another covariance."""
        methods = type(self).sample, type(self).covariance  # type: ignore[attr-defined]
        return all(getattr(method, "__module__", None) == __name__ for method in methods)

    def _over_band(self, gains: np.ndarray, sampling: Sampling) -> np.ndarray:
        """Turn the paths' gains, (antenna, slot, path), into (antenna, slot, tone)."""
        ramps = _delay_ramps(self._table, self.delay_spread_ns, sampling)
        flat = np.ascontiguousarray(gains, dtype=np.complex64).reshape(-1, len(ramps))
        return (flat @ ramps).reshape(sampling.shape)

    def covariance(self, sampling: Sampling, beams: bool) -> np.ndarray:
        """Return R(dt, df) as (beam or 1, time lag, tone lag); see `covariance_of`."""
        return self._paths(sampling, beams).lags

    def _paths(
        self, sampling: Sampling, beams: bool, ahead_ms: float = 0, joint: bool = False
    ) -> Paths:
        delays_s = self._table.delays * (self.delay_spread_ns * 1e-9)
        lags_s = sampling.time_lags_s
        ahead = self._in_time(lags_s + ahead_ms * 1e-3) if ahead_ms else None
        powers, space = self._in_space(sampling, beams, joint)
        return Paths(sampling, delays_s, powers, self._in_time(lags_s), ahead, space)

    def _in_space(self, sampling: Sampling, beams: bool, joint: bool) -> InSpace:
        return self._table.powers[None], None

    def _in_time(self, lags_s: np.ndarray) -> np.ndarray:
        """Return each path's correlation, (lag, path)."""
        raise NotImplementedError


@dataclass(frozen=True, init=False)
class Cdl(_DelayLine):
    """The clustered delay line of clause 7.7.1, on the uplink.

    The terminal moves horizontally toward the azimuth `direction_deg`, so Doppler follows the
    table's arrival angles. The base station sees the departure angles, with the sampling's panel
    or else with vertical, isotropic antennas along y, half a wavelength apart. The terminal has one
    such antenna. The mean power of each of the base station's antennas is 1.

    Args:
        profile: "A" to "E". Profiles D and E have a line of sight.
        delay_spread_ns: The RMS delay spread to which the table is scaled.
        speed_kmh: The terminal's speed.
        direction_deg: The azimuth toward which the terminal moves.
        carrier_ghz: The carrier frequency, which sets the Doppler shift.
        azimuth_deg: Where the terminal is, seen from the base station. It is added to every
            departure azimuth.

    Raises:
        InputError: The profile is unknown, or a number is out of range.

    Examples:
        >>> sampling = Sampling(tones=48, tone_spacing_khz=240, slots=10, interval_ms=5, antennas=2)
        >>> Cdl("C", delay_spread_ns=100).sample(np.random.default_rng(0), sampling).shape
        (2, 10, 48)
    """

    _family: ClassVar[str] = "cdl"

    direction_deg: float = 0.0
    azimuth_deg: float = 0.0

    def __init__(
        self,
        profile: str = "B",
        *,
        delay_spread_ns: float = 30.0,
        speed_kmh: float = 3.0,
        direction_deg: float = 0.0,
        carrier_ghz: float = 3.5,
        azimuth_deg: float = 0.0,
    ) -> None:
        super().__init__(profile, delay_spread_ns, speed_kmh, carrier_ghz)
        for field, value in (("direction_deg", direction_deg), ("azimuth_deg", azimuth_deg)):
            object.__setattr__(self, field, angle_deg(field, value))

    def sample(self, rng: np.random.Generator, sampling: Sampling) -> np.ndarray:
        """Return one realization, (antenna, slot, tone), with new ray couplings and phases."""
        paths, panel = self._table, _array(sampling)
        aod, aoa, zod, zoa = rng.permuted(paths.angles_rad, axis=2)
        phases, crossed_phases = rng.random((2, *aod.shape))
        rays = aod.shape[1]
        amplitudes = np.sqrt(paths.powers / rays / port_power(paths, self.azimuth_deg, panel))
        if paths.line_of_sight:  # Its rays coincide, and add in phase to one.
            phases[0] = phases[0, 0]
            amplitudes[0] /= np.sqrt(rays)
        dopplers_hz = ray_dopplers_hz(self.max_doppler_hz, self.direction_deg, aoa, zoa)
        cycles = dopplers_hz[:, None] * sampling.times_s[:, None] + phases[:, None]
        turning = phasors(cycles)  # (path, slot, ray)
        aod += np.deg2rad(self.azimuth_deg)
        crossed = np.sqrt(paths.crossed)[:, None, None] * phasors(crossed_phases)[..., None]
        fields = np.cos(panel.slants_rad) + np.sin(panel.slants_rad) * crossed
        fields = (fields * np.sqrt(panel.gain(aod, zod))[..., None]).astype(np.complex64)
        steering = fields[..., None] * phasors(panel.cycles(aod, zod))[:, :, None]
        return self._over_band(
            (turning @ steering.reshape(*aod.shape, -1)).T * amplitudes, sampling
        )

    def for_user(self, user: int, users: int) -> Self:
        """Return the model of one of a cell's users, who stand evenly in a sector of 120 degrees.

        Args:
            user: Which of them, from 0.
            users: How many there are.

        Returns:
            A copy with that user's `azimuth_deg`. The sector is centred on this model's.
        """
        offset_deg = 120 * (user + 0.5) / users - 60
        placed = copy.copy(self)  # A subclass may have another constructor.
        object.__setattr__(placed, "azimuth_deg", self.azimuth_deg + offset_deg)
        return placed

    def _in_space(self, sampling: Sampling, beams: bool, joint: bool) -> InSpace:
        return clusters_in_space(self._table, self.azimuth_deg, _array(sampling), beams, joint)

    def _in_time(self, lags_s: np.ndarray) -> np.ndarray:
        return clusters_in_time(self._table, self.max_doppler_hz, self.direction_deg, tuple(lags_s))


@dataclass(frozen=True, init=False)
class Tdl(_DelayLine):
    """The tapped delay line of clause 7.7.2: Rayleigh taps with the classical Doppler spectrum.

    TDL-D and E add a specular ray. The model has no angles, so antennas fade independently. The
    mean power is 1.

    Args:
        profile: "A" to "E". Profiles D and E have a line of sight.
        delay_spread_ns: The RMS delay spread to which the table is scaled.
        speed_kmh: The terminal's speed.
        carrier_ghz: The carrier frequency, which sets the Doppler shift.

    Raises:
        InputError: The profile is unknown, or a number is out of range.
    """

    _family: ClassVar[str] = "tdl"

    def __init__(
        self,
        profile: str = "B",
        *,
        delay_spread_ns: float = 30.0,
        speed_kmh: float = 3.0,
        carrier_ghz: float = 3.5,
    ) -> None:
        super().__init__(profile, delay_spread_ns, speed_kmh, carrier_ghz)

    def sample(self, rng: np.random.Generator, sampling: Sampling) -> np.ndarray:
        """Return one realization, (antenna, slot, tone)."""
        # One antenna after the other, so that a larger array only adds draws.
        gains = [self._gains(rng, sampling.times_s) for _ in range(sampling.antennas)]
        return self._over_band(np.array(gains), sampling)

    def _in_time(self, lags_s: np.ndarray) -> np.ndarray:
        from scipy.special import j0

        turn = 2 * np.pi * self.max_doppler_hz * lags_s
        in_time = np.outer(j0(turn), np.ones(len(self._table.powers), dtype=complex))
        if self._table.line_of_sight:
            in_time[:, 0] = np.exp(1j * _TDL_LOS_DOPPLER * turn)
        return in_time

    def _gains(self, rng: np.random.Generator, times_s: np.ndarray) -> np.ndarray:
        """Return one antenna's taps, (slot, path)."""
        paths = self._table
        shape = (len(paths.powers), _TDL_RAYS)
        # One ray in each equal sector of a half circle: the mean correlation is exactly J0.
        shares = np.cos(np.pi * (np.arange(_TDL_RAYS) + rng.random(shape)) / _TDL_RAYS)
        weights = rng.standard_normal((*shape, 2)).view(complex) / np.sqrt(2 * _TDL_RAYS)
        if paths.line_of_sight:
            shares[0] = _TDL_LOS_DOPPLER
            weights[0] = np.exp(2j * np.pi * rng.random()) / _TDL_RAYS
        turning = phasors(shares[:, None] * (self.max_doppler_hz * times_s[:, None]))
        return (turning @ weights.astype(np.complex64))[..., 0].T * np.sqrt(paths.powers)


def standard_model(
    name: str,
    *,
    delay_spread_ns: float = 30.0,
    speed_kmh: float = 3.0,
    direction_deg: float = 0.0,
    carrier_ghz: float = 3.5,
    azimuth_deg: float = 0.0,
) -> Cdl | Tdl:
    """Return a model of TR 38.901 by its name.

    Args:
        name: One of `MODEL_NAMES`, such as "CDL-B", in any case.
        delay_spread_ns: The RMS delay spread to which the table is scaled.
        speed_kmh: The terminal's speed.
        direction_deg: The azimuth toward which the terminal moves. TDL ignores it.
        carrier_ghz: The carrier frequency, which sets the Doppler shift.
        azimuth_deg: Where the terminal is, seen from the base station. TDL ignores it.

    Returns:
        The model.

    Raises:
        InputError: The name is unknown, or a number is out of range.
    """
    spelled = str(name).strip().upper()
    if spelled not in MODEL_NAMES:
        raise InputError(f"channel: {name!r} is no known model. {suggest(name, MODEL_NAMES)}")
    shared = {
        "delay_spread_ns": delay_spread_ns,
        "speed_kmh": speed_kmh,
        "carrier_ghz": carrier_ghz,
    }
    if spelled.startswith("TDL"):
        return Tdl(spelled[-1], **shared)
    return Cdl(spelled[-1], direction_deg=direction_deg, azimuth_deg=azimuth_deg, **shared)


def _array(sampling: Sampling) -> Panel:
    return sampling.panel or Panel(1, sampling.antennas, 1, element="isotropic")


@lru_cache(maxsize=16)
def _delay_ramps(paths: Profile, delay_spread_ns: float, sampling: Sampling) -> np.ndarray:
    """Return exp(-j 2 pi f delay), (path, tone)."""
    return phasors(np.outer(paths.delays * (-1e-9 * delay_spread_ns), sampling.frequencies_hz))
