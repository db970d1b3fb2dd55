"""Pilot hopping patterns: baselines, SRS configurations, scores, and optimal designs."""

from mcc_ray.patterns.baselines import BASELINES, baseline, lattice, random_subbands
from mcc_ray.patterns.designs.design import DEFAULT_TIME_LIMIT_S, KINDS, MAX_K, Design
from mcc_ray.patterns.designs.find_or_solve import design, tied_patterns
from mcc_ray.patterns.designs.store import known_design, store_design
from mcc_ray.patterns.pattern import Pattern
from mcc_ray.patterns.reading import read_pattern
from mcc_ray.patterns.scores import Scores, ambiguity_map, coherence_map, distance_map, score
from mcc_ray.patterns.srs import srs_pattern
from mcc_ray.patterns.srs_configuration import Srs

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
