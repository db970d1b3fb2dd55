"""Splits text into rows of numbers and words, as people type it and as spreadsheets save it."""

import csv
import re
import unicodedata

from mcc_ray.common.errors import InputError
from mcc_ray.common.ranges import numbers_in
from mcc_ray.patterns.pattern import MAX_PERIOD

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_BRACKETED = re.compile(
    r"(?:[\w.]+\s*[=:]\s*)?(?:[\w.]*\()?([\[({].*[\])}])(?:\.?')?\s*;?", re.DOTALL
)
# A spreadsheet's #N/A or #DIV/0! is a value, not a comment, and "Slot #," is a heading.
_SIGN_IN_HEADING = r'(?<=[^\W\d]) [#%][ ")]*(\(.*?\))?[,;\t|]'
_COMMENT = re.compile(rf"(?!{_SIGN_IN_HEADING})(^|\s)(#(?!N/A|[A-Z/0]+[!?])|%|//|```).*")
_BARE_RANGES = re.compile(r"(?:[\w.]+\s*=\s*)?(\d[\d ,-]*:[\d ,:-]*);?")
# What programs write for a missing value. Taking one for a heading would drop a slot.
_MISSING = {"nan", "na", "n/a", "#n/a", "null", "none", "inf", "-inf", "-", "?"}

Cell = float | str
Row = tuple[int, list[Cell]]


def rows_of(where: str, text: str) -> list[Row]:
    """Return each line's number and cells, without comments, empty lines and an empty margin."""
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    lines = re.sub("[\ufeff\u200b\x1a]", "", text).split("\n")
    lines = [_COMMENT.sub("", line).strip(" ") for line in lines]
    lines = ["" if re.fullmatch(r'"?sep=."?|[\s|:=_-]{3,}', line) else line for line in lines]
    whole = "\n".join(lines).strip()
    if code := _BRACKETED.fullmatch(whole) or _BARE_RANGES.fullmatch(whole):
        return _bracketed_rows(where, code[1])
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


def _bracketed_rows(where: str, code: str) -> list[Row]:
    """Return the rows of a list or matrix that is written as in Python, NumPy or MATLAB."""
    inner = code.replace("...\n", " ").strip("[](){} \n")
    inner = re.sub(
        r"(?<![^\s,;\[])[-\d.]+( *: *[-\d.]+)+", lambda found: _spelled_out(where, found[0]), inner
    )
    if re.search(r"\][\s,]*\[", inner):
        parts = re.split(r"\][\s,]*\[", inner)
    else:
        parts = [part for part in re.split(r"[;\n]", inner) if part.strip()]
        lengths = {len(part.replace(",", " ").split()) for part in parts}
        if ";" not in inner and lengths != {len(parts)}:
            parts = [inner]  # A long list, wrapped.
    split = (re.split(r"\s*,\s*|\s+", part.strip(", \n\t")) for part in parts)
    return [(number, [_cell(word) for word in words]) for number, words in enumerate(split, 1)]


def _spelled_out(where: str, matlab_range: str) -> str:
    values = numbers_in(where, matlab_range)
    if len(values) > MAX_PERIOD:
        raise InputError(f"{where}: {matlab_range} is longer than a pattern may be, {MAX_PERIOD}.")
    return " ".join(map(str, values))


def _cell(text: str) -> Cell:
    text = text.strip().strip("'").strip()
    plain = re.sub(r",(0{1,2}|0{4,})(?=$|[eE])", ".0", text)
    if _NUMBER.fullmatch(plain):
        return float(plain)
    return {"true": 1.0, "false": 0.0}.get(text.casefold(), text)


def is_word(cell: Cell) -> bool:
    """Whether this is a word or empty, and so not a number, not even a mistyped or missing one."""
    if not isinstance(cell, str):
        return False
    return cell.casefold() not in _MISSING and not re.match(r"[+-]?\d|#|[OolI]$", cell)
