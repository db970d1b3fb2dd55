"""What a run would do and cost, and whether it would work."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from mcc_ray.patterns import DEFAULT_TIME_LIMIT_S
from mcc_ray.results.backlog import Backlog
from mcc_ray.sweep.plan import Plan
from mcc_ray.sweep.user_code.trial import try_block

# Round figures from benchmarks/scale.py and benchmarks/sweeps.py.
_START_S = 12.0
_DRIVER_BYTES = 1250e6  # With Ray's own processes and MLflow.
_WORKER_BYTES = 350e6
_MEMORY_BYTES_PER_SOLVE = 11
_DISK_BYTES_PER_SOLVE = 10
_DISK_BYTES_PER_SWEEP = 2e6


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """The size of a sweep, what is left of it, and rough costs of running that on `cpus` cores."""

    name: str
    points: int
    solves: int
    stored: int
    to_compute: int
    """Solves that are neither stored nor shared with an earlier point or sweep of this run."""
    most_solves: int
    """What `precision_db` could raise `solves` to."""
    unsolved_patterns: list[str]
    cpus: int
    seconds: float | None
    """From a few solves timed on this machine; None if that trial failed."""
    memory_bytes: float
    disk_bytes: float
    notes: list[str]


def try_users_code(plan: Plan) -> None:
    """Refuse a user's estimator or channel model whose first output is malformed."""
    if any(group.runs_users_code for group in plan.groups.values()):
        for group, block in Backlog(plan, repair=False).trial_blocks():
            if group.runs_users_code:
                try_block(block)


def forecast(plans: Sequence[Plan], cpus: int) -> list[Forecast]:
    """Return a forecast for each plan, for running them in this order. Nothing is written."""
    claimed: dict[str, int] = {}
    return [_forecast(plan, cpus, claimed) for plan in plans]


def _forecast(plan: Plan, cpus: int, claimed: dict[str, int]) -> Forecast:
    backlog = Backlog(plan, repair=False)
    rates = {}
    for group, block in backlog.trial_blocks():
        seconds = try_block(block, timed=True)
        rates[group.estimator.label] = math.nan if seconds is None else seconds / group.effort
    solves = stored = to_compute = 0
    core_s = 0.0
    for point in plan.points:
        group, missing = plan.groups[point.group], backlog.missing(point)
        solves += point.realizations * group.link.k
        stored += (point.realizations - len(missing)) * group.link.k
        if point.key:
            earlier = claimed.get(point.key, 0)
            missing, claimed[point.key] = (
                missing[missing >= earlier],
                max(earlier, point.realizations),
            )
        if len(missing):
            to_compute += len(missing) * group.link.k
            core_s += len(missing) * group.link.k * group.effort * rates[group.estimator.label]
    pending = [hopping for hopping in plan.hoppings if hopping.is_pending]
    solver_s = sum(hopping.choice.time_limit_s or DEFAULT_TIME_LIMIT_S for hopping in pending)
    seconds = core_s / cpus + solver_s + (_START_S if to_compute else 0)
    most_solves = sum(plan.most_realizations(point) * point.settings["k"] for point in plan.points)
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
        memory_bytes=_DRIVER_BYTES + cpus * _WORKER_BYTES + most_solves * _MEMORY_BYTES_PER_SOLVE,
        disk_bytes=to_compute * _DISK_BYTES_PER_SOLVE + _DISK_BYTES_PER_SWEEP * bool(to_compute),
        notes=plan.notes(),
    )
