"""Tables as CSV, Parquet, MATLAB and LaTeX files."""

import codecs
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from mcc_ray.common.checks import flag
from mcc_ray.common.errors import InputError
from mcc_ray.common.files import Location, spreadsheet_text
from mcc_ray.common.outputs import destination, write_file, writing
from mcc_ray.reporting.latex import latex_table
from mcc_ray.results.result import Result
from mcc_ray.sweep.axes import SETTINGS
from mcc_ray.workspace.recall import sweep_file

TABLE_SUFFIXES = (".csv", ".parquet", ".mat")
_FORMAT = 1
# MATLAB reads variables of up to 2 GiB from a version 7 file.
_MOST_MAT_ROWS = (2**31 - 1024) // 8


def export(result: Result, path: Location, *, samples: bool = False, users: bool = False) -> Path:
    """Write a sweep's summary, all of its samples, its users or its keys to a file.

    Args:
        result: What `run` or `load` returned. An unfinished sweep gets a column `partial`.
        path: A .csv, .parquet or .mat file, a .tex file for a booktabs table, or a .toml file for
            the sweep itself. An older one is replaced only once the new is whole.
        samples: Whether to write a row for each solve, in place of one for each point.
        users: Whether to write a row for each user of each realization, as in `Result.users`.

    Returns:
        The file's path.

    Raises:
        InputError: The name has another ending, or there are too many rows for its format.
        MccRayError: The file cannot be written.
    """
    samples, users = flag("samples", samples), flag("users", users)
    if samples and users:
        raise InputError("samples and users: each is a table of its own. Export one at a time.")
    target = destination(path, suffixes(samples or users))
    if target.suffix.lower() == ".tex":
        write_file(target, latex_table(result).encode())
    elif target.suffix.lower() == ".toml":
        write_file(target, sweep_file(result.record))
    elif not samples and not users:
        write_table(result.summary, target)
    elif target.suffix.lower() == ".mat":
        _write_mat(_long_variables(result, users), target)
    else:
        labels = (str(p.settings[name]) for p in result.record.points for name in SETTINGS)
        pieces = result.iter_users() if users else result.iter_samples()
        _write_pieces(pieces, target, all(map(str.isascii, labels)))
    return target


def row_count(result: Result, *, samples: bool, users: bool) -> int:
    """Return how many rows `export` writes."""
    if users:
        return sum(point.realizations * point.users for point in result.record.points)
    if samples:
        return sum(point.realizations * point.shifts for point in result.record.points)
    return len(result.record.points)


def suffixes(is_long: bool) -> tuple[str, ...]:
    """Return the endings that `export` takes for the summary, or for samples and users."""
    return TABLE_SUFFIXES if is_long else (*TABLE_SUFFIXES, ".tex", ".toml")


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write a table in the format that the path's suffix names."""
    if path.suffix.lower() == ".mat":
        _write_mat(_mat_columns(table).items(), path)
    else:
        texts = (text for name in _text_columns(table) for text in table[name].dropna().unique())
        _write_pieces(iter([table]), path, all(str(text).isascii() for text in texts))


def _write_pieces(pieces: Iterator[pd.DataFrame], path: Path, is_ascii: bool) -> None:
    is_csv = path.suffix.lower() == ".csv"
    tables = (
        pa.Table.from_pandas(_inert(piece) if is_csv else piece, preserve_index=False, nthreads=1)
        for piece in pieces
    )
    first = next(tables)
    with writing(path) as file:
        if is_csv:
            # Excel takes a file without the mark for its own code page.
            file.write(b"" if is_ascii else codecs.BOM_UTF8)
            file.write(f"{','.join(first.column_names)}\n".encode())
            options = pyarrow.csv.WriteOptions(include_header=False)
            writer = pyarrow.csv.CSVWriter(file, first.schema, write_options=options)
        else:
            metadata = {**first.schema.metadata, b"mcc_ray_format": str(_FORMAT)}
            writer = pq.ParquetWriter(file, first.schema.with_metadata(metadata))
        with writer:
            for table in chain([first], tables):
                writer.write_table(table)


def _text_columns(table: pd.DataFrame) -> list[str]:
    return [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]


def _inert(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with no text that a spreadsheet would run as a formula."""
    changed = {}
    for name in _text_columns(table):
        texts = [text for text in table[name].unique() if isinstance(text, str)]
        safe = {text: spreadsheet_text(text) for text in texts}
        if any(old != new for old, new in safe.items()):
            changed[name] = table[name].map(safe)
    return table.assign(**changed)


def _mat_columns(table: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return columns as MATLAB users expect them: doubles, logicals and cell arrays of text."""
    columns = {}
    for name, column in table.items():
        if pd.api.types.is_bool_dtype(column):
            columns[name] = column.to_numpy(bool)
        elif not pd.api.types.is_numeric_dtype(column):
            columns[name] = column.fillna("").to_numpy(object)
        elif name == "seed" and column.max() > 2**53:
            columns[name] = column.to_numpy()
        else:
            columns[name] = column.to_numpy(float)
    return columns


def _long_variables(result: Result, users: bool) -> Iterator[tuple[str, Any]]:
    """Yield the samples or the users. Settings stand once, as a cell for each row is enormous."""
    count = row_count(result, samples=not users, users=users)
    if count > _MOST_MAT_ROWS:
        raise InputError(
            f"A .mat file holds up to {_MOST_MAT_ROWS:,} rows, and {result.reference} has "
            f"{count:,}. Export to .parquet, which MATLAB's parquetread opens."
        )
    rows = [p.realizations * (p.users if users else p.shifts) for p in result.record.points]
    yield "points", _mat_columns(result.summary)
    yield "point", np.repeat(np.arange(1.0, len(rows) + 1), rows)
    pieces = result.iter_users() if users else result.iter_samples()
    variables: dict[str, np.ndarray] = {}
    first = 0
    for piece in pieces:
        for name in piece.columns.difference([*SETTINGS, "partial"], sort=False):
            variables.setdefault(name, np.empty(count))[first : first + len(piece)] = piece[name]
        first += len(piece)
    yield from variables.items()


def _write_mat(variables: Iterable[tuple[str, Any]], path: Path) -> None:
    from scipy.io import savemat  # Slow to import, and seldom needed.

    with writing(path) as file:
        for name, value in chain(variables, [("mcc_ray_format", float(_FORMAT))]):
            savemat(file, {name: value}, oned_as="column", do_compression=True)
