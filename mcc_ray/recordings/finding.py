"""Finding a channel: the files that a wildcard stands for, and the array in each."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

from mcc_ray.arrays import Stored, UnknownFormatError, find_array, list_arrays, reading
from mcc_ray.arrays.hdf5 import is_hdf5
from mcc_ray.common.errors import InputError
from mcc_ray.recordings.description import Description

_WILDCARD = r"[*?\[]"
_CSI_READERS = "the Python package csiread or CSIKit"
_PCAP_SIGNATURES = (
    b"\xd4\xc3\xb2\xa1",
    b"\xa1\xb2\xc3\xd4",
    b"\x4d\x3c\xb2\xa1",
    b"\x0a\x0d\x0d\x0a",
)
# A suffix cannot tell which tool wrote a file, so these name none.
_BY_SUFFIX = {
    **dict.fromkeys(
        (".dat", ".csi", ".pcap"),
        ("a capture", f"Read it with the tool that wrote it, or try {_CSI_READERS}"),
    ),
    **dict.fromkeys(
        (".bin", ".raw"),
        (
            "a binary log, which does not state its layout",
            "Read it with numpy.fromfile or MATLAB's fread, as its writer lays it out",
        ),
    ),
    **dict.fromkeys(
        (".sigmf", ".sigmf-data", ".sigmf-meta", ".iq", ".cfile"),
        ("raw I/Q samples", "Demodulate them and divide by the pilots to get the channel"),
    ),
    **dict.fromkeys(
        (".csv", ".txt"),
        ("a text log", "Read it with numpy.loadtxt, or with csiread if an ESP32 wrote it"),
    ),
    **dict.fromkeys(
        (".pkl", ".pickle", ".pt", ".pth"),
        ("pickled, and loading it could run any code", "If you trust it, load it yourself"),
    ),
}


def matching_files(patterns: Iterable[Path]) -> list[Path]:
    """Return the files that paths and wildcards stand for, with walk-2 before walk-10.

    A wildcard that matches nothing is kept as it is, since it may be meant for another machine.

    Raises:
        InputError: A file is named twice.
    """
    files: dict[str, Path] = {}
    for pattern in patterns:
        for path in _matches(pattern):
            if (place := os.path.normpath(path.absolute())) in files:
                raise InputError(f"file: {path} is named twice, and would count as two recordings.")
            files[place] = path
    return list(files.values())


def _matches(pattern: Path) -> list[Path]:
    # Whatever exists is meant as written, such as a folder called "run[1]".
    root = next(filter(os.path.exists, (pattern, *pattern.parents)), pattern)
    rest = str(pattern.relative_to(root))
    if not re.search(_WILDCARD, rest):
        return [pattern]
    names = glob.glob(rest, root_dir=root, recursive=True)  # noqa: PTH207 (skips hidden files)
    found = [root / name for name in names if (root / name).is_file()]
    return sorted(found, key=lambda path: _natural(str(path))) or [pattern]


def _natural(name: str) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]+)", name)
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], name


def arrays_of(path: Path, variable: str | None = None) -> dict[str, Stored]:
    """Return what `list_arrays` does, but tell the owner of a capture how to convert it."""
    if re.search(_WILDCARD, path.name) and not os.path.lexists(path):
        raise InputError(f"{path}: matches no file.")
    try:
        return list_arrays(path, variable)
    except UnknownFormatError:
        with path.open("rb") as file:
            head = file.read(4)
        known = _kind(head, path.suffix.lower())
        if not (head and known):
            raise
        raise InputError(
            f"{path}: {known[0]}. That format is not read. {known[1]}, then save the complex array "
            "with numpy.save or MATLAB's save, and name that file."
        ) from None


def _kind(head: bytes, suffix: str) -> tuple[str, str] | None:
    """Return what a file with these first bytes seems to be, and how to read it."""
    if head in _PCAP_SIGNATURES:
        return "is a packet capture", f"If it holds Wi-Fi CSI, read it with {_CSI_READERS}"
    if suffix == ".dat" and head[2:3] == b"\xbb":  # A record's length, then the code of CSI.
        return "starts like a log of the Intel 5300 CSI Tool", f"Read it with {_CSI_READERS}"
    if suffix not in _BY_SUFFIX:
        return None
    kind, advice = _BY_SUFFIX[suffix]
    return f"by its name, it is {kind}", advice


def channel_names(arrays: dict[str, Stored], *, iq: bool = False) -> list[str]:
    """Return the names of the arrays that are most likely the channel."""
    found = [
        name
        for name, array in arrays.items()
        if (
            not array.is_complex and 2 in array.shape and array.size > 2 if iq else array.is_complex
        )
    ]
    plain = [name for name in found if not arrays[name].least_shape]
    return [name for name in plain if not arrays[name].linked] or plain or found or list(arrays)


def open_array(path: Path, variable: str | None, *, iq: bool = False) -> Stored:
    """Return the named array, or else the only one that can be a channel.

    Raises:
        InputError: The file cannot be read, or has no such array, or has several.
    """
    arrays = arrays_of(path, variable)
    if variable is not None:
        return find_array(path, arrays, variable)
    found = channel_names(arrays, iq=iq)
    if len(found) == 1:
        return arrays[found[0]]
    if not found:
        raise InputError(f"{path}: holds no numeric array.")
    listed = ", ".join(f"{name} {arrays[name].shape}" for name in found[:12])
    if not (iq or arrays[found[0]].is_complex):
        raise InputError(
            f"{path}: a channel is complex, but all arrays are real-valued: {listed}. If one holds "
            'the real and imaginary parts along an axis, name that axis "iq".'
        )
    raise InputError(
        f"{path}: set `variable` to one of its {'' if iq else 'complex '}arrays: {listed}."
    )


def linked_files(path: Path, source: Description) -> list[Path]:
    """Return the other files in which an HDF5 file keeps the arrays that `source` names."""
    if not (os.path.isfile(path) and is_hdf5(path)):  # noqa: PTH113 (never raises)
        return []
    arrays = [open_array(path, source.variable, iq="iq" in source.used_axes)]
    if source.delays:
        arrays.append(find_array(path, arrays_of(path, source.delays), source.delays, "delays"))
    with reading(path):
        for array in arrays:
            if array.size:  # A virtual dataset that lacks a source says so when it is read.
                array.read((slice(0, 1, 1),) * len(array.shape))
    return [linked for array in arrays for linked in array.linked]
