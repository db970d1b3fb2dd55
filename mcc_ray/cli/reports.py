"""The commands that show, compare and export what a workspace holds."""

import signal
import tempfile
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

_DEFAULT_WORKSPACE = "mcc-workspace"
Workspace = Annotated[str, typer.Option(metavar="DIR", help="The folder that holds the results.")]


def export(
    name: Annotated[str, typer.Argument(help="A sweep's name, or NAME@ID for one version.")],
    to: Annotated[str, typer.Option(metavar="FILE", help="A .csv, .parquet or .mat file.")],
    samples: Annotated[
        bool, typer.Option("--samples", help="Write a row for each solve, not for each point.")
    ] = False,
    workspace: Annotated[
        str | None,
        typer.Option(
            metavar="DIR",
            help=f"By default {_DEFAULT_WORKSPACE}, or with --address the head's own.",
        ),
    ] = None,
    address: Annotated[
        str | None, typer.Option(metavar="URL", help="Fetch the results from this Jobs server.")
    ] = None,
) -> None:
    """Write a sweep's results to a file."""
    from mcc_ray.reporting import export as exporting
    from mcc_ray.results.result import load

    exporting.destination(to, exporting.TABLE_SUFFIXES)
    if address is None:
        result = load(name, workspace or _DEFAULT_WORKSPACE)
    else:
        from mcc_ray.cluster.jobs.lifecycle import fetch

        with tempfile.TemporaryDirectory(prefix="mcc-ray-") as folder:
            fetch(name, address=address, into=Path(folder), workspace=workspace)
            result = load(name, folder)
    path = exporting.export(result, to, samples=samples)
    rows = result.record.solves if samples else len(result.record.points)
    typer.echo(f"Wrote {path}: {rows:,} {'row' if rows == 1 else 'rows'} of {result.reference}.")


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
    workspace: Workspace = _DEFAULT_WORKSPACE,
) -> None:
    """Show which settings differ between sweeps, and how their common points differ."""
    from mcc_ray.reporting import comparison
    from mcc_ray.reporting.export import destination

    paths = [destination(path, comparison.SUFFIXES) for path in to or ()]
    compared = comparison.compare(*names, workspace=workspace)
    typer.echo(compared)
    for path in paths:
        typer.echo(f"Wrote {compared.save(path)}.")


def list_sweeps(workspace: Workspace = _DEFAULT_WORKSPACE) -> None:
    """List each version of each sweep, the one run most recently last."""
    from mcc_ray.cli.terminal import echo_table
    from mcc_ray.results.record import list_records
    from mcc_ray.results.workspace import open_workspace
    from mcc_ray.sweep.axes import AXES

    rows = [("sweep", "status", "last run", "points", "solves", "varies")]
    for record in list_records(workspace):
        varies = [a for a in AXES if len({p.settings[a] for p in record.points} - {None}) > 1]
        rows.append(
            (
                record.reference,
                record.current_status(),
                f"{datetime.fromisoformat(record.updated).astimezone():%Y-%m-%d %H:%M}",
                f"{len(record.points):,}",
                f"{record.solves:,}",
                ", ".join(varies),
            )
        )
    if len(rows) == 1:
        typer.echo(f"{open_workspace(workspace)} holds no sweep. Try: mcc-ray run quickstart")
        return
    echo_table(rows)


def ui(
    workspace: Workspace = _DEFAULT_WORKSPACE,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="By default 5000, or the next one that is free."),
    ] = None,
) -> None:
    """Serve MLflow's view of the workspace to a browser on this machine."""
    from mcc_ray.tracking.ui import serve

    def announce(url: str) -> None:
        typer.echo(f"Open {url} (Ctrl-C stops the server)")

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        serve(workspace, port=port, announce=announce)
