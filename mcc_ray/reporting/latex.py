"""A sweep's figures as a LaTeX table: competitors against the axis that varies."""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from mcc_ray.common.errors import InputError
from mcc_ray.reporting.curves import abscissa, fixed_settings, informed_remarks, is_scale, split
from mcc_ray.results.intervals import interval_texts
from mcc_ray.results.result import Result
from mcc_ray.sweep.labels import axis_title, value_text
from mcc_ray.version import __version__

_LINES_A_PAGE, _MOST_POINTS = 50, 500
_MOST_COLUMNS = 7
# The letters that fit into 3.5 inches at \footnotesize, with two more for each column.
_LETTERS_A_COLUMN = 68
_COMMANDS = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    **{character: f"{{{character}}}" for character in "[]*-`'!?"},  # No option, and no ligature.
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
}
# What pdfLaTeX sets without a package: these, and Latin letters with these accents.
_SYMBOLS = "ßæÆøØłŁœŒı°±µ×–—"
_ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"


def escaped(text: str) -> str:
    """Return LaTeX that prints the text, with a code such as [U+5BFC] for what its fonts lack."""

    def one(character: str) -> str:
        marks = unicodedata.normalize("NFD", character)[1:]
        is_latin = ord(character) < 0x180 and marks and marks in _ACCENTS
        if (character.isascii() and character.isprintable()) or is_latin or character in _SYMBOLS:
            return _COMMANDS.get(character, character)
        return f"{{[U+{ord(character):04X}]}}"

    return "".join(map(one, unicodedata.normalize("NFC", text)))


def _number(text: str) -> str:
    return text.replace("-", "$-$")


class _Tabular(NamedTuple):
    """The LaTeX of one `tabular`: its kinds of column, its head, and its groups of lines."""

    columns: str
    head: list[str]
    groups: list[list[str]]
    letters: int


def latex_table(result: Result) -> str:
    """Return floats for the package booktabs, with a row for each competitor.

    The columns are the values of one swept axis. Further axes give further groups of rows.

    Raises:
        InputError: There are too many points for a paper.
    """
    record, table = result.record, result.standings
    if len(record.points) > _MOST_POINTS:
        raise InputError(
            f"A .tex file holds up to {_MOST_POINTS} points, and {result.reference} has "
            f"{len(record.points):,}. Export to .csv, or run a smaller sweep, which reuses these "
            "results."
        )
    x = abscissa(table, result.conditions)
    if x is None:
        tabulars = [_ranked(result, table)]
    else:
        table = table.sort_values("point", kind="stable")
        values = list(dict.fromkeys(map(value_text, table[x].tolist())))
        each = math.ceil(len(values) / math.ceil(len(values) / _MOST_COLUMNS))
        blocks = (values[first : first + each] for first in range(0, len(values), each))
        tabulars = [_crossed(result, table, x, block) for block in blocks]
    # Not the name, since a line break in it would end the comment.
    lines = [f"% From mcc-ray {__version__}, sweep {record.id}. It needs \\usepackage{{booktabs}}."]
    heading = [f"\\caption{{{_caption(result, table)}}}", f"\\label{{tab:{_label(record.name)}}}"]
    for tabular in tabulars:
        kind = "table*" if tabular.letters > _LETTERS_A_COLUMN else "table"
        for body in _pages(tabular.groups):
            lines += [
                f"\\begin{{{kind}}}[tp]",
                r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
                *heading,
                f"\\begin{{tabular}}{{@{{}}{tabular.columns}@{{}}}}",
                *(r"\toprule", *tabular.head, r"\midrule", *body, r"\bottomrule"),
                f"\\end{{tabular}}\n\\end{{{kind}}}",
            ]
            heading = [r"\caption{Continued.}"]
    return "\n".join([*lines, ""])


def _label(name: str) -> str:
    """Return a name's letters and digits, so that a reference survives more realizations."""
    spelled = (c if c.isascii() or not c.isalnum() else f"u{ord(c):x}" for c in name.lower())
    return re.sub(r"[^a-z0-9]+", "-", "".join(spelled)).strip("-") or "sweep"


def _ranked(result: Result, table: pd.DataFrame) -> _Tabular:
    """Return the one ranking of a sweep in which nothing else varies, the best first."""
    metric, names = result.metric, result.record.rank_by
    columns = {metric.titled(metric.label): interval_texts(metric, table, metric.column)}
    is_behind = (table["verdict"] != "unranked") & (table.index > 0)
    if is_behind.any():
        behind = pd.Series(interval_texts(metric, table, f"behind_{metric.suffix}"))
        columns["Behind the first"] = behind.where(is_behind, "").tolist()
    lines = []
    for row, *texts in zip(table.to_dict("records"), *columns.values(), strict=True):
        named = [_marked(cell, row) for cell in _setting_cells(table, row, names)]
        lines.append(_line([*named, *map(_number, texts)]))
    titles = [*(_title(result, name) for name in names), *columns]
    letters = _letters(result, table, names)
    letters += sum(2 + max(map(len, [title, *texts])) for title, texts in columns.items())
    kinds = "l" * len(names) + "r" * len(columns)
    return _Tabular(kinds, [_line(list(map(escaped, titles)))], [lines], letters)


