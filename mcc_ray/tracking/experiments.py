"""Opening MLflow's experiments, and what is done to many runs of one.

Import this only in a process of our own, whose environment holds `QUIET`.
"""

from contextlib import suppress
from pathlib import Path
from typing import Any

from filelock import FileLock
from mlflow.entities import ExperimentTag, Run
from mlflow.exceptions import MlflowException
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from mcc_ray.tracking.client import Client, database_uri
from mcc_ray.tracking.content.view import DESCRIPTION_START, Listed, description, view_tags
from mcc_ray.tracking.database import exists, relocate
from mcc_ray.tracking.naming import name_versions
from mcc_ray.tracking.server import Patience
from mcc_ray.tracking.target import (
    ARTIFACTS,
    BELONGS_TAG,
    EXPERIMENT,
    EXPERIMENT_TAGS,
    FOLDER_TAG,
    FOREIGN,
    HOME_TAG,
    LAST_RUN_TAG,
    NOTE_TAG,
    OLD_NOTE,
    OURS_TAG,
    OWNER_TAG,
    Target,
    home_mark,
)

_MOST_IN_VIEW = 100


def prepare_database(database: Path) -> None:
    """Create the SQLite file if it is missing, and point it at its artifacts.

    MLflow's migrations survive neither a rival nor a kill, so they run aside and under a lock.
    """
    database.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(database.with_name(f".{database.name}.lock")):
        if not exists(database):
            unfinished = database.with_name(f".{database.name}.partial")
            for leftover in (
                unfinished,
                Path(f"{unfinished}-journal"),
                Path(f"{database}-journal"),
            ):
                leftover.unlink(missing_ok=True)
            _migrate(unfinished, (database.parent / ARTIFACTS).as_uri())
            unfinished.replace(database)
    relocate(database)


def _migrate(database: Path, artifact_uri: str) -> None:
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    store = SqlAlchemyStore(database_uri(database), artifact_uri)
    store.create_experiment(
        EXPERIMENT, artifact_uri, [ExperimentTag(*t) for t in EXPERIMENT_TAGS.items()]
    )
    store.engine.dispose()


def open_experiment(target: Target, workspace: Path, patience: Patience) -> tuple[Client, str]:
    """Return a client and the id of the target's experiment, which is created if need be.

    Raises:
        LookupError: Someone has deleted the experiment, and it is not ours in a SQLite file.
    """
    client = Client(target, patience)
    experiment = client.get_experiment_by_name(target.experiment)
    if experiment is None:
        folder = target.database.parent if target.database else workspace
        location = None if target.is_server else (folder / ARTIFACTS).as_uri()
        try:
            return client, client.create_experiment(target.experiment, location, EXPERIMENT_TAGS)
        except MlflowException:  # Another sweep may have been quicker.
            experiment = client.get_experiment_by_name(target.experiment)
            if experiment is None:
                raise
    if experiment.lifecycle_stage != "active":  # A deleted experiment still holds the name.
        if not target.database or not _is_ours(experiment.tags):
            raise LookupError(f"the experiment {target.experiment!r} was deleted")
        client.restore_experiment(experiment.experiment_id)
    return client, experiment.experiment_id


def _is_ours(tags: dict[str, str]) -> bool:
    return OURS_TAG in tags or tags.get(NOTE_TAG) == OLD_NOTE


def latest_sweeps(client: Client, experiment: str) -> list[Run]:
    """Return the runs of the sweeps that were run most recently, the latest first."""
    condition, order = f"tags.`{LAST_RUN_TAG}` != ''", [f"tags.`{LAST_RUN_TAG}` DESC"]
    found = client.search_runs([experiment], condition, max_results=_MOST_IN_VIEW, order_by=order)
    return list(found)


def update_view(client: Client, experiment: str) -> None:
    """Choose the columns and charts of the shared views for the sweeps that are there now."""
    sweeps = [Listed(run.data.params, run.data.tags) for run in latest_sweeps(client, experiment)]
    tags, present = view_tags(sweeps), client.get_experiment(experiment).tags
    note = present.get(NOTE_TAG, "")
    if not note or note == OLD_NOTE or note.startswith(DESCRIPTION_START):  # Not someone's own.
        tags[NOTE_TAG] = description(experiment)
    if _is_ours(present):
        tags = {OURS_TAG: "true"} | tags
    try:
        for key, value in tags.items():
            if present.get(key) != value:
                client.set_experiment_tag(experiment, key, value)
    except MlflowException as error:
        if error.error_code != "PERMISSION_DENIED":
            raise


def close_abandoned(client: Client, workspace: Path) -> None:
    """Mark as KILLED the open runs in a workspace's own database whose sweeps no process holds."""
    experiments = [experiment.experiment_id for experiment in client.search_experiments()]
    for run in list(client.search(experiments, "attributes.status = 'RUNNING'")):
        folder = workspace / "sweeps" / run.data.tags.get(FOLDER_TAG, "")
        if (folder / "sweep.json").exists():
            with suppress(OSError), FileLock(folder / "run.lock", blocking=False):
                if client.get_run(run.info.run_id).info.status == "RUNNING":
                    client.end(run, "KILLED")


def is_own(run: Run, target: Target, about: dict[str, Any]) -> bool:
    """Tell our run from a colleague's, who may have logged the very same sweep to a server."""
    return bool(target.database) or run.data.tags.get(OWNER_TAG) in (None, *about["owners"])


def remove_sweep(target: Target, about: dict[str, Any], patience: Patience) -> str:
    """Delete the runs and artifacts that a workspace has logged of a sweep. Say why any stay."""
    client, folder, cause = Client(target, patience), Path(about["folder"]), ""
    if (experiment := client.get_experiment_by_name(target.experiment)) is None:
        return cause
    for tag in (BELONGS_TAG, FOLDER_TAG):
        condition = f"tags.`{tag}` = '{folder.name}'"
        for run in list(client.search([experiment.experiment_id], condition)):
            if not is_own(run, target, about):
                continue
            if run.data.tags.get(HOME_TAG) not in (None, home_mark(folder.parents[1])):
                cause = FOREIGN
                continue
            uri = client.once.tracking_uri
            patience.call(get_artifact_repository(run.info.artifact_uri, uri).delete_artifacts)
            for each in (*client.curves(run), run):
                client.delete_run(each.info.run_id)
    name_versions(client, experiment.experiment_id, folder.name)
    return cause
