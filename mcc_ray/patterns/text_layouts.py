"""The three layouts of a pattern in text: a list, a table and a matrix.

Lines of words above the numbers are titles, headings or units. Whatever fits no layout, or could
be read in two ways, is refused.
"""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcc_ray.common.errors import InputError, suggest
from mcc_ray.patterns.text_cells import Cell, Row, is_word, rows_of

_SUBBAND = re.compile(r".*\bsub ?band|f$|freq|pattern")
# Such a column may hold the subbands, or only their width, or a pattern's name or number.
_DOUBTFUL = re.compile(r"width|size|count\b|^pattern ?(id|index|name|no|nr|num)")
_SLOT = re.compile(
    r"((srs|time|ofdm) ?)?(slots?|t|time|symbol|n ?srs)( ?(index|idx|id|no|nr|num|number|[mu]?s))?$"
)
_NO_UNIT = ("", "-", "n/a", "none")

# A value, and the number of the line that it stands on.
Entry = tuple[int, Cell]


@dataclass(frozen=True)
class _Column:
    heading: str
    entries: list[Entry]

    @property
    def values(self) -> list[Cell]:
        return [cell for _, cell in self.entries]


def parse(
    where: str, text: str, variable: str | None = None, *, transpose: bool = False
) -> tuple[Any, list[str]]:
    """Return the list or matrix in `text`, and notes on how it was read.

    Args:
        where: The file or option, which errors begin with.
        text: What the user typed or saved.
        variable: The heading of the column to read.
        transpose: Whether the user has said that a matrix has a row for each slot.

    Raises:
        InputError: A value is spoilt, or the layout is unknown or ambiguous.
    """
    rows = rows_of(where, text)
    above: list[list[str]] = []
    notes = []
    while len(rows) > 1 and _is_heading(rows[0][1], above):
        number, cells = rows.pop(0)
        above.append([str(cell) for cell in cells])
        notes.append(f"Line {number} was taken as a heading.")
    if not any(isinstance(cell, float) for _, cells in rows for cell in cells):
        raise InputError(f"{where}: holds no numbers.")
    if _has_numbered_margins(rows):
        rows = [(number, cells[1:]) for number, cells in rows[1:]]
        notes.append("The first row and column were taken as labels.")
    headings = _headings(above, max(len(cells) for _, cells in rows), len(rows), variable)
    grid = [[(n, c) for c in cells + [""] * (len(headings) - len(cells))] for n, cells in rows]
    columns = [_Column(name, [row[i] for row in grid]) for i, name in enumerate(headings)]

    if variable is None and (matrix := _as_matrix(where, columns, transpose)):
        if len(matrix) < len(columns):
            return matrix, [*notes, "The labels of the matrix were passed over."]
        return matrix, notes
    named = any(_role(heading, variable) for heading in headings)
    if len(grid) == 1 or (len(columns) > 2 and not named and _runs_across(columns)):
        _refuse_disorder(where, headings)
        columns = _rows_as_columns(where, grid, notes)
    if len(columns) == 1 and variable is None:
        _refuse_row_numbers(where, columns[0])
        return _as_list(where, columns[0], bool(above) or len(grid) == 1), notes
    return _as_table(where, columns, variable, notes), notes


def _is_heading(cells: list[Cell], above: list[list[str]]) -> bool:
    if any(isinstance(cell, float) for cell in cells):
        return False
    words = [str(cell) for cell in cells]
    if above and len(words) == 1 and re.fullmatch(r"\D*\s\d{1,3}", words[0]):
        return False  # Below a heading, "about 3" is more likely a spoilt first value.
    # In a row of units a dash stands for no unit. Elsewhere it is a missing value.
    units = bool(above) and len(above[-1]) > 1 and len(words) > 1
    return all(is_word(word) or (units and word.casefold() in _NO_UNIT) for word in words)


def _has_numbered_margins(rows: list[Row]) -> bool:
    """Whether the rows and the columns are numbered from an empty corner, as pandas does it."""
    (corner, *top), left = rows[0][1], [cells[0] for _, cells in rows[1:]]
    return isinstance(corner, str) and all(margin and _counts_up(margin) for margin in (top, left))


def _role(heading: str, variable: str | None = None) -> str | None:
    """Return "chosen", "slot", "subband" or "doubtful" if the heading says so."""
    if variable is not None and heading.casefold() == variable.casefold():
        return "chosen"
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"[(\[].*", "", heading))
    words = re.sub(r"[\W_]+", " ", spaced).strip().casefold()
    if _SUBBAND.match(words):
        return "doubtful" if _DOUBTFUL.search(words) else "subband"
    return "slot" if _SLOT.match(words) else None


