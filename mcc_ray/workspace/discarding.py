"""Removing a sweep from a workspace, with the results that no other sweep uses."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from mcc_ray.errors import MccRayError
from mcc_ray.workspace.compaction import Unused
from mcc_ray.workspace.keeper import all_records, discard, recomputation_folder
from mcc_ray.workspace.record import Record, current_owner
from mcc_ray.workspace.store import Store


@contextmanager
def kept_from_running(lock: FileLock, what: str) -> Iterator[None]:
    """Hold the lock of a sweep or a search.

    Raises:
        MccRayError: If it is running.
    """
    try:
        lock.acquire(timeout=1)  # `list` takes it for a moment.
    except Timeout:
        raise MccRayError(f"{what} is running. Stop it first, or wait until it ends.") from None
    try:
        yield
    finally:
        lock.release()


def unused_without(record: Record) -> Unused:
    """Return the results that only this sweep uses."""
    others = all_records(record.workspace, besides=record.folder)
    return Unused.find(Store(record.workspace), {p.group for p in record.points}, others)


def folder_bytes(record: Record) -> int:
    """Return the size of a sweep's record, figures and unfinished recomputation."""
    folders = record.folder, recomputation_folder(record.workspace, record.id)
    return sum(p.stat().st_size for folder in folders for p in folder.rglob("*") if p.is_file())


def remove_sweep(record: Record) -> None:
    """Remove a sweep whose lock the caller holds. If that is cut short, it can be repeated."""
    discard(recomputation_folder(record.workspace, record.id))
    store = Store(record.workspace)
    with store.locked():
        unused_without(record).remove(store)
        (record.folder / "sweep.json").unlink()
    discard(record.folder)


def searches_of(workspace: Path, name: str) -> list[Path]:
    """Return the checkpoints of the present user's pattern searches for the sweep `name`."""
    found, owner = [], current_owner()
    for path in sorted(workspace.glob("searches/[!.]*.json")):
        with suppress(OSError, ValueError, KeyError, TypeError):
            checkpoint = json.loads(path.read_bytes())
            if checkpoint["name"] == name and checkpoint.get("owner", owner) == owner:
                found.append(path)
    return found
