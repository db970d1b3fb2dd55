"""The commands that send sweeps to a cluster and look after them."""

import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mcc_ray.cli import options
from mcc_ray.cli.options import (
    DEFAULT_WORKSPACE,
    WORKSPACE_VARIABLE,
    Experiment,
    Overrides,
    Recompute,
)
from mcc_ray.cli.sources import sweeps_of
from mcc_ray.cli.terminal import echo_table
from mcc_ray.common.errors import InputError, MccRayError
from mcc_ray.version import __version__, other_release

if TYPE_CHECKING:
    from mcc_ray.cluster.jobs.job import Job
    from mcc_ray.sweep.definition import Sweep

Address = Annotated[
    str | None,
    typer.Option(
        metavar="URL",
        help="The cluster's Jobs server. By default RAY_API_SERVER_ADDRESS, or port 8265 here.",
    ),
]
HeadWorkspace = Annotated[
    str | None, typer.Option(metavar="DIR", help="A folder on the head; by default its own.")
]
_LINK_S = 15
_JOB_HELP = "A job's id, a sweep's name for your own latest job with it, or NAME@ID."
JobName = Annotated[str, typer.Argument(help=_JOB_HELP)]


def submit(
    sweep: options.SweepSource,
    address: Address = None,
    workspace: HeadWorkspace = None,
    tracking_uri: Annotated[
        str | None, typer.Option(metavar="URI", help="An MLflow server, as the head sees it.")
    ] = None,
    experiment: Experiment = None,
    recompute: Recompute = False,
    optimize: Annotated[
        bool, typer.Option("--optimize", help="Search for the pattern that suits the sweep.")
    ] = False,
    configure: Annotated[
        bool, typer.Option("--configure", help="Search for the SRS configuration that suits it.")
    ] = False,
    resource_blocks: options.ResourceBlocks = None,
    max_pilots_per_s: options.MaxPilots = None,
    periods_ms: options.Periods = None,
    subcarrier_spacing_khz: options.Spacing = 30,
    release: options.Release = None,
    combs: options.Combs = None,
    no_hopping: options.NoHopping = False,
    time_limit: options.SearchSeconds = None,
    evaluations: options.Evaluations = None,
    overrides: Overrides = None,
    designs_from: Annotated[
        str,
        typer.Option(
            metavar="DIR",
            envvar=WORKSPACE_VARIABLE,
            help="The workspace here, whose stored designs travel with the sweep.",
        ),
    ] = DEFAULT_WORKSPACE,
    wait: Annotated[
        bool, typer.Option("--wait", help="Show the job's output until it ends.")
    ] = False,
) -> None:
    """Send a sweep to a cluster, where it runs on without you, and print the job's id."""
    from mcc_ray.cluster.jobs import lifecycle

    budget = {"time_limit_s": time_limit, "evaluations": evaluations}
    allowance: dict[str, Any] = {
        "resource_blocks": resource_blocks,
        "max_pilots_per_s": max_pilots_per_s,
        "periods_ms": periods_ms,
        "release": release,
        "combs": combs,
        "hopping": False if no_hopping else None,
    }
    if not (optimize or configure) and any(value is not None for value in budget.values()):
        raise InputError(
            "--time-limit and --evaluations belong to a search. Add --optimize or --configure."
        )
    if not configure and any(value is not None for value in allowance.values()):
        raise InputError("A band and the limits on a sounding belong to --configure. Add that.")
    allowance["subcarrier_spacing_khz"] = subcarrier_spacing_khz
    job = lifecycle.submit(
        sweeps_of(
            sweep, overrides, designs_from, partial(_stored_there, sweep, address, workspace)
        ),
        address=address,
        workspace=workspace,
        tracking_uri=tracking_uri,
        experiment=experiment,
        recompute=recompute,
        optimize=budget if optimize else False,
        configure=budget | allowance if configure else None,
        designs_from=designs_from,
    )
    typer.echo(job.id)
    if wait:
        _follow(job)
    else:
        typer.echo(f"Follow it: mcc-ray logs {job.id} --follow --address {job.address}", err=True)
        _show_link(job)


def _stored_there(name: str, address: str | None, workspace: str | None) -> list["Sweep"]:
    from mcc_ray.cluster.jobs.remote import located
    from mcc_ray.workspace.recall import stored_sweeps

    try:
        with located([name], address or "auto", workspace) as (folder, references):
            return [sweep for each in references for sweep in stored_sweeps(folder, each)]
    except MccRayError as error:
        if "no sweep" in str(error) or not isinstance(error, InputError):
            return []
        raise


def _show_link(job: "Job") -> None:
    """Only the head knows its MLflow, and a job names it in its first line."""
    from mcc_ray.cluster.jobs import lifecycle, news

    deadline = time.monotonic() + _LINK_S
    with suppress(MccRayError, KeyboardInterrupt):  # The job has been sent, whatever happens here.
        while time.monotonic() < deadline:
            link = news.link_in(lifecycle.logs(job).splitlines())
            if link is not None:
                typer.echo(news.link_line(link), err=True)
                return
            if lifecycle.status(job).ended:
                return
            time.sleep(0.3)


