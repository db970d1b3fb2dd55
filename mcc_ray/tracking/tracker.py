"""Keeping MLflow's view of a sweep up to date, and remembering where it was logged."""

import json
import logging
import math
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal

from mcc_ray.common.child import Child
from mcc_ray.common.files import write_atomically
from mcc_ray.reporting.artifacts import FILES
from mcc_ray.results.result import Result
from mcc_ray.tracking.content.sweeps import curves_so_far, identity, result_content, sweep_content
from mcc_ray.tracking.database import artifacts_of, finished_run, relocate, tags_of
from mcc_ray.tracking.pages.links import link_to_server
from mcc_ray.tracking.run_log import RunLog
from mcc_ray.tracking.server import server_has
from mcc_ray.tracking.target import EXPERIMENT, Target, find_target, is_current
from mcc_ray.workspace.record import Record

log = logging.getLogger(__name__)

_FORMAT = 1
_PROGRESS_EVERY_S = 10
# Curves so far take at most this share of the driver's time, and come ever less often.
_DRIVER_SHARE = 0.02
_SLOWING = 0.25
# A guess at what the first curves will cost.
_POINT_S, _SOLVE_S = 1e-4, 2e-8


@contextmanager
def spare_processes() -> Iterator[list[Child]]:
    """Yield the `spares` by which successive trackers pass on a process that has MLflow loaded."""
    spares: list[Child] = []
    try:
        yield spares
    finally:
        for child in spares:
            child.kill()


class Tracker:
    """Logs one sweep to MLflow.

    Only the constructor raises. MLflow's troubles end in one warning, and a later run of the sweep
    adds what is missing.

    Args:
        record: The sweep.
        tracking_uri: A server or database; by default `mlflow.db` in the sweep's workspace.
        spares: What `spare_processes` yields.
        experiment: By default `MLFLOW_EXPERIMENT_NAME` on a server, and otherwise "mcc-ray".

    Raises:
        InputError: The URI or the experiment's name is wrong.
    """

    def __init__(
        self,
        record: Record,
        tracking_uri: str | None = None,
        spares: list[Child] | None = None,
        *,
        experiment: str | None = None,
    ) -> None:
        self._record = record
        self._target = find_target(record.workspace, tracking_uri, experiment)
        self._run = RunLog(self._target, sweep_content(record), spares)
        self._started = time.monotonic()
        self._progress_due = -math.inf
        cost_s = _POINT_S * len(record.points) + _SOLVE_S * record.solves
        self._curves_due = self._started + max(_PROGRESS_EVERY_S, cost_s / _DRIVER_SHARE)
        self._drawn_solves = 0

    def start(self) -> None:
        """Begin to open the sweep's run, and return at once."""
        self._note_receipt("")
        self._run.start()

    def progress(
        self,
        done_solves: int,
        total_solves: int,
        snapshot: Callable[[], Result | None] | None = None,
    ) -> None:
        """Pass on how far the sweep is, now and then with its curves. Never waits for MLflow.

        Args:
            done_solves: The solves that this run has computed.
            total_solves: Those that it has to compute.
            snapshot: Returns the sweep as far as it has got, if anywhere. It is seldom called.
        """
        now = time.monotonic()
        if not self._run.is_started or now < self._progress_due:
            return
        self._progress_due = now + _PROGRESS_EVERY_S
        percent = math.floor(1000 * done_solves / max(total_solves, 1)) / 10
        news: dict[str, object] = {"tags": {"progress": f"{percent:g}% of {total_solves:,} solves"}}
        if snapshot and now >= self._curves_due and self._drawn_solves < done_solves < total_solves:
            try:
                if result := snapshot():
                    news["curves"] = curves_so_far(result)
            except Exception:  # A preview is not worth a sweep.
                log.debug("No curves so far.", exc_info=True)
            cost_s = time.monotonic() - now
            self._curves_due = now + max(cost_s / _DRIVER_SHARE, _SLOWING * (now - self._started))
            self._drawn_solves = done_solves
        self._run.send_news(news)

    def finish(self, result: Result) -> None:
        """Log the curves and the files of `write_artifacts`, and close the run."""
        if self._run.is_started or not is_logged(result.record, self._target):
            self._record = result.record
            self._note_receipt(self._run.complete(result_content(result)) or "")

    def link(self) -> str | None:
        """Return the page that shows the finished sweep, if a server has it."""
        place = str(self._target), self._target.experiment
        return link_to_server(self._target) if receipts(self._record).get(place) else None

    def abort(self, status: Literal["KILLED", "FAILED"]) -> None:
        """Close the run with this status, if MLflow manages that within a few seconds."""
        self._run.abort(status)

    def _note_receipt(self, run_id: str) -> None:
        record = self._record
        if self._target.database != record.workspace / "mlflow.db":
            runs = receipts(record) | {(str(self._target), self._target.experiment): run_id}
            keys = {"\t".join(key).removesuffix(f"\t{EXPERIMENT}"): id for key, id in runs.items()}
            saved = {"format": _FORMAT, "identity": identity(record), "runs": keys}
            with suppress(OSError):
                write_atomically(record.folder / "tracking.json", json.dumps(saved).encode())


def is_logged(record: Record, target: Target) -> bool:
    """Tell quickly whether the target has all of this sweep."""
    if target.database:
        return is_in_database(record, target.database, target.experiment)
    run_id = receipts(record).get((str(target), target.experiment))
    # Only MLflow can ask another database whether the run still has the sweep's name.
    return bool(run_id and target.is_server and server_has(target, run_id))


def is_in_database(
    record: Record, database: Path, experiment: str | None = None, *, is_latest: bool = True
) -> bool:
    """Tell whether a SQLite file has all of this sweep, in this experiment or by default in any."""
    try:
        found = finished_run(database, identity(record), experiment)
        if found is None or not is_current(tags_of(database, found[1]), is_latest=is_latest):
            return False
        relocate(database)
    except (OSError, sqlite3.Error):
        return False
    artifacts = artifacts_of(database, found[1])
    return all((artifacts / name).exists() for name in FILES if (record.folder / name).exists())


def receipts(record: Record) -> dict[tuple[str, str], str]:
    """Return where the sweep was logged outside its workspace.

    Returns:
        By place and experiment, the id of the finished run, or "" if it is not complete there.
    """
    found = {}
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        saved = json.loads((record.folder / "tracking.json").read_bytes())
        is_same = (saved["format"], saved["identity"]) == (_FORMAT, identity(record))
        for key, run_id in saved["runs"].items():
            place, _, experiment = key.partition("\t")
            found[place, experiment or EXPERIMENT] = run_id if is_same else ""
    return found
