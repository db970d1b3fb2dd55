"""Sweeps as Ray jobs, which run on a cluster's head and outlive the program that sent them.

`address` is the cluster's Jobs server. Without one, RAY_API_SERVER_ADDRESS or an http RAY_ADDRESS
is used, and otherwise http://127.0.0.1:8265. The token comes from RAY_AUTH_TOKEN, from the file
RAY_AUTH_TOKEN_PATH or from ~/.ray/auth_token.
"""

import json
import math
import os
import re
import secrets
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, overload

from mcc_ray.cluster.jobs.archive import pack_sweeps
from mcc_ray.cluster.jobs.client import ENDED, WORKSPACE_KEY, JobsClient, failure_of, head_path
from mcc_ray.cluster.jobs.head import usual_workspace
from mcc_ray.cluster.jobs.job import Job
from mcc_ray.cluster.jobs.news import link_in, progress_in
from mcc_ray.cluster.jobs.orders import as_sweeps, checked, search_options, with_own_designs
from mcc_ray.cluster.jobs.remote import fetch
from mcc_ray.common.checks import flag, real_number
from mcc_ray.common.cpus import ONE_THREAD
from mcc_ray.common.errors import InputError, MccRayError, suggest
from mcc_ray.common.files import Location
from mcc_ray.workspace.record import JOB_VARIABLE, current_owner

if TYPE_CHECKING:
    from mcc_ray.sweep.definition import Sweep

__all__ = ["Job", "cancel", "fetch", "logs", "status", "submit", "wait"]

_NAMES = "mcc_ray_sweeps"
_OWNER = "mcc_ray_owner"
_STOP_GRACE_S = 30  # Ray's 3 s may not be enough to close the MLflow run.
_OUTAGE_S = 30
_STATES = {"SUCCEEDED": "finished"}  # The others are Ray's, in lower case.


def submit(
    sweep: "Sweep | Sequence[Sweep] | str | os.PathLike[str]",
    *,
    address: str | None = None,
    workspace: str | None = None,
    tracking_uri: str | None = None,
    experiment: str | None = None,
    recompute: bool = False,
    optimize: bool | Mapping[str, Any] = False,
    configure: Mapping[str, Any] | None = None,
    wait: bool = False,
    designs_from: Location | None = None,
) -> Job:
    """Start a sweep on a cluster, where it runs on without this program.

    Args:
        sweep: A `Sweep`, several, a sweep file or a bundled name. Channel files travel with it as
            far as they fit, and the others are taken as paths on the head.
        address: The cluster's Jobs server, such as "http://head:8265". By default
            `RAY_API_SERVER_ADDRESS`, or port 8265 on this machine.
        workspace: A folder on the head; by default the head's own.
        tracking_uri: An MLflow server as the head sees it; by default the head's own.
        experiment: The experiment in MLflow, as for `run`.
        recompute: Whether to compute stored results again, as for `run`.
        optimize: True to search for the pattern that suits each sweep, as `optimize` does, or that
            function's `time_limit_s` or `evaluations` in a dict.
        configure: To search for an SRS configuration as `configure` does, that function's
            arguments from `resource_blocks` to `evaluations` in a dict.
        wait: Whether to return only when the job has ended.
        designs_from: The workspace on this machine whose stored designs travel with the sweep; by
            default `MCC_RAY_WORKSPACE` or "mcc-workspace".

    Returns:
        The job.

    Raises:
        InputError: The sweep or an option is wrong. Nothing has been sent then.
        MccRayError: The cluster does not answer, or refuses our token.
    """
    from mcc_ray.sweep.python_files import refuse_while_loading
    from mcc_ray.sweep.values import checked_name

    refuse_while_loading("submit")
    if tracking_uri and re.search(r"://[^/]*@|password=|token=|secret=", tracking_uri, re.I):
        raise InputError(
            "tracking_uri: a job must not carry credentials. Set them on the head, in "
            "MLFLOW_TRACKING_URI or MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD."
        )
    wait = flag("wait", wait)
    request: dict[str, Any] = {
        "action": "run",
        "workspace": head_path(workspace),
        "tracking_uri": tracking_uri,
        "experiment": None if experiment is None else checked_name("experiment", experiment),
        "recompute": flag("recompute", recompute),
        "search": search_options(optimize, configure),
    }
    here = designs_from or usual_workspace()
    sweeps = [checked(with_own_designs(s, here), request["search"]) for s in as_sweeps(sweep)]
    client = JobsClient(address)
    names = [each.name for each in sweeps]
    slug = re.sub(r"[^a-z0-9]+", "-", names[0].lower())[:30].strip("-") or "sweep"
    job_id = f"{slug}-{secrets.token_hex(4)}"
    env = {**ONE_THREAD, "RAY_JOB_STOP_WAIT_TIME_S": str(_STOP_GRACE_S), JOB_VARIABLE: job_id}
    if inherited := os.environ.get("MLFLOW_EXPERIMENT_NAME"):
        env["MLFLOW_EXPERIMENT_NAME"] = inherited
    metadata = {_NAMES: json.dumps(names), _OWNER: current_owner()}
    if request["workspace"]:
        metadata[WORKSPACE_KEY] = request["workspace"]
    client.start(job_id, pack_sweeps(request, sweeps), metadata, env)
    if wait:
        for _ in _watch(client, job_id, with_log=False):
            pass
    return _job(client, client.details(job_id))


