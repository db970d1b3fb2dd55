"""The commands that list, show, compare and export what a workspace holds."""

import shlex
import signal
from contextlib import suppress
from datetime import datetime
from typing import Annotated

import typer

from mcc_ray.cli.options import DEFAULT_WORKSPACE, WORKSPACE_VARIABLE, Workspace
from mcc_ray.cli.terminal import echo_table
from mcc_ray.common.outputs import COLUMN_IN, FIGURE_SUFFIXES, destination

Name = Annotated[
    str, typer.Argument(help="The name of a sweep of yours, NAME@ID for any, or a job's id.")
]
Address = Annotated[
    str | None, typer.Option(metavar="URL", help="Read from the cluster with this Jobs server.")
]
AnyWorkspace = Annotated[
    str | None,
    typer.Option(
        metavar="DIR",
        help=f"The folder that holds the results. By default it is {WORKSPACE_VARIABLE} or "
        f"{DEFAULT_WORKSPACE}, and with --address the head's own.",
    ),
]


def show(
    name: Name,
    everything: Annotated[
        bool, typer.Option("--all", help="Print every point, however many there are.")
    ] = False,
    to: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE",
            help="Save the figure (.png, .pdf, .svg) or the report (.html). May be repeated.",
        ),
    ] = None,
    width_in: Annotated[
        float, typer.Option(help="The figure's width in inches. Two columns of a journal are 7.16.")
    ] = COLUMN_IN,
    versus: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Show and draw the paired gains over this competitor."),
    ] = None,
    x: Annotated[
        str | None,
        typer.Option(
            "--x",
            metavar="NAME",
            help="What the figure runs along: an axis, shift, throughput, edge_throughput or "
            "coupling_loss_db.",
        ),
    ] = None,
    title: Annotated[str | None, typer.Option(help='The figure\'s title, or "" for none.')] = None,
    workspace: AnyWorkspace = None,
    address: Address = None,
) -> None:
    """Print a sweep's ranking and verdict, or as much as it has computed so far."""
    from mcc_ray.cli.result_output import echo_files, echo_gains, echo_ranking, echo_verdict
    from mcc_ray.cluster.jobs.remote import located
    from mcc_ray.optimization.loading import outcome_of
    from mcc_ray.results.loading import load
    from mcc_ray.workspace.names import only_one

    paths = [destination(path, (*FIGURE_SUFFIXES, ".html")) for path in to or ()]
    with located([name], address, workspace) as (folder, references):
        result = load(only_one(name, references), folder, partial=True)
        search = None if result.partial else outcome_of(result)
    record = result.record
    facts = [f"{result.reference} (partial)" if result.partial else result.reference, record.title]
    facts += [f"{record.solves:,} solves", record.owner and f"run by {record.owner}"]
    typer.echo(f"{', '.join(filter(None, facts))}\n")
    if versus is None:
        echo_ranking(result, None if everything else "add --all.")
    else:
        echo_gains(result, versus)
    if paths:
        from mcc_ray.reporting.artifacts import save_report
        from mcc_ray.reporting.figures import save_figure

        typer.echo()
        for path in paths:
            if path.suffix.lower() == ".html":
                save_report(result, path, versus)
            else:
                save_figure(result, path, width_in=width_in, title=title, versus=versus, x=x)
            typer.echo(f"Wrote {path}.")
    elif not result.partial and result.report_path.exists():
        echo_files(result)
    else:
        typer.echo("\nFor the figure or the report, add --to figure.png or --to report.html.")
    echo_verdict(result, result.notes)
    if search:
        typer.echo(f"\n{search.describe()}")


