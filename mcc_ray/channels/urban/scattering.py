"""One user's clusters and rays: steps 4 to 10 of clause 7.5."""

import math
from typing import NamedTuple

import numpy as np

from mcc_ray.channels.multipath import Multipath
from mcc_ray.channels.tr38901 import ray_offsets
from mcc_ray.channels.urban.network import Network
from mcc_ray.channels.urban.placing import Placed
from mcc_ray.channels.urban.tables import Statistics, carrier_term, statistics

# Of AOD, AOA, ZOD and ZOA, which is the order of all angles here.
_MOST_SPREADS_DEG = np.array([104.0, 104.0, 52.0, 52.0])
_WEAKEST_CLUSTER = 10 ** (-25 / 10)
# Table 7.5-5: the sub-cluster of each ray, and their delays in cluster delay spreads.
_SUB_CLUSTER = np.array([0] * 8 + [1] * 4 + [2] * 4 + [1] * 2 + [0] * 2)
_SUB_DELAYS = np.array([0, 1.28, 2.56])


class LargeScale(NamedTuple):
    """One link's large-scale parameters.

    Attributes:
        delay_spread_s: DS.
        spreads_deg: (4,), ASD, ASA, ZSD and ZSA.
        k_db: The direct ray's power over that of the rest, or None if there is no such ray.
    """

    delay_spread_s: float
    spreads_deg: np.ndarray
    k_db: float | None


def draw_multipath(
    rng: np.random.Generator, network: Network, carrier_ghz: float, placed: Placed, user: int = 0
) -> Multipath:
    """Return the rays between one of the placed users and its sector."""
    model, in_sight = network.model, bool(placed.in_sight[user])
    is_indoor, outdoors = bool(placed.is_indoor[user]), "LOS" if in_sight else "NLOS"
    table = statistics(model, "O2I" if is_indoor else outdoors, carrier_ghz)
    where = float(placed.distance_m[user]), float(placed.height_m[user])
    mean_zsd = mean_lg_zsd(network, in_sight, *where)
    zsd = mean_zsd, statistics(model, outdoors, carrier_ghz).deviations[5]
    has_direct_ray = in_sight and not is_indoor
    scale = large_scale(rng, table, placed.shadowing[user], zsd, has_direct_ray)

    azimuth_deg, zenith_deg = np.rad2deg([placed.azimuth_rad[user], placed.zenith_rad[user]])
    offset_deg = 0 if in_sight else zod_offset_deg(model, carrier_ghz, *where)
    arrival_deg = 90 if is_indoor else 180 - zenith_deg
    centres_deg = np.array([azimuth_deg, azimuth_deg + 180, zenith_deg + offset_deg, arrival_deg])
    delays_s, powers = delays_and_powers(rng, table, scale)
    clusters_deg = centres_deg[:, None] + cluster_angles_deg(rng, table, scale, powers)

    kept = powers >= _WEAKEST_CLUSTER * powers.max()
    asd_deg, asa_deg, zsa_deg = table.cluster_spreads_deg
    within_deg = np.array([asd_deg, asa_deg, 3 / 8 * 10**mean_zsd, zsa_deg])
    rays_deg = ray_angles_deg(rng, clusters_deg[:, kept], within_deg)
    cluster, delays_s, ray_powers = sub_clusters(table, delays_s[kept], powers[kept])
    # Step 9.
    crossed = 10 ** (-rng.normal(*table.xpr_db, ray_powers.shape) / 10)
    rays_deg = rays_deg[:, cluster]
    if scale.k_db is not None:  # One more path, with a single ray.
        direct = np.zeros((1, ray_powers.shape[1]))
        direct[0, 0] = 10 ** (scale.k_db / 10)
        delays_s, ray_powers = np.append(delays_s, 0), np.vstack([ray_powers, direct])
        crossed = np.vstack([crossed, 0 * direct])
        rays_deg = np.hstack([rays_deg, centres_deg[:, None, None] + 0 * direct])
    return Multipath(
        delays_s=delays_s,
        powers=ray_powers / ray_powers.sum(),
        angles_rad=np.deg2rad(rays_deg),
        crossed=crossed,
        phases=rng.random((2, *ray_powers.shape)),  # Step 10.
    )


def mean_lg_zsd(network: Network, in_sight: bool, distance_m: float, height_m: float) -> float:
    """Return the mean of log10 of ZSD in degrees, by tables 7.5-7 and 7.5-8."""
    if network.model == "UMa":
        start = 0.75 if in_sight else 0.9
        return max(-0.5, start - 0.0021 * distance_m - 0.01 * (height_m - 1.5))
    above_mast_m = height_m - network.scenario.mast_m
    if in_sight:
        return max(-0.21, 0.83 - 0.0148 * distance_m + 0.01 * abs(above_mast_m))
    return max(-0.5, 0.2 - 0.0031 * distance_m + 0.01 * max(above_mast_m, 0))


