"""The commands that send sweeps to a cluster and look after them."""

import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from mcc_ray.cluster.jobs.lifecycle import Job

Address = Annotated[
    str | None,
    typer.Option(
        metavar="URL",
        help="The cluster's Jobs server. By default RAY_API_SERVER_ADDRESS, or port 8265 here.",
    ),
]
_JOB_HELP = "A job's id, or a sweep's name for its latest job."
JobName = Annotated[str, typer.Argument(help=_JOB_HELP)]


def submit(
    sweep: Annotated[str, typer.Argument(help="A bundled name, a .toml file or a .py file.")],
    address: Address = None,
    workspace: Annotated[
        str | None, typer.Option(metavar="DIR", help="A folder on the head; by default its own.")
    ] = None,
    tracking_uri: Annotated[
        str | None, typer.Option(metavar="URI", help="An MLflow server, as the head sees it.")
    ] = None,
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change one of the sweep's keys."),
    ] = None,
    wait: Annotated[
        bool, typer.Option("--wait", help="Show the job's output until it ends.")
    ] = False,
) -> None:
    """Send a sweep to a cluster, where it runs on without you, and print the job's id."""
    from mcc_ray.cluster.jobs import lifecycle
    from mcc_ray.sweep.loading import load_sweeps

    sweeps = load_sweeps(sweep, overrides or ())
    job = lifecycle.submit(sweeps, address=address, workspace=workspace, tracking_uri=tracking_uri)
    typer.echo(job.id)
    if wait:
        _follow(job)
    else:
        typer.echo(f"Follow it: mcc-ray logs {job.id} --follow --address {job.address}", err=True)


def status(
    job: Annotated[str | None, typer.Argument(help=_JOB_HELP)] = None, address: Address = None
) -> None:
    """Show how a submitted sweep stands, or list them all."""
    from mcc_ray.cli.terminal import echo_table
    from mcc_ray.cluster.jobs import lifecycle

    found = (
        lifecycle.status(address=address)
        if job is None
        else [lifecycle.status(job, address=address)]
    )
    if not found:
        typer.echo("No sweep has been submitted to this cluster since it started.")
        return
    echo_table([("job", "state", "submitted", "time", "sweeps"), *map(_row, found)])
    if job is not None and found[0].state in ("running", "failed"):
        typer.echo(found[0].error or lifecycle.logs(found[0]).strip().rpartition("\n")[2])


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


def drive() -> None:
    """The program that a job runs on the head. It reports and exits as any command does."""
    from mcc_ray.cli import app, main

    app.command("drive")(_drive)
    sys.argv[1:] = ["drive"]
    main()


def _drive() -> None:
    from mcc_ray.cluster.jobs import archive, head, transfer

    request = archive.read_request(Path.cwd())
    workspace = head.workspace(request["workspace"])
    if request["action"] == "offer":
        transfer.offer(workspace, request["name"], head.log_folder(request["job"]) / request["job"])
        return

    from mcc_ray.cli.sweeps import show_result
    from mcc_ray.runner import run_all

    if not request["modules"]:
        head.keep_parcel_from_workers()
    run_all(
        archive.read_sweeps(Path.cwd()),
        workspace,
        address="auto",
        tracking_uri=head.tracking_uri(request["tracking_uri"]),
        on_result=show_result,
    )


def _row(job: "Job") -> tuple[str, ...]:
    seconds = ((job.ended or datetime.now(UTC)) - job.submitted).total_seconds()
    return (
        job.id,
        job.state,
        f"{job.submitted.astimezone():%Y-%m-%d %H:%M}",
        str(timedelta(seconds=max(0, round(seconds)))),
        ", ".join(job.sweeps),
    )


def _follow(job: "Job") -> None:
    from mcc_ray.cluster.jobs import lifecycle
    from mcc_ray.errors import MccRayError

    try:
        for text in lifecycle.follow(job):
            typer.echo(text, nl=False)
    except KeyboardInterrupt:
        typer.echo(f"\nThe job goes on. To stop it: mcc-ray cancel {job.id}", err=True)
        raise typer.Exit(130) from None
    ended = lifecycle.status(job)
    if ended.state != "finished":
        raise MccRayError(f"Job {job.id} {ended.state}. {ended.error}".strip())
