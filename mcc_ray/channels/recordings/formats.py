"""Finding the channel in a .npy, .npz, HDF5 or MATLAB file. Nothing is ever unpickled."""

import math
import shutil
import struct
import tempfile
import warnings
import weakref
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from mcc_ray.channels.recordings.storage import Index, Opener, RawArray, Stored
from mcc_ray.errors import InputError, MccRayError, suggest


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a library raises about a file into one message that names it."""
    try:
        yield
    except MccRayError:
        raise
    except MemoryError:
        raise InputError(
            f"{path}: does not fit in memory, or is damaged. A MATLAB file is read in pieces only "
            "if it was saved with -v7.3."
        ) from None
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    except Exception as error:
        raise InputError(f"{path}: cannot be read; is it truncated or damaged? ({error})") from None


def open_array(path: Path, variable: str | None) -> Stored:
    """Return the named array, or else the file's only complex one. The contents tell the format."""
    with reading(path):
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a regular file.")
        with path.open("rb") as file:
            head = file.read(128)
        if head.startswith(b"\x93NUMPY"):
            if variable is not None:
                raise InputError(f"{path}: a .npy file has no names, so leave out `variable`.")
            with path.open("rb") as file:
                return _npy(path, file, path.stat().st_size)
        if head.startswith(b"PK"):
            return _npz(path, variable)
        if head[124:] in (b"\x00\x01IM", b"\x01\x00MI"):
            return _mat(path, variable)
        import h5py

        matlab = head.startswith(b"MATLAB 7.3")
        if matlab or h5py.is_hdf5(path):
            return _hdf5(path, variable, matlab or path.suffix.lower() == ".mat")
    cause = "is empty" if not head else "is truncated or in another format"
    raise InputError(f"{path}: {cause}. Use .npy, .npz, HDF5, or MATLAB's .mat from v5 to v7.3.")


def _choose(path: Path, arrays: dict[str, Stored], variable: str | None) -> str:
    if variable is not None:
        wanted = variable.strip("/").replace("/", ".")
        spelled = {name: name.replace("/", ".") for name in arrays}
        found = [name for name in arrays if name == variable]
        found = found or [name for name in arrays if spelled[name] == wanted]
        found = found or [name for name in arrays if spelled[name].casefold() == wanted.casefold()]
        if len(found) != 1:
            raise InputError(
                f"{path}: variable: it has no numeric array {variable!r}. "
                f"{suggest(variable, arrays)}"
            )
        return found[0]
    found = [name for name, array in arrays.items() if array.is_complex] or list(arrays)
    if len(found) == 1:
        return found[0]
    if not found:
        raise InputError(f"{path}: holds no numeric array. Cells and struct arrays are not read.")
    listed = ", ".join(f"{name} {arrays[name].shape}" for name in found[:12])
    if not arrays[found[0]].is_complex:
        raise InputError(f"{path}: a channel is complex, but all arrays are real-valued: {listed}.")
    raise InputError(f"{path}: set `variable` to one of its complex arrays: {listed}.")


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


def _npz(path: Path, variable: str | None) -> Stored:
    with zipfile.ZipFile(path) as archive:
        members = {m.filename[:-4]: m for m in archive.infolist() if m.filename.endswith(".npy")}
        arrays = {}
        for name, member in members.items():
            with archive.open(member) as file:
                arrays[name] = _npy(path, file, member.file_size)
        member = members[_choose(path, arrays, variable)]
        with archive.open(member) as packed:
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


def _mat(path: Path, variable: str | None) -> Stored:
    """Load a MATLAB file older than v7.3. Those hold at most 2 GB in a variable."""
    import scipy.io

    arrays = {}

    def collect(name: str, value: Any) -> None:
        if not isinstance(value, np.ndarray):
            return
        if value.dtype.kind in "iufc":
            arrays[name] = Stored(value.shape, value.dtype, value.T.__getitem__, reverse=True)
        elif value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                collect(f"{name}.{field}", value[field].item())

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About objects that are no channel anyway.
        _check_mat_length(path, file)
        top = (variable or "").strip("/").replace("/", ".").split(".")[0]
        # Everything is loaded only to find the channel, or to list the names that would do.
        for wanted in ([top], None) if top else (None,):
            for name, value in scipy.io.loadmat(file, variable_names=wanted).items():
                if not name.startswith("__"):
                    collect(name, value)
            if arrays:
                break
    return arrays[_choose(path, arrays, variable)]


def _check_mat_length(path: Path, file: IO[bytes]) -> None:
    """Walk the variables' tags, since SciPy passes over a cut in a variable that it skips."""
    file.seek(126)
    order = "<" if file.read(2) == b"IM" else ">"
    position, size = 128, path.stat().st_size
    while position + 8 <= size:
        file.seek(position)
        position += 8 + struct.unpack(f"{order}II", file.read(8))[1]
    if position > size:
        raise InputError(f"{path}: is truncated: at least {position - size} bytes are missing.")


def _hdf5(path: Path, variable: str | None, matlab: bool) -> Stored:
    import h5py

    # Locks fail on many network file systems. `Recording` notices a file that changes.
    opened = partial(h5py.File, path, "r", locking=False)
    arrays = {}

    def fetch(name: str, index: Index) -> np.ndarray:
        with opened() as file:
            return file[name][index]

    def collect(name: str, node: Any) -> None:
        if not isinstance(node, h5py.Dataset) or node.shape is None or name.startswith("#"):
            return
        reverse = matlab or "MATLAB_class" in node.attrs
        shape = (0, 0) if node.attrs.get("MATLAB_empty") else node.shape[:: -1 if reverse else 1]
        array = Stored(shape, node.dtype, partial(fetch, name), reverse, node.chunks)
        text = node.attrs.get("MATLAB_class") in (b"char", "char")
        if array.is_complex or (node.dtype.kind in "iuf" and not text):
            arrays[name] = array

    with opened() as file:
        file.visititems(collect)
        if variable and variable.strip("/") and variable in file:  # Visiting passes over links.
            collect(variable.strip("/"), file[variable])
    return arrays[_choose(path, arrays, variable)]
