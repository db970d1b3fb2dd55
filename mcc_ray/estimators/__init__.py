"""Estimators of the whole band's channel from a window of sounded subbands."""

from mcc_ray.estimators.base import Estimator
from mcc_ray.estimators.fista.estimator import Fista
from mcc_ray.estimators.greedy.estimator import Greedy
from mcc_ray.estimators.hold import Hold
from mcc_ray.estimators.link import Grid, Link
from mcc_ray.estimators.lmmse.estimator import Lmmse
from mcc_ray.estimators.phase_tracking import TrackedWindows, track_phase
from mcc_ray.estimators.sbl.estimator import Sbl
from mcc_ray.estimators.wiener.estimator import Wiener

__all__ = [
    "Estimator",
    "Fista",
    "Greedy",
    "Grid",
    "Hold",
    "Link",
    "Lmmse",
    "Sbl",
    "TrackedWindows",
    "Wiener",
    "track_phase",
]
