"""What the rays of CDL's clusters add up to on average, in time and across a panel."""

from functools import lru_cache

import numpy as np

from mcc_ray.channels.panel import Panel, to_beams
from mcc_ray.channels.priors import parts_of
from mcc_ray.channels.tr38901 import Profile

InSpace = tuple[np.ndarray, np.ndarray | None]
"""The paths' powers, (beam or 1, path), and `Paths.space` if that is wanted."""

_LIGHT_M_PER_S = 299_792_458.0


def max_doppler_hz(speed_kmh: float, carrier_ghz: float) -> float:
    """Return the Doppler shift of a ray that arrives from straight ahead."""
    return speed_kmh / 3.6 * carrier_ghz * 1e9 / _LIGHT_M_PER_S


def ray_dopplers_hz(
    most_hz: float, direction_deg: float, azimuth: np.ndarray, zenith: np.ndarray
) -> np.ndarray:
    """Return the Doppler shift of rays that reach a terminal from these angles, in radians."""
    return most_hz * np.sin(zenith) * np.cos(azimuth - np.deg2rad(direction_deg))


@lru_cache(maxsize=64)
def clusters_in_time(
    paths: Profile, most_hz: float, direction_deg: float, lags_s: tuple[float, ...]
) -> np.ndarray:
    """Return each cluster's correlation at these lags, (lag, path)."""
    _, aoa, _, zoa = paths.angles_rad
    # Random coupling makes every pair of an azimuth and a zenith equally likely.
    dopplers_hz = ray_dopplers_hz(most_hz, direction_deg, aoa[:, :, None], zoa[:, None, :])
    return np.array([np.exp(2j * np.pi * lag * dopplers_hz).mean((1, 2)) for lag in lags_s])


def _departures(paths: Profile, azimuth_deg: float) -> list[np.ndarray]:
    """Return the azimuth and the zenith of every pair of them, each (path, ray * ray)."""
    aod, _, zod, _ = paths.angles_rad
    pairs = np.broadcast_arrays(aod[:, :, None] + np.deg2rad(azimuth_deg), zod[:, None, :])
    return [angles.reshape(len(angles), -1) for angles in pairs]


def _between_polarizations(paths: Profile, panel: Panel) -> np.ndarray:
    """Return the covariance of a ray, (path, polarization, polarization)."""
    upright, level = np.cos(panel.slants_rad), np.sin(panel.slants_rad)
    return np.outer(upright, upright) + paths.crossed[:, None, None] * np.outer(level, level)


@lru_cache(maxsize=256)
def port_power(paths: Profile, azimuth_deg: float, panel: Panel) -> float:
    """Return the mean power of a port before it is scaled to 1. All ports have the same."""
    gains = panel.gain(*_departures(paths, azimuth_deg)).mean(axis=1)
    gains *= _between_polarizations(paths, panel)[:, 0, 0]
    return float(np.average(gains, weights=paths.powers))


@lru_cache(maxsize=16)
def clusters_in_space(
    paths: Profile, azimuth_deg: float, panel: Panel, beams: bool, joint: bool
) -> InSpace:
    """Return the clusters' powers and, if `joint`, their covariances between beams or ports."""
    shares = paths.powers / port_power(paths, azimuth_deg, panel)
    powers, kept = [], []
    for share, polarized, *angles in zip(
        shares, _between_polarizations(paths, panel), *_departures(paths, azimuth_deg), strict=True
    ):
        rays = np.exp(2j * np.pi * panel.cycles(*angles)) * np.sqrt(panel.gain(*angles))[:, None]
        between = np.kron(share * polarized, rays.T @ rays.conj() / len(rays))
        if beams:
            between = to_beams(to_beams(between[None], panel).conj().mT, panel)[0]
        powers.append(np.maximum(between.diagonal().real, 0))
        if joint:  # They are large with many ports.
            kept.append(parts_of(between[None], panel, beams))
    # All ports have the same powers.
    return np.transpose(powers)[: None if beams else 1], np.concatenate(
        kept, axis=1
    ) if joint else None
