"""A sweep's self-contained HTML report."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import pandas as pd

from mcc_ray.patterns import MAX_K, Pattern, score
from mcc_ray.reporting.drawing import users
from mcc_ray.reporting.drawing.styles import house_style, legible, render
from mcc_ray.reporting.figures import plot
from mcc_ray.reporting.pages import MOST_ROWS, grid, image, page
from mcc_ray.reporting.pattern_figures import patterns_figure
from mcc_ray.results.intervals import interval_texts
from mcc_ray.results.result import Result
from mcc_ray.simulation.metrics import Metric
from mcc_ray.sweep.labels import abridged, axis_title, describe, value_text

_MOST_DRAWN_PATTERNS = 8


def _setting_columns(table: pd.DataFrame, names: Sequence[str]) -> dict[str, Sequence[str]]:
    """Return these settings as text, under titles with their units."""
    return {axis_title(name): list(map(value_text, table[name].tolist())) for name in names}


def sweep_report(
    result: Result,
    figure_png: bytes,
    gain_png: bytes | None = None,
    of_users: Mapping[str, bytes] | None = None,
) -> str:
    """Return a sweep's report, around its main figure and those of the gains and the users."""
    record = result.record
    # The last value of an axis, such as the highest SNR, is often where patterns differ most.
    last = record.points[-1].settings
    typical = {name: last[name] for name in result.conditions if last[name] is not None}
    has_shifts = all(point.shifts == point.settings["k"] for point in record.points)
    has_shifts = has_shifts and not result.metric.statistic.is_pooled
    by_shift = has_shifts and plot(result, x="shift", where=typical, title="")
    return page(
        "sweep.html",
        record=record,
        title=record.title or record.name,
        metric=result.metric,
        noun=record.noun,
        verdict=result.verdict,
        notes=[note for note in result.notes if note not in result.verdict],
        figure=image(figure_png),
        gain=gain_png and image(gain_png),
        of_users={users.TITLES[x]: image(png) for x, png in (of_users or {}).items()},
        method=result.metric.method(result.some_shifts),
        tally=_tally(result),
        ranking=_ranking(result),
        summary=_summary(result),
        by_shift=by_shift and image(render(by_shift, "png")),
        by_shift_settings=describe(typical),
        patterns=_patterns(record.patterns),
        has_designs=any(entry["design"] for entry in record.patterns),
        patterns_figure=_pattern_picture(record.patterns, min(last["k"], MAX_K)),
        settings={
            key: abridged(value, 40) if isinstance(value, list) else value_text(value)
            for key, value in record.definition.items()
            if value is not None
        },
    )


def _tally(result: Result) -> dict[str, Any] | None:
    metric, table = result.metric, result.tally.head(MOST_ROWS)
    if not (table["settings"] > 1).any():
        return None
    behind = interval_texts(metric, table, f"behind_{metric.suffix}", signed=True)
    columns = {
        result.record.noun.capitalize(): table["competitor"],
        "Ranked in": table["settings"],
        "First in": table["first"],
        "Alone in": table["alone"],
        metric.titled(f"Average {metric.label}"): _figures(table[metric.column], metric),
        metric.titled("Behind the first row"): ["", *behind[1:]],
    }
    return grid(columns, len(result.tally))


def _ranking(result: Result) -> dict[str, Any] | None:
    if result.differences.empty:
        return None
    metric, table = result.metric, result.standings.head(MOST_ROWS)
    starts = set(table.drop_duplicates("contest").index)
    behind = pd.Series(interval_texts(metric, table, f"behind_{metric.suffix}", signed=True))
    ranked = table["verdict"] != "unranked"
    columns = {
        **_setting_columns(table, result.conditions),
        "Rank": table["rank"].astype(str).where(ranked, ""),
        **_setting_columns(table, result.record.rank_by),
        metric.titled(metric.label): _figures(table[metric.column], metric),
        metric.titled("Behind the first"): behind.where(ranked & ~table.index.isin(starts), ""),
        "Verdict": table["verdict"].where(ranked, table["why_unranked"]),
        "Cannot be told from": table["tied_with"],
    }
    return grid(columns, len(result.ranking), starts=starts)