def _headings(above: list[list[str]], width: int, height: int, variable: str | None) -> list[str]:
    """Return a heading for each column, from the line that names the most of them."""
    fitting = [[""] * width]
    for line in above:
        if len(line) == width or (len(line) > width and "slot" in map(_role, line)):
            fitting.append(line)
        elif len(line) == width - 1 and height > 1 and line is above[-1]:
            fitting.append(["", *line])  # R leaves out the heading of its row names.

    def named(line: list[str]) -> tuple[bool, int]:
        roles = [_role(heading, variable) for heading in line]
        return "chosen" in roles, len(set(roles) - {None})

    return max(reversed(fitting), key=named)


def _as_matrix(where: str, columns: list[_Column], transpose: bool) -> list[list[float]] | None:
    """Return the square of numbers, without its labels, or None if this is another layout."""
    roles = [_role(column.heading) for column in columns]
    if len(columns) < 2 or (len(columns) <= 3 and {"slot", "subband"} <= set(roles)):
        return None
    first, top = columns[0].values, [column.values[0] for column in columns]
    across = [column.heading for column in columns]
    down: list[Cell] = []
    body = [column.entries for column in columns]
    if isinstance(first[0], str) and _counts_up(top[1:]) and _are_labels(first[1:]):
        body, down = [entries[1:] for entries in body[1:]], first[1:]
    elif len(columns) == len(first) + 1 and _are_labels(first):
        body, down = body[1:], first
    elif len(first) == len(columns) + 1 and _counts_up(top):
        body = [entries[1:] for entries in body]
    if len(body) != len(body[0]) or len(body) < 2 or (len(columns) == 2 and any(roles)):
        return None
    if (any(across) or down) and any(cell not in (0, 1) for part in body for _, cell in part[1:]):
        return None

    def all_are(role: str, labels: list[Any]) -> bool:
        return bool(labels) and all(_role(str(x).rstrip("0123456789")) == role for x in labels)

    slots_down = all_are("slot", down) or (bool(down) and roles[0] == "slot")
    slots_down &= not (all_are("slot", across[1:]) or all_are("subband", down))
    if (slots_down or all_are("subband", across[1:])) and not transpose:
        raise InputError(
            f"{where}: by its labels, the matrix has a row for each slot and a column for each "
            "subband. Set transpose to read it that way."
        )
    _refuse_disorder(where, across)
    _refuse_disorder(where, down)
    return [_numbers(where, list(row)) for row in zip(*body, strict=True)]


def _runs_across(columns: list[_Column]) -> bool:
    """Whether each slot has a column: the rows have names, or the first of two counts the slots."""
    top = [column.values[0] for column in columns]
    return all(map(is_word, columns[0].values)) or (len(columns[0].values) == 2 and _counts_up(top))


def _rows_as_columns(where: str, grid: list[list[Entry]], notes: list[str]) -> list[_Column]:
    if len(grid[0]) == 1 or not all(is_word(row[0][1]) for row in grid):
        return [_Column("", row) for row in grid]
    if len(grid) == 1 and re.search(r"^$|\s\d+$", str(grid[0][0][1])):
        _numbers(where, grid[0])  # As likely a spoilt first value as a label, so refuse it.
    notes.append("The first column was taken as labels.")
    return [_Column(str(row[0][1]), row[1:]) for row in grid]


def _as_list(where: str, column: _Column, is_sure: bool) -> list[float]:
    if _role(column.heading) == "slot":
        raise InputError(f"{where}: has a column of slots, but none of subbands.")
    first, *rest = values = _numbers(where, column.entries)
    if not is_sure and first == 0 and len(rest) > 1 and sorted(rest) == list(range(len(rest))):
        raise InputError(
            f"{where}: the 0 on line {column.entries[0][0]} may be a subband or the heading that "
            "pandas writes. Remove it, or put a heading such as 'subband' above it."
        )
    return values


def _as_table(
    where: str, columns: list[_Column], variable: str | None, notes: list[str]
) -> list[float]:
    """Return the column of subbands, in the order of the column of slots if there is one."""
    slots = next((c for c in columns if _role(c.heading, variable) == "slot"), None)
    chosen = _chosen(where, [column for column in columns if column is not slots], variable)
    if variable is None:
        _refuse_row_numbers(where, chosen)
    values = _numbers(where, chosen.entries)
    notes.append(
        f"Column {chosen.heading!r} was read."
        if chosen.heading
        else "The first row or column was taken to label the slots."
    )
    if slots:
        return [values[i] for i in _slot_order(where, slots, values)]
    if variable is None and sum(_holds_one_pilot(column.values) for column in columns) > 2:
        raise InputError(
            f"{where}: seems to be a matrix. It must be square, and any labels of its rows must "
            "come first and count up."
        )
    for other in columns if variable is None else ():
        order = np.argsort(other.values).tolist() if _could_be_slots(other.values) else None
        # A column that rises with the subbands, such as their frequency, is no order of slots.
        if order and order not in (sorted(order), np.argsort(values).tolist()):
            raise InputError(
                f"{where}: column {other.heading!r} may give the order of the slots. Call it "
                f"'slot' if so, or set variable to {chosen.heading!r} to read the rows as they are."
            )
    return values