def zod_offset_deg(model: str, carrier_ghz: float, distance_m: float, height_m: float) -> float:
    """Return how far the rays leave off the straight line without sight, by the same tables."""
    if model == "UMi":
        return -(10 ** (3.3 - 1.5 * math.log10(max(10, distance_m))))
    x = carrier_term(model, carrier_ghz)
    by_distance = (0.208 * x - 0.782) * math.log10(max(25, distance_m))
    return 7.66 * x - 5.96 - 10 ** (by_distance - 0.13 * x + 2.03 - 0.07 * (height_m - 1.5))


def large_scale(
    rng: np.random.Generator,
    table: Statistics,
    shadowing: float,
    zsd: tuple[float, float],
    has_direct_ray: bool,
) -> LargeScale:
    """Step 4, given the link's shadowing in deviations, and the mean and deviation of lg ZSD."""
    normals = table.mixing @ np.append(shadowing, rng.standard_normal(6))
    drawn = table.means + table.deviations * normals
    drawn[5] = zsd[0] + zsd[1] * normals[5]
    spreads_deg = np.minimum(10 ** drawn[3:], _MOST_SPREADS_DEG)
    return LargeScale(10 ** drawn[2], spreads_deg, drawn[1] if has_direct_ray else None)


def delays_and_powers(
    rng: np.random.Generator, table: Statistics, scale: LargeScale
) -> tuple[np.ndarray, np.ndarray]:
    """Steps 5 and 6. Return rising delays in seconds and powers that sum to 1, each (cluster,)."""
    mean_s = table.r_tau * scale.delay_spread_s
    delays_s = np.sort(rng.exponential(mean_s, table.clusters))
    delays_s -= delays_s[0]
    shadowing_db = rng.normal(0, table.cluster_shadowing_db, table.clusters)
    powers = np.exp(-delays_s * (table.r_tau - 1) / mean_s) * 10 ** (shadowing_db / 10)
    k = scale.k_db
    if k is not None:
        delays_s /= 0.7705 - 0.0433 * k + 0.0002 * k**2 + 0.000017 * k**3
    return delays_s, powers / powers.sum()


def cluster_angles_deg(
    rng: np.random.Generator, table: Statistics, scale: LargeScale, powers: np.ndarray
) -> np.ndarray:
    """Step 7. Return how far the clusters lie off the four centres, (4, cluster)."""
    c_phi, c_theta, k = table.c_phi, table.c_theta, scale.k_db
    if k is not None:
        powers = np.append(powers[0] + 10 ** (k / 10), powers[1:])
        c_phi *= 1.1035 - 0.028 * k - 0.002 * k**2 + 0.0001 * k**3
        c_theta *= 1.3086 + 0.0339 * k - 0.0077 * k**2 + 0.0002 * k**3
    weakness = np.log(powers.max() / powers)
    azimuths, zeniths = np.sqrt(weakness) / (0.7 * c_phi), weakness / c_theta
    offsets = np.array([azimuths, azimuths, zeniths, zeniths])
    offsets = np.copysign(offsets, rng.random(offsets.shape) - 0.5)
    offsets_deg = scale.spreads_deg[:, None] * (offsets + rng.standard_normal(offsets.shape) / 7)
    return offsets_deg if k is None else offsets_deg - offsets_deg[:, :1]


def ray_angles_deg(
    rng: np.random.Generator, clusters_deg: np.ndarray, within_deg: np.ndarray
) -> np.ndarray:
    """Steps 7 and 8. Spread (4, cluster) angles into rays, coupled at random: (4, cluster, ray)."""
    offsets = rng.permuted(np.tile(ray_offsets(), (*clusters_deg.shape, 1)), axis=2)
    rays_deg = clusters_deg[..., None] + within_deg[:, None, None] * offsets
    rays_deg[2:] = 180 - np.abs(180 - rays_deg[2:] % 360)
    return rays_deg


def sub_clusters(
    table: Statistics, delays_s: np.ndarray, powers: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Split the two strongest clusters in three, as step 11 does. Every other one is one path.

    Returns:
        Each path's cluster and its delay, (path,), and the powers of its rays, (path, ray). A ray
        has the power 0 in the sub-clusters to which it does not belong.
    """
    by_power = np.argsort(-powers)
    split, whole = by_power[:2], by_power[2:]
    cluster = np.concatenate([np.repeat(split, 3), whole])
    part = np.tile(np.arange(3), len(split))
    delays_s = delays_s[cluster]
    delays_s[: len(part)] += _SUB_DELAYS[part] * table.cluster_delay_ns * 1e-9
    ray_powers = np.outer(powers[cluster], np.full(len(_SUB_CLUSTER), 1 / len(_SUB_CLUSTER)))
    ray_powers[: len(part)] *= part[:, None] == _SUB_CLUSTER
    return cluster, delays_s, ray_powers
