"""The arrays of .npy and .npz files."""

import math
import shutil
import struct
import tempfile
import weakref
import zipfile
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import IO

import numpy as np

from mcc_ray.arrays.stored import Index, Opener, RawArray, Stored
from mcc_ray.common.errors import InputError


def npy_array(path: Path) -> Stored:
    """Return the one array of a .npy file."""
    with path.open("rb") as file:
        return _npy(path, file, path.stat().st_size)


def npz_arrays(path: Path) -> dict[str, Stored]:
    """Return the arrays of a .npz file. Each is checked, or unpacked, when it is first read."""
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                with archive.open(member) as file:
                    header = _npy(path, file, member.file_size)
                fetch = partial(_fetch, cache(partial(_member, path, member)))
                arrays[member.filename.removesuffix(".npy")] = replace(header, fetch=fetch)
    return arrays


def _fetch(array: Callable[[], Stored], index: Index) -> np.ndarray:
    return array().fetch(index)


def _npy(path: Path, file: IO[bytes], end: int, opened: Opener | None = None) -> Stored:
    """Read the header at the file's position. The entries follow it in `opened`, or in `path`."""
    if np.lib.format.read_magic(file) == (1, 0):
        shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
    else:
        shape, fortran, dtype = np.lib.format.read_array_header_2_0(file)
    missing = file.tell() + math.prod(shape) * dtype.itemsize - end
    if missing > 0 and not dtype.hasobject:
        raise InputError(f"{path}: is truncated: {missing} bytes of its array {shape} are missing.")
    opened = opened or partial(path.open, "rb")
    raw = RawArray(opened, file.tell(), shape[::-1] if fortran else shape, dtype)
    return Stored(shape, dtype, raw.fetch, reverse=fortran)


def _member(path: Path, member: zipfile.ZipInfo) -> Stored:
    with zipfile.ZipFile(path) as archive, archive.open(member) as packed:
        if member.compress_type != zipfile.ZIP_STORED:
            return _unpacked(path, packed, member.file_size)
        while packed.read(2**22):  # Reaching the end makes zipfile verify the checksum.
            pass
    with path.open("rb") as file:
        # A member's local header ends with the lengths of its name and its extra field.
        file.seek(member.header_offset + 26)
        start = file.seek(sum(struct.unpack("<HH", file.read(4))), 1)
        return _npy(path, file, start + member.file_size)


def _unpacked(path: Path, packed: IO[bytes], size: int) -> Stored:
    """Copy a compressed member to a nameless temporary file, where any piece can be reached."""
    folder = tempfile.gettempdir()
    if shutil.disk_usage(folder).free < size:
        raise InputError(
            f"{path}: unpacking it needs {size / 1e9:.1f} GB in {folder}. Set TMPDIR to a larger "
            "disk, or save it without compression."
        )
    copy = tempfile.TemporaryFile()  # noqa: SIM115

    def opened() -> nullcontext[IO[bytes]]:
        return nullcontext(copy)

    weakref.finalize(opened, copy.close)
    shutil.copyfileobj(packed, copy, 2**22)
    copy.flush()
    copy.seek(0)
    return _npy(path, copy, size, opened)