@overload
def status(job: None = None, *, address: str | None = None) -> list[Job]: ...
@overload
def status(job: Job | str, *, address: str | None = None) -> Job: ...
def status(job: Job | str | None = None, *, address: str | None = None) -> Job | list[Job]:
    """Return a job as it stands now or, without one, everybody's jobs, the latest last.

    Args:
        job: A `Job`, a job's id, a sweep's name for your own latest job that holds it, or
            `NAME@ID` for the latest job that has got to that version.
        address: The cluster's Jobs server, as for `submit`.

    Returns:
        The job or, without `job`, a list of all.

    Raises:
        InputError: There is no such job.
        MccRayError: The cluster does not answer, or refuses our token.
    """
    if job is not None:
        return _with_news(*_find(job, address))
    client = JobsClient(address)
    return [_with_news(client, each) for each in _all_jobs(client)]


def wait(job: Job | str, *, address: str | None = None, timeout_s: float | None = None) -> Job:
    """Wait until a job has ended. It goes on if the wait is interrupted or times out.

    Args:
        job: As for `status`.
        address: The cluster's Jobs server, as for `submit`.
        timeout_s: The longest wait; by default there is no limit.

    Returns:
        The job as it stands then. Its `state` tells whether it has finished.

    Raises:
        InputError: There is no such job.
        MccRayError: The cluster has not answered for half a minute, or refuses our token.
    """
    limit_s = math.inf if timeout_s is None else real_number("timeout_s", timeout_s, least=0)
    deadline = time.monotonic() + limit_s
    client, found = _find(job, address)
    for _ in _watch(client, found.id, with_log=False):
        if time.monotonic() >= deadline:
            break
    return _with_news(client, _job(client, client.details(found.id)))


def logs(job: Job | str, *, address: str | None = None) -> str:
    """Return all that a job has printed so far.

    Args:
        job: As for `status`.
        address: The cluster's Jobs server, as for `submit`.

    Returns:
        Its output and its messages, as one text.

    Raises:
        InputError: There is no such job.
        MccRayError: The cluster does not answer, or refuses our token.
    """
    client, found = _find(job, address)
    return client.log(found.id)


def follow(job: Job) -> Iterator[str]:
    """Yield what a job has printed, then what it prints, until it ends."""
    return filter(None, _watch(JobsClient(job.address), job.id, with_log=True))


def cancel(job: Job | str, *, address: str | None = None) -> Job:
    """Stop a job. What it has computed is kept, and submitting its sweep again resumes it.

    Args:
        job: As for `status`.
        address: The cluster's Jobs server, as for `submit`.

    Returns:
        The job, once it has ended.

    Raises:
        InputError: There is no such job.
        MccRayError: The cluster does not answer, or the job has not stopped within a minute.
    """
    client, found = _find(job, address)
    deadline = time.monotonic() + 2 * _STOP_GRACE_S
    while (details := client.details(found.id))["status"] not in ENDED:
        if time.monotonic() > deadline:
            raise MccRayError(f"Job {found.id} was told to stop, and has not stopped yet.")
        client.stop(found.id)  # Repeated, as a job that is still starting does not hear it.
        time.sleep(0.3)
    return _job(client, details)


def _find(job: Job | str, address: str | None) -> tuple[JobsClient, Job]:
    if isinstance(job, Job):
        address = address or job.address
        job = job.id
    client = JobsClient(address)
    jobs = _all_jobs(client)
    named = [each for each in jobs if job in each.sweeps]
    matches = [each for each in jobs if each.id == job]
    matches = matches or [each for each in named if each.owner in (current_owner(), "")]
    if not named and not matches:  # NAME@ID or ID, which a job prints when it gets to that sweep.
        name, _, version = job.rpartition("@")
        if re.fullmatch(r"[0-9a-f]{8}", version):
            likely = (each for each in reversed(jobs) if not name or name in each.sweeps)
            found = next((each for each in likely if f"@{version}" in client.log(each.id)), None)
            matches = [found] if found else []
    if named and not matches:
        latest = {each.owner: each.id for each in named}
        others = ", ".join(f"{job_id} of {owner}" for owner, job_id in latest.items())
        raise InputError(
            f"You, {current_owner()}, have no job {job!r}. To mean someone else's, give its id: "
            f"{others}."
        )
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
    return Job(
        id=details["submission_id"],
        address=client.url,
        sweeps=_names(details),
        state=_STATES.get(state, state.lower()),
        submitted=datetime.fromtimestamp(details["start_time"] / 1000, UTC),
        ended=datetime.fromtimestamp(end_ms / 1000, UTC) if end_ms else None,
        error=failure_of(details) if state == "FAILED" else "",
        owner=(details.get("metadata") or {}).get(_OWNER, ""),
    )


def _with_news(client: JobsClient, job: Job) -> Job:
    """Add what the job's log tells."""
    lines = []
    if job.state != "pending":
        with suppress(MccRayError):
            lines = client.log(job.id).splitlines()
    progress = progress_in(lines, job.sweeps, is_running=job.state == "running")
    if job.state == "finished":
        progress = "100%"
    return replace(job, progress=progress, mlflow_url=link_in(lines) or "")


def _watch(client: JobsClient, job_id: str, *, with_log: bool) -> Iterator[str]:
    """Poll until the job ends, yielding each time its new output. A short outage is sat out."""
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
            yield text[shown:]
            shown = max(shown, len(text))
            if ended:
                return
        time.sleep(1)
