"""Joins the plan, the cluster, the store and the reports into a run."""

import logging
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial

from filelock import Timeout

from mcc_ray.checks import whole_number
from mcc_ray.cluster.startup.addresses import check_address
from mcc_ray.cluster.startup.session import ray_session
from mcc_ray.cpus import available_cpus
from mcc_ray.errors import InputError, MccRayError
from mcc_ray.files import Location
from mcc_ray.reporting.artifacts import write_artifacts
from mcc_ray.reporting.progress import ProgressDisplay
from mcc_ray.results.backlog import Backlog
from mcc_ray.results.forecast import Forecast, forecast, try_users_code
from mcc_ray.results.record import Record, new_record, update_record
from mcc_ray.results.result import Result
from mcc_ray.results.workspace import DEFAULT_WORKSPACE, create_workspace, open_workspace
from mcc_ray.sweep.definition import Sweep
from mcc_ray.sweep.plan import Plan
from mcc_ray.tracking.tracker import Tracker, spare_processes

log = logging.getLogger(__name__)


def run(
    sweep: Sweep,
    workspace: Location = DEFAULT_WORKSPACE,
    *,
    cpus: int | None = None,
    address: str | None = None,
    tracking_uri: str | None = None,
    block_solves: int | None = None,
    progress: bool = True,
) -> Result:
    """Compute what the workspace lacks of `sweep`, write its figures, and log it to MLflow.

    Without `address`, a private Ray of `cpus` cores runs for as long as it is needed. Without
    `tracking_uri`, MLflow's database lies in the workspace. `block_solves` fixes the size of a
    task, which otherwise follows the measured speed. None of these changes a sample.
    """
    (result,) = run_all(
        [sweep],
        workspace,
        cpus=cpus,
        address=address,
        tracking_uri=tracking_uri,
        block_solves=block_solves,
        progress=progress,
    )
    return result


def run_all(
    sweeps: Iterable[Sweep],
    workspace: Location = DEFAULT_WORKSPACE,
    *,
    cpus: int | None = None,
    address: str | None = None,
    tracking_uri: str | None = None,
    block_solves: int | None = None,
    progress: bool = True,
    on_result: Callable[[Result], None] | None = None,
) -> list[Result]:
    """`run` each sweep in turn on one Ray, after checking them all.

    `on_result` is called with each result as soon as it is there.
    """
    if block_solves is not None:
        block_solves = whole_number("block_solves", block_solves, least=1)
    _checked_cpus(cpus)
    if address is not None:
        check_address(address)
    plans = _plans(sweeps, workspace)
    for plan in plans:
        Tracker(new_record(plan), tracking_uri)  # Checks the URI.
        try_users_code(plan)
    for note in dict.fromkeys(note for plan in plans for note in plan.notes()):
        log.warning("%s", note)

    results = []
    with _sigterm_unwinds(), spare_processes() as spares, ExitStack() as session:

        @cache
        def start_ray() -> None:
            session.enter_context(ray_session(address=address, cpus=cpus))

        new_tracker = partial(Tracker, tracking_uri=tracking_uri, spares=spares)
        for plan in plans:
            results.append(_run_plan(plan, start_ray, new_tracker, block_solves, progress))
            if on_result:
                on_result(results[-1])
    return results


def dry_run(
    sweeps: Sweep | Iterable[Sweep],
    workspace: Location = DEFAULT_WORKSPACE,
    *,
    cpus: int | None = None,
) -> list[Forecast]:
    """Return what each sweep would compute and cost. Ray does not start; nothing is written."""
    plans = _plans([sweeps] if isinstance(sweeps, Sweep) else sweeps, workspace)
    return forecast(plans, _checked_cpus(cpus))


def _checked_cpus(cpus: int | None) -> int:
    return available_cpus() if cpus is None else whole_number("cpus", cpus, least=1, most=100_000)


def _plans(sweeps: Iterable[Sweep], workspace: Location) -> list[Plan]:
    folder, plans = open_workspace(workspace), []
    for sweep in sweeps:
        if not isinstance(sweep, Sweep):
            raise InputError(
                f"sweep: {sweep!r:.60} is no Sweep. load_sweeps reads a file or a bundled name, "
                "and run_all takes several."
            )
        plans.append(Plan(sweep, folder))
    return plans


def _run_plan(
    plan: Plan,
    start_ray: Callable[[], None],
    new_tracker: Callable[[Record], Tracker],
    block_solves: int | None,
    progress: bool,
) -> Result:
    create_workspace(plan.workspace)
    plan.look_up_designs()  # An earlier sweep of this run may have solved some.
    record = new_record(plan)
    with _disk_errors(record), _alone(record):
        backlog = Backlog(plan, block_solves=block_solves)
        tracker = new_tracker(record)
        try:
            if backlog.incomplete():
                record.save("running")
                tracker.start()
                _compute(backlog, start_ray, tracker, progress)
            plan.adopt({h.request: h.design for h in plan.hoppings if h.request and h.design})
            update_record(record, plan)
            if capped := sum(map(backlog.is_imprecise, plan.points)):
                record.notes.append(
                    f"{capped} points reached max_realizations before precision_db."
                )
                log.warning("%s", record.notes[-1])
            record.save("finished")
            result = Result(record, backlog.samples, backlog.tally.computed)
            write_artifacts(result)
            tracker.finish(result)
        except BaseException as error:
            stopped = isinstance(error, KeyboardInterrupt | SystemExit)
            if record.status != "finished":
                with suppress(OSError):
                    record.save("stopped" if stopped else "failed")
            tracker.abort("KILLED" if stopped else "FAILED")
            raise
    return result


def _compute(
    backlog: Backlog, start_ray: Callable[[], None], tracker: Tracker, progress: bool
) -> None:
    tally = backlog.tally
    with ProgressDisplay(backlog.plan.sweep.name, visible=progress) as display:

        def tick() -> None:
            share = tally.computed_effort / (tally.queued_effort or 1)
            display.update(tally.computed, tally.queued, share)
            tracker.progress(tally.computed, tally.queued)

        start_ray()
        from mcc_ray.cluster.scheduler import Scheduler  # Imports Ray.

        log.debug("Computing %s.", backlog.plan.sweep.name)
        Scheduler(backlog, tick).run()
    log.debug("Finished computing: %s", tally, extra={"tally": tally})


@contextmanager
def _alone(record: Record) -> Iterator[None]:
    """Hold the sweep's lock. A second run of the same sweep waits, and then finds it done."""
    record.folder.mkdir(parents=True, exist_ok=True)
    lock = record.lock()
    try:
        lock.acquire(timeout=1)
    except Timeout:
        log.warning("Another process is running %s. Waiting for it.", record.reference)
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


@contextmanager
def _disk_errors(record: Record) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise MccRayError(
            f"{error.filename or record.workspace}: {error.strerror or error}. What was finished "
            "is kept: run the sweep again to resume it."
        ) from error


@contextmanager
def _sigterm_unwinds() -> Iterator[None]:
    """Make SIGTERM stop a run as tidily as Ctrl-C does, unless the program handles it itself."""

    received = []

    def leave(number: int, _: object) -> None:
        received.append(number)
        raise KeyboardInterrupt  # The one exception that Ray's waits pass on unchanged.

    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, leave)
    try:
        yield
    except KeyboardInterrupt:
        if received:
            raise SystemExit(128 + signal.SIGTERM) from None
        raise
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
