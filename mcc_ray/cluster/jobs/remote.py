"""The head's workspace, as a client sees it."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from mcc_ray.cluster.jobs.head import usual_workspace
from mcc_ray.cluster.jobs.job import Job
from mcc_ray.common.errors import InputError
from mcc_ray.common.files import Location, disk_advice
from mcc_ray.workspace.folder import DEFAULT_WORKSPACE, open_workspace
from mcc_ray.workspace.names import find_record, find_records

if TYPE_CHECKING:
    import pandas as pd


def fetch(
    name: str | Job,
    *,
    address: str | None = None,
    into: Location = DEFAULT_WORKSPACE,
    workspace: str | None = None,
) -> str:
    """Copy a finished sweep, with its figures and its report, from the head to this machine.

    Args:
        name: The name of one of your own sweeps, `NAME@ID` for anybody's, a job's id, or a `Job`.
            All the sweeps of a job are copied.
        address: The cluster's Jobs server, as for `submit`. A `Job` knows its own.
        into: The local workspace that receives it.
        workspace: The head's workspace, as given to `submit`. A job knows its own.

    Returns:
        `NAME@ID`, by which `load` finds the copy. Of a job's several sweeps, that of the last.

    Raises:
        InputError: The head has no such sweep, it is not finished, or `into` has other results
            under its id. Nothing is replaced then.
        MccRayError: The cluster cannot be reached, or the copy cannot be written.
    """
    if isinstance(name, Job):
        address = address or name.address
        name = name.id
    return fetch_all(name, address, into, workspace)[-1]


def fetch_all(name: str, address: str | None, into: Location, workspace: str | None) -> list[str]:
    """Do what `fetch` does, and return `NAME@ID` for each sweep."""
    from mcc_ray.cluster.jobs.transfer import download, take_in

    folder = open_workspace(into)
    # On the same disk, since a sweep may be too large for the system's temporary folder.
    nearest = next(path for path in (folder, *folder.parents) if path.exists())
    try:
        arrival = tempfile.TemporaryDirectory(prefix=".mcc-ray-fetch-", dir=nearest)
    except OSError as error:
        raise InputError(f"workspace: cannot use {folder}: {disk_advice(error)}") from None
    with arrival:
        found = download([name], address, workspace, Path(arrival.name), partial=False)
        references = [reference for reference, _ in found]
        take_in([find_record(arrival.name, reference) for reference in references], folder)
    return references


@contextmanager
def located(
    names: Sequence[str], address: str | None, workspace: str | None
) -> Iterator[tuple[Path, list[str]]]:
    """Yield a local workspace that holds these sweeps, and `NAME@ID` for each of them.

    Args:
        names: Each is what `find_records` takes. A job's id may stand for several sweeps.
        address: A cluster's Jobs server, whose sweeps are copied as far as they have got into a
            temporary folder. With None they are looked for on this machine.
        workspace: The folder that holds them, here or on the head; by default the usual one.

    Raises:
        InputError: A sweep is not found.
        MccRayError: The cluster cannot be reached.
    """
    if address is None:
        folder = open_workspace(workspace or usual_workspace())
        yield folder, [r.reference for name in names for r in find_records(folder, name)]
        return
    from mcc_ray.cluster.jobs.transfer import download

    with tempfile.TemporaryDirectory(prefix="mcc-ray-") as temporary, ExitStack() as locks:
        folder = Path(temporary).resolve()
        found = download(names, address, workspace, folder, partial=True)
        for reference in {reference for reference, status in found if status == "running"}:
            locks.enter_context(find_record(folder, reference).lock())  # Else it reads as stopped.
        yield folder, [reference for reference, _ in found]


def list_sweeps(address: str | None, workspace: str | None) -> "pd.DataFrame":
    """Return the table that `mcc_ray.list_sweeps` gives on the head, with everybody's sweeps.

    Raises:
        MccRayError: The cluster cannot be reached.
    """
    import pandas as pd

    from mcc_ray.cluster.jobs.client import JobsClient, head_path
    from mcc_ray.cluster.jobs.errands import errand

    with errand(JobsClient(address), "list", {"workspace": head_path(workspace)}) as reply:
        return pd.DataFrame(reply.content["data"], columns=reply.content["columns"])
