"""The driver: it joins plans, the cluster, the store, the reports and MLflow into runs."""

import logging
import os
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

from filelock import FileLock, Timeout

from mcc_ray.api.options import RunOptions
from mcc_ray.cluster.backlog import Backlog
from mcc_ray.cluster.scheduler import Scheduler
from mcc_ray.cluster.startup.limits import require_supported_system
from mcc_ray.cluster.startup.session import ray_session, require_live_node, require_session
from mcc_ray.common.errors import InputError, MccRayError
from mcc_ray.common.files import Location, disk_advice
from mcc_ray.common.hashing import content_key
from mcc_ray.common.stopping import sigterm_unwinds
from mcc_ray.reporting.artifacts import write_artifacts
from mcc_ray.reporting.progress import ProgressDisplay
from mcc_ray.results.result import Result
from mcc_ray.sweep.definition import Sweep
from mcc_ray.sweep.planning.plan import Plan
from mcc_ray.sweep.python_files import refuse_while_loading
from mcc_ray.tracking.content.curves import curve_axis
from mcc_ray.tracking.tracker import Tracker, spare_processes
from mcc_ray.workspace.folder import create_workspace, open_workspace
from mcc_ray.workspace.keeper import begin_recomputation, recomputation_folder
from mcc_ray.workspace.record import Record, new_record, update_record

log = logging.getLogger(__name__)

_QUIET_WAIT_S = 1.0
# Matplotlib's settings and text layout are global, and sweeps may run in several threads.
drawing = threading.Lock()


class Driver:
    """A `with` block of runs in one workspace. Ray starts when it is first needed, and once."""

    def __init__(self, workspace: Location, options: RunOptions) -> None:
        refuse_while_loading("run")
        if options.address is None:
            require_supported_system()
        self.workspace, self.options = open_workspace(workspace), options
        self._stack, self._has_ray = ExitStack(), False

    def __enter__(self) -> Self:
        self._stack.enter_context(sigterm_unwinds())
        self.spares = self._stack.enter_context(spare_processes())
        return self

    def __exit__(self, *error: Any) -> bool | None:
        return self._stack.__exit__(*error)

    def plans(self, sweeps: Iterable[Sweep]) -> list[Plan]:
        """Check all that can be checked without Ray, and show what was assumed."""
        plans = [plan_of(sweep, self.workspace) for sweep in sweeps]
        for plan in plans:
            self._tracker(new_record(plan))  # Checks the URI and the experiment's name.
        for note in dict.fromkeys(note for plan in plans for note in plan.notes()):
            log.warning("%s", note)
        return plans

    @contextmanager
    def recomputing(self, plans: Sequence[Plan]) -> Iterator[None]:
        """Tell the workspace that all these are to be computed afresh, before any of them runs.

        A later run without `recompute` then resumes them all. A job that a scheduler starts again
        cannot know how far it had got, so it gives its id, and only its first call begins anew.
        """
        job = os.environ.get("MCC_RAY_REQUEUED_JOB")
        begun = recomputation_folder(self.workspace, content_key(job, [plan.id for plan in plans]))
        create_workspace(self.workspace)
        with disk_errors(self.workspace):
            if not begun.exists():
                for plan in plans:
                    self.design(plan)
                    record = new_record(plan)
                    with alone(record.lock(), record.reference):
                        begin_recomputation(plan)
            if job:
                begun.mkdir(parents=True, exist_ok=True)
        yield
        with suppress(OSError):
            begun.rmdir()

    def require_ray(self) -> None:
        """Refuse now, before anything is changed, if Ray could not be had."""
        require_session(address=self.options.address, cpus=self.options.cpus)

    def start_ray(self) -> None:
        """Have Ray ready until the block ends."""
        if not self._has_ray:
            self._stack.enter_context(
                ray_session(address=self.options.address, cpus=self.options.cpus)
            )
            self._has_ray = True

    def design(self, plan: Plan) -> None:
        """Give a plan all of its designs. They come first, since the sweep's id follows them."""
        plan.look_up_designs()  # An earlier sweep may have solved some.
        if any(hopping.is_pending for hopping in plan.hoppings):
            self.require_ray()
            self.start_ray()
            from mcc_ray.cluster.designing import solve_designs  # Imports Ray.

            solve_designs(plan, require_live_node)
        plan.keep_designs()

    def run(self, plan: Plan) -> Result:
        """Compute what is missing of a plan, write its files, and log it."""
        create_workspace(plan.workspace)
        self.design(plan)
        record = new_record(plan)
        record.along = curve_axis(record)
        with disk_errors(plan.workspace), alone(record.lock(), record.reference):
            backlog = Backlog(plan, block_solves=self.options.block_solves)
            is_incomplete = bool(backlog.incomplete())
            if is_incomplete:
                self.require_ray()
            tracker = self._tracker(record)
            try:
                if is_incomplete:
                    backlog.keeper.save(record, "running")
                    log.info("Running %s.", record.reference)
                    tracker.start()
                    self._compute(backlog, record, tracker)
                result = finished(backlog, record)
                with drawing:
                    write_artifacts(result)
                tracker.finish(result)
                result.mlflow_url = tracker.link()
            except BaseException as error:
                stopped = isinstance(error, KeyboardInterrupt | SystemExit)
                if record.status != "finished":
                    with suppress(OSError, MccRayError):
                        backlog.keeper.save(record, "stopped" if stopped else "failed")
                tracker.abort("KILLED" if stopped else "FAILED")
                raise
        return result

    def _tracker(self, record: Record) -> Tracker:
        return Tracker(
            record, self.options.tracking_uri, self.spares, experiment=self.options.experiment
        )

    def _compute(self, backlog: Backlog, record: Record, tracker: Tracker) -> None:
        tally, so_far = backlog.tally, partial(Result.so_far, record, backlog.samples)
        with ProgressDisplay(record.name, visible=self.options.progress) as display:

            def tick() -> None:
                require_live_node()
                share = tally.computed_effort / (tally.queued_effort or 1)
                display.update(tally.computed, tally.queued, share)
                tracker.progress(tally.computed, tally.queued, so_far)

            self.start_ray()
            log.debug("Computing %s.", record.name)
            Scheduler(backlog, tick).run()
        log.debug("Finished computing: %s", tally, extra={"tally": tally})


