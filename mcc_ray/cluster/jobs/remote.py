"""The head's workspace, as a client sees it."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from mcc_ray.cluster.jobs.head import usual_workspace
from mcc_ray.common.files import Location
from mcc_ray.workspace.folder import DEFAULT_WORKSPACE, open_workspace
from mcc_ray.workspace.record import find_record

if TYPE_CHECKING:
    import pandas as pd


def fetch(
    name: str,
    *,
    address: str | None = None,
    into: Location = DEFAULT_WORKSPACE,
    workspace: str | None = None,
) -> str:
    """Copy a finished sweep, with its figures and its report, from the head to this machine.

    Args:
        name: The name of one of your own sweeps, or `NAME@ID` for anybody's.
        address: The cluster's Jobs server, as for `submit`.
        into: The local workspace that receives it.
        workspace: The head's workspace, as given to `submit`.

    Returns:
        `NAME@ID`, by which `load` finds the copy.

    Raises:
        InputError: The head has no such sweep, or it is not finished.
        MccRayError: The cluster cannot be reached, or the copy cannot be written.
    """
    from mcc_ray.cluster.jobs.transfer import download

    ((reference, _),) = download([name], address, workspace, open_workspace(into), partial=False)
    return reference


@contextmanager
def located(
    names: Sequence[str], address: str | None, workspace: str | None
) -> Iterator[tuple[Path, list[str]]]:
    """Yield a local workspace that holds these sweeps, and `NAME@ID` for each of them.

    Args:
        names: Each is the name of one of your own sweeps, or `NAME@ID` for anybody's.
        address: A cluster's Jobs server, whose sweeps are copied as far as they have got into a
            temporary folder. With None they are looked for on this machine.
        workspace: The folder that holds them, here or on the head; by default the usual one.

    Raises:
        InputError: A sweep is not found.
        MccRayError: The cluster cannot be reached.
    """
    if address is None:
        folder = open_workspace(workspace or usual_workspace())
        yield folder, [find_record(folder, name).reference for name in names]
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
