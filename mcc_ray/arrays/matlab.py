"""The arrays of MATLAB files older than v7.3. A variable holds at most 2 GB and is loaded whole."""

import struct
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from mcc_ray.arrays.cells import stacked
from mcc_ray.arrays.stored import Stored, dotted
from mcc_ray.common.errors import InputError


def is_v5(head: bytes) -> bool:
    """Tell from a file's first 128 bytes whether it has the format of MATLAB's -v6 and -v7."""
    return head[124:] in (b"\x00\x01IM", b"\x01\x00MI")


def is_v4(head: bytes) -> bool:
    """Tell from a file's first bytes whether it may have the format of MATLAB's -v4."""
    # It has no signature, but starts with a type code of four decimal digits.
    return len(head) > 20 and min(struct.unpack(f"{o}I", head[:4])[0] for o in "<>") < 1053


def mat_arrays(path: Path, variable: str | None) -> dict[str, Stored]:
    """Return the file's numeric arrays, or only those of the variable that holds `variable`."""
    import scipy.io

    arrays: dict[str, Stored] = {}
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About objects, which hold no numbers for us anyway.
        if is_v5(file.read(128)):
            _check_length(path, file)
        top = dotted(variable or "").split(".")[0]
        # Everything is loaded only to find the array, or to list the names that would do.
        for wanted in ([top], None) if top else (None,):
            for name, value in scipy.io.loadmat(file, variable_names=wanted).items():
                if not name.startswith("__"):
                    arrays.update(_inside(name, value))
            if arrays:
                break
    return arrays


def _inside(name: str, value: Any) -> Iterator[tuple[str, Stored]]:
    if hasattr(value, "toarray"):
        columns = value.T.tocsr()
        yield name, Stored(value.shape, value.dtype, lambda at: columns[at].toarray(), True, True)
    elif not isinstance(value, np.ndarray):
        return
    elif value.dtype.kind in "biufc":
        yield name, Stored(value.shape, value.dtype, value.T.__getitem__, True, True)
    elif value.dtype.names:
        for field in value.dtype.names:
            held = value[field].item() if value.size == 1 else value[field]
            yield from _inside(f"{name}.{field}", held)
    elif value.dtype.hasobject:
        yield from stacked([dict(_inside(name, cell)) for cell in value.ravel()], value.shape)


def _check_length(path: Path, file: IO[bytes]) -> None:
    """Walk the variables' tags, since SciPy passes over a cut in a variable that it skips."""
    file.seek(126)
    order = "<" if file.read(2) == b"IM" else ">"
    position, size = 128, path.stat().st_size
    while position + 8 <= size:
        file.seek(position)
        position += 8 + struct.unpack(f"{order}II", file.read(8))[1]
    if position > size:
        raise InputError(f"{path}: is truncated: at least {position - size} bytes are missing.")
