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
from mcc_ray.tracking.experiments import (
    close_abandoned,
    is_own,
    latest_sweeps,
    open_experiment,
    update_view,
)
from mcc_ray.tracking.naming import CURVE_NAME_TAG, curve_name, name_versions, relatives, shaded
from mcc_ray.tracking.server import Patience, innermost_cause
from mcc_ray.tracking.target import (
    CURVE_TAG,
    FOLDER_TAG,
    HOME_TAG,
    IDENTITY_TAG,
    LAYOUT,
    LAYOUT_TAG,
    OWNER_TAG,
    PARENT_TAG,
    Target,
    home_mark,
)

_SOURCE_TAG = "mcc_ray.source"
_REQUEST_TAG = "mcc_ray.request"
_SHADES_TAG = "mcc_ray.shades"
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
            self._settle()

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
                named = curve | {"name": f"{curve['name']} ({_SO_FAR})"}
                self._log(self._create_curve(_SO_FAR, named), curve)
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
            self._complete_curve(known.get(str(index)), str(index), curve)
        self._drop(run for run in children if not self._is_final(run))
        shades = 1 + max((curve["shade"] for curve in result["curves"]), default=-1)
        tags = {
            "progress": "100%",
            _SHADES_TAG: f"{self._first_shade} {self._first_shade + shades}",
        }
        self._log(self._run, result | {"tags": result["tags"] | tags})
        try:
            for path in result["files"]:
                self._client.log_artifact(self.id, path)
        except Exception as error:
            self.close("FAILED")
            store = self._run.info.artifact_uri.partition(f"/{self.id}")[0]
            cause = innermost_cause(error)
            raise MccRayError(f"its files cannot be stored in {store}: {cause}") from None
        self._settle()
        self._client.set_tag(self.id, LAYOUT_TAG, LAYOUT)
        if not self._is_complete:
            self._client.set_terminated(self.id)
            self._is_complete = True

    def _complete_curve(self, child: Run | None, place: str, curve: dict[str, Any]) -> None:
        is_old = child is not None and CURVE_NAME_TAG not in child.data.tags  # Before 0.4.0.
        # An earlier release may have had another curve at this place. That one stays as it is.
        if child is None or (is_old and curve["name"][:100] not in child.info.run_name):
            child, is_old = self._create_curve(place, curve), False
        if is_old:
            name = curve_name(curve["name"], self._run.info.run_name)
            tags = curve["tags"] | self._looks(curve) | {"mlflow.runName": name}
            curve = curve | {"tags": tags}
        if is_old or child.info.status != "FINISHED":
            self._log(child, curve)
        if child.info.status != "FINISHED":
            self._client.set_terminated(child.info.run_id)

    def _settle(self) -> None:
        """Bring the names of the sweep's versions and the shared view up to date."""
        name_versions(self._client, self._experiment, self._run.data.tags[FOLDER_TAG])
        update_view(self._client, self._experiment)
        self._run = self._client.get_run(self.id)

    @cached_property
    def _first_shade(self) -> int:
        """The one after those of the sweep before, so that the two differ when overlaid."""
        if _SHADES_TAG in self._run.data.tags:
            return int(self._run.data.tags[_SHADES_TAG].split()[0])
        others = latest_sweeps(self._client, self._experiment)
        return max(
            int(run.data.tags.get(_SHADES_TAG, "0 0").split()[1]) for run in (*others, self._run)
        )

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
        known = relatives(self._client, self._experiment, folder)
        own = [run for run in known if is_own(run, self._target, about)]
        same = [run for run in own if run.data.tags[FOLDER_TAG] == folder]
        fitting = [run for run in own if run.data.tags.get(IDENTITY_TAG) == about["identity"]]
        fitting += [run for run in same if run.info.status != "FINISHED"]
        if fitting:
            return fitting[0]
        # It gets the bare name once the version that has it has given it up.
        is_taken = any(run.info.run_name == about["name"] for run in known)
        return self._create(about["reference" if is_taken else "name"], {FOLDER_TAG: folder})

    def _create_curve(self, place: str, curve: dict[str, Any]) -> Run:
        tags = {PARENT_TAG: self.id, CURVE_TAG: place, _SOURCE_TAG: self._identity}
        name = curve_name(curve["name"], self._run.info.run_name)
        return self._create(name, tags | self._looks(curve))

    def _looks(self, curve: dict[str, Any]) -> dict[str, str]:
        color = shaded(curve["color"], self._first_shade + curve["shade"])
        return {CURVE_NAME_TAG: curve["name"], "mlflow.runColor": color}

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
