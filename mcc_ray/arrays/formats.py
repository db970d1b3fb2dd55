"""Telling a file's format from its contents, and finding an array in it by name."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mcc_ray.arrays import hdf5, matlab, numpy_files
from mcc_ray.arrays.stored import Stored, dotted
from mcc_ray.common.errors import InputError, MccRayError, suggest


class UnknownFormatError(InputError):
    """A file is in none of the formats that are read."""


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a library raises about a file into one `InputError` that names `path`."""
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


def list_arrays(path: Path, variable: str | None = None) -> dict[str, Stored]:
    """Return the arrays of a .npy, .npz, HDF5 or MATLAB file. The contents tell the format.

    Args:
        path: The file.
        variable: The name that is looked for. Other arrays may then be left out, to save time.

    Returns:
        The arrays by name: `H`, `s.H` in a struct, `run/H` in HDF5, and "" in a .npy file.
        Read them inside `with reading(path)`.

    Raises:
        InputError: The file is missing, damaged or in another format.
    """
    with reading(path):
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a regular file.")
        with path.open("rb") as file:
            head = file.read(128)
        if head.startswith(b"\x93NUMPY"):
            return {"": numpy_files.npy_array(path)}
        if head.startswith(b"PK"):
            return numpy_files.npz_arrays(path)
        named_mat = path.suffix.lower() == ".mat"
        if matlab.is_v5(head):
            return matlab.mat_arrays(path, variable)
        from_matlab = head.startswith(b"MATLAB 7.3")
        if from_matlab or hdf5.is_hdf5(path):
            return hdf5.hdf5_arrays(path, variable, from_matlab or named_mat)
        if named_mat and matlab.is_v4(head):
            return matlab.mat_arrays(path, variable)
    cause = "is empty" if not head else "is truncated or in another format"
    raise UnknownFormatError(f"{path}: {cause}. Use .npy, .npz, HDF5, or MATLAB's .mat up to v7.3.")


def find_array(path: Path, arrays: dict[str, Stored], name: str, field: str = "variable") -> Stored:
    """Return the array that a user names. Case is ignored, and `/` is the same as `.`.

    Args:
        path: The file, for messages.
        arrays: What `list_arrays` found in it.
        name: The name as the user wrote it.
        field: The setting that holds the name, for messages.

    Returns:
        The array.

    Raises:
        InputError: No array has that name, or several have.
    """
    if "" in arrays:
        raise InputError(f"{path}: a .npy file has no names, so leave out `{field}`.")
    wanted = dotted(name)
    found = [key for key in arrays if key == name]
    found = found or [key for key in arrays if dotted(key) == wanted]
    found = found or [key for key in arrays if dotted(key).casefold() == wanted.casefold()]
    if len(found) != 1:
        raise InputError(
            f"{path}: {field}: it has no numeric array {name!r}. {suggest(name, arrays)}"
        )
    return arrays[found[0]]
