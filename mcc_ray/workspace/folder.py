"""The folder that holds everything a user has computed, and the version of its layout."""

import json
import sys
import tempfile
from pathlib import Path

from mcc_ray.common.errors import InputError
from mcc_ray.common.files import Location, disk_advice, require_format, write_atomically

FORMAT = 4
DEFAULT_WORKSPACE = "mcc-workspace"


def open_workspace(location: Location) -> Path:
    """Return a workspace's absolute path, which need not exist yet. Nothing is written."""
    workspace = Path(location).expanduser().resolve()
    existing = next(path for path in (workspace, *workspace.parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"workspace: {existing} is a file, not a folder.")
    marker = workspace / "workspace.json"
    if marker.exists():
        require_format(marker, _format(marker), FORMAT)
    return workspace


def create_workspace(workspace: Path) -> None:
    """Make the folder, see that it can be written and locked, and mark its format.

    Files of an older format stay in it as they are.
    """
    marker = workspace / "workspace.json"
    try:
        workspace.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=workspace) as probe:
            if sys.platform != "win32":
                import fcntl

                fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if not marker.exists() or _format(marker) < FORMAT:
            write_atomically(marker, json.dumps({"format": FORMAT}).encode())
    except OSError as error:
        raise InputError(f"workspace: cannot use {workspace}: {disk_advice(error)}") from None


def _format(marker: Path) -> int:
    try:
        return int(json.loads(marker.read_bytes())["format"])
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{marker}: is damaged or belongs to another program. If this folder is an "
            "mcc-ray workspace, delete that file; the results are not affected."
        ) from None
