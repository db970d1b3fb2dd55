"""What a run would do and cost."""

import math
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass

from mcc_ray.cluster.backlog import Backlog
from mcc_ray.common.child import Child
from mcc_ray.common.errors import MccRayError, RemoteError
from mcc_ray.patterns import DEFAULT_TIME_LIMIT_S
from mcc_ray.simulation.block import drawn_bytes, drawn_together
from mcc_ray.simulation.evaluation import Stopwatch
from mcc_ray.simulation.metrics import columns_of
from mcc_ray.sweep.planning.plan import Plan

# Round figures from benchmarks/scale.py and benchmarks/sweeps.py.
_START_S = 12.0
_DRIVER_BYTES = 1250e6  # With Ray's own processes and MLflow.
_WORKER_BYTES = 350e6
_MEMORY_BYTES_PER_SOLVE = 11  # For each metric, as is the next.
_DISK_BYTES_PER_SOLVE = 10
_DISK_BYTES_PER_SWEEP = 2e6
_PATIENCE_S = 15


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """The size of a sweep, what is left of it, and rough costs of running that.

    Attributes:
        name: The sweep's name.
        points: The number of its points, each one pattern at one setting.
        solves: The number of estimates that the whole sweep has.
        stored: The solves that the workspace already holds.
        to_compute: The solves that are neither stored nor shared with an earlier point or sweep.
        most_solves: What `precision_db` could raise `solves` to.
        unsolved_patterns: The patterns that a solver has to find first.
        cpus: The cores that the costs assume.
        seconds: The time of the run, from a few solves timed on this machine. It is None if that
            trial failed.
        memory_bytes: The memory of all processes together.
        disk_bytes: What the run adds to the workspace.
        notes: What was assumed, and what a reader of the results should beware of.
    """

    name: str
    points: int
    solves: int
    stored: int
    to_compute: int
    most_solves: int
    unsolved_patterns: list[str]
    cpus: int
    seconds: float | None
    memory_bytes: float
    disk_bytes: float
    notes: list[str]


def forecast(plans: Sequence[Plan], cpus: int, *, recompute: bool = False) -> list[Forecast]:
    """Return a forecast for each plan, for running them in this order. Nothing is written."""
    claimed: dict[str, int] = {}
    backlogs = (Backlog(plan, recompute=recompute, repair=False) for plan in plans)
    # A recomputation shares nothing with the sweeps before it.
    return [_forecast(b, cpus, {} if b.keeper.is_recomputing else claimed) for b in backlogs]


def _forecast(backlog: Backlog, cpus: int, claimed: dict[str, int]) -> Forecast:
    plan, rates = backlog.plan, {}
    for group, block in backlog.trial_blocks():
        rates[group.estimator.label] = math.nan
        failures = suppress(MccRayError, RemoteError, ChildProcessError)
        with failures, closing(Child(Stopwatch, _PATIENCE_S, is_quiet=True)) as child:
            rates[group.estimator.label] = child.call("solve_s", block) / group.cost.effort
    solves = stored = to_compute = figures = 0
    core_s = 0.0
    for point in plan.points:
        group, missing = plan.groups[point.group], backlog.missing(point)
        solves += point.realizations * group.shifts
        stored += (point.realizations - len(missing)) * group.shifts
        if point.key:
            earlier = claimed.get(point.key, 0)
            missing, claimed[point.key] = (
                missing[missing >= earlier],
                max(earlier, point.realizations),
            )
        if len(missing):
            to_compute += len(missing) * group.shifts
            of_users = group.scene.users if group.scene.users > 1 else 0
            figures += len(missing) * (group.shifts + of_users) * len(columns_of(group.gauges))
            core_s += len(missing) * group.shifts * group.cost.effort * rates[group.estimator.label]
    pending = [hopping for hopping in plan.hoppings if hopping.is_pending]
    solver_s = sum(hopping.choice.time_limit_s or DEFAULT_TIME_LIMIT_S for hopping in pending)
    seconds = core_s / cpus + solver_s + (_START_S if to_compute else 0)
    most_solves = sum(plan.most_realizations(point) * point.shifts for point in plan.points)
    cells = [(group.scene.sampling, group.scene.users) for group in plan.groups.values()]
    return Forecast(
        name=plan.sweep.name,
        points=len(plan.points),
        solves=solves,
        stored=stored,
        to_compute=to_compute,
        most_solves=most_solves,
        unsolved_patterns=[f"{hopping.choice.name} at k = {hopping.k}" for hopping in pending],
        cpus=cpus,
        seconds=None if math.isnan(seconds) else seconds,
        memory_bytes=_DRIVER_BYTES
        + cpus * (_WORKER_BYTES + max(drawn_bytes(*c) * drawn_together(*c) for c in cells))
        + most_solves * len({"nmse", *plan.columns}) * _MEMORY_BYTES_PER_SOLVE,
        disk_bytes=figures * _DISK_BYTES_PER_SOLVE + _DISK_BYTES_PER_SWEEP * bool(to_compute),
        notes=plan.notes(),
    )
