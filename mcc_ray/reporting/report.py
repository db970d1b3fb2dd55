"""Self-contained HTML pages: a sweep's report, and a comparison's."""

import base64
import struct
from collections import Counter
from collections.abc import Sequence
from typing import Any

import jinja2
import pandas as pd

from mcc_ray.reporting.curves import split
from mcc_ray.reporting.figures import plot
from mcc_ray.reporting.labels import abridged, axis_title, describe, interval_text, value_text
from mcc_ray.reporting.styles import render
from mcc_ray.sweep.record import SETTINGS
from mcc_ray.sweep.result import Result

MOST_ROWS = 400
_MOST_DRAWN_PATTERNS = 12
_DPI = 200

_PAGES = jinja2.Environment(
    loader=jinja2.PackageLoader("mcc_ray.reporting"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def page(template: str, **content: Any) -> str:
    """Fill in a template. Every text is escaped."""
    return _PAGES.get_template(template).render(**content)


def image(png: bytes) -> dict[str, Any]:
    """Return what the templates need to embed a picture, at the size of the text around it."""
    (pixels,) = struct.unpack(">I", png[16:20])
    return {"data": base64.b64encode(png).decode(), "width": round(pixels * 112 / _DPI)}


def grid(columns: dict[str, Any] | pd.DataFrame, total: int, **options: Any) -> dict[str, Any]:
    """Return what the templates need to show the first rows of a table of `total` rows."""
    rows = list(zip(*(columns[head] for head in columns), strict=True))
    return {"heads": list(columns), "rows": rows, "total": total, "starts": (), **options}


def setting_columns(table: pd.DataFrame, names: Sequence[str]) -> dict[str, Sequence[str]]:
    """Return these settings as text, under titles with their units."""
    return {axis_title(name): list(map(value_text, table[name].tolist())) for name in names}


def intervals(table: pd.DataFrame, column: str, *, signed: bool = False) -> list[str]:
    """Return a column and its interval as text."""
    values = table[[column, f"{column}_low", f"{column}_high"]].to_numpy()
    return [interval_text(*row, signed=signed) for row in values]


def sweep_report(result: Result, figure_png: bytes) -> str:
    """Return a finished sweep's report."""
    record = result.record
    first = {name: record.points[0].settings[name] for name in result.varying}
    # The last value of an axis, such as the highest SNR, is where patterns differ most.
    typical = {name: record.points[-1].settings[name] for name in first}
    typical = {name: value for name, value in typical.items() if value is not None}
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
        **_patterns(record.patterns),
        settings={
            key: abridged(value, 40) if isinstance(value, list) else value_text(value)
            for key, value in record.definition.items()
            if value is not None
        },
    )


def _headline(result: Result) -> list[str]:
    """Return sentences that say who wins, and no more than the intervals allow."""
    contests = [rows for _, rows in split(result.ranking, SETTINGS[1:]) if len(rows) > 1]
    outcomes = Counter(tuple(sorted(rows["pattern"][rows["rank"] == 1])) for rows in contests)
    sentences = []
    for leaders, count in outcomes.most_common(4):
        names = f"{abridged(leaders[:-1])} and {leaders[-1]}" if len(leaders) > 1 else leaders[0]
        claim = f"{names} {'are tied for best' if len(leaders) > 1 else 'is best'}"
        share = f" in {count:,} of {len(contests):,} settings" if len(contests) > 1 else ""
        sentences.append(f"{claim}{share}.")
    if others := sum(count for _, count in outcomes.most_common()[4:]):
        sentences.append(f"Other outcomes: {others:,} of {len(contests):,} settings.")
    return sentences


def _ranking(result: Result) -> dict[str, Any] | None:
    if result.differences.empty:
        return None
    table = result.ranking.head(MOST_ROWS)
    starts = {rows.index[0] for _, rows in split(table, SETTINGS[1:])}
    behind = intervals(table, "behind_db", signed=True)
    columns = {
        **setting_columns(table, result.varying),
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
        **setting_columns(table, ["pattern", *result.varying]),
        "Realizations": table["realizations"],
        "NMSE (dB)": intervals(table, "nmse_db"),
        "Mean (dB)": [f"{value:.2f}" for value in table["mean_nmse_db"]],
        "Worst shift (dB)": [f"{value:.2f}" for value in table["worst_shift_nmse_db"]],
    }
    return grid(columns, len(result.summary))


def _patterns(entries: list[dict[str, Any]]) -> dict[str, Any]:
    shown = entries[:MOST_ROWS]
    columns = {
        "Pattern": [entry["name"] for entry in shown],
        "k": [entry["k"] for entry in shown],
        "Subbands": [value_text(entry["subbands"] or "new in each realization") for entry in shown],
    }
    return {"patterns": grid(columns, len(entries)), "patterns_figure": None}
