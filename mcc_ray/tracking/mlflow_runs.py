"""A sweep's runs in MLflow. Every step may be repeated, and adds only what is missing.

Import this only in a process of our own, whose environment holds `QUIET`.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import sqlalchemy
from filelock import FileLock
from mlflow import MlflowClient
from mlflow.entities import ExperimentTag, Metric, Param, Run, RunTag
from mlflow.exceptions import MlflowException

from mcc_ray.reporting.drawing.palette import COLORS
from mcc_ray.tracking.target import (
    ARTIFACTS,
    EXPERIMENT,
    IDENTITY_TAG,
    Target,
    exists,
    relocate,
)

_FOLDER_TAG = "mcc_ray.folder"
_CURVE_TAG = "mcc_ray.curve"
_COLOR_TAG = "mlflow.runColor"
_PARENT_TAG = "mlflow.parentRunId"
_RECENT = 8
_ABOUT = {
    "mlflow.experimentKind": "custom_model_development",
    "mlflow.note.content": "A run for each sweep; expand it to see its curves. A curve's step is "
    "the swept value, in the unit that ends the metric's name.",
}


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
            partial = database.with_name(f".{database.name}.partial")
            for leftover in (partial, Path(f"{partial}-journal"), Path(f"{database}-journal")):
                leftover.unlink(missing_ok=True)
            _migrate(partial, (database.parent / ARTIFACTS).as_uri())
            partial.replace(database)
    relocate(database)


def _migrate(database: Path, artifact_uri: str) -> None:
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    store = SqlAlchemyStore(database_uri(database), artifact_uri)
    store.create_experiment(EXPERIMENT, artifact_uri, [ExperimentTag(*t) for t in _ABOUT.items()])
    store.engine.dispose()


def open_experiment(target: Target, workspace: Path) -> tuple[MlflowClient, str]:
    """Return a client and the id of the one experiment, in which any two sweeps can be compared."""
    client = MlflowClient(database_uri(target.database) if target.database else target.uri)
    experiment = client.get_experiment_by_name(EXPERIMENT)
    if experiment is None:
        folder = target.database.parent if target.database else workspace
        location = None if target.is_server else (folder / ARTIFACTS).as_uri()
        try:
            return client, client.create_experiment(EXPERIMENT, location, _ABOUT)
        except MlflowException:
            experiment = client.get_experiment_by_name(EXPERIMENT)  # Another sweep was quicker.
            if experiment is None:
                raise
    if experiment.lifecycle_stage != "active":  # A deleted experiment still holds the name.
        client.restore_experiment(experiment.experiment_id)
    return client, experiment.experiment_id


def close_abandoned(client: MlflowClient, experiment: str, workspace: Path) -> None:
    """Mark as KILLED the open runs in a workspace's own database whose sweeps no process holds."""
    for run in _search(client, experiment, "attributes.status = 'RUNNING'"):
        folder = workspace / "sweeps" / run.data.tags.get(_FOLDER_TAG, "")
        if (folder / "sweep.json").exists():
            with suppress(OSError), FileLock(folder / "run.lock", blocking=False):
                if client.get_run(run.info.run_id).info.status == "RUNNING":
                    client.set_terminated(run.info.run_id, "KILLED")


