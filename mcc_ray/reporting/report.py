"""A sweep's self-contained HTML report."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import pandas as pd

from mcc_ray.patterns import Pattern, score
from mcc_ray.reporting.curves import split
from mcc_ray.reporting.drawing.styles import house_style, legible, render
from mcc_ray.reporting.figures import plot
from mcc_ray.reporting.labels import abridged, axis_title, describe, interval_text, value_text
from mcc_ray.reporting.pages import MOST_ROWS, grid, image, page
from mcc_ray.reporting.pattern_figures import patterns_figure
from mcc_ray.results.result import Result
from mcc_ray.sweep.axes import SETTINGS

_MOST_DRAWN_PATTERNS = 8
_MOST_SENTENCES = 5


def _setting_columns(table: pd.DataFrame, names: Sequence[str]) -> dict[str, Sequence[str]]:
    """Return these settings as text, under titles with their units."""
    return {axis_title(name): list(map(value_text, table[name].tolist())) for name in names}


def _intervals(table: pd.DataFrame, column: str, *, signed: bool = False) -> list[str]:
    """Return a column and its interval as text."""
    values = table[[column, f"{column}_low", f"{column}_high"]].to_numpy()
    return [interval_text(*row, signed=signed) for row in values]


def sweep_report(result: Result, figure_png: bytes) -> str:
    """Return a finished sweep's report."""
    record = result.record
    # The last value of an axis, such as the highest SNR, is often where patterns differ most.
    last = record.points[-1].settings
    typical = {name: last[name] for name in result.varying if last[name] is not None}
    by_shift = plot(result, x="shift", where=typical, title="")
    return page(
        "sweep.html",
        record=record,
        title=record.name,
        headline=_headline(result),
        figure=image(figure_png),
        ranking=_ranking(result),
        summary=_summary(result),
        by_shift=image(render(by_shift, "png")),
        by_shift_settings=describe(typical),
        patterns=_patterns(record.patterns),
        patterns_figure=_pattern_picture(record.patterns, last["k"]),
        settings={
            key: abridged(value, 40) if isinstance(value, list) else value_text(value)
            for key, value in record.definition.items()
            if value is not None
        },
    )


def _headline(result: Result) -> list[str]:
    """Return sentences that say who wins, and no more than the intervals allow."""
    outcomes = defaultdict(list)
    for settings, rows in split(result.ranking, result.varying):
        if len(rows) > 1:
            leaders = rows["pattern"][rows["rank"] == rows["rank"].min()]
            outcomes[tuple(sorted(leaders))].append(settings)
    ordered = sorted(outcomes.items(), key=lambda outcome: -len(outcome[1]))
    total = sum(map(len, outcomes.values()))
    sentences = []
    for leaders, wins in ordered[:_MOST_SENTENCES]:
        if len(leaders) > 1:
            claim = f"{abridged(leaders[:-1])} and {leaders[-1]} are tied for best"
        else:
            claim = f"{leaders[0]} is best"
        if len(result.varying) == 1:
            claim += f" for {describe({name: [win[name] for win in wins] for name in wins[0]})}"
        elif result.varying:
            claim += f" in {len(wins):,} of {total:,} settings"
        sentences.append(f"{claim}.")
    if others := sum(len(wins) for _, wins in ordered[_MOST_SENTENCES:]):
        sentences.append(f"The ranking below gives the other {others:,} of {total:,} settings.")
    return sentences


def _ranking(result: Result) -> dict[str, Any] | None:
    if result.differences.empty:
        return None
    table = result.ranking.head(MOST_ROWS)
    starts = {rows.index[0] for _, rows in split(table, SETTINGS[1:])}
    behind = _intervals(table, "behind_db", signed=True)
    columns = {
        **_setting_columns(table, result.varying),
        "Rank": table["rank"],
        "Pattern": table["pattern"],
        "NMSE (dB)": [f"{value:.2f}" for value in table["nmse_db"]],
        "Behind the first (dB)": ["" if i in starts else text for i, text in enumerate(behind)],
        "Verdict": table["verdict"],
        "Cannot be told from": table["tied_with"],
    }
    return grid(columns, len(result.ranking), starts=starts)


def _summary(result: Result) -> dict[str, Any]:
    table = result.summary.head(MOST_ROWS)
    columns = {
        **_setting_columns(table, ["pattern", *result.varying]),
        "Realizations": table["realizations"],
        "NMSE (dB)": _intervals(table, "nmse_db"),
        "Mean (dB)": [f"{value:.2f}" for value in table["mean_nmse_db"]],
        "Worst shift (dB)": [f"{value:.2f}" for value in table["worst_shift_nmse_db"]],
    }
    return grid(columns, len(result.summary))


def _patterns(entries: list[dict[str, Any]]) -> dict[str, Any]:
    rows = []
    for entry in entries[:MOST_ROWS]:
        design = entry["design"]
        origin = "" if design is None else "proven optimal" if design["proven"] else "best known"
        row = {"Pattern": entry["name"], "k": entry["k"]}
        if entry["subbands"] is None:
            row["Subbands"] = "a new permutation in each realization"
        else:
            scores = score(Pattern(entry["name"], entry["subbands"], base=0))
            row |= {"Coverage": scores.coverage, "Radius": scores.radius}
            row |= {"Triple lines": scores.triple_lines, "Subbands": value_text(entry["subbands"])}
            row["Most on a line"] = scores.most_on_a_line
            row["Remark"] = origin if scores.is_fair else "unfair: users collide"
        rows.append(row)
    heads = ["Pattern", "k", "Coverage", "Radius", "Triple lines", "Most on a line"]
    heads += ["Remark", "Subbands"]
    return grid({head: [row.get(head, "") for row in rows] for head in heads}, len(entries))


def _pattern_picture(entries: list[dict[str, Any]], k: int) -> dict[str, Any] | None:
    drawn = [e for e in entries if e["k"] == k and e["subbands"]][:_MOST_DRAWN_PATTERNS]
    patterns = tuple(Pattern(entry["name"], entry["subbands"], base=0) for entry in drawn)
    return image(_patterns_png(patterns)) if patterns else None


@lru_cache(maxsize=1)  # The sweeps of one study mostly share their patterns.
def _patterns_png(patterns: tuple[Pattern, ...]) -> bytes:
    with house_style(pattern.name for pattern in patterns):
        shown = [Pattern(legible(each.name), each.subbands, base=0) for each in patterns]
        return render(patterns_figure(shown), "png", dpi=130, tight=True)