def _summary(result: Result) -> dict[str, Any]:
    metric, table = result.metric, result.summary.head(MOST_ROWS)
    columns: dict[str, Any] = {
        **_setting_columns(table, [*result.record.rank_by, *result.conditions]),
        "Realizations": table["realizations"],
    }
    if (table["independent_realizations"] < table["realizations"]).any():
        columns["Independent"] = table["independent_realizations"]
    if "srs" in table:
        columns["Pilots a second"] = [f"{count:,.0f}" for count in table["pilots_per_s"]]
        columns["Band (MHz)"] = list(map(value_text, table["bandwidth_mhz"]))
    if "cyclic_shifts" in table:
        columns["Cyclic shifts"] = table["cyclic_shifts"]
        columns["Places taken"] = [f"{share:.0%}" for share in table["places_taken"]]
    if "rate_mbit_s" in table:
        columns["Rate (Mbit/s)"] = [f"{rate:,.0f}" for rate in table["rate_mbit_s"]]
    for each in reversed(result.metrics):
        columns[each.titled(each.label)] = interval_texts(each, table, each.column)
        if each is metric:
            for prefix in ("mean", "worst_shift", "ideal"):
                if f"{prefix}_{each.column}" in table:
                    title = each.titled(prefix.replace("_", " "))
                    columns[title] = _figures(table[f"{prefix}_{each.column}"], each)
    return grid(columns, len(result.summary))


def _figures(column: pd.Series, metric: Metric) -> list[str]:
    return [f"{value:{metric.style}}" for value in column]


def _patterns(entries: list[dict[str, Any]]) -> dict[str, Any]:
    rows = []
    for entry in entries[:MOST_ROWS]:
        row = {"Pattern": entry["name"], "k": entry["k"]}
        if entry["subbands"] is None:
            row["Subbands"] = "a new permutation in each realization"
        elif "srs" in entry:  # The scores take long at its k, and say nothing across different k.
            row["Subbands"] = value_text(entry["subbands"])
        else:
            scores = score(Pattern(entry["name"], entry["subbands"], base=0))
            row |= {"Coverage": scores.coverage, "Radius": scores.radius}
            row |= {"Triple lines": scores.triple_lines, "Subbands": value_text(entry["subbands"])}
            row["Most on a line"] = scores.most_on_a_line
            row["Remark"] = _origin(entry["design"]) if scores.is_fair else "unfair: users collide"
        rows.append(row)
    heads = ["Pattern", "k", "Coverage", "Radius", "Triple lines", "Most on a line"]
    heads += ["Remark", "Subbands"]
    heads = [head for head in heads if any(head in row for row in rows)]
    return grid({head: [row.get(head, "") for row in rows] for head in heads}, len(entries))


def _origin(design: dict[str, Any] | None) -> str:
    """Return what is known of a design, with the rules under which that holds."""
    if design is None:
        return ""
    rules, limits = design["rules"], []
    if rules["radius"] is not None:
        limits.append(f"a radius of at most {rules['radius']}")
    if design["budget"] is not None:
        limits.append(f"at most {design['budget']} triple lines")
    if rules["most_on_a_line"] is not None:
        limits.append(f"at most {rules['most_on_a_line']} pilots on a line")
    if not rules["symmetric_allowed"]:
        limits.append("no pilot midway between two others")
    aim = "fewest triple lines" if design["kind"] == "collinearity" else "lowest coverage score"
    among = f"with {', '.join(limits)}" if limits else "of all fair patterns"
    return f"{'proven optimal' if design['proven'] else 'best known'}: the {aim} {among}"


def _pattern_picture(entries: list[dict[str, Any]], k: int) -> dict[str, Any] | None:
    drawn = [e for e in entries if e["k"] == k and e["subbands"]][:_MOST_DRAWN_PATTERNS]
    patterns = tuple(Pattern(entry["name"], entry["subbands"], base=0) for entry in drawn)
    return image(_patterns_png(patterns)) if patterns else None


@lru_cache(maxsize=1)  # The sweeps of one study mostly share their patterns.
def _patterns_png(patterns: tuple[Pattern, ...]) -> bytes:
    with house_style(pattern.name for pattern in patterns):
        shown = [Pattern(legible(each.name), each.subbands, base=0) for each in patterns]
        return render(patterns_figure(shown), "png", dpi=130, tight=True)
