"""MLflow's pages for a workspace, served on loopback by the calling process alone."""

import logging
import os
import socket
import sqlite3
import warnings
from collections.abc import Awaitable, Callable
from contextlib import suppress
from importlib import resources
from pathlib import Path
from typing import Any

from mcc_ray.common.errors import InputError, MccRayError
from mcc_ray.common.files import Location, disk_advice
from mcc_ray.reporting.artifacts import write_artifacts
from mcc_ray.reporting.pages import page
from mcc_ray.results.loading import load
from mcc_ray.tracking.content import identity, result_content, sweep_content
from mcc_ray.tracking.database import finished_run
from mcc_ray.tracking.server import Patience
from mcc_ray.tracking.target import ARTIFACTS, QUIET, Target, find_target
from mcc_ray.tracking.tracker import is_in_database
from mcc_ray.workspace.folder import open_workspace
from mcc_ray.workspace.record import Record, list_records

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
        uri, experiment = _refresh(workspace, records)
        runs = (finished_run(workspace / "mlflow.db", identity(r)) for r in reversed(records))
        latest = next(filter(None, runs), (experiment, ""))
        # `mlflow server` passes these to its workers. It would also start four of them and a job
        # runner, at some hundreds of MB each.
        os.environ["_MLFLOW_SERVER_FILE_STORE"] = os.environ["_MLFLOW_SERVER_REGISTRY_STORE"] = uri
        os.environ["_MLFLOW_SERVER_ARTIFACT_ROOT"] = (workspace / ARTIFACTS).as_uri()
        import uvicorn

        config = uvicorn.Config(
            _application(*latest),
            log_level="error",
            lifespan="off",  # It tidies up after MLflow's assistant, in Docker among other places.
            headers=[("Content-Security-Policy", _POLICY)],
            timeout_graceful_shutdown=2,
        )
        announce(f"http://{_HOST}:{listener.getsockname()[1]}/")
        uvicorn.Server(config).run(sockets=[listener])


def _application(experiment: str, run: str) -> Callable[..., Awaitable[None]]:
    """Return MLflow's server, opening on this run's curves and without its assistant.

    The assistant looks for language models as soon as a page loads, and can run commands.
    """
    from starlette.responses import HTMLResponse, JSONResponse

    with warnings.catch_warnings(action="ignore"):
        from mlflow.server.fastapi_app import app

    index = resources.files("mlflow.server").joinpath("js/build/index.html").read_text("utf-8")
    landing = page("landing.html", experiment=experiment, run=run)
    first_page = HTMLResponse(index.replace("</head>", f"{landing}</head>"))
    refusal = JSONResponse({"detail": "The assistant is turned off."}, status_code=404)

    async def application(scope: dict[str, Any], receive: Any, send: Any) -> None:
        path = scope["path"]
        handler = first_page if path == "/" else refusal if "/mlflow/assistant" in path else app
        await handler(scope, receive, send)

    return application


def _listener(port: int | None) -> socket.socket:
    for candidate in [*_USUAL_PORTS, 0] if port is None else [port]:
        try:
            return socket.create_server((_HOST, candidate))
        except OSError as error:
            cause = os.strerror(error.errno or 0)
    raise InputError(f"port: cannot listen on {candidate}: {cause}. Choose another.")


def _refresh(workspace: Path, records: list[Record]) -> tuple[str, str]:
    """Add the finished sweeps that the database lacks. Return its URI and the experiment's id."""
    from mlflow.exceptions import MlflowException

    from mcc_ray.tracking import experiments

    database = workspace / "mlflow.db"
    target = find_target(workspace, None)
    try:
        experiments.prepare_database(database)
        client, experiment = experiments.open_experiment(target, workspace, Patience())
        experiments.close_abandoned(client, workspace)
        for record in records:
            if record.status == "finished" and not is_in_database(record, database):
                with suppress(TimeoutError), record.lock().acquire(blocking=False):
                    _fill_in(record, target)
    except OSError as error:
        raise MccRayError(f"{database}: cannot be written: {disk_advice(error)}") from None
    except (sqlite3.Error, MlflowException) as error:
        raise MccRayError(
            f"{database}: cannot be used: {str(error).rstrip('.')}. If it is damaged or from "
            "another MLflow, delete it: it is rebuilt from the results."
        ) from None
    return experiments.database_uri(database), experiment


def _fill_in(record: Record, target: Target) -> None:
    from mcc_ray.tracking.mlflow_runs import SweepRun

    try:
        result = load(record.reference, record.workspace)
    except InputError as error:
        log.warning("%s", error)
        return
    write_artifacts(result)
    SweepRun(target, sweep_content(record), Patience()).complete(result_content(result))
