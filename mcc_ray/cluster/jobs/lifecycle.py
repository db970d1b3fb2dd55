"""Sweeps as Ray jobs, which run on a cluster's head and outlive the program that sent them.

`address` is the cluster's Jobs server. Without one, RAY_API_SERVER_ADDRESS or an http RAY_ADDRESS
is used, and otherwise http://127.0.0.1:8265. The token comes from RAY_AUTH_TOKEN, from the file
RAY_AUTH_TOKEN_PATH or from ~/.ray/auth_token.
"""

import json
import os
import re
import secrets
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

from mcc_ray.cluster.jobs.archive import MOST_BYTES, pack_sweeps
from mcc_ray.cluster.jobs.client import ENDED, JobsClient
from mcc_ray.cluster.jobs.transfer import fetch
from mcc_ray.cluster.startup.session import ONE_THREAD
from mcc_ray.errors import InputError, MccRayError, suggest

if TYPE_CHECKING:
    from mcc_ray.sweep.definition import Sweep

__all__ = ["Job", "cancel", "fetch", "logs", "status", "submit"]

_NAMES = "mcc_ray_sweeps"
_STOP_GRACE_S = 30  # Ray's 3 s may not be enough to close the MLflow run.
_OUTAGE_S = 30
_STATES = {"SUCCEEDED": "finished"}  # The others are Ray's, in lower case.


@dataclass(frozen=True)
class Job:
    """A submitted job, as it stood when the cluster was asked."""

    id: str
    address: str
    sweeps: tuple[str, ...]
    """The names of its sweeps."""
    state: str
    """One of "pending", "running", "finished", "stopped" and "failed"."""
    submitted: datetime
    ended: datetime | None
    error: str
    """Why it failed, and otherwise empty."""


def submit(
    sweep: "Sweep | Sequence[Sweep] | str | os.PathLike[str]",
    *,
    address: str | None = None,
    workspace: str | None = None,
    tracking_uri: str | None = None,
    wait: bool = False,
) -> Job:
    """Start a sweep on a cluster and return its job: at once, or with `wait` when it has ended.

    `sweep` is a `Sweep`, several, a sweep file or a bundled name. Its files travel with it as far
    as they fit; the others are paths on the head. `workspace` is a folder on the head and
    `tracking_uri` an MLflow server as the head sees it; by default the head's own are used.
    """
    if tracking_uri and re.search(r"://[^/]*@|password=|token=|secret=", tracking_uri, re.I):
        raise InputError(
            "tracking_uri: a job must not carry credentials. Set them on the head, in "
            "MLFLOW_TRACKING_URI or MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD."
        )
    sweeps = _as_sweeps(sweep)
    _check(sweeps)
    client = JobsClient(address)
    request = {
        "action": "run",
        "workspace": None if workspace is None else os.fspath(workspace),
        "tracking_uri": tracking_uri,
    }
    names = [each.name for each in sweeps]
    slug = re.sub(r"[^a-z0-9]+", "-", names[0].lower())[:30].strip("-") or "sweep"
    job_id = f"{slug}-{secrets.token_hex(4)}"
    env = {**ONE_THREAD, "RAY_JOB_STOP_WAIT_TIME_S": str(_STOP_GRACE_S)}
    client.start(job_id, pack_sweeps(request, sweeps), {_NAMES: json.dumps(names)}, env)
    if wait:
        for _ in _watch(client, job_id, with_log=False):
            pass
    return _job(client, client.details(job_id))


@overload
def status(job: None = None, *, address: str | None = None) -> list[Job]: ...
@overload
def status(job: Job | str, *, address: str | None = None) -> Job: ...
def status(job: Job | str | None = None, *, address: str | None = None) -> Job | list[Job]:
    """Return a job as it stands now or, without one, all submitted sweeps, the latest last.

    Here and below, `job` is a `Job`, its id, or a sweep's name for the latest job that holds it.
    """
    return _all_jobs(JobsClient(address)) if job is None else _find(job, address)[1]


