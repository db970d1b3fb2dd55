"""Pilot hopping patterns: baselines, SRS configurations, scores, and optimal designs."""

import importlib
from typing import TYPE_CHECKING, Any

from mcc_ray.patterns.baselines import BASELINES, baseline, lattice, random_subbands
from mcc_ray.patterns.designs.design import DEFAULT_TIME_LIMIT_S, KINDS, MAX_K, Design
from mcc_ray.patterns.designs.find_or_solve import design, tied_patterns
from mcc_ray.patterns.designs.store import known_design, store_design
from mcc_ray.patterns.pattern import Pattern
from mcc_ray.patterns.reading import read_pattern
from mcc_ray.patterns.scores import Scores, ambiguity_map, coherence_map, distance_map, score

if TYPE_CHECKING:
    from mcc_ray.nr.hopping import srs_pattern
    from mcc_ray.nr.srs import Srs

# These are public under this package's name, but build on it. So they load on first use.
_IN_NR = {"srs_pattern": "hopping", "Srs": "srs"}

__all__ = [
    "BASELINES",
    "DEFAULT_TIME_LIMIT_S",
    "KINDS",
    "MAX_K",
    "Design",
    "Pattern",
    "Scores",
    "Srs",
    "ambiguity_map",
    "baseline",
    "coherence_map",
    "design",
    "distance_map",
    "known_design",
    "lattice",
    "random_subbands",
    "read_pattern",
    "score",
    "srs_pattern",
    "store_design",
    "tied_patterns",
]


def __getattr__(name: str) -> Any:
    if name not in _IN_NR:
        raise AttributeError(f"module 'mcc_ray.patterns' has no attribute {name!r}")
    return getattr(importlib.import_module(f"mcc_ray.nr.{_IN_NR[name]}"), name)
