"""The command that runs sweeps."""

import glob
from datetime import timedelta
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mcc_ray.cli import options
from mcc_ray.cli.sources import sweeps_of
from mcc_ray.cli.terminal import echo_table

if TYPE_CHECKING:
    from mcc_ray.cluster.forecast import Forecast


def sweep_names(incomplete: str) -> list[str]:
    """Return the bundled names and the sweep files that a shell may complete a word to."""
    from mcc_ray.sweep.loading import bundled_sweeps

    paths = glob.glob(f"{glob.escape(incomplete)}*")  # noqa: PTH207 (keeps the spelling as typed)
    files = [path for path in paths if path.endswith((".toml", ".py"))]
    return [name for name in (*sorted(files), *bundled_sweeps()) if name.startswith(incomplete)]


@options.with_run_options
def run(
    sweep: Annotated[
        str | None,
        typer.Argument(
            help="A .toml or .py file, a stored sweep, or a bundled name. Omit it to list those.",
            autocompletion=sweep_names,
        ),
    ] = None,
    overrides: options.Overrides = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show what would be computed, and at what cost.")
    ] = False,
    **shared: Any,
) -> None:
    """Run a sweep, or resume or extend it: only what is not stored yet is computed."""
    if sweep is None:
        _show_bundled()
        return
    sweeps = sweeps_of(sweep, overrides, shared["workspace"])

    from mcc_ray.api import running
    from mcc_ray.cli.result_output import show_result

    if dry_run:
        used = {name: shared[name] for name in ("workspace", "cpus", "recompute")}
        for forecast in running.dry_run(sweeps, **used):
            _show_forecast(forecast)
        return
    try:
        running.run_all(
            sweeps,
            on_result=show_result,
            **shared,
        )
    except (KeyboardInterrupt, SystemExit):
        typer.echo("Stopped. What was finished is kept: run it again to resume.", err=True)
        raise


def _show_bundled() -> None:
    from mcc_ray.sweep.loading import bundled_descriptions

    typer.echo("These sweeps come with mcc-ray:\n")
    echo_table([(f"  {name}", line) for name, line in bundled_descriptions().items()])
    typer.echo(
        "\nRun one with `mcc-ray run NAME`, or start your own with `mcc-ray init mine.toml`."
    )


def _show_forecast(forecast: "Forecast") -> None:
    solves = f"{forecast.solves:,}"
    if forecast.most_solves > forecast.solves:
        solves += f" (up to {forecast.most_solves:,} for precision_db)"
    time = "unknown, since a trial did not finish"
    if forecast.seconds is not None:
        cores = f"{forecast.cpus} {'core' if forecast.cpus == 1 else 'cores'}"
        time = f"about {timedelta(seconds=round(forecast.seconds))} on {cores} like this machine's"
    typer.echo(forecast.name)
    echo_table(
        [
            ("  points", f"{forecast.points:,}"),
            ("  solves", solves),
            ("  stored", f"{forecast.stored:,}"),
            ("  to compute", f"{forecast.to_compute:,}"),
            ("  patterns to solve", ", ".join(forecast.unsolved_patterns) or "none"),
            ("  time", time),
            *(("  trial", failure) for failure in forecast.failures),
            ("  memory", f"about {forecast.memory_bytes / 1e9:,.1f} GB"),
            ("  disk", f"about {forecast.disk_bytes / 1e6:,.0f} MB more"),
            *(("  note", note) for note in forecast.notes),
        ]
    )
