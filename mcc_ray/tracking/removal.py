"""Removing a sweep from MLflow, wherever it was logged."""

import logging
import sqlite3
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from mcc_ray.tracking.content import sweep_content
from mcc_ray.tracking.database import artifacts_of, purge, runs_of_sweep
from mcc_ray.tracking.process_handle import Child
from mcc_ray.tracking.target import Target, find_target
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


def remove_runs(record: Record, tracking_uri: str | None = None) -> None:
    """Remove a sweep's runs and artifacts. A place where that fails gets one warning.

    Args:
        record: The sweep. Its folder must still exist, as it tells where the sweep was logged.
        tracking_uri: A further place, or a known one with the credentials that it needs.

    Raises:
        InputError: The URI is wrong.
    """
    given = find_target(record.workspace, tracking_uri)
    targets = [find_target(record.workspace, None), given]
    for place, experiment in receipts(record):
        known = Target(uri=place) if "://" in place else Target(Path(place))
        targets.append(replace(given if place == str(given) else known, experiment=experiment))
    for target in dict.fromkeys(targets):
        if cause := _remove_from(target, record):
            cause = target.brief(cause)
            log.warning("MLflow at %s may still show %s: %s.", target, record.reference, cause)


def _remove_from(target: Target, record: Record) -> str | None:
    """Return the cause of a failure."""
    try:
        if target.database:
            if runs := runs_of_sweep(target.database, record.folder.name):
                purge(target.database, runs)
            return None
        child = Child()
    except (OSError, sqlite3.Error) as error:
        return str(error)
    try:
        child.begin("remove", target, sweep_content(record))
        word, cause = child.outcome()
    finally:
        child.kill()
    return None if word == "done" else cause


def _own_runs(record: Record) -> list[str]:
    with suppress(OSError, sqlite3.Error):
        return runs_of_sweep(record.workspace / "mlflow.db", record.folder.name)
    return []
