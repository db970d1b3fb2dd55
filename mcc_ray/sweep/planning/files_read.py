"""The files that workers have seen a user's code read, and that its trial did not."""

import json
import logging
from pathlib import Path

from mcc_ray.common.errors import InputError
from mcc_ray.common.files import require_format, write_atomically

log = logging.getLogger(__name__)

FORMAT = 1


def files_read(workspace: Path, key: str) -> set[str]:
    """Return those of the code that has this key. If there are any, the key must not be used."""
    path = _path(workspace, key)
    try:
        content = json.loads(path.read_bytes())
        version, files = int(content["format"]), set(content["files"])
    except FileNotFoundError:
        return set()
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{path}: is damaged. Delete it, and run with --recompute.") from None
    require_format(path, version, FORMAT)
    return files


def note_files_read(workspace: Path, key: str, files: set[str]) -> None:
    """Add to `files_read`, and tell the user the first time."""
    if not files or files <= (known := files_read(workspace, key)):
        return
    if not known:
        log.warning(
            "Your code reads %s, which its trial did not. The next run takes that into account, "
            "and so computes once more. To avoid this, list such files in `data_files`.",
            min(files),
        )
    content = {"format": FORMAT, "files": sorted(files | known)}
    write_atomically(_path(workspace, key), json.dumps(content).encode())


def _path(workspace: Path, key: str) -> Path:
    return workspace / "files-read" / f"{key}.json"
