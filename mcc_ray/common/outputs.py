"""The files that a user asks for: their names are checked first, and each is written whole."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from mcc_ray.common.errors import InputError, MccRayError
from mcc_ray.common.files import Location
from mcc_ray.common.stopping import sigterm_unwinds
from mcc_ray.common.unfinished import replacing

FIGURE_SUFFIXES = (".png", ".pdf", ".svg")
COLUMN_IN = 3.48
"""Just within the 21 picas of a column in an IEEE journal."""


def destination(path: Location, suffixes: Sequence[str], taken: Iterable[Location] = ()) -> Path:
    """Return the path of a file to write, or refuse it before any work is done.

    It must end in one of `suffixes`, and be none of `taken`, the command's other files.
    """
    target = Path(path).expanduser()
    if target.suffix.lower() not in suffixes:
        raise InputError(f"{target}: the name must end in {' or '.join(suffixes)}.")
    try:
        if target.is_dir():
            raise InputError(f"{target}: is a folder, not a file.")
        existing = next(folder for folder in target.absolute().parents if folder.exists())
    except OSError as error:
        raise InputError(f"{target}: cannot be written: {error.strerror}.") from None
    if not existing.is_dir():
        raise InputError(f"{target}: {existing} is a file, not a folder.")
    if target.resolve() in {Path(other).expanduser().resolve() for other in taken}:
        raise InputError(f"{target}: this command already reads or writes it. Choose another name.")
    return target


@contextmanager
def writing(path: Path) -> Iterator[BinaryIO]:
    """Like `replacing`, but make the folder, clean up after SIGTERM, and explain a failure."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with sigterm_unwinds(), replacing(path) as file:
            yield file
    except OSError as error:
        raise MccRayError(f"{path}: cannot be written: {error.strerror or error}.") from None


def write_file(path: Path, data: bytes) -> Path:
    """Write `data` as `writing` does, and return the path."""
    with writing(path) as file:
        file.write(data)
    return path
