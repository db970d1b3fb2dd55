"""What a run would do and cost."""

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field

import numpy as np

from mcc_ray.cluster.backlog import Backlog
from mcc_ray.cluster.pace import first_rows
from mcc_ray.common.child import Child
from mcc_ray.common.errors import MccRayError, RemoteError
from mcc_ray.patterns import DEFAULT_TIME_LIMIT_S
from mcc_ray.simulation.block import Variant, drawn_bytes, drawn_together
from mcc_ray.simulation.evaluation import Stopwatch
from mcc_ray.simulation.metrics import columns_of
from mcc_ray.sweep.planning.matrices import matrix_bytes
from mcc_ray.sweep.planning.plan import Plan
from mcc_ray.sweep.planning.point import Point

# Round figures from benchmarks/scale.py and benchmarks/sweeps.py.
_START_S = 12.0
_DRIVER_BYTES = 1250e6  # With Ray's own processes and MLflow.
_WORKER_BYTES = 350e6
_MEMORY_BYTES_PER_SOLVE = 11  # For each metric, as is the next.
_DISK_BYTES_PER_SOLVE = 10
_DISK_BYTES_PER_SWEEP = 2e6
_PATIENCE_S = 15
_MOST_TRIAL_BYTES = 1e9
# The driver and a worker each hold a block's priors, and copies to send or to turn them.
_PRIOR_COPIES = 2
_SET_STANDARD_PRIORS = ("channel", "azimuth_deg", "panel", "antennas", "users")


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
        failures: The messages of the trials that failed, or needed too much time or memory.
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
    failures: list[str] = field(default_factory=list)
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
    plan, timing = backlog.plan, _Timing(backlog)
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
            core_s += len(missing) * group.shifts * timing.solve_s(point)
    pending = [hopping for hopping in plan.hoppings if hopping.is_pending]
    solver_s = sum(hopping.choice.time_limit_s or DEFAULT_TIME_LIMIT_S for hopping in pending)
    seconds = core_s / cpus + solver_s + (_START_S if to_compute else 0)
    most_solves = sum(plan.most_realizations(point) * point.shifts for point in plan.points)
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
        failures=list(dict.fromkeys(timing.failures)),
        memory_bytes=_memory_bytes(plan, cpus)
        + most_solves * len(plan.columns) * _MEMORY_BYTES_PER_SOLVE,
        disk_bytes=figures * _DISK_BYTES_PER_SOLVE + _DISK_BYTES_PER_SWEEP * bool(to_compute),
        notes=plan.notes(),
    )


def _memory_bytes(plan: Plan, cpus: int) -> float:
    """Return that of all processes, but for the samples."""
    drawn, priors = [], {}
    for group in plan.groups.values():
        cell = group.scene.sampling, group.scene.users
        drawn.append(drawn_bytes(*cell) * drawn_together(*cell))
        # The driver keeps every group's priors. A standard model's are shared by those of one cell.
        shared = tuple(group.settings[name] for name in _SET_STANDARD_PRIORS), group.scene.prior
        owner = shared if group.source.standard_model else group.key
        priors[owner] = group.source.priors_size(group.scene)
    in_block = _PRIOR_COPIES * max(priors.values())
    worker = _WORKER_BYTES + max(drawn) + in_block + _most_matrix_bytes(plan)
    return _DRIVER_BYTES + sum(priors.values()) + in_block + cpus * worker


def _most_matrix_bytes(plan: Plan) -> int:
    """Finding them may take seconds, so each estimator is asked only for its largest window."""
    by_size = sorted(
        plan.groups.values(),
        key=lambda group: math.prod(group.scene.sampling.shape[1:]) / group.link.k,
    )
    largest = {group.estimator.label: group for group in by_size}
    return max(matrix_bytes(group, group.highest_snr_db) for group in largest.values())


class _Timing:
    """The speed of a few of a backlog's solves, for each estimator and channel.

    An estimator whose matrices grow with the SNR is timed at both ends, and interpolated between.

    Attributes:
        failures: The messages of the trials that have failed.
    """

    def __init__(self, backlog: Backlog) -> None:
        self._plan = backlog.plan
        self.failures: list[str] = []
        # Seconds for each unit of effort, by the SNR.
        self._rates: defaultdict[tuple[str, str], dict[float, float]] = defaultdict(dict)
        firsts: defaultdict[tuple[str, str], dict[float, Point]] = defaultdict(dict)
        for point in backlog.incomplete():
            firsts[_kind(point)].setdefault(point.settings["snr_db"] or 0, point)
        for kind, by_snr in firsts.items():
            snr_db, point = next(iter(by_snr.items()))
            grows_with_snr = self._plan.groups[point.group].estimator.needs.joint
            timed_db = {min(by_snr), max(by_snr)} if grows_with_snr else {snr_db}
            for snr_db in sorted(timed_db):
                point = by_snr[snr_db]
                self._rates[kind][snr_db] = self._rate(point, backlog.missing(point))

    def solve_s(self, point: Point) -> float:
        """Return the seconds of one of a point's solves, or NaN if its trial has failed."""
        rates = self._rates[_kind(point)]
        log_rate = np.interp(point.settings["snr_db"] or 0, list(rates), np.log([*rates.values()]))
        return math.exp(log_rate) * self._plan.groups[point.group].cost.effort

    def _rate(self, point: Point, missing: np.ndarray) -> float:
        group, snr_db = self._plan.groups[point.group], point.settings["snr_db"]
        size = matrix_bytes(group, snr_db)
        if size > _MOST_TRIAL_BYTES:
            self.failures.append(
                f"{group.estimator.label} was not tried, since one solve would take "
                f"{size / 1e9:,.1f} GB. A shorter window takes far less."
            )
            return math.nan
        subbands, numbers = self._plan.hopping_of(point).subbands, missing[: first_rows(group)]
        variant = Variant(point.key, point.settings["pattern"], subbands, snr_db)
        block = group.block([variant], np.zeros(len(numbers), int), numbers)
        try:
            with closing(Child(Stopwatch, _PATIENCE_S, is_quiet=True)) as child:
                return child.call("solve_s", block) / group.cost.effort
        except (MccRayError, RemoteError) as error:
            self.failures.append(str(error))
        except ChildProcessError as error:
            self.failures.append(f"The trial of {group.estimator.label} ended with {error}.")
        return math.nan


def _kind(point: Point) -> tuple[str, str]:
    return point.settings["estimator"], point.settings["channel"]
