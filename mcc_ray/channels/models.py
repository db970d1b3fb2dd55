"""The CDL and TDL models of 3GPP TR 38.901, in the frequency domain.

Both are sums of paths, `h(t, f) = sum over paths of gain(t) * exp(-j 2 pi f delay)`, and a path's
gain is a sum of rays, each turning as `exp(+j 2 pi doppler t)`.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np

from mcc_ray.channels.sampling import Sampling
from mcc_ray.channels.tr38901 import PROFILES, Table, table
from mcc_ray.checks import real_number
from mcc_ray.errors import InputError, suggest

MODEL_NAMES = tuple(f"{family}-{profile}" for family in ("CDL", "TDL") for profile in PROFILES)

_LIGHT_M_PER_S = 299_792_458.0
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
        return self.speed_kmh / 3.6 * self.carrier_ghz * 1e9 / _LIGHT_M_PER_S

    @property
    def _table(self) -> Table:
        return table(self._family, self.profile)

    def _over_band(self, gains: np.ndarray, sampling: Sampling) -> np.ndarray:
        """Turn the paths' gains, (antenna, slot, path), into (antenna, slot, tone)."""
        ramps = _delay_ramps(self._table, self.delay_spread_ns, sampling)
        flat = np.ascontiguousarray(gains, dtype=np.complex64).reshape(-1, len(ramps))
        return (flat @ ramps).reshape(sampling.shape)

    def _over_lags(self, correlations: np.ndarray, sampling: Sampling) -> np.ndarray:
        """Turn (beam, time lag, path) of unit-power paths into (beam, time lag, tone lag)."""
        delays_s = self._table.delays * (self.delay_spread_ns * 1e-9)
        ramps = np.exp(-2j * np.pi * np.outer(delays_s, sampling.frequency_lags_hz))
        return (correlations * self._table.powers) @ ramps


