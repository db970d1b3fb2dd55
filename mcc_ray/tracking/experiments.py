"""Opening MLflow's experiments, and what is done to many runs of one.

Import this only in a process of our own, whose environment holds `QUIET`.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import sqlalchemy
from filelock import FileLock
from mlflow import MlflowClient
from mlflow.entities import ExperimentTag, Run
from mlflow.exceptions import MlflowException
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from mcc_ray.tracking.database import exists, relocate
from mcc_ray.tracking.server import Patience
from mcc_ray.tracking.target import (
    ARTIFACTS,
    BELONGS_TAG,
    CURVE_TAG,
    EXPERIMENT,
    EXPERIMENT_NOTE,
    FOLDER_TAG,
    FOREIGN,
    HOME_TAG,
    NOTE_TAG,
    OWNER_TAG,
    PARENT_TAG,
    Target,
    home_mark,
)

_ABOUT = {"mlflow.experimentKind": "custom_model_development", NOTE_TAG: EXPERIMENT_NOTE}


class Client:
    """An `MlflowClient` whose calls are repeated after passing errors.

    Attributes:
        once: The client itself, for a call that must not be repeated blindly.
    """

    def __init__(self, target: Target, patience: Patience) -> None:
        self.once = MlflowClient(database_uri(target.database) if target.database else target.uri)
        self._patience = patience

    def __getattr__(self, name: str) -> Any:
        return partial(self._patience.call, getattr(self.once, name))

    def search(self, experiments: list[str], condition: str) -> Iterator[Run]:
        """Yield all runs that meet a condition, newest first."""
        token = None
        while True:
            found = self.search_runs(experiments, condition, page_token=token)
            yield from found
            if not (token := found.token):
                return

    def curves(self, run: Run) -> list[Run]:
        """Return our runs below this one. A user may have put others there."""
        condition = f"tags.`{PARENT_TAG}` = '{run.info.run_id}'"
        below = self.search([run.info.experiment_id], condition)
        return [child for child in below if CURVE_TAG in child.data.tags]

    def end(self, run: Run, status: str) -> None:
        """End a run, and those of its curves that are still open."""
        self.set_terminated(run.info.run_id, status)
        for child in self.curves(run):
            if child.info.status == "RUNNING":
                self.set_terminated(child.info.run_id, status)


def database_uri(database: Path) -> str:
    """Return a SQLite file's URI, with whatever quoting its path needs."""
    return sqlalchemy.URL.create("sqlite", database=str(database)).render_as_string()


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
    store.create_experiment(EXPERIMENT, artifact_uri, [ExperimentTag(*t) for t in _ABOUT.items()])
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
            return client, client.create_experiment(target.experiment, location, _ABOUT)
        except MlflowException:  # Another sweep may have been quicker.
            experiment = client.get_experiment_by_name(target.experiment)
            if experiment is None:
                raise
    if experiment.lifecycle_stage != "active":  # A deleted experiment still holds the name.
        if not target.database or experiment.tags.get(NOTE_TAG) != EXPERIMENT_NOTE:
            raise LookupError(f"the experiment {target.experiment!r} was deleted")
        client.restore_experiment(experiment.experiment_id)
    return client, experiment.experiment_id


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
    return cause
