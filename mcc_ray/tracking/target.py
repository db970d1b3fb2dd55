"""Where MLflow's view is kept, and the tags by which our runs are found there."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import parse_qsl, unquote, urlsplit

from mcc_ray.common.errors import InputError
from mcc_ray.sweep.values import checked_name

EXPERIMENT = "mcc-ray"
ARTIFACTS = "mlflow-artifacts"
IDENTITY_TAG = "mcc_ray.identity"
FOLDER_TAG = "mcc_ray.folder"
BELONGS_TAG = "mcc_ray.belongs_to"
PARENT_TAG = "mlflow.parentRunId"
CURVE_TAG = "mcc_ray.curve"
HOME_TAG = "mcc_ray.workspace"
CHARTS_TAG = "mcc_ray.charts"
LAYOUT_TAG, LAYOUT = "mcc_ray.layout", "2"
"""Marks a run that has all that this release logs. Those of earlier releases are added to."""
OWNER_TAG = "owner"
LAST_RUN_TAG = "last_run"
VERSION_TAG, LATEST, OLDER = "version", "latest", "older"
VIEW_TAG_PREFIX = "mlflow.sharedViewState."
WINNERS_VIEW, CURVES_VIEW = "mcc-ray", "mcc-ray-curves"
NOTE_TAG = "mlflow.note.content"
OURS_TAG = "mcc_ray.experiment"
"""Tells the experiments that we make from others."""
OLD_NOTE = (
    "A run for each sweep; expand it to see its curves. A curve's step is the swept value, in the "
    "unit that ends the metric's name."
)
"""The description that told them from others in releases up to 0.3.0."""
EXPERIMENT_TAGS = {"mlflow.experimentKind": "custom_model_development", OURS_TAG: "true"}
FOREIGN = "another workspace logged it there, such as the one that this was copied from"

QUIET = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "DO_NOT_TRACK": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_DISABLE_AGENT_HINT": "1",
    "MLFLOW_ENABLE_ASYNC_LOGGING": "false",
    "MLFLOW_LOGGING_LEVEL": "CRITICAL",
}
"""The environment in which MLflow calls no one but the tracking target."""

_SERVERS = ("http", "https")
_DATABASES = ("postgresql", "mysql", "mssql")
_SECRET_VARIABLES = ("MLFLOW_TRACKING_PASSWORD", "MLFLOW_TRACKING_TOKEN", "PGPASSWORD")
_EXAMPLES = "Use http://HOST:PORT, sqlite:///FILE or postgresql://USER@HOST/DATABASE."


@dataclass(frozen=True)
class Target:
    """An experiment in MLflow.

    Attributes:
        database: The SQLite file that holds it, if it is in one.
        uri: Otherwise the URI of its server or database, which may hold a password.
        experiment: Its name.
    """

    database: Path | None = None
    uri: str = field(default="", repr=False)
    experiment: str = EXPERIMENT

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

    def brief(self, text: str) -> str:
        """Return a cause of failure as one short line, without any credential."""
        if "Invalid Host header" in text:
            return "its administrator must add this host and port to the server's --allowed-hosts"
        return " ".join(self.redact(text).split())[:300].rstrip(".")


def view_path(experiment: str, view: str = WINNERS_VIEW) -> str:
    """Return what follows a server's address in a link to the experiment with this id."""
    # Without the type of workflow, MLflow opens on its pages for language models.
    query = f"viewStateShareKey={view}&workflowType=machine_learning"
    if view == CURVES_VIEW:
        query += "&compareRunsMode=CHART"
    return f"#/experiments/{experiment}/runs?{query}"


def is_current(tags: Mapping[str, str], *, is_latest: bool = True) -> bool:
    """Tell from a finished run's tags whether it is as this release would log it now."""
    is_named = tags.get(VERSION_TAG) == LATEST or not is_latest
    return is_named and tags.get(LAYOUT_TAG) == LAYOUT


def home_mark(workspace: Path) -> str:
    """Return what marks the runs that a workspace makes. A move keeps it, and a copy does not."""
    (workspace / "sweeps").mkdir(parents=True, exist_ok=True)
    return str((workspace / "sweeps").stat().st_ino)


def find_target(workspace: Path, tracking_uri: str | None, experiment: str | None = None) -> Target:
    """Return the target that a user's options name.

    Args:
        workspace: The folder whose `mlflow.db` is used without a URI.
        tracking_uri: A server, a SQLite file or a database, or None.
        experiment: By default `MLFLOW_EXPERIMENT_NAME` on a server, and otherwise "mcc-ray".

    Raises:
        InputError: An option is wrong. No message repeats the URI, as it may hold a password.
    """
    target = _place(workspace, tracking_uri)
    if experiment is not None:
        return replace(target, experiment=checked_name("experiment", experiment))
    if target.is_server and (inherited := os.environ.get("MLFLOW_EXPERIMENT_NAME", "").strip()):
        return replace(target, experiment=checked_name("MLFLOW_EXPERIMENT_NAME", inherited))
    return target


def _place(workspace: Path, tracking_uri: str | None) -> Target:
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