def plan_of(sweep: Sweep, workspace: Path) -> Plan:
    """Return the plan of what a user gave as a sweep."""
    if not isinstance(sweep, Sweep):
        raise InputError(
            f"sweep: {sweep!r:.60} is no Sweep. load_sweeps reads a file or a bundled name, "
            "and run_all takes several."
        )
    plan = Plan(sweep, workspace)
    plan.require_rankable()
    return plan


def finished(backlog: Backlog, record: Record) -> Result:
    """Mark a sweep whose backlog is empty as finished, and return its result."""
    plan = backlog.plan
    update_record(record, plan)
    capped = sum(map(backlog.is_imprecise, plan.points))
    if capped:
        record.notes.append(f"{capped} points reached max_realizations before precision_db.")
        log.warning("%s", record.notes[-1])
    backlog.keeper.save(record, "finished")
    return Result(record, backlog.samples, backlog.tally.computed, plan.sweep_as_run())


@contextmanager
def alone(lock: FileLock, what: str) -> Iterator[None]:
    """Hold a lock. A second run of the same thing waits, and then finds it done."""
    patience_s = _QUIET_WAIT_S
    while not lock.is_locked:
        Path(lock.lock_file).parent.mkdir(parents=True, exist_ok=True)
        try:
            with suppress(FileNotFoundError):  # The holder has deleted the sweep's folder.
                lock.acquire(timeout=patience_s)
        except Timeout:
            log.warning("Another process is running %s. Waiting for it.", what)
            patience_s = -1
    try:
        yield
    finally:
        lock.release()


@contextmanager
def disk_errors(workspace: Path) -> Iterator[None]:
    """Turn a failure of the file system into a message with its cause and remedy."""
    try:
        yield
    except OSError as error:
        raise MccRayError(f"{error.filename or workspace}: {disk_advice(error)}") from error
