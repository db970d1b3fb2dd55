"""The command that searches for a pattern."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mcc_ray.cli import options
from mcc_ray.errors import InputError, MccRayError
from mcc_ray.files import disk_advice, write_atomically

if TYPE_CHECKING:
    from mcc_ray.optimization.outcome import Optimized
    from mcc_ray.sweep.definition import Sweep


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
        try:
            write_atomically(path, stored[k].read_bytes())
        except OSError as error:
            raise MccRayError(f"{path}: {disk_advice(error)}") from None
        typer.echo(f"Wrote {path}", err=True)


def show_optimized(best: "Optimized") -> None:
    """Print the gains, the verdict, and where the files are."""
    from mcc_ray.cli.terminal import echo_table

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
    path = Path(text).expanduser()
    if path.suffix.casefold() not in (".json", ".csv"):
        raise InputError(
            f"--to: {text!r} must end in .json for the pattern or .csv for its schedule."
        )
    several = len(sweep.k) > 1
    targets = {k: path.with_stem(f"{path.stem}-k{k}") if several else path for k in sweep.k}
    read = {choice.file.resolve() for choice in sweep.patterns if choice.file}
    for target in targets.values():
        if target.is_dir():
            raise InputError(f"--to: {target} is a folder.")
        if target.resolve() in read:
            raise InputError(f"--to: {target} is one of the sweep's patterns. Choose another name.")
        if not (parent := next(p for p in target.absolute().parents if p.exists())).is_dir():
            raise InputError(f"--to: {parent} is a file, not a folder.")
    return targets
