"""The HTTP interface of Ray Jobs.

Ray's own client waits for ever on a silent host, lets RAY_ADDRESS override the address it is given
and takes a second to import, so the few calls needed are made directly.
"""

import hashlib
import os
import re
import time
from collections.abc import Mapping
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import quote, urlsplit

import requests

from mcc_ray.cluster.startup.addresses import CONNECT_TIMEOUT_S, is_loopback, token_advice
from mcc_ray.common.errors import InputError, MccRayError
from mcc_ray.common.files import Location, read_text
from mcc_ray.version import __version__, other_release
from mcc_ray.workspace.record import OWNER_VARIABLE, current_owner

DEFAULT_ADDRESS = "http://127.0.0.1:8265"
ENDED = ("SUCCEEDED", "FAILED", "STOPPED")
WORKSPACE_KEY = "mcc_ray_workspace"
"""In a job's metadata, the head's workspace if it is not the usual one."""
_PATIENCE_S = 120
# What a gateway in front of the server answers while it cannot get through.
_PASSING = (502, 503, 504)
_PAUSES_S = (0.2, 0.5, 1, 2)


class JobsClient:
    """A cluster's Jobs server, which has answered and accepted our token.

    Args:
        address: What `jobs_url` takes.

    Raises:
        InputError: The address or the token cannot be used.
        MccRayError: Here and from every method, the server does not answer, or refuses.
    """

    def __init__(self, address: str | None) -> None:
        self.url = jobs_url(address)
        self._token = _find_token()
        parts = urlsplit(self.url)
        # A proxy's loopback is another machine's, and no proxy needs to see the token.
        self._local_host = parts.hostname if is_loopback(parts.netloc) else None
        try:
            reply = self._send("GET", "/api/version", patience_s=CONNECT_TIMEOUT_S)
            if reply.status_code in _PASSING:
                raise self._no_answer(f"a gateway answers {reply.status_code}")
            reply.json()["ray_version"]
        except (ValueError, KeyError, TypeError):
            raise MccRayError(f"What answers at {self.url} is not Ray's Jobs server.") from None

    def start(
        self, job_id: str, parcel: bytes, metadata: Mapping[str, str], env: Mapping[str, str]
    ) -> None:
        """Start a job on the head, in a folder that holds the zip file `parcel` unpacked."""
        package = f"_ray_pkg_{hashlib.sha256(parcel).hexdigest()[:40]}.zip"
        self._call("PUT", f"/api/packages/gcs/{package}", data=parcel)
        job = {
            # A constant, since a shell reads it: all that users write is in the parcel.
            "entrypoint": "exec python -P -m mcc_ray.cli.drive",
            "submission_id": job_id,
            "metadata": dict(metadata),
            "runtime_env": {
                "working_dir": f"gcs://{package}",
                "env_vars": {**env, OWNER_VARIABLE: current_owner()},
            },
        }
        try:
            self._call("POST", "/api/jobs/", json=job)
        except MccRayError:
            if self._send("GET", _path(job_id)).status_code != 200:  # Or only its answer was lost.
                raise

    def jobs(self) -> list[dict[str, Any]]:
        """Return the details of every job."""
        return self._call("GET", "/api/jobs/").json()

    def details(self, job_id: str) -> dict[str, Any]:
        """Return one job's details."""
        return self._call("GET", _path(job_id)).json()

    def find(self, name: str) -> dict[str, Any] | None:
        """Return the details of the job with this id, or None if that is no job's id."""
        if not re.fullmatch(r"[a-z0-9-]+-[0-9a-f]{8}", name):
            return None
        reply = self._send("GET", _path(name))
        return reply.json() if reply.status_code == 200 else None

    def log(self, job_id: str) -> str:
        """Return all that a job has printed."""
        return self._call("GET", f"{_path(job_id)}/logs").json()["logs"]

    def stop(self, job_id: str) -> None:
        """Ask a job to stop, without waiting for it."""
        self._call("POST", f"{_path(job_id)}/stop")

    def log_file(self, node_id: str, name: str) -> bytes:
        """Return a file from a node's log folder, which is the only download that Ray offers."""
        query = {"node_id": node_id, "filename": name, "lines": -1, "timeout": 3600}
        return self._call("GET", "/api/v0/logs/file", params=query).content

    def _call(self, method: str, path: str, **options: Any) -> requests.Response:
        response = self._send(method, path, **options)
        if response.status_code != 200:
            cause = response.text.strip().rpartition("\n")[2][:300]
            raise MccRayError(f"{self.url}{path} answered {response.status_code}: {cause}")
        return response

    def _send(
        self, method: str, path: str, *, patience_s: float = _PATIENCE_S, **options: Any
    ) -> requests.Response:
        for pause_s in (0, *_PAUSES_S):
            time.sleep(pause_s)
            try:
                response = requests.request(
                    method,
                    self.url + path,
                    auth=self._authorize,
                    proxies={"no_proxy": self._local_host} if self._local_host else {},
                    timeout=patience_s,
                    allow_redirects=False,
                    **options,
                )
            except requests.RequestException as error:
                raise self._no_answer(_cause(error)) from None
            if response.status_code not in _PASSING:
                break
        if response.status_code in (401, 403):
            raise MccRayError(token_advice(self.url))
        return response

    def _no_answer(self, cause: str) -> MccRayError:
        advice = "Is the cluster running, and is this its Jobs port, usually 8265?"
        proxies = {} if self._local_host else requests.utils.get_environ_proxies(self.url)
        if requests.utils.select_proxy(self.url, proxies):
            host = urlsplit(self.url).hostname
            advice += f" The request went to your proxy. To bypass it, add {host} to no_proxy."
        return MccRayError(f"No Ray Jobs server answers at {self.url}: {cause}. {advice}")

    def _authorize(self, request: requests.PreparedRequest) -> requests.PreparedRequest:
        # As a callable, because an entry in ~/.netrc would replace a plain header.
        if self._token:
            request.headers["Authorization"] = f"Bearer {self._token}"
        return request


