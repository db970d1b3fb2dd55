"""The commands that search for a pattern and for an SRS configuration."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mcc_ray.cli import options
from mcc_ray.cli.sources import only_sweep
from mcc_ray.cli.terminal import echo_table
from mcc_ray.common.outputs import destination, write_file

if TYPE_CHECKING:
    from mcc_ray.optimization.outcome import Outcome
    from mcc_ray.sweep.definition import Sweep

_SUFFIXES = (".json", ".csv")


@options.with_run_options
def optimize(
    sweep: options.SweepSource,
    time_limit: options.SearchSeconds = None,
    evaluations: options.Evaluations = None,
    to: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="Copy the pattern to a .json, or its schedule to a .csv."
        ),
    ] = None,
    overrides: options.Overrides = None,
    **shared: Any,
) -> None:
    """Find the pattern that suits a sweep best, and judge it on fresh realizations."""
    loaded = only_sweep(sweep, overrides, shared["workspace"], "optimize")
    targets = {} if to is None else _targets(to, loaded)

    from mcc_ray.api import optimizing

    with _resumable():
        best = optimizing.optimize(
            loaded,
            time_limit_s=time_limit,
            evaluations=evaluations,
            **shared,
        )
    show_outcome(best)
    for k, path in targets.items():
        stored = best.schedule_paths if path.suffix.casefold() == ".csv" else best.pattern_paths
        typer.echo(f"Wrote {write_file(path, stored[k].read_bytes())}", err=True)


@options.with_run_options
def configure(
    sweep: options.SweepSource,
    resource_blocks: options.ResourceBlocks,
    max_pilots_per_s: options.MaxPilots = None,
    periods_ms: options.Periods = None,
    subcarrier_spacing_khz: options.Spacing = 30,
    release: options.Release = None,
    combs: options.Combs = None,
    no_hopping: options.NoHopping = False,
    time_limit: options.SearchSeconds = None,
    evaluations: options.Evaluations = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only tell the candidates and the time.")
    ] = False,
    to: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="Copy the choice to a .json or a MATLAB .m, or each user's settings to a .csv.",
        ),
    ] = None,
    overrides: options.Overrides = None,
    **shared: Any,
) -> None:
    """Find the best SRS configuration that NR can signal, and judge it on fresh realizations."""
    loaded = only_sweep(sweep, overrides, shared["workspace"], "configure")
    target = None if to is None else destination(to, (".json", ".m", ".csv"))
    limits: dict[str, Any] = {
        "resource_blocks": resource_blocks,
        "max_pilots_per_s": max_pilots_per_s,
        "periods_ms": periods_ms,
        "subcarrier_spacing_khz": subcarrier_spacing_khz,
        "release": release,
        "combs": combs,
        "hopping": not no_hopping,
    }
    budget: dict[str, Any] = {"time_limit_s": time_limit, "evaluations": evaluations}

    from mcc_ray.api import configuring

    if dry_run:
        typer.echo("\n".join(configuring.dry_run(loaded, limits, **budget, **shared)))
        return
    with _resumable():
        best = configuring.configure(loaded, **limits, **budget, **shared)
    show_outcome(best)
    if target:
        stored = best.paths[target.suffix.casefold()]
        typer.echo(f"Wrote {write_file(target, stored.read_bytes())}", err=True)


@contextmanager
def _resumable() -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        typer.echo("Stopped. Give the same command again to resume the search.", err=True)
        raise


def show_outcome(best: "Outcome") -> None:
    """Print the gains, the verdict, and where the files are."""
    from mcc_ray.cli.result_output import echo_ranking

    typer.echo(f"\n{best.result.reference}\n")
    metric, is_srs = best.result.metric, bool(best.result.record.configurations)
    if is_srs:
        echo_ranking(best.result, "mcc-ray show NAME --all")
        typer.echo(f"\nThe gains of {best.name}:\n")
    rows = [("k", "versus", metric.titled("gain"), "95% interval")]
    for k, verdict in best.verdicts.items():
        for gain in verdict.gains:
            name = gain.versus + (
                "" if gain.is_fair else f" (not {'allowed' if is_srs else 'fair'})"
            )
            value = f"{gain.value:+{metric.style}}"
            rows.append((str(k), name, value, verdict.interval_text(gain)))
    echo_table([row[is_srs:] for row in rows])
    typer.echo(f"\n{best}\n\nFigure: {best.figure_path}\nReport: {best.result.report_path}")
    if best.result.mlflow_url:
        typer.echo(f"MLflow: {best.result.mlflow_url}")


def _targets(text: str, sweep: "Sweep") -> dict[int, Path]:
    """Return the file for each k. Refuse now what could not be written after a long search."""
    read = [choice.file for choice in sweep.patterns if choice.file]
    if len(sweep.k) == 1:
        return {sweep.k[0]: destination(text, _SUFFIXES, read)}
    path = destination(text, _SUFFIXES)
    return {k: destination(path.with_stem(f"{path.stem}-k{k}"), _SUFFIXES, read) for k in sweep.k}