class SweepRun:
    """The one run of a sweep's version, opened or reopened. It is FINISHED only when complete.

    `sweep` is a `sweep_content`. `alive` is called whenever MLflow has answered.
    """

    def __init__(
        self, target: Target, sweep: dict[str, Any], alive: Callable[[], None] = lambda: None
    ) -> None:
        folder = Path(sweep["folder"])
        workspace = folder.parent.parent
        self._alive = alive
        self._client, self._experiment = open_experiment(target, workspace)
        alive()
        if target.database == workspace / "mlflow.db":
            close_abandoned(self._client, self._experiment, workspace)
        run = self._find_or_create(sweep, folder.name)
        self.id: str = run.info.run_id
        self._name = run.info.run_name
        self._is_complete = run.info.status == "FINISHED"
        if not self._is_complete:
            self._client.update_run(self.id, "RUNNING")
            self._log(run, sweep["params"], sweep["tags"], [])

    def progress(self, done: int, total: int) -> None:
        """Record the share of solves that are done."""
        if not self._is_complete:
            percent = round(100 * done / max(total, 1), 1)
            self._client.set_tag(self.id, "progress", f"{percent:g}% of {total:,} solves")

    def close(self, status: str) -> None:
        """End an unfinished run as KILLED or FAILED."""
        if not self._is_complete:
            self._client.set_terminated(self.id, status)

    def complete(self, result: dict[str, Any]) -> None:
        """Log a `result_content`, and end the run as FINISHED."""
        children = self._search(f"tags.`{_PARENT_TAG}` = '{self.id}'")
        known = {child.data.tags.get(_CURVE_TAG): child for child in children}
        colors = self._colors(result["curves"])
        # MLflow lists the newest run first, so the first curve goes in last.
        for index, curve in reversed(list(enumerate(result["curves"]))):
            tags = {_PARENT_TAG: self.id, _CURVE_TAG: str(index), _COLOR_TAG: colors[index]}
            child = known.get(str(index)) or self._create(f"{self._name}: {curve['name']}", tags)
            if child.info.status != "FINISHED":
                self._log(child, curve["params"], {}, curve["metrics"])
                self._client.set_terminated(child.info.run_id)
        for path in result["files"]:
            self._client.log_artifact(self.id, path)
            self._alive()
        tags = {**result["tags"], "progress": "100%"}
        self._client.log_batch(self.id, tags=[RunTag(*tag) for tag in tags.items()])
        if not self._is_complete:
            self._client.set_terminated(self.id)
            self._is_complete = True

    def _find_or_create(self, sweep: dict[str, Any], folder: str) -> Run:
        """Return the run with these results, else this version's unfinished one, else a new one."""
        slug = folder.rpartition("-")[0]  # Safe in a query, which a name is not.
        relatives = list(self._search(f"tags.`{_FOLDER_TAG}` LIKE '{slug}-%'"))
        own = [run for run in relatives if run.data.tags[_FOLDER_TAG] == folder]
        fitting = [run for run in own if run.data.tags.get(IDENTITY_TAG) == sweep["identity"]]
        fitting += [run for run in own if run.info.status != "FINISHED"]
        if fitting:
            return fitting[0]
        is_taken = any(run.info.run_name == sweep["name"] for run in relatives)
        return self._create(sweep["reference" if is_taken else "name"], {_FOLDER_TAG: folder})

    def _colors(self, curves: list[dict[str, Any]]) -> list[str]:
        """Return the colours of the figures, or others where a recent curve has taken them."""
        condition = f"tags.`{_COLOR_TAG}` != ''"
        recent = self._client.search_runs([self._experiment], condition, max_results=_RECENT)
        uses = Counter(run.data.tags[_COLOR_TAG] for run in recent)
        colors = []
        for curve in curves:
            colors.append(min([curve["color"], *COLORS], key=uses.__getitem__))
            uses[colors[-1]] += 1
        return colors

    def _search(self, condition: str) -> Iterator[Run]:
        return _search(self._client, self._experiment, condition)

    def _create(self, name: str, tags: dict[str, str]) -> Run:
        return self._client.create_run(self._experiment, tags=tags, run_name=name[:250])

    def _log(
        self, run: Run, params: dict[str, str], tags: dict[str, str], metrics: list[Any]
    ) -> None:
        # MLflow drops a metric that it has with the same timestamp, so a repeat adds nothing.
        timestamp = run.info.start_time
        self._client.log_batch(
            run.info.run_id,
            metrics=[Metric(name, value, timestamp, step) for name, value, step in metrics],
            params=[Param(*pair) for pair in params.items() if pair[0] not in run.data.params],
            tags=[RunTag(*tag) for tag in tags.items()],
        )
        self._alive()


def _search(client: MlflowClient, experiment: str, condition: str) -> Iterator[Run]:
    token = None
    while True:
        found = client.search_runs([experiment], condition, page_token=token)
        yield from found
        if not (token := found.token):
            return
