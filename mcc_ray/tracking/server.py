"""Reaching an MLflow server: credentials, proxies, and patience with errors that pass."""

import configparser
import os
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import unquote, urlsplit

import requests

from mcc_ray.cluster.startup.addresses import is_loopback
from mcc_ray.common.errors import MccRayError
from mcc_ray.tracking.target import EXPERIMENT_TAGS, Target, is_current

T = TypeVar("T")

_ANSWER_S = 5
_FIRST_CONTACT_S = 3
_PASSING = (408, 429, 500, 502, 503, 504)


class Patience:
    """Repeats calls that fail in a way that may pass, for a bounded time.

    Args:
        alive: Called after each attempt, to show that the process is not stuck.
        each_s: How long after its start a call may still be repeated.
        total_s: How much time all failures together may take.
    """

    def __init__(
        self, alive: Callable[[], None] = lambda: None, each_s: float = 15, total_s: float = 120
    ) -> None:
        self._alive, self._each_s, self._left_s = alive, each_s, total_s

    def call(self, function: Callable[..., T], *arguments: Any, **keywords: Any) -> T:
        """Return what the function returns, or raise its last error."""
        start, pause_s = time.monotonic(), 0.1
        while True:
            attempt = time.monotonic()
            try:
                return function(*arguments, **keywords)
            except Exception as error:
                resume = time.monotonic() + pause_s
                self._left_s -= resume - attempt
                if not _may_pass(error) or resume - start > self._each_s or self._left_s < 0:
                    raise
            finally:
                self._alive()
            time.sleep(pause_s)
            pause_s = min(2 * pause_s, 3)


def _may_pass(error: BaseException) -> bool:
    for cause in _chain(error):
        if isinstance(cause, requests.HTTPError):
            return cause.response.status_code in _PASSING
        if isinstance(cause, requests.RequestException):
            return not isinstance(cause, requests.exceptions.SSLError)
        if getattr(cause, "error_code", None) == "TEMPORARILY_UNAVAILABLE":  # A busy database.
            return True
    return False


def innermost_cause(error: BaseException) -> str:
    """Return our reason, or else the innermost; the outer ones bury it in addresses and advice."""
    if not isinstance(error, MccRayError):
        *_, error = _chain(error)
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    while error:
        yield error
        error = error.__cause__ or error.__context__


def bypass_proxy(target: Target) -> None:
    """Keep this process's requests to loopback from a proxy, whose loopback is another machine."""
    listed = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    hosts = [listed, "localhost", "127.0.0.1", _local_host(target)]
    if listed != "*":
        os.environ["no_proxy"] = ",".join(filter(None, hosts))


def require_answer(target: Target) -> None:
    """Raise within seconds if a server or database does not answer; MLflow tries for minutes."""
    if target.is_server:
        with suppress(requests.exceptions.SSLError):  # An answer, on which MLflow will report.
            Patience(each_s=_FIRST_CONTACT_S).call(_ask, target, "/health")
    elif not target.database:
        import sqlalchemy

        sqlalchemy.create_engine(target.uri, poolclass=sqlalchemy.NullPool).connect().close()


def server_has(target: Target, run_id: str) -> bool:
    """Tell whether a server has a run as the latest version, with all that this release logs.

    One that is down is taken at its last word.
    """
    try:
        run = _ask(target, "/api/2.0/mlflow/runs/get", run_id=run_id).json()["run"]
        tags = {tag["key"]: tag["value"] for tag in run["data"]["tags"]}
        return run["info"]["lifecycle_stage"] == "active" and is_current(tags)
    except requests.exceptions.SSLError:
        return False
    except (requests.ConnectionError, requests.Timeout):
        return True
    except (OSError, ValueError, KeyError, TypeError):  # MLflow's own client will find out why.
        return False


def experiment_id(target: Target) -> str | None:
    """Return the id of a server's experiment, which is created if need be. None if that fails."""
    path = "/api/2.0/mlflow/experiments"
    with suppress(OSError, ValueError, KeyError, TypeError):
        reply = _ask(target, f"{path}/get-by-name", experiment_name=target.experiment)
        if reply.status_code != 404:
            return str(int(reply.json()["experiment"]["experiment_id"]))
        tags = [{"key": key, "value": value} for key, value in EXPERIMENT_TAGS.items()]
        reply = _ask(target, f"{path}/create", {"name": target.experiment, "tags": tags})
        return str(int(reply.json()["experiment_id"]))
    return None


def _ask(
    target: Target, path: str, content: dict[str, Any] | None = None, **query: str
) -> requests.Response:
    """Ask as MLflow's client would, with the same credentials and certificates."""
    setting = os.environ.get
    is_insecure = setting("MLFLOW_TRACKING_INSECURE_TLS", "").lower() in ("true", "1")
    token = setting("MLFLOW_TRACKING_TOKEN")
    host = _local_host(target)
    with warnings.catch_warnings(action="ignore"):
        return requests.request(
            "GET" if content is None else "POST",
            f"{target}{path}",
            json=content,
            params=query,
            auth=_account(target),
            headers={"Authorization": f"Bearer {token}"} if token else {},
            verify=not is_insecure and (setting("MLFLOW_TRACKING_SERVER_CERT_PATH") or True),
            cert=setting("MLFLOW_TRACKING_CLIENT_CERT_PATH"),
            proxies={"no_proxy": host} if host else {},
            timeout=_ANSWER_S,
        )


def _account(target: Target) -> tuple[bytes, bytes] | None:
    parts = urlsplit(target.uri)
    if parts.password:
        return unquote(parts.username or "").encode(), unquote(parts.password).encode()
    saved = configparser.ConfigParser()
    with suppress(configparser.Error, UnicodeError):
        saved.read(Path("~/.mlflow/credentials").expanduser())
        name, password = (
            os.environ.get(key) or saved.get("mlflow", key, fallback="")
            for key in ("MLFLOW_TRACKING_USERNAME", "MLFLOW_TRACKING_PASSWORD")
        )
        if name and password:
            return name.encode(), password.encode()
    return None


def _local_host(target: Target) -> str | None:
    parts = urlsplit(str(target))
    return parts.hostname if target.is_server and is_loopback(parts.netloc) else None