def failure_of(details: Mapping[str, Any]) -> str:
    """Return why a job has failed. Only if it has ended by itself is that its last line."""
    line = (details.get("message") or "").strip().rpartition("\n")[2].removeprefix("Error: ")
    code = details.get("driver_exit_code") or 0
    if code < 0 or code > 128:
        hint = " The head may have run out of memory." if code in (-9, 137) else ""
        return f"It was killed by signal {abs(code) % 128}, with exit code {code}.{hint}"
    if re.search(r"No module named '?mcc_ray", line):
        return other_release(__version__, "0.1.0 or none")
    return line


def jobs_url(address: str | None) -> str:
    """Return the URL that a user means by "http://head:8265", "head:8265", "head" or nothing."""
    if address is None or address.strip().casefold() == "auto":
        inherited = os.environ.get("RAY_ADDRESS", "")
        address = os.environ.get("RAY_API_SERVER_ADDRESS") or (
            inherited if inherited.startswith(("http://", "https://")) else DEFAULT_ADDRESS
        )
    if "@" in address or "?" in address:
        raise InputError("address: must not hold credentials. Put the token in RAY_AUTH_TOKEN.")
    url = address.strip().rstrip("/")
    try:
        parts = urlsplit(url if "://" in url else f"http://{url}")
        if "://" not in url and parts.port is None:
            parts = parts._replace(netloc=f"{parts.netloc}:8265")
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise InputError(f"address: {address!r} is no Jobs address, such as {DEFAULT_ADDRESS}.")
    return parts._replace(path=parts.path.rstrip("/"), fragment="").geturl()


def head_path(path: Location | None) -> str | None:
    """Return a path on the head as the head writes it, also from Windows."""
    return None if path is None else PurePath(path).as_posix()


def _find_token() -> str:
    """Return the token from where Ray looks for it, or "" if there is none."""
    if os.environ.get("RAY_AUTH_MODE", "").casefold() == "disabled":
        return ""
    token = os.environ.get("RAY_AUTH_TOKEN", "").strip()
    named = os.environ.get("RAY_AUTH_TOKEN_PATH")
    file = Path(named or "~/.ray/auth_token").expanduser()
    if not token and (named or file.exists()):
        token = read_text(file).strip()
    if not (token.isascii() and token.isprintable()):
        raise InputError("The Ray token must be one line of ASCII text.")
    return token


def _path(job_id: str) -> str:
    return f"/api/jobs/{quote(job_id, safe='')}"


def _cause(error: BaseException) -> str:
    """Return the few words of the operating system from the bottom of a chain of errors."""
    if isinstance(error, requests.Timeout):
        return "timed out"
    while inner := error.__cause__ or error.__context__:
        error = inner
    return getattr(error, "strerror", None) or "the reply is not HTTP"
