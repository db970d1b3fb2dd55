"""What `mcc-ray ui` does: bring MLflow up to date with a workspace, and serve its pages."""

import logging
import os
import socket
import sqlite3
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from mcc_ray.common.errors import InputError, MccRayError
from mcc_ray.common.files import Location, disk_advice
from mcc_ray.reporting.artifacts import write_artifacts
from mcc_ray.results.loading import load
from mcc_ray.tracking.content.sweeps import identity, result_content, sweep_content
from mcc_ray.tracking.pages.landing import application
from mcc_ray.tracking.pages.links import link_to_server
from mcc_ray.tracking.server import Patience, bypass_proxy, innermost_cause, require_answer
from mcc_ray.tracking.target import ARTIFACTS, IDENTITY_TAG, QUIET, Target, find_target, is_current
from mcc_ray.tracking.tracker import is_in_database
from mcc_ray.workspace.folder import open_workspace
from mcc_ray.workspace.record import Record, list_records

if TYPE_CHECKING:
    from mcc_ray.tracking.client import Client

log = logging.getLogger(__name__)

_HOST = "127.0.0.1"
_USUAL_PORTS = range(5000, 5020)
# The pages work without anything from another host, so the browser is told to fetch nothing there.
_POLICY = "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:"


def serve(location: Location, *, port: int | None, announce: Callable[[str], None]) -> None:
    """Bring the workspace's view up to date and serve it until SIGINT or SIGTERM.

    This takes over the process and its environment, so it is for the command line.

    Args:
        location: The workspace.
        port: The port to listen on; by default 5000, or the next one that is free.
        announce: Called with the page's address once it can be opened.

    Raises:
        InputError: The workspace holds no sweep, or the port is taken.
        MccRayError: The workspace's database cannot be used.
    """
    workspace = open_workspace(location)
    records = list_records(workspace)
    if not records:
        raise InputError(f"workspace: {workspace} holds no sweep. Run one, or give --workspace.")
    with _listener(port) as listener:
        # Settings meant for some other MLflow server must not open this one up.
        for name in [name for name in os.environ if name.lstrip("_").startswith("MLFLOW_")]:
            del os.environ[name]
        os.environ.update(QUIET, MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false")
        os.environ["MLFLOW_ENABLE_AI_GATEWAY"] = "false"
        uri = _refresh(workspace, records)
        # `mlflow server` passes these to its workers. It would also start four of them and a job
        # runner, at some hundreds of MB each.
        os.environ["_MLFLOW_SERVER_FILE_STORE"] = os.environ["_MLFLOW_SERVER_REGISTRY_STORE"] = uri
        os.environ["_MLFLOW_SERVER_ARTIFACT_ROOT"] = (workspace / ARTIFACTS).as_uri()
        import uvicorn

        config = uvicorn.Config(
            application(),
            log_level="error",
            lifespan="off",  # It tidies up after MLflow's assistant, in Docker among other places.
            headers=[("Content-Security-Policy", _POLICY)],
            timeout_graceful_shutdown=2,
        )
        announce(f"http://{_HOST}:{listener.getsockname()[1]}/")
        uvicorn.Server(config).run(sockets=[listener])


def update_server(location: Location, tracking_uri: str) -> str:
    """Give a server the shared view, and add to the runs that earlier releases have logged there.

    This changes the process's environment, so it is for the command line.

    Args:
        location: The workspace that holds the results of those runs.
        tracking_uri: The server.

    Returns:
        The link to the view.

    Raises:
        InputError: The URI is no server's.
        MccRayError: The server does not answer, or refuses.
    """
    workspace = open_workspace(location)
    target = find_target(workspace, tracking_uri)
    if not target.is_server:
        raise InputError("tracking_uri: must be a server's, such as http://127.0.0.1:5000.")
    os.environ.update(QUIET)
    bypass_proxy(target)
    from mcc_ray.tracking import experiments

    try:
        require_answer(target)
        client, experiment = experiments.open_experiment(target, workspace, Patience())
        _update_old_runs(client, target, list_records(workspace))
        experiments.update_view(client, experiment)
    except Exception as error:
        cause = target.brief(innermost_cause(error))
        raise MccRayError(f"MLflow at {target} was not updated: {cause}.") from None
    return link_to_server(target) or str(target)


def _listener(port: int | None) -> socket.socket:
    for candidate in [*_USUAL_PORTS, 0] if port is None else [port]:
        try:
            return socket.create_server((_HOST, candidate))
        except OSError as error:
            cause = os.strerror(error.errno or 0)
    raise InputError(f"port: cannot listen on {candidate}: {cause}. Choose another.")


def _refresh(workspace: Path, records: list[Record]) -> str:
    """Add what the database lacks of the finished sweeps, and return its URI."""
    from mlflow.exceptions import MlflowException

    from mcc_ray.tracking import experiments
    from mcc_ray.tracking.client import database_uri

    database = workspace / "mlflow.db"
    target = find_target(workspace, None)
    try:
        experiments.prepare_database(database)
        client, experiment = experiments.open_experiment(target, workspace, Patience())
        experiments.close_abandoned(client, workspace)
        _update_old_runs(client, target, records)
        latest = {(record.name, record.owner): record for record in records}
        for record in records:
            is_latest = latest[record.name, record.owner] is record
            if not is_in_database(record, database, is_latest=is_latest):
                _fill_in(record, target)
        experiments.update_view(client, experiment)
    except OSError as error:
        raise MccRayError(f"{database}: cannot be written: {disk_advice(error)}") from None
    except (sqlite3.Error, MlflowException) as error:
        raise MccRayError(
            f"{database}: cannot be used: {str(error).rstrip('.')}. If it is damaged or from "
            "another MLflow, delete it: it is rebuilt from the results."
        ) from None
    return database_uri(database)


def _update_old_runs(client: "Client", target: Target, records: list[Record]) -> None:
    """Log the sweeps again that an earlier release has logged, each in its own experiment."""
    from mcc_ray.tracking.experiments import is_own

    names = {each.experiment_id: each.name for each in client.search_experiments()}
    by_identity = defaultdict(list)
    for run in client.search(list(names), f"tags.`{IDENTITY_TAG}` != ''"):
        if not is_current(run.data.tags, is_latest=False):
            by_identity[run.data.tags[IDENTITY_TAG]].append(run)
    for record in records if by_identity else ():
        for run in by_identity[identity(record)]:
            if is_own(run, target, {"owners": record.owners}):
                _fill_in(record, replace(target, experiment=names[run.info.experiment_id]))


def _fill_in(record: Record, target: Target) -> None:
    from mcc_ray.tracking.mlflow_runs import SweepRun

    if record.status != "finished":
        return
    with suppress(TimeoutError), record.lock().acquire(blocking=False):  # Or its run logs it.
        try:
            result = load(record.reference, record.workspace)
        except InputError as error:
            log.warning("%s", error)
            return
        write_artifacts(result)
        SweepRun(target, sweep_content(record), Patience()).complete(result_content(result))