def status(
    job: Annotated[str | None, typer.Argument(help=_JOB_HELP)] = None,
    address: Address = None,
    workspace: HeadWorkspace = None,
) -> None:
    """Show how far a submitted sweep has got, or list all jobs and what needs resuming."""
    from mcc_ray.cluster.jobs import lifecycle

    if job is None:
        jobs = lifecycle.status(address=address)
        _show_jobs(jobs)
        _show_unfinished(jobs, address, workspace)
        return
    found = lifecycle.status(job, address=address)
    _show_jobs([found])
    if found.state in ("running", "failed"):
        typer.echo(found.error or lifecycle.logs(found).strip().rpartition("\n")[2])


def fetch(
    name: Annotated[str, typer.Argument(help="One of your sweeps, NAME@ID, or a job's id.")],
    address: Address = None,
    into: Annotated[
        str, typer.Option(metavar="DIR", envvar=WORKSPACE_VARIABLE, help="The workspace here.")
    ] = DEFAULT_WORKSPACE,
    workspace: HeadWorkspace = None,
) -> None:
    """Copy a finished sweep from a cluster, with its report and whatever its search found."""
    from mcc_ray.cli.optimization import show_outcome
    from mcc_ray.cli.result_output import echo_files
    from mcc_ray.cluster.jobs import remote
    from mcc_ray.optimization.loading import outcome_of
    from mcc_ray.results.loading import load

    for reference in remote.fetch_all(name, address, into, workspace):
        result = load(reference, into)
        typer.echo(f"Fetched {result.reference} into {result.record.workspace}.")
        best = outcome_of(result)
        if best:
            show_outcome(best)
        else:
            echo_files(result)


def logs(
    job: JobName,
    address: Address = None,
    follow: Annotated[
        bool, typer.Option("--follow", "-f", help="Go on showing output until the job ends.")
    ] = False,
) -> None:
    """Show what a submitted sweep has printed."""
    from mcc_ray.cluster.jobs import lifecycle

    if follow:
        _follow(lifecycle.status(job, address=address))
    else:
        typer.echo(lifecycle.logs(job, address=address), nl=False)


def cancel(job: JobName, address: Address = None) -> None:
    """Stop a submitted sweep. What it has finished is kept."""
    from mcc_ray.cluster.jobs import lifecycle

    ended = lifecycle.cancel(job, address=address)
    if ended.state == "stopped":
        typer.echo(f"{ended.id} is stopped. Submit the sweep again to resume it.")
    else:
        typer.echo(f"{ended.id} had already {ended.state}.")


def _show_jobs(jobs: list["Job"]) -> None:
    if jobs:
        heads = ("job", "owner", "state", "progress", "submitted", "time", "sweeps")
        echo_table([heads, *map(_row, jobs)])
        for link in dict.fromkeys(job.mlflow_url for job in jobs if job.mlflow_url):
            typer.echo(f"MLflow: {link}")
    else:
        typer.echo("No sweep has been submitted to this cluster since it started.")


def _show_unfinished(jobs: list["Job"], address: str | None, workspace: str | None) -> None:
    """The workspace knows of these also when a restart of the head has erased their jobs."""
    from mcc_ray.cluster.jobs import remote

    coming = {(n, j.owner) for j in jobs if j.state in ("pending", "running") for n in j.sweeps}
    sweeps = remote.list_sweeps(address, workspace).to_dict("records")
    latest = {(sweep["name"], sweep["owner"]): sweep for sweep in sweeps}
    rows = [
        (sweep["reference"], sweep["owner"], sweep["status"])
        for key, sweep in latest.items()
        if sweep["status"] in ("stopped", "failed") and key not in coming
    ]
    if rows:
        typer.echo("\nThese sweeps need resuming. Submit one again, and it goes on where it ended.")
        echo_table([("sweep", "owner", "status"), *rows])


def _row(job: "Job") -> tuple[str, ...]:
    seconds = ((job.ended or datetime.now(UTC)) - job.submitted).total_seconds()
    return (
        job.id,
        job.owner,
        job.state,
        job.progress or "-",
        f"{job.submitted.astimezone():%Y-%m-%d %H:%M}",
        str(timedelta(seconds=max(0, round(seconds)))),
        ", ".join(job.sweeps),
    )


def _follow(job: "Job") -> None:
    from mcc_ray.cluster.jobs import lifecycle

    try:
        for text in lifecycle.follow(job):
            typer.echo(text, nl=False)
    except KeyboardInterrupt:
        typer.echo(f"\nThe job goes on. To stop it: mcc-ray cancel {job.id}", err=True)
        raise typer.Exit(130) from None
    ended = lifecycle.status(job)
    if ended.state != "finished":
        raise MccRayError(f"Job {job.id} {ended.state}. {ended.error}".strip())


def drive() -> None:
    """Answer a client of release 0.1.0, whose jobs call this function on the head."""
    raise SystemExit(f"Error: {other_release('0.1.0', __version__)}")
