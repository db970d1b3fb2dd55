"""Deleting a sweep from the workspace and from MLflow."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass

from filelock import FileLock

from mcc_ray.common.errors import InputError, MccRayError
from mcc_ray.common.files import Location, disk_advice
from mcc_ray.tracking import removal
from mcc_ray.tracking.tracker import spare_processes
from mcc_ray.workspace import discarding
from mcc_ray.workspace.folder import DEFAULT_WORKSPACE, open_workspace
from mcc_ray.workspace.names import find_record
from mcc_ray.workspace.record import current_owner, list_records


@dataclass(frozen=True, kw_only=True)
class Deletion:
    """What deleting a sweep removes.

    Attributes:
        reference: The sweep as `NAME@ID`, or only its name if it is just an unfinished search.
        solves: The stored samples that no other sweep uses.
        disk_bytes: About how much room is freed in the workspace.
        mlflow: The MLflow databases and servers from which its runs are removed.
        searches: The number of pattern searches whose checkpoints go with it.
        other_versions: The sweeps of the same name that stay.
    """

    reference: str
    solves: int
    disk_bytes: int
    mlflow: list[str]
    searches: int
    other_versions: list[str]


def delete(
    name: str,
    workspace: Location = DEFAULT_WORKSPACE,
    *,
    tracking_uri: str | None = None,
    confirm: Callable[[Deletion], bool] | None = None,
) -> Deletion | None:
    """Remove a sweep with its figures, its MLflow runs and the results that no other sweep uses.

    Other sweeps may be running in the workspace meanwhile. Designed patterns are kept.

    Args:
        name: `NAME@ID`, or a bare name for the version of it that you ran last.
        workspace: The folder that holds the sweep.
        tracking_uri: An MLflow server's address with the credentials that it needs. The sweep
            remembers where it was logged, so this is rarely needed.
        confirm: Called with what would be removed. Unless it returns True, nothing is.

    Returns:
        What was removed, or None if `confirm` declined.

    Raises:
        InputError: If you have no such sweep.
        MccRayError: If the sweep is running, or the workspace cannot be changed.
    """
    folder = open_workspace(workspace)
    try:
        record = find_record(folder, name, only_own=True)
    except InputError:
        if not discarding.searches_of(folder, name, None):
            raise
        record = None
    reference = record.reference if record else name
    is_bare = record is not None and name.casefold() == record.name.casefold()
    name = record.name if record else name
    others = [r for r in list_records(folder) if r.name == name and r.reference != reference]
    searches = discarding.searches_of(folder, name, record)
    if is_bare and not any(current_owner() in other.owners for other in others):
        searches += discarding.searches_of(folder, name, None)
    try:
        with ExitStack() as locks:
            for path in searches:
                lock = FileLock(path.with_suffix(".lock"))
                locks.enter_context(discarding.kept_from_running(lock, f"A search for {name!r}"))
            solves, disk_bytes, mlflow = 0, sum(path.stat().st_size for path in searches), []
            if record:
                locks.enter_context(discarding.kept_from_running(record.lock(), reference))
                unused, mlflow = discarding.unused_without(record), removal.logged_places(record)
                solves = unused.solves
                disk_bytes += int(unused.disk_bytes) + discarding.folder_bytes(record)
                disk_bytes += removal.artifact_bytes(record)
            found = Deletion(
                reference=reference,
                solves=solves,
                disk_bytes=disk_bytes,
                mlflow=mlflow,
                searches=len(searches),
                other_versions=[other.reference for other in others],
            )
            if confirm and not confirm(found):
                return None
            if record:
                spares = locks.enter_context(spare_processes())
                removal.remove_runs(record, tracking_uri, spares)  # Its folder says where they are.
            for path in searches:
                path.unlink()
            if record:
                discarding.remove_sweep(record)
    except OSError as error:
        advice = f"{error.filename or folder}: {disk_advice(error)}"
        raise MccRayError(f"{reference} cannot be deleted. {advice}") from None
    return found