def _crossed(result: Result, table: pd.DataFrame, x: str, values: list[str]) -> _Tabular:
    """Return the figures at these values of `x`, each above its interval."""
    metric = result.metric
    texts = [text.split(" ", 1) for text in interval_texts(metric, table, metric.column)]
    table = table.assign(column=list(map(value_text, table[x].tolist())), texts=texts)
    others = [name for name in result.conditions if name != x]
    names = [*others, *result.record.rank_by]
    groups: list[list[str]] = []
    for _, group in split(table[table["column"].isin(values)], others):
        groups.append([])
        for chosen, rows in split(group, names):
            figures, intervals = dict.fromkeys(values, ""), dict.fromkeys(values, "")
            for row in rows.to_dict("records"):
                figure, interval = map(_number, row["texts"])
                figures[row["column"]] = _marked(figure, row)
                intervals[row["column"]] = f"{{\\scriptsize {interval}}}"
            above = _line([*_setting_cells(table, chosen, names), *figures.values()])
            groups[-1].append(f"{above}\n{_line([*[''] * len(names), *intervals.values()])}")
    span = f"{len(names) + 1}-{len(names) + len(values)}"
    write = _number if is_scale(table[x]) else escaped
    head = [
        _line(
            [
                *[""] * len(names),
                f"\\multicolumn{{{len(values)}}}{{c}}{{{escaped(_title(result, x))}}}",
            ]
        ),
        f"\\cmidrule(l){{{span}}}",
        _line([*(escaped(_title(result, name)) for name in names), *map(write, values)]),
    ]
    widest = max(len(interval) for _, interval in texts)
    letters = _letters(result, table, names) + sum(2 + max(widest, len(v)) for v in values)
    return _Tabular("l" * len(names) + "c" * len(values), head, groups, letters)


def _pages(groups: list[list[str]]) -> list[list[str]]:
    """Return the lines of each float, with space between groups."""
    rows = [(place == 0, row) for group in groups for place, row in enumerate(group)]
    lines = sum(1 + row.count("\n") for _, row in rows)
    each = math.ceil(len(rows) / math.ceil(lines / _LINES_A_PAGE))
    pages = []
    for first in range(0, len(rows), each):
        pages.append([rows[first][1]])
        for is_new, row in rows[first + 1 : first + each]:
            pages[-1] += [r"\addlinespace", row] if is_new else [row]
    return pages


def _line(cells: Sequence[str]) -> str:
    return f"{' & '.join(cells)} \\\\"


def _marked(cell: str, row: dict[Any, Any]) -> str:
    if row["verdict"] in ("best", "tied"):
        return f"\\textbf{{{cell}}}"
    return cell if row["recovered"] else rf"{cell}$^\dagger$"


def _title(result: Result, setting: str) -> str:
    if setting == "pattern" and result.record.configurations:
        return "Configuration"
    if setting == "snr_db" and "downlink_snr_db" in result.metric.axes:
        return f"Uplink {axis_title(setting)}"
    return axis_title(setting)


def _setting_cells(table: pd.DataFrame, row: dict[Any, Any], names: Sequence[str]) -> list[str]:
    return [(_number if is_scale(table[n]) else escaped)(value_text(row[n])) for n in names]


def _letters(result: Result, table: pd.DataFrame, names: Sequence[str]) -> int:
    columns = ([_title(result, n), *map(value_text, table[n].tolist())] for n in names)
    return sum(2 + max(map(len, texts)) for texts in columns)


def _caption(result: Result, table: pd.DataFrame) -> str:
    record, counts = result.record, table["realizations"]
    over = " to ".join(dict.fromkeys([f"{counts.min():,}", f"{counts.max():,}"]))
    sentences = [(record.title or record.name).rstrip(".")]
    if result.partial:
        sentences.append("Partial result: the sweep is not finished")
    merit = result.metric.titled(result.metric.merit_label(result.some_shifts))
    sentences.append(fixed_settings(table, result))
    sentences += [remark.rstrip(".") for remark in informed_remarks(table)]
    over += " realization" if over == "1" else " realizations"
    sentences.append(f"{merit} over {over}, with 95% intervals")
    if table["verdict"].isin(["best", "tied"]).any():
        sentences.append(f"Bold marks the best {record.noun}, or those tied for best")
    caption = escaped("".join(f"{sentence}. " for sentence in sentences if sentence)).strip()
    if not table["recovered"].all():
        caption += rf" $^\dagger$No {record.noun} recovers the channel."
    return caption