def _slot_order(where: str, slots: _Column, subbands: list[float]) -> np.ndarray:
    """Return the rows in the order of their slots. A time may be written as "2,5 ms"."""
    entries: list[Entry] = []
    for number, cell in slots.entries:
        time = re.fullmatch(r"(\d+([.,]\d+)?) ?([mμu]?s)?", str(cell))
        entries.append((number, float(time[1].replace(",", ".")) if time else cell))
    times = _numbers(where, entries)
    if _are_evenly_spaced(times):
        return np.argsort(times)
    steps = np.unique(np.diff(times))
    # Slots may count anew in each frame. So do those of a second pattern, but its subbands repeat.
    if len(steps) == 2 and steps[0] < 0 < steps[1] and len(set(subbands)) == len(subbands):
        return np.arange(len(times))
    raise InputError(f"{where}: the slots must count up in even steps, each occurring once.")


def _refuse_row_numbers(where: str, column: _Column) -> None:
    """A table whose pattern is missing leaves only its index, which would pass for a pattern."""
    is_index = re.search(r"(^|[\W_])(index|idx|id|no|nr|row)$", column.heading.casefold())
    if is_index and _role(column.heading) is None and _counts_up(column.values):
        raise InputError(
            f"{where}: column {column.heading!r} only numbers the rows, and there is no column of "
            f"subbands. If it is the pattern, set variable to {column.heading!r}."
        )


def _refuse_disorder(where: str, labels: list[Any]) -> None:
    """Labels such as t0, t1, t10, t2 show that the rows or columns are not in their order."""
    found = [re.fullmatch(r"(\D+)(\d+)", str(label)) for label in labels]
    numbered = [(match[1], int(match[2])) for match in found if match]
    if len({stem for stem, _ in numbered}) == 1 and numbered != sorted(numbered):
        raise InputError(f"{where}: the labels {numbered[0][0]}N are out of order. Sort them.")


def _chosen(where: str, columns: list[_Column], variable: str | None) -> _Column:
    headings = [column.heading for column in columns if column.heading]
    wanted = "subband" if variable is None else "chosen"
    matches = [column for column in columns if _role(column.heading, variable) == wanted]
    if variable is not None and not matches:
        raise InputError(f"{where}: has no column {variable!r}. {suggest(variable, headings)}")
    matches = matches or _doubtful_patterns(columns)
    if not matches:
        matches = columns[1:] if len(columns) == 2 and _are_labels(columns[0].values) else columns
    if len(matches) == 1:
        return matches[0]
    if headings:
        names = ", ".join(column.heading for column in matches if column.heading)
        raise InputError(f"{where}: set variable to say which column is the pattern: {names}.")
    for column in columns:
        _numbers(where, column.entries)
    raise InputError(
        f"{where}: {len(columns[0].entries)} rows of {len(columns)} numbers are neither a list nor "
        "a square matrix. For a table, put the headings 'slot' and 'subband' above the columns."
    )


def _doubtful_patterns(columns: list[_Column]) -> list[_Column]:
    """Return the columns with a doubtful heading whose values show that they are subbands.

    Either no other column could be, or they are a permutation that does more than count the rows.
    """
    subbands = set(range(len(columns[0].entries) + 1))
    possible = [column for column in columns if len(subbands.intersection(column.values)) > 1]
    return [
        column
        for column in possible
        if _role(column.heading) == "doubtful"
        and (len(possible) == 1 or _is_shuffled(column.values))
    ]


def _numbers(where: str, entries: list[Entry]) -> list[float]:
    for number, cell in entries:
        if isinstance(cell, str):
            cause = f"{cell[:40]!r} is not a whole number" if cell else "a value is missing"
            raise InputError(f"{where}: line {number}: {cause}.")
    return [float(cell) for _, cell in entries]


def _counts_up(values: list[Cell]) -> bool:
    return values in (list(range(len(values))), list(range(1, len(values) + 1)))


def _is_shuffled(values: list[Cell]) -> bool:
    numbers = sorted(value for value in values if isinstance(value, float))
    return len(numbers) == len(values) and _counts_up([*numbers]) and numbers != values


def _are_labels(values: list[Cell]) -> bool:
    return _counts_up(values) or all(map(is_word, values))


def _holds_one_pilot(values: list[Cell]) -> bool:
    return values.count(1) == 1 and values.count(0) == len(values) - 1


def _are_evenly_spaced(values: list[float]) -> bool:
    steps = np.diff(np.sort(values))
    return bool(len(steps) and steps[0] > 0 and np.allclose(steps, steps[0]))


def _could_be_slots(values: list[Any]) -> bool:
    """Whether these numbers, once sorted, rise in even steps from at most one step above 0."""
    if any(isinstance(value, str) for value in values) or not _are_evenly_spaced(values):
        return False
    first, second = sorted(values)[:2]
    return 0 <= first <= second - first
