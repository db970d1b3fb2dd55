"""MLflow's client, with patience. Import this only where the environment holds `QUIET`."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import sqlalchemy
from mlflow import MlflowClient
from mlflow.entities import Run

from mcc_ray.tracking.server import Patience
from mcc_ray.tracking.target import CURVE_TAG, PARENT_TAG, Target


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
