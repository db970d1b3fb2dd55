"""A sweep's result as the terminal shows it, after a run and for `show`."""

import shlex
import shutil
import textwrap
from collections.abc import Iterable
from pathlib import Path

import typer

from mcc_ray.cli.options import DEFAULT_WORKSPACE
from mcc_ray.cli.terminal import echo_table
from mcc_ray.results.gains import gains_over
from mcc_ray.results.intervals import interval_texts, with_ends
from mcc_ray.results.result import Result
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
        _echo_tally(result)
        typer.echo(f"\nThis sums up {len(result.ranking):,} points. To see each: {for_all}")


def echo_files(result: Result) -> None:
    """Print where the figure and the report are."""
    typer.echo(f"\nFigure: {result.figure_path}\nReport: {result.report_path}")
    if result.mlflow_url:
        typer.echo(f"MLflow: {result.mlflow_url}")


def echo_verdict(result: Result, notes: Iterable[str]) -> None:
    """Print these notes, and then the verdict."""
    remarks = [f"Note: {note}" for note in notes if note not in result.verdict]
    for sentences in filter(None, (remarks, result.verdict)):
        typer.echo()
        for sentence in sentences:
            _echo_wrapped(sentence)


def _echo_points(result: Result) -> None:
    metric, table = result.metric, result.standings
    settings = [*result.conditions, *result.record.rank_by]
    styles = {f"ideal_{metric.column}": f"z6.{metric.decimals}f"}
    styles |= {m.column: m.style for m in result.metrics if m is not metric and m.unit == "Mbit/s"}
    styles |= {"pilots_per_s": ",.0f", "rate_mbit_s": ",.0f"}
    styles |= {"cyclic_shifts": "d", "places_taken": ".0%"}
    extra = [name for name in styles if name in table]
    rows = [(*settings, "realizations", metric.column, "95% interval", *extra, "rank")]
    for row in table.to_dict("records"):
        value, low, high = (f"{row[n]:z6.{metric.decimals}f}" for n in with_ends(metric.column))
        tied = f" (tied with {row['tied_with']})" if row["tied_with"] else ""
        rank = f"{row['rank']}{tied if len(tied) < 60 else ' (tied with several)'}"
        rows.append(
            (
                *("-" if is_missing(row[name]) else value_text(row[name]) for name in settings),
                f"{row['realizations']:,}",
                value,
                f"{low} to {high}",
                *(format(row[name], styles[name]) for name in extra),
                row["why_unranked"] or rank,
            )
        )
    echo_table(rows)
    if (table["verdict"] != "unranked").any():
        noun = result.record.noun
        typer.echo()
        _echo_wrapped(
            f"{metric.titled(metric.label)}: {'lower' if metric.sign > 0 else 'higher'} is better. "
            f"{metric.method(result.some_shifts)} Every {noun} meets the same channels, so one can "
            "be clearly better where the intervals overlap. A rank is one more than the number "
            "that are clearly better."
        )


def _echo_tally(result: Result) -> None:
    metric, table = result.metric, result.tally.head(_MOST_ROWS)
    if table.empty:
        typer.echo("There is no ranking.")
        return
    behind = interval_texts(metric, table, f"behind_{metric.suffix}")
    columns = {
        result.record.noun: list(table["competitor"]),
        "ranked in": [f"{count:,}" for count in table["settings"]],
        "first in": [f"{count:,}" for count in table["first"]],
        "alone in": [f"{count:,}" for count in table["alone"]],
        f"average {metric.column}": [f"{v:z6.{metric.decimals}f}" for v in table[metric.column]],
        "behind the first row": ["-", *behind[1:]],
    }
    echo_table([list(columns), *zip(*columns.values(), strict=True)])
    if len(result.tally) > _MOST_ROWS:
        typer.echo(f"... and {len(result.tally) - _MOST_ROWS:,} more.")


def echo_gains(result: Result, versus: str) -> None:
    """Print each competitor's paired gain over one of them, at every setting."""
    metric, table = result.metric, gains_over(result, versus)
    table = table[[name != versus for name in result.entrants(table)]]
    table = table.sort_values("contest", kind="stable")
    settings = [*result.conditions, *result.record.rank_by]
    columns = {name: list(map(value_text, table[name].tolist())) for name in settings}
    columns[metric.titled(f"gain over {versus}")] = interval_texts(
        metric, table, "gain", signed=True
    )
    columns["verdict"] = list(
        table["verdict"].mask(table["verdict"] == "unranked", table["why_unranked"])
    )
    echo_table([list(columns), *zip(*columns.values(), strict=True)])
    typer.echo(f"\nA positive gain is a better {metric.label}. Brackets are 95% intervals.")


def _echo_wrapped(sentence: str) -> None:
    """Print a sentence. Only a terminal gets it in lines, so that a log can be searched."""
    if typer.get_text_stream("stdout").isatty():
        width = min(shutil.get_terminal_size().columns, 100)
        sentence = textwrap.fill(sentence, width, break_long_words=False, break_on_hyphens=False)
    typer.echo(sentence)
