"""Reading sweeps back from a workspace."""

import numpy as np
import pandas as pd

from mcc_ray.common.errors import InputError
from mcc_ray.common.files import Location
from mcc_ray.results.result import Result
from mcc_ray.simulation.metrics import METRICS
from mcc_ray.sweep.axes import AXES
from mcc_ray.workspace.folder import DEFAULT_WORKSPACE
from mcc_ray.workspace.record import find_record, list_records, read_record
from mcc_ray.workspace.store import Store


def load(name: str, workspace: Location = DEFAULT_WORKSPACE, *, partial: bool = False) -> Result:
    """Return a stored sweep.

    Args:
        name: `NAME@ID`, or `NAME` for the version that you ran most recently.
        workspace: The folder that holds the results.
        partial: Whether a running or stopped sweep is returned as far as it has got.

    Returns:
        The sweep's result. Its attribute `partial` tells whether the sweep is unfinished.

    Raises:
        InputError: There is no such sweep, it is unfinished without `partial`, or it has no
            samples yet.

    Examples:
        >>> from mcc_ray import Sweep, run
        >>> sweep = Sweep(name="kept", patterns="3gpp", estimator="hold", realizations=6)
        >>> _ = run(sweep, progress=False)
        >>> load("kept").summary["realizations"].tolist()
        [6]
    """
    record = find_record(workspace, name)
    samples = Store(record.workspace).load(record.points, record.metric)
    stored = ((p, samples[METRICS[record.metric].gauge(p.settings).column]) for p in record.points)
    missing = sum(np.isnan(by_key[p.key][: p.realizations]).sum() for p, by_key in stored)
    if not missing and record.status == "finished":
        return Result(record, samples)
    now = read_record(record.folder) if missing else None
    if now and now.points != record.points:
        return load(record.reference, workspace, partial=partial)  # Its samples were replaced.
    so_far = Result.so_far(record, samples)
    if partial and so_far:
        return so_far
    running = record.current_status() == "running"
    raise InputError(
        f"Sweep {record.reference} is not complete: {record.solves - missing:,} of "
        f"{record.solves:,} solves are stored. "
        + ("It is still running." if running else "Run it again to finish it.")
        + (" `mcc-ray show` and load(..., partial=True) give what there is." if so_far else "")
    )


def list_sweeps(workspace: Location = DEFAULT_WORKSPACE) -> pd.DataFrame:
    """List what a workspace holds.

    Args:
        workspace: The folder that holds the results.

    Returns:
        A row for each version of each sweep, the one run most recently last. The columns are
        `name`, `reference` (`NAME@ID`), `status`, `points`, `solves`, `updated` (an ISO time),
        `owner` (empty if none was recorded) and `varies` (the axes that have several values).

    Raises:
        InputError: The folder is no workspace, or one of a later release.

    Examples:
        >>> list_sweeps("an-empty-workspace").empty
        True
    """
    rows = []
    for r in list_records(workspace):
        given = (axis for axis in AXES if axis not in r.derived)
        varies = [axis for axis in given if len({p.settings[axis] for p in r.points} - {None}) > 1]
        facts = r.current_status(), len(r.points), r.solves, r.updated
        rows.append((r.name, r.reference, *facts, r.owner or "", ", ".join(varies)))
    columns = ["name", "reference", "status", "points", "solves", "updated", "owner", "varies"]
    return pd.DataFrame(rows, columns=columns)
