"""MLflow's SQLite file, read and tidied directly, since importing MLflow takes seconds."""

import shutil
import sqlite3
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from mcc_ray.tracking.target import (
    ARTIFACTS,
    BELONGS_TAG,
    CURVE_TAG,
    FOLDER_TAG,
    HOME_TAG,
    IDENTITY_TAG,
    OLD_NOTE,
    OURS_TAG,
    PARENT_TAG,
)


def exists(database: Path) -> bool:
    """Tell whether the SQLite file is there. Merely connecting to a path leaves an empty one."""
    return database.is_file() and database.stat().st_size > 0


def relocate(database: Path) -> None:
    """Point our experiments at the artifacts beside the database; MLflow's paths are absolute."""
    here = (database.parent / ARTIFACTS).as_uri()
    with _connect(database) as connection, connection:
        moved = connection.execute(
            "SELECT experiment_id, artifact_location FROM experiments JOIN experiment_tags "
            "USING (experiment_id) WHERE (key = ? OR value = ?) AND artifact_location LIKE ? "
            "AND artifact_location != ?",
            (OURS_TAG, OLD_NOTE, f"file:%/{ARTIFACTS}", here),
        )
        for experiment, there in moved.fetchall():
            values = {"here": here, "there": there, "experiment": experiment}
            connection.execute(
                "UPDATE runs SET artifact_uri = :here || substr(artifact_uri, length(:there) + 1) "
                "WHERE experiment_id = :experiment AND instr(artifact_uri, :there) = 1",
                values,
            )
            connection.execute(
                "UPDATE experiments SET artifact_location = :here "
                "WHERE experiment_id = :experiment",
                values,
            )


def finished_run(
    database: Path, identity: str, experiment: str | None = None
) -> tuple[str, str] | None:
    """Find a sweep's finished run.

    Args:
        database: The SQLite file, which may be missing.
        identity: What marks the sweep's results.
        experiment: The name of the experiment to look in; by default any.

    Returns:
        The ids of the experiment and of the run, or None.
    """
    if not exists(database):
        return None
    with _connect(database) as connection:
        found = connection.execute(
            "SELECT experiment_id, run_uuid FROM runs JOIN tags USING (run_uuid) "
            "JOIN experiments USING (experiment_id) WHERE key = ? AND value = ? "
            "AND status = 'FINISHED' AND runs.lifecycle_stage = 'active' "
            "AND experiments.name = coalesce(?, experiments.name)",
            (IDENTITY_TAG, identity, experiment),
        ).fetchone()
    return (str(found[0]), found[1]) if found else None


def tags_of(database: Path, run: str) -> dict[str, str]:
    """Return a run's tags."""
    with _connect(database) as connection:
        return dict(connection.execute("SELECT key, value FROM tags WHERE run_uuid = ?", (run,)))


class Logged(NamedTuple):
    """A run, with its experiment's name and the `home_mark` of its workspace, if it has one."""

    id: str
    experiment: str
    artifact_uri: str
    home: str | None


def runs_of_sweep(database: Path, folder_name: str) -> list[Logged]:
    """Return all runs of the sweep in this folder, with their curves."""
    if not exists(database):
        return []
    tagged = "SELECT run_uuid FROM tags WHERE key"
    tops = f"{tagged} IN ('{FOLDER_TAG}', '{BELONGS_TAG}') AND value = :name"
    curves = f"{tagged} = '{PARENT_TAG}' AND value IN ({tops}) INTERSECT {tagged} = '{CURVE_TAG}'"
    with _connect(database) as connection:
        found = connection.execute(
            "SELECT run_uuid, experiments.name, artifact_uri, (SELECT value FROM tags "
            f"WHERE key = '{HOME_TAG}' AND tags.run_uuid = runs.run_uuid) "
            "FROM runs JOIN experiments USING (experiment_id) "
            f"WHERE run_uuid IN ({curves} UNION {tops})",
            {"name": folder_name},
        )
        return [Logged(*row) for row in found]


def artifacts_of(database: Path, run: str) -> Path:
    """Return the folder that holds a run's artifacts, if it has any."""
    return database.parent / ARTIFACTS / Path(run).name / "artifacts"


def purge(database: Path, runs: Iterable[str]) -> None:
    """Remove runs and their artifacts for good. MLflow's own deletion only hides them."""
    ids = [(run,) for run in runs]
    for (run,) in ids:  # First, because on a full disk SQLite needs the room.
        if run.isalnum():
            shutil.rmtree(artifacts_of(database, run).parent, ignore_errors=True)
    with _connect(database) as connection, connection:
        tables = connection.execute(
            "SELECT t.name FROM sqlite_master t, pragma_table_info(t.name) c "
            "WHERE t.type = 'table' AND c.name = 'run_uuid'"
        )
        for (table,) in tables.fetchall():
            connection.executemany(f'DELETE FROM "{table}" WHERE run_uuid = ?', ids)


def _connect(database: Path) -> closing[sqlite3.Connection]:
    return closing(sqlite3.connect(database, timeout=20))
