"""The data files that a user's code names, such as a network's weights."""

import hashlib
from functools import lru_cache
from pathlib import Path

from mcc_ray.errors import MccRayError

# Code reads files of these kinds. It may also be writing a log to those of the second.
READ_ONLY = (".py", ".so", ".npy", ".npz", ".mat", ".pt", ".pth", ".onnx", ".safetensors", ".keras")
SUFFIXES = (*READ_ONLY, ".h5", ".hdf5", ".pkl", ".joblib", ".csv", ".json", ".toml", ".yaml")
_MOST_BYTES = 256 << 20


def file_digest(path: str) -> str | None:
    """Return a hash of a file, or the size and date of a very large one. None if there is none."""
    try:
        if not (file := Path(path)).is_file():
            return None
        if (status := file.stat()).st_size > _MOST_BYTES:
            return f"{status.st_size} {status.st_mtime_ns}"
        with file.open("rb") as opened:
            return hashlib.file_digest(opened, "sha256").hexdigest()
    except OSError:  # Any string of the user's may come here.
        return None


def require_unchanged(path: str, digest: str) -> None:
    """Raise `MccRayError` if this machine has the file, and it is not the one that was hashed."""
    file = Path(path)
    if file.is_file() and _digest_at(path, file.stat().st_ctime_ns, digest) != digest:
        raise MccRayError(
            f"{path}, which your code names, has changed since the sweep started, or differs on a "
            "worker. Run the sweep again."
        )


@lru_cache
def _digest_at(path: str, changed_ns: int, expected: str) -> str | None:
    return file_digest(path)
