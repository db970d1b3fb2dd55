"""Where MLflow's view is kept, and what can be learnt of it without importing MLflow."""

import json
import os
import re
import sqlite3
import ssl
from contextlib import closing, suppress
from dataclasses import dataclass, field
from http.client import HTTPException
from importlib.util import find_spec
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import parse_qsl, unquote, urlsplit
from urllib.request import urlopen

from mcc_ray.errors import InputError

EXPERIMENT = "mcc-ray"
IDENTITY_TAG = "mcc_ray.identity"
ARTIFACTS = "mlflow-artifacts"

QUIET = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "DO_NOT_TRACK": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_DISABLE_AGENT_HINT": "1",
    "MLFLOW_ENABLE_ASYNC_LOGGING": "false",
    "MLFLOW_LOGGING_LEVEL": "CRITICAL",
}
"""The environment in which MLflow calls no one but the tracking target."""

_ANSWER_S = 5
_SERVERS = ("http", "https")
_DATABASES = ("postgresql", "mysql", "mssql")
_SECRET_VARIABLES = ("MLFLOW_TRACKING_PASSWORD", "MLFLOW_TRACKING_TOKEN", "PGPASSWORD")
_EXAMPLES = "Use http://HOST:PORT, sqlite:///FILE or postgresql://USER@HOST/DATABASE."


@dataclass(frozen=True)
class Target:
    """A SQLite file, or else the URI of a server or database, which may hold a password."""

    database: Path | None = None
    uri: str = field(default="", repr=False)

    @property
    def is_server(self) -> bool:
        """Whether this is an MLflow server, which keeps the artifacts itself."""
        return urlsplit(self.uri).scheme in _SERVERS

    def __str__(self) -> str:
        if self.database:
            return str(self.database)
        parts = urlsplit(self.uri)
        return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/')}"

    def redact(self, text: str) -> str:
        """Return a message without any credential that MLflow was given."""
        parts = urlsplit(self.uri)
        secrets = [parts.password or parts.username or ""]
        secrets += [unquote(secrets[0]), parts.query]
        secrets += [value for _, value in parse_qsl(parts.query)]
        secrets += [os.environ.get(name, "") for name in _SECRET_VARIABLES]
        text = re.sub(r"(?<=://)[^/\s]*@", "", text)
        for secret in sorted(filter(None, secrets), key=len, reverse=True):
            text = text.replace(secret, "***")
        return text


def find_target(workspace: Path, tracking_uri: str | None) -> Target:
    """Return the target that `tracking_uri` names. No message repeats it, for its password."""
    if tracking_uri is None:
        return Target(workspace / "mlflow.db")
    if not isinstance(tracking_uri, str):
        raise InputError(f"tracking_uri: must be text. {_EXAMPLES}")
    uri = tracking_uri.strip()
    if uri.startswith("sqlite:///"):
        path = Path(unquote(uri.removeprefix("sqlite:///"))).expanduser().resolve()
        if path.is_dir() or path.name == ":memory:" or "?" in uri:
            raise InputError(f"tracking_uri: must name a file, without options. {_EXAMPLES}")
        return Target(path)
    try:
        parts = urlsplit(uri)
        is_sound = parts.port != 0 and "@" not in parts.path + parts.query + parts.fragment
    except ValueError:
        is_sound = False
    if not is_sound:
        raise InputError(
            "tracking_uri: its host or port cannot be read. In a password, write / as %2F, "
            "# as %23 and ? as %3F."
        )
    is_database = parts.scheme.partition("+")[0] in _DATABASES and "://" in uri
    if not (is_database or (parts.scheme in _SERVERS and parts.hostname)):
        raise InputError(f"tracking_uri: names neither a server nor a database. {_EXAMPLES}")
    scheme = parts.scheme
    if scheme == "postgresql" and find_spec("psycopg") is None:
        scheme += "+psycopg2"  # What our `postgres` extra installs; SQLAlchemy 2.1 tries the other.
    return Target(uri=scheme + uri[len(parts.scheme) :])


def exists(database: Path) -> bool:
    """Tell whether the SQLite file is there. Merely connecting to a path leaves an empty one."""
    return database.is_file() and database.stat().st_size > 0


def relocate(database: Path) -> None:
    """Point a moved or copied database at the artifacts beside it; MLflow's paths are absolute."""
    here = (database.parent / ARTIFACTS).as_uri()
    with closing(sqlite3.connect(database, timeout=20)) as connection, connection:
        moved = connection.execute(
            "SELECT experiment_id, artifact_location FROM experiments "
            "WHERE artifact_location LIKE ? AND artifact_location != ?",
            (f"file:%/{ARTIFACTS}", here),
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


def finished_run(database: Path, identity: str) -> str | None:
    """Return the id of a sweep's finished run in a SQLite file, if it has one."""
    if not exists(database):
        return None
    with closing(sqlite3.connect(database, timeout=20)) as connection:
        found = connection.execute(
            "SELECT run_uuid FROM runs JOIN tags USING (run_uuid) WHERE key = ? AND value = ? "
            "AND status = 'FINISHED' AND lifecycle_stage = 'active'",
            (IDENTITY_TAG, identity),
        ).fetchone()
    return found[0] if found else None


def require_answer(target: Target) -> None:
    """Raise within seconds if a server or database does not answer; MLflow tries for minutes."""
    if target.is_server:
        try:
            urlopen(f"{target}/health", timeout=_ANSWER_S).close()
        except HTTPError as error:  # An answer. MLflow's client has the credentials to do better.
            error.close()
        except OSError as error:
            if not isinstance(getattr(error, "reason", error), ssl.SSLError):  # Or certificates.
                raise
    elif not target.database:
        import sqlalchemy

        sqlalchemy.create_engine(target.uri, poolclass=sqlalchemy.NullPool).connect().close()


def server_lacks(target: Target, run_id: str) -> bool:
    """Tell whether a server says at once that it has lost this run. Silence counts as no."""
    with suppress(OSError, HTTPException, ValueError, KeyError, TypeError):
        try:
            with urlopen(f"{target}/api/2.0/mlflow/runs/get?run_id={run_id}", timeout=0.5) as reply:
                return json.load(reply)["run"]["info"]["lifecycle_stage"] != "active"
        except HTTPError as error:
            with error:
                return json.load(error)["error_code"] == "RESOURCE_DOES_NOT_EXIST"
    return False
