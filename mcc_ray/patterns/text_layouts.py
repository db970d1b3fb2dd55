"""Finds a pattern's numbers in text, as people type it and as spreadsheets save it."""

import csv
import re
import unicodedata
from typing import Any

from mcc_ray.errors import InputError, suggest

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_BRACKETED = re.compile(r"(?:[\w.]+\s*[=:]\s*)?(?:[\w.]*\()?([\[({].*[\])}])\s*;?", re.DOTALL)
# A spreadsheet's #N/A or #DIV/0! is a value, not a comment.
_COMMENT = re.compile(r"(^|\s)(#(?!N/A|[A-Z/0]+[!?])|%|//|```).*")
_SUBBAND_HEADING = re.compile(r"sub[ _-]?bands?|pattern|f$|freq", re.IGNORECASE)
_SLOT_HEADING = re.compile(r"(slots?|t|time|time[ _-]?slot|symbol|n_?srs)$", re.IGNORECASE)
# What programs write for a missing value. Taking one for a heading would drop a slot.
_MISSING = {"nan", "na", "n/a", "#n/a", "null", "none", "inf", "-inf", "-", "?"}

Cell = float | str
Row = tuple[int, list[Cell]]


def parse(where: str, text: str, column: str | None = None) -> tuple[Any, list[str]]:
    """Return the list or matrix in `text`, and notes on what was passed over."""
    rows = _rows(where, text)
    above: list[Row] = []
    while len(rows) > 1 and _is_heading(rows[0], above):
        above.append(rows.pop(0))
    if not any(isinstance(cell, float) for _, cells in rows for cell in cells):
        raise InputError(f"{where}: holds no numbers.")
    notes = [f"Line {number} was taken as a heading." for number, _ in above]
    width = max(len(cells) for _, cells in rows)
    headings = [str(cell) for cell in above[-1][1]] if above else []
    if any(_SLOT_HEADING.match(heading) for heading in headings):
        if len(headings) == 1 == width:
            raise InputError(f"{where}: has a column of slots, but none of subbands.")
        width = max(width, len(headings))
    if len(headings) == width - 1 > 0 and len(rows) > 1:
        headings.insert(0, "")  # R leaves out the heading of its row names.
    if len(headings) != width:
        headings = []
    rows = [(number, cells + [""] * (width - len(cells))) for number, cells in rows]

    if len(rows) > 1 and (chosen := _chosen_column(where, headings, rows, column)) is not None:
        slots = [i for i, heading in enumerate(headings) if _SLOT_HEADING.match(heading)]
        values = _numbers(where, [(number, [cells[chosen]]) for number, cells in rows])
        if slots and slots[0] != chosen:
            order = _numbers(where, [(number, [cells[slots[0]]]) for number, cells in rows])
            values = _in_slot_order(where, [slot for (slot,) in order], values)
        return values, [*notes, f"Column {headings[chosen]!r} was read."]
    if column is not None:
        raise InputError(f"{where}: has no column {column!r}. {suggest(column, headings)}")
    if width > 1 and all(isinstance(cells[0], str) and _is_label(cells[0]) for _, cells in rows):
        if len(rows) == 1 and re.search(r"^$|\s\d+$", str(rows[0][1][0])):
            _numbers(where, rows)  # As likely a spoilt first value as a label, so refuse it.
        rows = [(number, cells[1:]) for number, cells in rows]
        notes.append("The first column was taken as labels.")
    return _unlabelled(where, rows, notes, bool(above))


def _rows(where: str, text: str) -> list[Row]:
    """Return the cells of each line that has any, without the columns that are empty throughout."""
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    lines = re.sub("[\ufeff\u200b\x1a]", "", text).split("\n")
    lines = [_COMMENT.sub("", line).strip(" ") for line in lines]
    lines = ["" if re.fullmatch(r'"?sep=."?|[\s|:=_-]{3,}', line) else line for line in lines]
    if code := _BRACKETED.fullmatch("\n".join(lines).strip()):
        return _bracketed_rows(code[1])
    # Decimal commas go with semicolons and tabs, so those come first.
    counted = [line.rstrip(";\t") for line in lines if re.search(r"\d", line)][-1:]
    mark = next((mark for mark in ";\t|," if any(mark in line for line in counted)), None)
    if mark == "\t" and re.search(r"\d +\d", counted[0]):
        mark = None  # Typed with both blanks and tabs.
    if mark is None and not any(" " in line.strip() for line in counted):
        mark = next((mark for mark in ";\t" if any(mark in line for line in lines)), ",")
    rows: list[Row] = []
    for number, line in enumerate(lines, 1):
        try:
            split = line if mark else line.replace("\t", " ")
            parts = next(csv.reader([split], delimiter=mark or " ", skipinitialspace=True), [])
        except csv.Error as error:
            raise InputError(f"{where}: line {number} cannot be read: {error}.") from None
        # A lone pair of quotes is how a missing value is written in a single column.
        cells: list[Cell] = ["NaN"] if line == '""' else [_cell(part) for part in parts]
        if any(cell != "" for cell in cells):
            rows.append((number, cells))
    filled = sorted({i for _, cells in rows for i, cell in enumerate(cells) if cell != ""})
    if len(rows) == 1 and filled[0] == 1 and 0 not in rows[0][1]:
        return rows  # The empty first cell may be a 0 that went missing.
    for _, cells in rows:
        del cells[: filled[0]]
        while cells[-1] == "":
            cells.pop()
    return rows


