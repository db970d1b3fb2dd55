"""Removing a sweep from MLflow, wherever it was logged."""

import logging
import sqlite3
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from mcc_ray.common.child import Child
from mcc_ray.tracking.content.sweeps import sweep_content
from mcc_ray.tracking.database import artifacts_of, purge, relocate, runs_of_sweep
from mcc_ray.tracking.run_log import RunLog
from mcc_ray.tracking.target import ARTIFACTS, FOREIGN, Target, find_target, home_mark
from mcc_ray.tracking.tracker import receipts
from mcc_ray.workspace.record import Record

log = logging.getLogger(__name__)


def logged_places(record: Record) -> list[str]:
    """Return the files and servers that hold runs of this sweep, without asking any server."""
    own = [str(record.workspace / "mlflow.db")] if _own_runs(record) else []
    return list(dict.fromkeys([*own, *(place for place, _ in receipts(record))]))


def artifact_bytes(record: Record) -> int:
    """Return the size of the sweep's MLflow artifacts in its own workspace."""
    folders = (artifacts_of(record.workspace / "mlflow.db", run) for run in _own_runs(record))
    return sum(
        path.stat().st_size for each in folders for path in each.rglob("*") if path.is_file()
    )


def remove_runs(
    record: Record, tracking_uri: str | None = None, spares: list[Child] | None = None
) -> None:
    """Remove a sweep's runs and artifacts. A place that keeps any gets one warning.

    Args:
        record: The sweep. Its folder must still exist, as it tells where the sweep was logged.
        tracking_uri: A further place, or a known one with the credentials that it needs.
        spares: What `spare_processes` yields.

    Raises:
        InputError: The URI is wrong.
    """
    given = find_target(record.workspace, tracking_uri)
    targets = [find_target(record.workspace, None), given]
    for place, experiment in receipts(record):
        known = Target(uri=place) if "://" in place else Target(Path(place))
        targets.append(replace(given if place == str(given) else known, experiment=experiment))
    causes = {}
    for target in dict.fromkeys(targets):
        if cause := _remove_from(target, record, spares):
            causes[str(target)] = target.brief(cause)
    for place, cause in causes.items():
        log.warning("MLflow at %s may still show %s: %s.", place, record.reference, cause)


def _remove_from(target: Target, record: Record, spares: list[Child] | None) -> str:
    """Return why any runs stay, or nothing."""
    about = sweep_content(record)
    try:
        if not (database := target.database):
            return RunLog(target, about, spares).remove()
        if not runs_of_sweep(database, record.folder.name):
            return ""
        relocate(database)
        runs, home = runs_of_sweep(database, record.folder.name), home_mark(record.workspace)
        ours = [run for run in runs if run.home in (None, home)]
        beside = f"{(database.parent / ARTIFACTS).as_uri()}/"
        # An experiment may keep its files in any store, and only MLflow knows them all.
        for experiment in {run.experiment for run in ours if beside not in run.artifact_uri}:
            cause = RunLog(replace(target, experiment=experiment), about, spares).remove()
            if cause not in ("", FOREIGN):
                return cause
        if database == record.workspace / "mlflow.db":  # It was copied with the workspace.
            ours = runs
        purge(database, [run.id for run in ours])
    except (OSError, sqlite3.Error) as error:
        return str(error)
    return FOREIGN if len(ours) < len(runs) else ""


def _own_runs(record: Record) -> list[str]:
    with suppress(OSError, sqlite3.Error):
        return [run.id for run in runs_of_sweep(record.workspace / "mlflow.db", record.folder.name)]
    return []
