"""Reading text as people save it, and writing files so that no reader sees half of one."""

import codecs
import errno
import os
import stat
from contextlib import suppress
from pathlib import Path

from mcc_ray.common.errors import InputError
from mcc_ray.common.unfinished import replacing

Location = str | os.PathLike[str]

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """Return a user's text file with its byte-order mark removed and plain line ends."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError(
            f"{path}: line {line} is neither UTF-8 nor UTF-16, and the file does not say which "
            "code page it uses. Save it as UTF-8."
        ) from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    # Unmarked UTF-16 shows by the zero half of its first, ASCII, character.
    if len(data) >= 2 and (data[0] == 0) != (data[1] == 0):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def read_stored(path: Path) -> bytes:
    """Return one of a workspace's files. FileNotFoundError means that nothing has its name."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):  # Reading a pipe would never end.
            raise OSError(errno.EINVAL, "it is not a regular file")
        return path.read_bytes()
    except FileNotFoundError:
        if not path.is_symlink():
            raise
        raise OSError(
            errno.ENOLINK,
            f"it is a link to {path.readlink()}, which is missing. Fetch that, as with "
            "`git annex get` or `dvc pull`, or remove the link and run the sweep again",
        ) from None


def write_atomically(path: Path, data: bytes) -> None:
    """Write `data` to `path` whole or not at all, making its folder if need be."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        file.write(data)


def sync_folders(*folders: Path) -> None:
    """Put the names in these folders on the disk, so that a power cut cannot lose them."""
    for folder in folders:
        with suppress(OSError):  # Some file systems cannot.
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)


def disk_advice(error: OSError) -> str:
    """Return the cause of a failure to write or lock, with what can be done about that cause."""
    cause = error.strerror or str(error)
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return f"{cause}. What was finished is kept: make room, then run it again to resume."
    if error.errno in (errno.EROFS, errno.EACCES, errno.EPERM):
        return (
            f"{cause}, so this folder is read-only for you. `mcc-ray show` and `export` can read "
            "it. To compute more, copy it to a folder of your own and name that with --workspace."
        )
    if error.errno in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
        return (
            f"{cause}: this file system has no file locks, which a workspace needs. Name a folder "
            "on a local disk with --workspace, or have it mounted with locks (on Lustre, `flock`)."
        )
    if error.errno in (errno.EMFILE, errno.ENFILE):
        return f"{cause}. Raise the limit, `ulimit -n`, then run it again to resume."
    return f"{cause}."


def spreadsheet_text(text: str) -> str:
    """Return a CSV cell that a spreadsheet shows as text instead of running it as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def require_format(path: Location, version: int, newest: int) -> None:
    """Refuse a file from a later release, which this one would misread."""
    if version > newest:
        raise InputError(
            f"{path}: has format {version}, and this mcc-ray reads up to format {newest}. "
            "Upgrade mcc-ray."
        )
