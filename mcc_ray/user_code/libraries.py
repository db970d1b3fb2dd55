"""Which release of an installed library would be imported, found without importing it."""

import hashlib
import sys
from dataclasses import dataclass
from importlib import metadata
from itertools import islice
from pathlib import Path

from mcc_ray.errors import MccRayError
from mcc_ray.user_code.sources import find_spec, is_own_spec

# Of a library with more files than this, only the first one that runs is read.
_MOST_FILES = 200


@dataclass(frozen=True)
class Library:
    """An installed package.

    Attributes:
        version: Its release, or "" if it was not installed as a distribution.
        digest: A hash of its source, which shows an edit that kept the release.
    """

    version: str
    digest: str


_in_use: dict[str, Library | None] = {}


def find_library(name: str, roots: list[str]) -> Library | None:
    """Return the library of a top-level name, or None if it is missing, the user's or Python's."""
    spec = find_spec(name, roots)
    if spec is None or is_own_spec(spec):
        return None
    folders = [Path(folder) for folder in spec.submodule_search_locations or ()]
    files = list(islice((f for folder in folders for f in folder.rglob("*.py")), _MOST_FILES + 1))
    first = [Path(spec.origin)] if spec.origin and spec.has_location else []
    digest = hashlib.sha256()
    for file in first + (sorted(files) if len(files) <= _MOST_FILES else []):
        digest.update(file.read_bytes() if file.is_file() else b"")
    homes = [str(place.parent) for place in folders or first]
    return Library(_version(name, homes), digest.hexdigest())


def all_releases(roots: list[str]) -> list[str]:
    """Return the name and release of everything that is installed."""
    return sorted({found.stem for root in roots for found in Path(root).glob("*.*-info")})


def require_library(name: str, wanted: Library) -> None:
    """Make sure that importing `name` in this process gives the library that was hashed.

    Raises:
        MccRayError: This machine has another release, or the process has loaded another.
    """
    if _in_use.get(name) == wanted:
        return
    found = find_library(name, sys.path)
    # The files of one release differ between platforms.
    if found and (found.version != wanted.version or (not found.version and found != wanted)):
        raise MccRayError(
            f"Your code uses {name} {wanted.version or 'as it was'} where the sweep was started, "
            f"and a worker has {found.version or 'another version'}. Install the same everywhere."
        )
    if _in_use.get(name, found) != found:
        loaded = [key for key in sys.modules if key.partition(".")[0] == name]
        files = [getattr(sys.modules[key], "__file__", None) or ".py" for key in loaded]
        if not all(file.endswith(".py") for file in files):
            raise MccRayError(f"{name} has changed since Ray's workers loaded it. Restart Ray.")
        for key in loaded:
            del sys.modules[key]
    _in_use[name] = found


def _version(name: str, homes: list[str]) -> str:
    found = list(metadata.distributions(name=name, path=homes))
    if not found:  # Such as sklearn, which comes with scikit-learn.
        starts = f"\n{name}/", f"\n{name}."
        for distribution in metadata.distributions(path=homes):
            record = f"\n{distribution.read_text('RECORD')}"
            if any(start in record for start in starts):
                found.append(distribution)
    return ", ".join(sorted({str(distribution.version) for distribution in found}))
