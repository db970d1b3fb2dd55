"""The functions that read sweeps back, from a workspace here or from a cluster."""

import pandas as pd

from mcc_ray.cluster.jobs import remote
from mcc_ray.cluster.jobs.job import Job
from mcc_ray.common.checks import flag
from mcc_ray.common.errors import InputError
from mcc_ray.common.files import Location
from mcc_ray.reporting.comparison import Comparison
from mcc_ray.results import loading
from mcc_ray.results.result import Result
from mcc_ray.workspace.folder import DEFAULT_WORKSPACE
from mcc_ray.workspace.names import only_one
from mcc_ray.workspace.record import versions_of


def load(
    name: str | Job,
    workspace: Location = DEFAULT_WORKSPACE,
    *,
    partial: bool = False,
    address: str | None = None,
) -> Result:
    """Return a stored sweep.

    Args:
        name: `NAME` for the version that you ran most recently, `NAME@ID`, a job's id, or a `Job`.
        workspace: The folder that holds the results. On a cluster, the default means the head's.
        partial: Whether a running or stopped sweep is returned as far as it has got.
        address: A cluster's Jobs server, to read the sweep from there; a `Job` knows its own. No
            file is kept here, so `figure_path` leads nowhere. `fetch` keeps a copy.

    Returns:
        The sweep's result. Its attribute `partial` tells whether the sweep is unfinished.

    Raises:
        InputError: There is no such sweep, it is unfinished without `partial`, or it has no
            samples yet.
        MccRayError: The cluster cannot be reached.

    Examples:
        >>> from mcc_ray import Sweep, run
        >>> sweep = Sweep(name="kept", patterns="3gpp", estimator="hold", realizations=6)
        >>> _ = run(sweep, progress=False)
        >>> load("kept").summary["realizations"].tolist()
        [6]
    """
    partial = flag("partial", partial)
    if isinstance(name, Job):
        address = address or name.address
        name = name.id
    if address is None:
        return loading.load(name, workspace, partial=partial)
    with remote.located([name], address, _on_head(workspace)) as (folder, references):
        return loading.load(only_one(name, references), folder, partial=partial)


def compare(
    *sweeps: str | Job | Result, workspace: Location = DEFAULT_WORKSPACE, address: str | None = None
) -> Comparison:
    """Compare two or more sweeps, each with every one before it.

    Args:
        *sweeps: Each a `Result`, or anything that `load` takes. The baseline comes first.
        workspace: The folder in which names are looked up, as for `load`.
        address: A cluster's Jobs server, to look them up there.

    Returns:
        Who wins in each, how the leads change, and the difference at each common point.

    Raises:
        InputError: There are fewer than two sweeps, or one is unknown, unfinished or given twice.
        MccRayError: The cluster cannot be reached.

    Examples:
        >>> from mcc_ray import Sweep, run_all
        >>> keys = {"patterns": "3gpp", "k": 5, "estimator": "hold", "interval_ms": 1}
        >>> sweeps = [Sweep(name=f"snr {snr}", snr_db=snr, **keys) for snr in (10, 30)]
        >>> compare(*run_all(sweeps, progress=False)).differences["verdict"].tolist()
        ['better']
    """
    if len(sweeps) < 2:
        raise InputError(f"compare: needs two sweeps or more, not {len(sweeps)}.")
    results: list[Result] = []
    for sweep in sweeps:
        if not isinstance(sweep, str | Job | Result):
            raise InputError(f"compare: takes names and Results, not a {type(sweep).__name__}.")
        result = sweep if isinstance(sweep, Result) else load(sweep, workspace, address=address)
        if any(result.record.folder == earlier.record.folder for earlier in results):
            versions = ", ".join(each.reference for each in versions_of(result.record))
            raise InputError(
                f"compare: {result.reference} is given twice. A name means its latest version; "
                f"this one has {versions}."
            )
        results.append(result)
    return Comparison(results)


def list_sweeps(
    workspace: Location = DEFAULT_WORKSPACE, *, address: str | None = None
) -> pd.DataFrame:
    """List what a workspace holds.

    Args:
        workspace: The folder that holds the results, as for `load`.
        address: A cluster's Jobs server, to list everybody's sweeps there.

    Returns:
        A row for each version of each sweep, the one run most recently last. The columns are
        `name`, `reference` (`NAME@ID`), `status`, `points`, `solves`, `updated` (an ISO time),
        `owner` (empty if none was recorded) and `varies` (the axes that have several values).

    Raises:
        InputError: The folder is no workspace, or one of a later release.
        MccRayError: The cluster cannot be reached.

    Examples:
        >>> list_sweeps("an-empty-workspace").empty
        True
    """
    if address is None:
        return loading.list_sweeps(workspace)
    return remote.list_sweeps(address, _on_head(workspace))


def _on_head(workspace: Location) -> str | None:
    return None if workspace == DEFAULT_WORKSPACE else str(workspace)