@dataclass(frozen=True, init=False)
class Cdl(_DelayLine):
    """The clustered delay line of clause 7.7.1, on the uplink.

    The terminal moves horizontally toward the azimuth `direction_deg`, so Doppler follows the
    table's arrival angles. The base station's antennas lie along y, half a wavelength apart, and
    see the departure angles. Every antenna is vertical and isotropic. The mean power is 1.

    Args:
        profile: "A" to "E". Profiles D and E have a line of sight.
        delay_spread_ns: The RMS delay spread to which the table is scaled.
        speed_kmh: The terminal's speed.
        direction_deg: The azimuth toward which the terminal moves.
        carrier_ghz: The carrier frequency, which sets the Doppler shift.

    Raises:
        InputError: The profile is unknown, or a number is out of range.

    Examples:
        >>> sampling = Sampling(tones=48, tone_spacing_khz=240, slots=10, interval_ms=5, antennas=2)
        >>> Cdl("C", delay_spread_ns=100).sample(np.random.default_rng(0), sampling).shape
        (2, 10, 48)
    """

    _family: ClassVar[str] = "cdl"

    direction_deg: float = 0.0

    def __init__(
        self,
        profile: str = "B",
        *,
        delay_spread_ns: float = 30.0,
        speed_kmh: float = 3.0,
        direction_deg: float = 0.0,
        carrier_ghz: float = 3.5,
    ) -> None:
        super().__init__(profile, delay_spread_ns, speed_kmh, carrier_ghz)
        object.__setattr__(self, "direction_deg", real_number("direction_deg", direction_deg))

    def sample(self, rng: np.random.Generator, sampling: Sampling) -> np.ndarray:
        """Return one realization, (antenna, slot, tone), with new ray couplings and phases."""
        paths = self._table
        aod, aoa, zod, zoa = rng.permuted(paths.angles_rad, axis=2)
        phases = rng.random(aod.shape)
        rays = aod.shape[1]
        amplitudes = np.sqrt(paths.powers / rays)
        if paths.line_of_sight:  # Its rays coincide, and add in phase to one.
            phases[0] = phases[0, 0]
            amplitudes[0] /= np.sqrt(rays)
        cycles = self._dopplers_hz(aoa, zoa)[:, None] * sampling.times_s[:, None] + phases[:, None]
        turning = _phasors(cycles)  # (path, slot, ray)
        steering = _phasors(_cycles_per_antenna(aod, zod)[..., None] * np.arange(sampling.antennas))
        return self._over_band((turning @ steering).T * amplitudes, sampling)

    def covariance(self, sampling: Sampling, beams: bool) -> np.ndarray:
        """Return R(dt, df) as (beam, time lag, tone lag); see `covariance_of`."""
        aod, aoa, zod, zoa = self._table.angles_rad
        # Random coupling makes every pair of an azimuth and a zenith equally likely.
        dopplers_hz = self._dopplers_hz(aoa[:, :, None], zoa[:, None, :])
        in_time = np.array(
            [np.exp(2j * np.pi * lag * dopplers_hz).mean((1, 2)) for lag in sampling.time_lags_s]
        )
        if not beams:
            return self._over_lags(in_time[None], sampling)
        beam_powers = []
        for azimuths, zeniths in zip(aod, zod, strict=True):
            cycles = _cycles_per_antenna(azimuths[:, None], zeniths).ravel()
            steering = np.exp(2j * np.pi * np.outer(cycles, np.arange(sampling.antennas)))
            beam_powers.append(np.mean(np.abs(np.fft.fft(steering, norm="ortho")) ** 2, axis=0))
        return self._over_lags(np.transpose(beam_powers)[:, None] * in_time, sampling)

    def _dopplers_hz(self, azimuth: np.ndarray, zenith: np.ndarray) -> np.ndarray:
        heading = np.deg2rad(self.direction_deg)
        return self.max_doppler_hz * np.sin(zenith) * np.cos(azimuth - heading)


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

    def covariance(self, sampling: Sampling, beams: bool) -> np.ndarray:
        """Return R(dt, df) as (1, time lag, tone lag), since all beams are alike."""
        from scipy.special import j0

        turn = 2 * np.pi * self.max_doppler_hz * sampling.time_lags_s
        in_time = np.outer(j0(turn), np.ones(len(self._table.powers), dtype=complex))
        if self._table.line_of_sight:
            in_time[:, 0] = np.exp(1j * _TDL_LOS_DOPPLER * turn)
        return self._over_lags(in_time[None], sampling)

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
        turning = _phasors(shares[:, None] * (self.max_doppler_hz * times_s[:, None]))
        return (turning @ weights.astype(np.complex64))[..., 0].T * np.sqrt(paths.powers)


def standard_model(
    name: str,
    *,
    delay_spread_ns: float = 30.0,
    speed_kmh: float = 3.0,
    direction_deg: float = 0.0,
    carrier_ghz: float = 3.5,
) -> Cdl | Tdl:
    """Return a model of TR 38.901 by its name.

    Args:
        name: One of `MODEL_NAMES`, such as "CDL-B", in any case.
        delay_spread_ns: The RMS delay spread to which the table is scaled.
        speed_kmh: The terminal's speed.
        direction_deg: The azimuth toward which the terminal moves. TDL ignores it.
        carrier_ghz: The carrier frequency, which sets the Doppler shift.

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
    return Cdl(spelled[-1], direction_deg=direction_deg, **shared)


def _cycles_per_antenna(azimuth: np.ndarray, zenith: np.ndarray) -> np.ndarray:
    return 0.5 * np.sin(zenith) * np.sin(azimuth)


def _phasors(cycles: np.ndarray) -> np.ndarray:
    """Return exp(j 2 pi cycles) as complex64, many times faster than the complex exponential."""
    # Whole turns go while the precision is still double.
    angles = (cycles - np.rint(cycles)).astype(np.float32) * np.float32(2 * np.pi)
    phasors = np.empty(angles.shape, dtype=np.complex64)
    phasors.real, phasors.imag = np.cos(angles), np.sin(angles)
    return phasors


@lru_cache(maxsize=16)
def _delay_ramps(paths: Table, delay_spread_ns: float, sampling: Sampling) -> np.ndarray:
    """Return exp(-j 2 pi f delay), (path, tone)."""
    return _phasors(np.outer(paths.delays * (-1e-9 * delay_spread_ns), sampling.frequencies_hz))