def logs(job: Job | str, *, address: str | None = None) -> str:
    """Return all that a job has printed so far."""
    client, found = _find(job, address)
    return client.log(found.id)


def follow(job: Job) -> Iterator[str]:
    """Yield what a job has printed, then what it prints, until it ends."""
    return _watch(JobsClient(job.address), job.id, with_log=True)


def cancel(job: Job | str, *, address: str | None = None) -> Job:
    """Stop a job and return it once it has stopped. Submitting its sweep again resumes it."""
    client, found = _find(job, address)
    deadline = time.monotonic() + 2 * _STOP_GRACE_S
    while (details := client.details(found.id))["status"] not in ENDED:
        if time.monotonic() > deadline:
            raise MccRayError(f"Job {found.id} was told to stop, and has not stopped yet.")
        client.stop(found.id)  # Repeated, as a job that is still starting does not hear it.
        time.sleep(0.3)
    return _job(client, details)


def _as_sweeps(source: Any) -> list["Sweep"]:
    from mcc_ray.sweep.definition import Sweep
    from mcc_ray.sweep.loading import load_sweeps

    if isinstance(source, str | os.PathLike):
        return load_sweeps(source)
    sweeps = list(source) if isinstance(source, list | tuple) else [source]
    if not sweeps or not all(isinstance(sweep, Sweep) for sweep in sweeps):
        raise InputError("sweep: must be a Sweep, a list of them, a file or a bundled name.")
    return sweeps


def _check(sweeps: list["Sweep"]) -> None:
    """Find here what the head would refuse, except in sweeps whose files only it can read."""
    from mcc_ray.sweep.plan import Plan

    with tempfile.TemporaryDirectory() as empty:
        for sweep in sweeps:
            if all(path.is_file() and path.stat().st_size <= MOST_BYTES for path in sweep.files()):
                Plan(sweep, Path(empty))


def _find(job: Job | str, address: str | None) -> tuple[JobsClient, Job]:
    if isinstance(job, Job):
        address = address or job.address
        job = job.id
    client = JobsClient(address)
    jobs = _all_jobs(client)
    matches = [each for each in jobs if each.id == job]
    matches = matches or [each for each in jobs if job in each.sweeps]
    if not matches:
        known = [name for each in jobs[-20:] for name in (each.id, *each.sweeps)]
        raise InputError(f"The cluster at {client.url} has no job {job!r}. {suggest(job, known)}")
    return client, matches[-1]


def _all_jobs(client: JobsClient) -> list[Job]:
    ours = [job for job in client.jobs() if job.get("submission_id") and _names(job)]
    return sorted((_job(client, details) for details in ours), key=lambda job: job.submitted)


def _names(details: dict[str, Any]) -> tuple[str, ...]:
    return tuple(json.loads((details.get("metadata") or {}).get(_NAMES, "[]")))


def _job(client: JobsClient, details: dict[str, Any]) -> Job:
    state, end_ms = details["status"], details.get("end_time")
    last_line = (details.get("message") or "").strip().rpartition("\n")[2]
    return Job(
        id=details["submission_id"],
        address=client.url,
        sweeps=_names(details),
        state=_STATES.get(state, state.lower()),
        submitted=datetime.fromtimestamp(details["start_time"] / 1000, UTC),
        ended=datetime.fromtimestamp(end_ms / 1000, UTC) if end_ms else None,
        error=last_line.removeprefix("Error: ") if state == "FAILED" else "",
    )


def _watch(client: JobsClient, job_id: str, *, with_log: bool) -> Iterator[str]:
    """Poll until the job ends, yielding its new output. A short outage is sat out."""
    shown, answered = 0, time.monotonic()
    while True:
        try:
            ended = client.details(job_id)["status"] in ENDED
            text = client.log(job_id) if with_log else ""
        except MccRayError:
            if time.monotonic() - answered > _OUTAGE_S:
                raise
        else:
            answered = time.monotonic()
            if text[shown:]:
                yield text[shown:]
                shown = len(text)
            if ended:
                return
        time.sleep(1)
