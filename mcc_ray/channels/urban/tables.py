"""The statistics of an urban link with a line of sight, without one, or to a user indoors."""

import math
import tomllib
from dataclasses import dataclass
from functools import lru_cache
from importlib.resources import files
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Statistics:
    """One column of table 7.5-6 at one carrier.

    Attributes:
        means: (7,), those of the large-scale parameters SF, K, DS, ASD, ASA, ZSD and ZSA. The first
            two are in dB, and the rest are log10 of seconds or degrees. That of ZSD is left at 0.
        deviations: (7,), likewise.
        mixing: (7, 7), the lower Cholesky factor of their correlations.
        xpr_db: The mean and the deviation of a ray's cross-polarization ratio.
        clusters: How many are drawn.
        r_tau: The ratio of the spread of their delays to the delay spread.
        cluster_shadowing_db: The deviation of a cluster's power.
        cluster_delay_ns: The delay spread within one of the two strongest.
        cluster_spreads_deg: ASD, ASA and ZSA within a cluster.
        c_phi: Scales the clusters' azimuths, by table 7.5-2.
        c_theta: Scales their zeniths, by table 7.5-4.
    """

    means: np.ndarray
    deviations: np.ndarray
    mixing: np.ndarray
    xpr_db: tuple[float, float]
    clusters: int
    r_tau: float
    cluster_shadowing_db: float
    cluster_delay_ns: float
    cluster_spreads_deg: tuple[float, float, float]
    c_phi: float
    c_theta: float

    @property
    def shadowing_db(self) -> float:
        """The deviation of the shadowing."""
        return float(self.deviations[0])


def carrier_term(model: str, carrier_ghz: float) -> float:
    """Return the x of the tables, which stays the same below 6 GHz for UMa and 2 GHz for UMi."""
    return math.log10(max(6, carrier_ghz) if model == "UMa" else 1 + max(2, carrier_ghz))


@lru_cache(maxsize=64)
def statistics(model: str, state: str, carrier_ghz: float) -> Statistics:
    """Return those of "UMa" or "UMi" in the state "LOS", "NLOS" or "O2I"."""
    entry, x = _tables()[model][state], carrier_term(model, carrier_ghz)
    ds, asd, asa, zsa = (
        (a * x + b, c * x + d) for a, b, c, d in map(entry.get, ("ds", "asd", "asa", "zsa"))
    )
    shadowing, zsd = (0, entry["shadowing_db"]), (0, entry["zsd_deviation"])
    means, deviations = np.transpose([shadowing, entry["k_db"], ds, asd, asa, zsd, zsa])
    correlations = np.eye(7)
    for row, values in enumerate(entry["correlations"], start=1):
        correlations[row, :row] = correlations[:row, row] = values
    slope_ns, offset_ns = entry["cluster_delay_ns"]
    as_listed = ("clusters", "r_tau", "cluster_shadowing_db", "c_phi", "c_theta")
    return Statistics(
        means=means,
        deviations=deviations,
        mixing=np.linalg.cholesky(correlations),
        xpr_db=tuple(entry["xpr_db"]),
        cluster_delay_ns=max(0.25, slope_ns * x + offset_ns),
        cluster_spreads_deg=tuple(entry["cluster_spreads_deg"]),
        **{name: entry[name] for name in as_listed},
    )


@lru_cache(maxsize=1)
def _tables() -> dict[str, Any]:
    return tomllib.loads(files("mcc_ray.channels.urban").joinpath("tables.toml").read_text("utf-8"))
