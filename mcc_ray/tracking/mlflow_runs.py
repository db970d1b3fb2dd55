"""A sweep's runs in MLflow. Every step may be repeated, and adds only what is missing.

Import this only in a process of our own, whose environment holds `QUIET`.
"""

import secrets
from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

from mlflow.entities import Metric, Param, Run, RunTag
from mlflow.exceptions import MlflowException

from mcc_ray.common.errors import MccRayError
from mcc_ray.tracking.database import purge
from mcc_ray.tracking.experiments import close_abandoned, is_own, open_experiment
from mcc_ray.tracking.server import Patience, innermost_cause
from mcc_ray.tracking.target import (
    CURVE_TAG,
    FOLDER_TAG,
    HOME_TAG,
    IDENTITY_TAG,
    OWNER_TAG,
    PARENT_TAG,
    Target,
    home_mark,
)

_SOURCE_TAG = "mcc_ray.source"
_REQUEST_TAG = "mcc_ray.request"
_SO_FAR = "so far"


class SweepRun:
    """The one run of a sweep's version, opened or reopened. It is FINISHED only when complete.

    Args:
        target: Where the run is kept.
        about: A `sweep_content`.
        patience: What repeats MLflow's calls.
    """

    def __init__(self, target: Target, about: dict[str, Any], patience: Patience) -> None:
        workspace = Path(about["folder"]).parent.parent
        self._target, self._patience = target, patience
        # MLflow shows the second tag as "Created by", but a server may put the account there.
        owner = about["tags"].get(OWNER_TAG)
        self._origin = {OWNER_TAG: owner, "mlflow.user": owner} if owner else {}
        self._origin[HOME_TAG] = home_mark(workspace)
        self._client, self._experiment = open_experiment(target, workspace, patience)
        if target.database == workspace / "mlflow.db":
            close_abandoned(self._client, workspace)
        self._identity = about["identity"]
        self._run = self._find_or_create(about)
        self.id: str = self._run.info.run_id
        self._is_complete = self._run.info.status == "FINISHED"
        if not self._is_complete:
            self._client.update_run(self.id, "RUNNING")
            self._log(self._run, about)

    def progress(self, news: dict[str, Any], is_wanted: Callable[[], bool]) -> None:
        """Log the `tags`, `metrics` and `curves` of a run that is under way.

        MLflow cannot change a value once it has it. So curves so far get runs of their own, which
        newer ones replace. Adding them ends early once `is_wanted` says no.
        """
        if self._is_complete:
            return
        self._log(self._run, news)
        if news.get("curves") and self._may_delete:
            outdated = self._client.curves(self._run)
            for curve in reversed(news["curves"]):
                if not is_wanted():
                    break
                self._log(self._create_curve(f"{curve['name']} ({_SO_FAR})", _SO_FAR, curve), curve)
            self._drop(outdated)

    def close(self, status: str) -> None:
        """End an unfinished run as KILLED or FAILED."""
        if not self._is_complete:
            self._client.end(self._run, status)

    def complete(self, result: dict[str, Any]) -> None:
        """Log a `result_content`, and end the run as FINISHED."""
        children = self._client.curves(self._run)
        known = {run.data.tags[CURVE_TAG]: run for run in children if self._is_final(run)}
        # MLflow lists the newest run first, so the first curve goes in last.
        for index, curve in reversed(list(enumerate(result["curves"]))):
            child = known.get(str(index)) or self._create_curve(curve["name"], str(index), curve)
            if child.info.status != "FINISHED":
                self._log(child, curve)
                self._client.set_terminated(child.info.run_id)
        self._drop(run for run in children if not self._is_final(run))
        self._log(self._run, result | {"tags": result["tags"] | {"progress": "100%"}})
        try:
            for path in result["files"]:
                self._client.log_artifact(self.id, path)
        except Exception as error:
            self.close("FAILED")
            store = self._run.info.artifact_uri.partition(f"/{self.id}")[0]
            cause = innermost_cause(error)
            raise MccRayError(f"its files cannot be stored in {store}: {cause}") from None
        if not self._is_complete:
            self._client.set_terminated(self.id)
            self._is_complete = True

    @cached_property
    def _may_delete(self) -> bool:
        try:
            self._client.restore_run(self.id)  # Takes the same right, and changes no active run.
        except MlflowException as error:
            if error.error_code != "PERMISSION_DENIED":
                raise
            return False
        return True

    def _is_final(self, child: Run) -> bool:
        """Tell whether a curve is of the present results. They change when they are recomputed."""
        tags = child.data.tags
        is_present = tags.get(_SOURCE_TAG, self._identity) == self._identity
        return is_present and tags[CURVE_TAG] != _SO_FAR

    def _drop(self, children: Iterable[Run]) -> None:
        ids = [run.info.run_id for run in children]
        if self._target.database:
            purge(self._target.database, ids)
        elif ids and self._may_delete:
            for run_id in ids:
                self._client.delete_run(run_id)

    def _find_or_create(self, about: dict[str, Any]) -> Run:
        """Return the run with these results, else this version's unfinished one, else a new one."""
        folder = Path(about["folder"]).name
        slug = folder.rpartition("-")[0]  # Safe in a query, which a name is not.
        relatives = self._search(f"tags.`{FOLDER_TAG}` LIKE '{slug}-%'")
        own = [run for run in relatives if is_own(run, self._target, about)]
        same = [run for run in own if run.data.tags[FOLDER_TAG] == folder]
        fitting = [run for run in own if run.data.tags.get(IDENTITY_TAG) == about["identity"]]
        fitting += [run for run in same if run.info.status != "FINISHED"]
        if fitting:
            return fitting[0]
        is_taken = any(run.info.run_name == about["name"] for run in relatives)
        return self._create(about["reference" if is_taken else "name"], {FOLDER_TAG: folder})

    def _create_curve(self, name: str, place: str, curve: dict[str, Any]) -> Run:
        tags = {PARENT_TAG: self.id, CURVE_TAG: place, _SOURCE_TAG: self._identity}
        tags["mlflow.runColor"] = curve["color"]
        return self._create(f"{self._run.info.run_name}: {name}", tags)

    def _create(self, name: str, tags: dict[str, str]) -> Run:
        request, is_sent = secrets.token_hex(8), False
        tags = {**tags, **self._origin, _REQUEST_TAG: request}

        def attempt() -> Run:
            nonlocal is_sent
            # The last request may have worked, and only its answer been lost.
            if is_sent and (found := self._search(f"tags.`{_REQUEST_TAG}` = '{request}'")):
                return found[0]
            is_sent = True
            return self._client.once.create_run(self._experiment, tags=tags, run_name=name[:250])

        return self._patience.call(attempt)

    def _search(self, condition: str) -> list[Run]:
        return list(self._client.search([self._experiment], condition))

    def _log(self, run: Run, content: dict[str, Any]) -> None:
        # MLflow drops a metric that it has with the same timestamp, so a repeat adds nothing.
        timestamp = run.info.start_time
        metrics, params = content.get("metrics", ()), content.get("params", {})
        self._client.log_batch(
            run.info.run_id,
            metrics=[Metric(name, value, timestamp, step) for name, value, step in metrics],
            params=[Param(*pair) for pair in params.items() if pair[0] not in run.data.params],
            tags=[RunTag(*tag) for tag in content.get("tags", {}).items()],
        )
