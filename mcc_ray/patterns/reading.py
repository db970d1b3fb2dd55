"""Patterns from users' files: text, CSV, JSON, and MATLAB or NumPy arrays."""

import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from mcc_ray.errors import InputError, suggest
from mcc_ray.files import read_text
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
    """Read a sequence of subbands, or a k-by-k matrix with a row for each subband.

    `variable` picks a MATLAB variable (`s.field` inside a struct), a JSON key or a CSV column.
    `transpose` is for a matrix with a row for each slot. The name defaults to the file's stem.
    """
    path = Path(path).expanduser()
    if not path.is_file():
        raise InputError(f"{path}: {'is a folder' if path.is_dir() else 'no such file'}.")
    suffix = path.suffix.casefold()
    if suffix in (".xlsx", ".xls", ".ods"):
        raise InputError(f"{path}: workbooks are not read. Save the sheet as CSV.")
    notes: list[str] = []
    if suffix == ".mat":
        values = _read_matlab(path, variable)
    elif suffix == ".npy":
        values = _read_numpy(path)
    else:
        if path.stat().st_size > _MAX_TEXT_BYTES:
            raise InputError(f"{path}: is far too large to be a pattern.")
        text = read_text(path)
        if suffix == ".json" or re.match(r'\s*\{\s*"', text):
            values, fields = _read_json(path, text, variable)
            base = fields.get("base") if base is None else base
            name = fields.get("name") if name is None else name
        else:
            values, notes = text_layouts.parse(str(path), text, variable)
    subbands, assumed = to_subbands(str(path), values, base, transpose=transpose)
    try:
        pattern = Pattern(path.stem if name is None else name, subbands, base=0)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return noted(pattern, *notes, *assumed)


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
        if version > FORMAT:
            raise InputError(f"{path}: format {version} is newer than this release reads.")
        fields["base"] = 0
    lists = [key for key, value in data.items() if isinstance(value, list)]
    return data[_pick(path, lists, variable, "key")], fields


def _read_numpy(path: Path) -> np.ndarray:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
        size = array.size
    except (OSError, ValueError, EOFError, AttributeError):
        raise InputError(f"{path}: is not a whole NumPy file of numbers.") from None
    _check_size(path, size)
    return np.array(array)


def _check_size(path: Path, size: int) -> None:
    if size > MAX_PERIOD**2:
        raise InputError(f"{path}: {size} numbers are far too many for a pattern.")


def _read_matlab(path: Path, variable: str | None) -> np.ndarray:
    import h5py
    import scipy.io

    try:
        if not h5py.is_hdf5(path):
            arrays = _numeric_arrays(scipy.io.loadmat(path, simplify_cells=True))
            return arrays[_pick(path, list(arrays), variable, "variable")]
        with h5py.File(path, "r") as file:
            stored = _numeric_datasets(file)
            dataset = stored[_pick(path, list(stored), variable, "variable")]
            if isinstance(dataset, h5py.Group):
                return _dense(path, dataset)
            _check_size(path, dataset.size)
            return dataset[()].T  # HDF5 has MATLAB's axes in reverse.
    except InputError:
        raise
    except Exception as error:  # SciPy meets a damaged file with almost any kind of error.
        raise InputError(f"{path}: is not a whole MATLAB file ({error}).") from None


def _numeric_arrays(struct: dict[str, Any], prefix: str = "") -> dict[str, np.ndarray]:
    found: dict[str, np.ndarray] = {}
    for key, value in struct.items():
        if isinstance(value, dict):
            found |= _numeric_arrays(value, f"{prefix}{key}.")
        elif not key.startswith("__"):
            if hasattr(value, "toarray") and max(value.shape) <= MAX_PERIOD:
                value = value.toarray()
            if isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.size > 1:
                found[prefix + key] = value
    return found


def _numeric_datasets(group: Any, prefix: str = "") -> dict[str, Any]:
    import h5py

    found: dict[str, Any] = {}
    for key, item in group.items():
        if key.startswith("#") or "MATLAB_empty" in item.attrs:
            continue
        if "MATLAB_sparse" in item.attrs:
            found[prefix + key] = item
        elif isinstance(item, h5py.Group):
            found |= _numeric_datasets(item, f"{prefix}{key}.")
        elif item.dtype.kind in "biuf" and item.size > 1:
            # Text and objects are stored as integers too.
            kind = item.attrs.get("MATLAB_class", b"double")
            kind = kind.decode() if isinstance(kind, bytes) else kind
            if kind.startswith(("double", "single", "int", "uint", "logical")):
                found[prefix + key] = item
    return found


def _dense(path: Path, sparse: Any) -> np.ndarray:
    import scipy.sparse

    shape = (int(sparse.attrs["MATLAB_sparse"]), len(sparse["jc"]) - 1)
    _check_size(path, shape[0] * shape[1])
    parts = (sparse["data"][()], sparse["ir"][()], sparse["jc"][()])
    matrix = scipy.sparse.csc_array(parts, shape=shape)
    matrix.check_format()
    return matrix.toarray()
