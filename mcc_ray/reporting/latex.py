"""A sweep's ranking as a LaTeX table."""

import math
import unicodedata

import pandas as pd

from mcc_ray.common.errors import InputError
from mcc_ray.reporting.curves import fixed_settings, is_scale
from mcc_ray.results.intervals import interval_texts, with_ends
from mcc_ray.results.result import Result
from mcc_ray.sweep.axes import SETTINGS
from mcc_ray.sweep.labels import axis_title, value_text
from mcc_ray.version import __version__

_ROWS_A_PAGE, _MOST_ROWS = 50, 500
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
_SYMBOLS = "ßæÆøØłŁœŒ°±µ×–—"
_ACCENTS = "\u0300\u0301\u0302\u0303\u0307\u0308\u030a\u030b\u030c\u0327"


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


def latex_table(result: Result) -> str:
    """Return floats for the package booktabs, with a row for each point and the best first.

    Raises:
        InputError: There are too many points for a paper.
    """
    points = len(result.record.points)
    if points > _MOST_ROWS:
        raise InputError(
            f"A .tex file holds up to {_MOST_ROWS} points, and {result.reference} has {points:,}. "
            "Export to .csv, or run a smaller sweep, which reuses these results."
        )
    metric, record = result.metric, result.record
    ends = ["realizations", *with_ends(metric.column)[1:]]
    table = result.ranking.merge(result.summary[[*SETTINGS, *ends]], on=SETTINGS)
    starts = ~table.duplicated(result.conditions) if result.conditions else table.index == 0
    table["starts"] = starts
    columns = {
        axis_title("configuration" if name == "pattern" and record.configurations else name): [
            value_text(value) for value in table[name].tolist()
        ]
        for name in (*result.conditions, *record.rank_by)
    }
    words = len(columns)
    if table["realizations"].nunique() > 1:
        columns["Realizations"] = list(map(str, table["realizations"]))
    columns[metric.titled(metric.label)] = interval_texts(metric, table, metric.column)
    ranked = (table["verdict"] != "unranked") & ~table["starts"]
    if ranked.any():
        behind = pd.Series(interval_texts(metric, table, f"behind_{metric.suffix}"))
        columns["Behind the first"] = behind.where(ranked, "").tolist()

    is_text = [not is_scale(table[name]) for name in (*result.conditions, *record.rank_by)]
    writers = [escaped if text else _number for text in is_text]
    writers += [_number] * (len(columns) - words)
    rows = []
    for row, texts in zip(table.itertuples(), zip(*columns.values(), strict=True), strict=True):
        cells = [f(text) for f, text in zip(writers, texts, strict=True)]
        if row.verdict in ("best", "tied") and not result.differences.empty:
            named = slice(len(result.conditions), words)
            cells[named] = [f"\\textbf{{{cell}}}" for cell in cells[named]]
        cells[words - 1] += "" if row.recovered else r"$^\dagger$"
        rows.append((bool(row.starts), f"{' & '.join(cells)} \\\\"))

    letters = sum(2 + max(map(len, [title, *texts])) for title, texts in columns.items())
    kind = "table*" if letters > _LETTERS_A_COLUMN else "table"
    heading = [f"\\caption{{{_caption(result, table)}}}", f"\\label{{tab:{record.id}}}"]
    # Not the name, since a line break in it would end the comment.
    lines = [f"% From mcc-ray {__version__}, sweep {record.id}. It needs \\usepackage{{booktabs}}."]
    each = math.ceil(len(rows) / math.ceil(len(rows) / _ROWS_A_PAGE))
    for first in range(0, len(rows), each):
        lines += [
            f"\\begin{{{kind}}}[tp]",
            r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
            *([r"\caption{Continued.}"] if first else heading),
            f"\\begin{{tabular}}{{@{{}}{'l' * words}{'r' * (len(columns) - words)}@{{}}}}",
            f"\\toprule\n{' & '.join(map(escaped, columns))} \\\\\n\\midrule",
            rows[first][1],
            *(
                f"\\addlinespace\n{row}" if new else row
                for new, row in rows[first + 1 : first + each]
            ),
            f"\\bottomrule\n\\end{{tabular}}\n\\end{{{kind}}}",
        ]
    return "\n".join([*lines, ""])


def _caption(result: Result, table: pd.DataFrame) -> str:
    record, counts = result.record, table["realizations"].unique()
    over = f"{counts[0]:,} realizations" if len(counts) == 1 else "realizations"
    sentences = [(record.title or record.name).rstrip(".")]
    if result.partial:
        sentences.append("Partial result: the sweep is not finished")
    merit = result.metric.merit_label
    sentences.append(fixed_settings(table, result))
    sentences.append(f"{merit[0].upper()}{merit[1:]} over {over}, with 95% intervals")
    if table["verdict"].isin(["best", "tied"]).any() and not result.differences.empty:
        sentences.append(f"Bold marks the best {record.noun}, or those tied for best")
    caption = escaped("".join(f"{sentence}. " for sentence in sentences if sentence)).strip()
    if not table["recovered"].all():
        caption += rf" $^\dagger$No {record.noun} recovers the channel."
    return caption
