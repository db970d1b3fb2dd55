"""Patterns from users' files: text, CSV, JSON, and MATLAB or NumPy arrays."""

import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from mcc_ray.common.checks import flag
from mcc_ray.common.errors import InputError, suggest
from mcc_ray.common.files import read_text, require_format
from mcc_ray.patterns import text_layouts
from mcc_ray.patterns.designs.design import FORMAT
from mcc_ray.patterns.pattern import MAX_PERIOD, Pattern, noted, to_subbands

_MAX_TEXT_BYTES = 64 * 2**20
_SUBBAND_NAMES = ("subbands", "subband", "pattern")


def read_pattern(
    path: str | os.PathLike[str],
    *,
    name: str | None = None,
    base: int | None = None,
    variable: str | None = None,
    transpose: bool = False,
) -> Pattern:
    """Read a pattern from a text, CSV, JSON, MATLAB, NumPy or HDF5 file.

    A list is one row or one column, with or without a heading. In a table, which may also run
    across, the pattern is the column headed `subband`, `pattern` or `frequency`, and one headed
    `slot`, `time` or `symbol` puts the rows in order. Titles, comments, a row of units, semicolons,
    tabs and UTF-16 are fine. These rules settle the rest:

    - A heading such as `PatternName` counts if no plainer one names the subbands, and either no
      other column could hold them or its values are a shuffled permutation.
    - Of just two columns, one that gives the slots leaves the other as the pattern, and so does a
      first column that counts up. So if your rows are sorted by subband, head the other column
      `slot`, or the inverse of your pattern is read.
    - Slots must have even steps, and may be written like `2.5 ms` or `2,5`. For a fair pattern they
      may also count anew in each frame, and the rows are then read as they stand.
    - A matrix may have labels, and numbered ones must count up.
    - A JSON object has `subbands`, and may have `name` and `base`.

    Args:
        path: A file with a list of subbands, a table with a column of them, or a k-by-k matrix of
            zeros and ones with a row for each subband.
        name: The pattern's name; by default the one in a JSON file, or else the file's stem.
        base: Whether the subbands count from 0 or from 1. It is needed if they hold neither 0
            nor k.
        variable: The CSV column, JSON key or MATLAB variable to read (`s.field` in a struct).
        transpose: Whether a matrix has a row for each slot instead.

    Returns:
        The pattern. Its `notes` say what was assumed.

    Raises:
        InputError: The file is missing or spoilt, or could be read in more than one way.

    Examples:
        >>> _ = Path("mine.csv").write_text("slot,subband\\n1,2\\n0,0\\n2,1\\n")
        >>> read_pattern("mine.csv").subbands
        (0, 2, 1)
    """
    path, transpose = Path(path).expanduser(), flag("transpose", transpose)
    if not path.is_file():
        raise InputError(f"{path}: {'is a folder' if path.is_dir() else 'no such file'}.")
    suffix = path.suffix.casefold()
    if suffix in (".xlsx", ".xls", ".ods"):
        raise InputError(f"{path}: workbooks are not read. Save the sheet as CSV.")
    notes: list[str] = []
    if suffix in (".mat", ".npy", ".npz", ".h5", ".hdf5"):
        values = _read_array(path, variable)
    else:
        if path.stat().st_size > _MAX_TEXT_BYTES:
            raise InputError(f"{path}: is far too large to be a pattern.")
        text = read_text(path)
        if suffix == ".json" or re.match(r'\s*\{\s*"', text):
            values, fields = _read_json(path, text, variable)
            base = fields.get("base") if base is None else base
            name = fields.get("name") if name is None else name
        else:
            values, notes = text_layouts.parse(str(path), text, variable, transpose=transpose)
    subbands, assumed = to_subbands(str(path), values, base, transpose=transpose)
    try:
        pattern = Pattern(path.stem if name is None else name, subbands, base=0)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return noted(pattern, *notes, *assumed)


def typed_pattern(
    name: str, text: str, *, base: int | None = None, transpose: bool = False
) -> Pattern:
    """Return the pattern in text such as "0,2,1,3" or "[1:2:17 2:2:16]", read like a file."""
    where = "pattern" if name == "pattern" else f"pattern {name!r}"
    values, notes = text_layouts.parse(where, text, transpose=transpose)
    subbands, assumed = to_subbands(where, values, base, transpose=transpose)
    return noted(Pattern(name, subbands, base=0), *notes, *assumed)


def _pick(path: Path, names: list[str], variable: str | None, what: str) -> str:
    """Return the name asked for, or else the only one that can be meant."""
    if variable is not None:
        matches = [name for name in names if name == variable]
        matches = matches or [name for name in names if name.casefold() == variable.casefold()]
        if len(matches) != 1:
            raise InputError(
                f"{path}: has no {what} {variable!r} with numbers. {suggest(variable, names)}"
            )
        return matches[0]
    likely = [name for name in names if name.strip().casefold() in _SUBBAND_NAMES] or names
    if not likely:
        raise InputError(f"{path}: has no {what} with a list of numbers.")
    if len(likely) > 1:
        raise InputError(f"{path}: set variable to say which is the pattern: {', '.join(likely)}.")
    return likely[0]


def _read_json(path: Path, text: str, variable: str | None) -> tuple[Any, dict[str, Any]]:
    """Return the numbers, and the name and base if the file gives them."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(dict(pairs)) < len(pairs):
            raise InputError(f"{path}: a key occurs twice in one object.")
        return dict(pairs)

    try:
        data = json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: line {error.lineno} is not valid JSON: {error.msg}.") from None
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply to be a pattern.") from None
    if not isinstance(data, dict):
        return data, {}
    fields = {key.strip().casefold(): value for key, value in data.items()}
    if "lower_bound" in fields and isinstance(version := fields.get("format"), int):
        require_format(path, version, FORMAT)
        fields["base"] = 0
    lists = [key for key, value in data.items() if isinstance(value, list)]
    return data[_pick(path, lists, variable, "key")], fields


def _read_array(path: Path, variable: str | None) -> np.ndarray:
    from mcc_ray.arrays import list_arrays, reading

    arrays = {
        name.replace("/", "."): array
        for name, array in list_arrays(path, variable).items()
        if array.dtype.kind in "biuf" and array.size > 1
    }
    variable = variable and variable.strip("/").replace("/", ".")
    array = arrays[""] if "" in arrays else arrays[_pick(path, list(arrays), variable, "variable")]
    if array.least_shape not in (None, array.shape):
        raise InputError(f"{path}: the cells differ in size, so they are no pattern.")
    if array.size > MAX_PERIOD**2:
        raise InputError(f"{path}: {array.size} numbers are far too many for a pattern.")
    with reading(path):
        return array.whole()
