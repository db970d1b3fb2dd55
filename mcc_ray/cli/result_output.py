"""A sweep's result as the terminal shows it, after a run and for `show`."""

import shlex
import shutil
import textwrap
from collections.abc import Iterable
from pathlib import Path

import typer

from mcc_ray.cli.options import DEFAULT_WORKSPACE
from mcc_ray.cli.terminal import echo_table
from mcc_ray.results.intervals import with_ends
from mcc_ray.results.result import Result
from mcc_ray.sweep.axes import SETTINGS
from mcc_ray.sweep.labels import is_missing, value_text

_MOST_ROWS = 60


def show_result(result: Result) -> None:
    """Print what a run ends with: the ranking, where the files are, and the verdict in words."""
    counts = f"{result.computed:,} solves computed, {result.reused:,} reused"
    typer.echo(f"\n{result.reference}: {counts}\n")
    command = ["mcc-ray", "show", result.reference, "--all"]
    if result.record.workspace != Path(DEFAULT_WORKSPACE).resolve():
        command += ["--workspace", str(result.record.workspace)]
    echo_ranking(result, shlex.join(command))
    echo_files(result)
    # The run began by printing the record's own notes.
    echo_verdict(result, [note for note in result.notes if note not in result.record.notes])


def echo_ranking(result: Result, for_all: str | None) -> None:
    """Print the ranking. A large one is summarized, if `for_all` says how to see all of it."""
    if for_all is None or len(result.ranking) <= _MOST_ROWS:
        _echo_points(result)
    else:
        _echo_entrants(result)
        typer.echo(f"\nThis sums up {len(result.ranking):,} points. To see each: {for_all}")


def echo_files(result: Result) -> None:
    """Print where the figure and the report are."""
    typer.echo(f"\nFigure: {result.figure_path}\nReport: {result.report_path}")


def echo_verdict(result: Result, notes: Iterable[str]) -> None:
    """Print these notes, and then the verdict."""
    remarks = [f"Note: {note}" for note in notes if note not in result.verdict]
    for sentences in filter(None, (remarks, result.verdict)):
        typer.echo()
        for sentence in sentences:
            _echo_wrapped(sentence)


def _echo_points(result: Result) -> None:
    metric, settings = result.metric, [*result.conditions, *result.record.rank_by]
    columns = ["realizations", *with_ends(metric.column)[1:]]
    styles = {f"ideal_{metric.column}": f"6.{metric.decimals}f"}
    styles |= {"pilots_per_s": ",.0f", "rate_mbit_s": ",.0f"}
    extra = [name for name in styles if name in result.summary]
    table = result.ranking.merge(result.summary[[*SETTINGS, *columns, *extra]], on=SETTINGS)
    rows = [(*settings, "realizations", metric.column, "95% interval", *extra, "rank")]
    for row in table.to_dict("records"):
        value, low, high = (
            f"{row[name]:6.{metric.decimals}f}" for name in with_ends(metric.column)
        )
        tied = f" (tied with {row['tied_with']})" if row["tied_with"] else ""
        rank = f"{row['rank']}{tied if len(tied) < 60 else ' (tied with several)'}"
        if row["verdict"] == "unranked":
            rank = "too few to rank" if row["recovered"] else "not recovered"
        rows.append(
            (
                *("-" if is_missing(row[name]) else value_text(row[name]) for name in settings),
                f"{row['realizations']:,}",
                value,
                f"{low} to {high}",
                *(format(row[name], styles[name]) for name in extra),
                rank,
            )
        )
    echo_table(rows)
    if (table["verdict"] != "unranked").any() and not result.differences.empty:
        typer.echo()
        _echo_wrapped(
            f"{'Lower' if metric.sign > 0 else 'Higher'} {metric.label} is better. A rank is one "
            "more than the number that are clearly better, realization by realization."
        )


def _echo_entrants(result: Result) -> None:
    """Print a row an entrant, over the settings at which it is ranked."""
    metric, table = result.metric, result.ranking
    table = table.assign(entrant=result.entrants(table))[table["verdict"] != "unranked"]
    if table.empty:
        typer.echo("There is no ranking.")
        return
    figures = table.groupby("entrant", sort=False)[metric.column].median()
    order = figures.sort_values(ascending=metric.sign > 0, kind="stable")
    noun = result.record.noun
    rows: list[tuple[str, ...]] = [
        (noun, f"median {metric.column}", "best in", "tied in", "worse in", "most behind")
    ]
    for entrant, figure in order.head(_MOST_ROWS).items():
        own = table[table["entrant"] == entrant]
        counts = (f"{(own['verdict'] == word).sum():,}" for word in ("best", "tied", "worse"))
        behind = metric.text(own[f"behind_{metric.suffix}"].max())
        rows.append((str(entrant), f"{figure:6.{metric.decimals}f}", *counts, behind))
    echo_table(rows)
    if len(order) > _MOST_ROWS:
        typer.echo(f"... and {len(order) - _MOST_ROWS:,} more.")


def _echo_wrapped(sentence: str) -> None:
    """Print a sentence. Only a terminal gets it in lines, so that a log can be searched."""
    if typer.get_text_stream("stdout").isatty():
        width = min(shutil.get_terminal_size().columns, 100)
        sentence = textwrap.fill(sentence, width, break_long_words=False, break_on_hyphens=False)
    typer.echo(sentence)
