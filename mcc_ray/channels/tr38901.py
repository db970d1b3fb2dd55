"""The delay-line tables of 3GPP TR 38.901."""

import tomllib
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

PROFILES = ("A", "B", "C", "D", "E")


@dataclass(frozen=True, eq=False)
class Profile:
    """One profile. With `line_of_sight`, its first path is a single specular ray.

    delays: (path,), in multiples of the delay spread.
    powers: (path,), linear, summing to 1.
    angles_rad: (4, path, ray), the AOD, AOA, ZOD and ZOA of each ray. Empty for TDL.
    crossed: (path,), the power that turns to the other polarization, over the power that does not.
    """

    line_of_sight: bool
    delays: np.ndarray
    powers: np.ndarray
    angles_rad: np.ndarray
    crossed: np.ndarray


@cache
def _tables() -> dict[str, Any]:
    return tomllib.loads(files("mcc_ray.channels").joinpath("tr38901.toml").read_text("utf-8"))


@cache
def ray_offsets() -> np.ndarray:
    """Return the angles of a cluster's rays, in multiples of its spread, (ray,)."""
    return np.outer(_tables()["ray_offsets"], [1, -1]).ravel()


@cache
def table(family: str, profile: str) -> Profile:
    """Return a profile, "A" to "E", of the family "cdl" or "tdl"."""
    entry = _tables()[family][profile]
    columns = np.array(entry["rows"]).T
    powers = 10 ** (columns[1] / 10)
    spreads = np.outer(entry.get("spreads_deg", []), np.ones(len(powers)))
    crossed = np.full(len(powers), 10 ** (-entry.get("xpr_db", np.inf) / 10))
    if entry["line_of_sight"]:
        spreads[:, 0] = crossed[0] = 0
    angles = np.deg2rad(columns[2:, :, None] + spreads[:, :, None] * ray_offsets())
    return Profile(entry["line_of_sight"], columns[0], powers / powers.sum(), angles, crossed)
