"""The command that searches for a pattern."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mcc_ray.cli import options
from mcc_ray.cli.terminal import echo_table
from mcc_ray.errors import InputError
from mcc_ray.outputs import destination, write_file

if TYPE_CHECKING:
    from mcc_ray.optimization.outcome import Optimized
    from mcc_ray.sweep.definition import Sweep

_SUFFIXES = (".json", ".csv")


def optimize(
    sweep: Annotated[
        str, typer.Argument(help="A bundled name such as quickstart, or a .toml or .py file.")
    ],
    time_limit: Annotated[
        float | None, typer.Option(metavar="S", help="Seconds for the search; 60 by default.")
    ] = None,
    evaluations: Annotated[
        int | None,
        typer.Option(metavar="N", help="A budget in place of the time limit; it repeats exactly."),
    ] = None,
    to: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="Copy the pattern to a .json, or its schedule to a .csv."
        ),
    ] = None,
    workspace: options.Workspace = options.DEFAULT_WORKSPACE,
    cpus: options.Cpus = None,
    address: options.RayAddress = None,
    tracking_uri: options.TrackingUri = None,
    experiment: options.Experiment = None,
    overrides: options.Overrides = None,
    recompute: options.Recompute = False,
) -> None:
    """Find the pattern that suits a sweep best, and judge it on fresh realizations."""
    from mcc_ray.sweep.loading import load_sweeps

    sweeps = load_sweeps(sweep, overrides or ())
    if len(sweeps) > 1:
        names = ", ".join(each.name for each in sweeps)
        raise InputError(f"{sweep}: holds several sweeps ({names}), and optimize takes one.")
    targets = {} if to is None else _targets(to, sweeps[0])

    from mcc_ray import optimizer

    try:
        best = optimizer.optimize(
            sweeps[0],
            workspace,
            time_limit_s=time_limit,
            evaluations=evaluations,
            cpus=cpus,
            address=address,
            tracking_uri=tracking_uri,
            experiment=experiment,
            recompute=recompute,
        )
    except (KeyboardInterrupt, SystemExit):
        typer.echo("Stopped. Give the same command again to resume the search.", err=True)
        raise
    show_optimized(best)
    for k, path in targets.items():
        stored = best.schedule_paths if path.suffix.casefold() == ".csv" else best.pattern_paths
        typer.echo(f"Wrote {write_file(path, stored[k].read_bytes())}", err=True)


def show_optimized(best: "Optimized") -> None:
    """Print the gains, the verdict, and where the files are."""
    metric = best.result.metric
    rows = [("k", "versus", metric.titled("gain"), "95% interval")]
    for k, verdict in best.verdicts.items():
        for gain in verdict.gains:
            name = gain.versus + ("" if gain.is_fair else " (not fair)")
            value = f"{gain.value:+.{metric.decimals}f}"
            rows.append((str(k), name, value, verdict.interval_text(gain)))
    typer.echo(f"\n{best.result.reference}\n")
    echo_table(rows)
    typer.echo(f"\n{best}\n\nFigure: {best.figure_path}\nReport: {best.result.report_path}")


def _targets(text: str, sweep: "Sweep") -> dict[int, Path]:
    """Return the file for each k. Refuse now what could not be written after a long search."""
    read = [choice.file for choice in sweep.patterns if choice.file]
    if len(sweep.k) == 1:
        return {sweep.k[0]: destination(text, _SUFFIXES, read)}
    path = destination(text, _SUFFIXES)
    return {k: destination(path.with_stem(f"{path.stem}-k{k}"), _SUFFIXES, read) for k in sweep.k}
