"""Removing a sweep from a workspace, with the results that no other sweep uses."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from mcc_ray.common.errors import MccRayError
from mcc_ray.workspace.compaction import Unused
from mcc_ray.workspace.keeper import discard, recomputation_folder
from mcc_ray.workspace.record import Record, all_records, current_owner, list_records
from mcc_ray.workspace.store import Store

_PATIENCE_S = 1.0  # `list` takes a sweep's lock for a moment.


@contextmanager
def kept_from_running(lock: FileLock, what: str) -> Iterator[None]:
    """Hold the lock of a sweep or a search.

    Raises:
        MccRayError: If it is running.
    """
    try:
        lock.acquire(timeout=_PATIENCE_S)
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
    for name in ("*.png", "*.pdf", "*.html", "*.csv"):  # On a full disk, this makes room.
        for path in record.folder.glob(name):
            path.unlink()
    store = Store(record.workspace)
    with store.locked():
        try:
            unused_without(record).remove(store)
        except MccRayError as error:
            raise MccRayError(f"{record.reference} is only partly freed. {error}") from None
        (record.folder / "sweep.json").unlink()
    discard(record.folder)


def searches_of(workspace: Path, name: str, version: Record | None) -> list[Path]:
    """Return the checkpoints of the searches that only this version of a sweep has judged.

    Without a version, return the present user's searches under this name that none has judged.
    """
    versions = [record for record in list_records(workspace) if record.name == name]
    judged = {record.id: _first_steps(record) for record in versions}
    found, owner = [], current_owner()
    for path in sorted(workspace.glob("searches/[!.]*.json")):
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            checkpoint = json.loads(path.read_bytes())
            search = checkpoint.get("search", {})
            first = search.get("history", [])[:1]  # It is empty if the time was too short.
            has_begun = first or search.get("finished")
            judges = [id for id, steps in judged.items() if has_begun and first in steps]
            is_own = checkpoint["name"] == name and checkpoint.get("owner", owner) == owner
            if judges == [version.id] if version else is_own and not judges:
                found.append(path)
    return found


def _first_steps(record: Record) -> list[object]:
    """Return how the searches that a sweep has judged began. The time in it tells them apart."""
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        history = json.loads((record.folder / "search.json").read_bytes())["history"]
        return [steps[:1] for steps in history.values()]
    return []