def export(
    name: Name,
    to: Annotated[
        str,
        typer.Option(
            metavar="FILE",
            help="A .csv, .parquet, .mat or .tex file, or a .toml file for the sweep itself.",
        ),
    ],
    samples: Annotated[
        bool, typer.Option("--samples", help="Write a row for each solve, not for each point.")
    ] = False,
    users: Annotated[
        bool, typer.Option("--users", help="Write a row for each user of each realization.")
    ] = False,
    workspace: AnyWorkspace = None,
    address: Address = None,
) -> None:
    """Write a sweep's results to a file, or the sweep itself so that it can be run again."""
    from mcc_ray.cluster.jobs.remote import located
    from mcc_ray.reporting import export as exporting
    from mcc_ray.results.loading import load
    from mcc_ray.workspace.names import only_one

    destination(to, exporting.suffixes(samples or users))
    with located([name], address, workspace) as (folder, references):
        result = load(only_one(name, references), folder, partial=True)
    path = exporting.export(result, to, samples=samples, users=users)
    if path.suffix.lower() == ".toml":
        typer.echo(f"Wrote {path}. To run {result.reference} again: mcc-ray run {shlex.quote(to)}")
        return
    rows = exporting.row_count(result, samples=samples, users=users)
    typer.echo(f"Wrote {path}: {rows:,} {'row' if rows == 1 else 'rows'} of {result.reference}.")
    if result.partial:
        typer.echo(f"{result.notes[0]} The file says so.", err=True)


def compare(
    names: Annotated[
        list[str], typer.Argument(help="Two or more sweeps, as NAME or NAME@ID; baseline first.")
    ],
    to: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE",
            help="Save the differences (.csv, .parquet, .mat), the overlaid curves (.png, .pdf, "
            ".svg) or both (.html). May be repeated.",
        ),
    ] = None,
    workspace: AnyWorkspace = None,
    address: Address = None,
) -> None:
    """Show who wins in each sweep, how the lead changes, and how common points differ."""
    from mcc_ray.api import reading
    from mcc_ray.cluster.jobs.remote import located
    from mcc_ray.reporting import comparison

    paths = [destination(path, comparison.SUFFIXES) for path in to or ()]
    with located(names, address, workspace) as (folder, references):
        compared = reading.compare(*references, workspace=folder)
    typer.echo(compared)
    for path in paths:
        typer.echo(f"Wrote {compared.save(path)}.")


def list_sweeps(workspace: AnyWorkspace = None, address: Address = None) -> None:
    """List each version of each sweep, the one run most recently last."""
    from mcc_ray.cluster.jobs import remote
    from mcc_ray.results import loading
    from mcc_ray.workspace.record import current_owner

    if address is None:
        with remote.located([], None, workspace) as (folder, _):
            table = loading.list_sweeps(folder)
        advice = f"{folder} holds no sweep. Try: mcc-ray run quickstart"
    else:
        table = remote.list_sweeps(address, workspace)
        advice = "The cluster holds no sweep. Try: mcc-ray submit quickstart"
    if table.empty:
        typer.echo(advice)
        return
    times = (datetime.fromisoformat(time).astimezone() for time in table["updated"])
    columns = {
        "sweep": list(table["reference"]),
        "status": list(table["status"]),
        "owner": [owner or "-" for owner in table["owner"]],
        "last run": [f"{time:%Y-%m-%d %H:%M}" for time in times],
        **{name: [f"{count:,}" for count in table[name]] for name in ("points", "solves")},
        "varies": list(table["varies"]),
    }
    if address is None and set(table["owner"]) <= {"", current_owner()}:
        del columns["owner"]
    echo_table([list(columns), *zip(*columns.values(), strict=True)])


def ui(
    workspace: Workspace = DEFAULT_WORKSPACE,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="By default 5000, or the next one that is free."),
    ] = None,
    tracking_uri: Annotated[
        str | None,
        typer.Option(
            metavar="URL", help="Serve nothing. Update this MLflow server, and print its link."
        ),
    ] = None,
) -> None:
    """Serve MLflow's view of the workspace to a browser on this machine."""
    from mcc_ray.tracking.pages.ui import serve, update_server

    if tracking_uri is not None:
        typer.echo(update_server(workspace, tracking_uri))
        return

    def announce(url: str) -> None:
        typer.echo(f"Open {url} (Ctrl-C stops the server)")

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        serve(workspace, port=port, announce=announce)