def _bracketed_rows(code: str) -> list[Row]:
    """Return the rows of a list or matrix that is written as in Python, NumPy or MATLAB."""
    inner = code.replace("...\n", " ").strip("[](){} \n")
    if re.search(r"\][\s,]*\[", inner):
        parts = re.split(r"\][\s,]*\[", inner)
    else:
        parts = [part for part in re.split(r"[;\n]", inner) if part.strip()]
        lengths = {len(part.replace(",", " ").split()) for part in parts}
        if ";" not in inner and lengths != {len(parts)}:
            parts = [inner]  # A long list, wrapped.
    split = (re.split(r"\s*,\s*|\s+", part.strip(", \n\t")) for part in parts)
    return [(number, [_cell(word) for word in words]) for number, words in enumerate(split, 1)]


def _cell(text: str) -> Cell:
    text = text.strip().strip("'").strip()
    plain = re.sub(r",(0{1,2}|0{4,})(?=$|[eE])", ".0", text)
    if _NUMBER.fullmatch(plain):
        return float(plain)
    return {"true": 1.0, "false": 0.0}.get(text.casefold(), text)


def _is_label(text: str) -> bool:
    """Whether this is a word, rather than a mistyped or missing number."""
    return text.casefold() not in _MISSING and not re.match(r"[+-]?\d|#|[OolI]$", text)


def _is_heading(row: Row, above: list[Row]) -> bool:
    cells = row[1]
    if above and len(cells) == 1 and re.fullmatch(r"\D*\s\d{1,3}", str(cells[0])):
        return False  # Below a heading, "about 3" is more likely a spoilt first value.
    return all(isinstance(cell, str) and _is_label(cell) for cell in cells)


def _chosen_column(
    where: str, headings: list[str], rows: list[Row], column: str | None
) -> int | None:
    if column is not None:
        matches = [i for i, text in enumerate(headings) if text.casefold() == column.casefold()]
    else:
        matches = [i for i, text in enumerate(headings) if _SUBBAND_HEADING.match(text)]
        if len(headings) == 2 and not matches:
            matches = [1 - i for i, text in enumerate(headings) if _SLOT_HEADING.match(text)]
        if len(headings) - len(rows) in (0, 1) and len(headings) > 2:
            flags = (cell in (0, 1) for _, cells in rows[1:] for cell in cells[1:])
            if all(flags):
                if len(matches) >= len(rows):
                    raise InputError(
                        f"{where}: the headings name a subband for each column, but a matrix "
                        "needs a slot for each. Remove them and set transpose."
                    )
                return None
    if len(matches) > 1:
        names = ", ".join(headings[i] for i in matches)
        raise InputError(f"{where}: set variable to say which column is the pattern: {names}.")
    return matches[0] if matches else None


def _numbers(where: str, rows: list[Row]) -> list[list[float]]:
    for number, cells in rows:
        for cell in cells:
            if isinstance(cell, str):
                cause = f"{cell[:40]!r} is not a whole number" if cell else "a value is missing"
                raise InputError(f"{where}: line {number}: {cause}.")
    return [[float(cell) for cell in cells] for _, cells in rows]


def _counts_up(values: list[Any]) -> bool:
    return values in (list(range(len(values))), list(range(1, len(values) + 1)))


def _in_slot_order(where: str, slots: list[float], values: list[Any]) -> list[Any]:
    if not _counts_up(sorted(slots)):
        raise InputError(f"{where}: the slots must count up from 0 or 1, each occurring once.")
    return [value for _, value in sorted(zip(slots, values, strict=True))]


def _unlabelled(where: str, rows: list[Row], notes: list[str], headed: bool) -> Any:
    """Return the numbers without the row or column that only numbers the slots, and the notes."""
    top = rows[0][1]
    labelled = _counts_up(top[1:]) and _counts_up([cells[0] for _, cells in rows[1:]])
    if min(len(rows), len(top)) > 1 and isinstance(top[0], str) and labelled:
        notes.append("The first row and column were taken as labels.")
        return _numbers(where, [(number, cells[1:]) for number, cells in rows[1:]]), notes
    table = _numbers(where, rows)
    height, width = len(table), len(table[0])
    first_column = [row[0] for row in table]
    if width == 1 and height > 2 and not headed and table[0] == [0]:
        if sorted(first_column[1:]) == list(range(height - 1)):
            raise InputError(
                f"{where}: the 0 on line {rows[0][0]} may be a subband or the heading that pandas "
                "writes. Remove it, or put a heading such as 'subband' above it."
            )
    elif width != height and min(width, height) > 1:
        if (width == 2 or width == height + 1) and _counts_up(first_column):
            notes.append("The first column was taken as labels.")
            return [row[1:] for row in table], notes
        if (height == 2 or height == width + 1) and _counts_up(table[0]):
            notes.append(f"Line {rows[0][0]} was taken as the numbers of the slots.")
            return table[1:], notes
    return table, notes
