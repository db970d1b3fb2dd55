"""Design pilot hopping patterns, and judge them with error bars."""

# ruff: noqa: F401
import importlib
from typing import TYPE_CHECKING, Any

from mcc_ray.errors import InputError, MccRayError
from mcc_ray.version import __version__

if TYPE_CHECKING:
    from mcc_ray.channels import Cdl, ChannelModel, Sampling, Tdl
    from mcc_ray.cluster.forecast import Forecast
    from mcc_ray.cluster.jobs.lifecycle import Job, cancel, fetch, logs, status, submit
    from mcc_ray.deletion import Deletion, delete
    from mcc_ray.estimators import (
        Estimator,
        Fista,
        Hold,
        Link,
        Lmmse,
        Sbl,
        TrackedWindows,
        track_phase,
    )
    from mcc_ray.optimization.outcome import Optimized
    from mcc_ray.optimizer import optimize
    from mcc_ray.patterns import (
        Design,
        Pattern,
        Scores,
        baseline,
        design,
        lattice,
        read_pattern,
        score,
        srs_pattern,
        tied_patterns,
    )
    from mcc_ray.recordings.channel_file import ChannelFile
    from mcc_ray.recordings.inspection import inspect_file
    from mcc_ray.reporting.comparison import Comparison, compare
    from mcc_ray.reporting.export import export
    from mcc_ray.reporting.figures import plot
    from mcc_ray.results.loading import list_sweeps, load
    from mcc_ray.results.result import Result
    from mcc_ray.runner import dry_run, run, run_all
    from mcc_ray.sweep.definition import Sweep
    from mcc_ray.sweep.loading import load_sweeps

# Names load on first use: a worker needs few of them, and `mcc-ray --help` none.
_HOMES = {
    "channels": ("Cdl", "ChannelModel", "Sampling", "Tdl"),
    "recordings.channel_file": ("ChannelFile",),
    "recordings.inspection": ("inspect_file",),
    "cluster.jobs.lifecycle": ("Job", "cancel", "fetch", "logs", "status", "submit"),
    "estimators": (
        "Estimator",
        "Fista",
        "Hold",
        "Link",
        "Lmmse",
        "Sbl",
        "TrackedWindows",
        "track_phase",
    ),
    "patterns": (
        *("Design", "Pattern", "Scores", "baseline", "design", "read_pattern", "score"),
        *("lattice", "srs_pattern", "tied_patterns"),
    ),
    "reporting.comparison": ("Comparison", "compare"),
    "reporting.export": ("export",),
    "reporting.figures": ("plot",),
    "optimizer": ("optimize",),
    "deletion": ("Deletion", "delete"),
    "optimization.outcome": ("Optimized",),
    "runner": ("dry_run", "run", "run_all"),
    "sweep.definition": ("Sweep",),
    "cluster.forecast": ("Forecast",),
    "sweep.loading": ("load_sweeps",),
    "results.result": ("Result",),
    "results.loading": ("list_sweeps", "load"),
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

__all__ = ["InputError", "MccRayError", "__version__", *_HOME_OF]


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'mcc_ray' has no attribute {name!r}")
    return getattr(importlib.import_module(f"mcc_ray.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
