"""Reading sweeps back from a workspace."""

import numpy as np
import pandas as pd

from mcc_ray.common.errors import InputError
from mcc_ray.common.files import Location
from mcc_ray.results.result import Result
from mcc_ray.simulation.metrics import METRICS
from mcc_ray.workspace.folder import DEFAULT_WORKSPACE
from mcc_ray.workspace.names import find_record
from mcc_ray.workspace.record import list_records, read_record
from mcc_ray.workspace.store import Store


def load(name: str, workspace: Location = DEFAULT_WORKSPACE, *, partial: bool = False) -> Result:
    """Return a sweep of a workspace on this machine, as `mcc_ray.load` describes."""
    record = find_record(workspace, name)
    samples = Store(record.workspace).load(record.points, record.metric)
    stored = ((p, samples[METRICS[record.metric].gauge(p.settings).column]) for p in record.points)
    lacking = {p.key: np.isnan(by_key[p.key][: p.realizations]).sum() for p, by_key in stored}
    missing = sum(lacking.values())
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
    """List a workspace on this machine, as `mcc_ray.list_sweeps` describes."""
    rows = []
    for r in list_records(workspace):
        facts = r.current_status(), len(r.points), r.solves, r.updated
        rows.append((r.name, r.reference, *facts, r.owner or "", ", ".join(r.varying)))
    columns = ["name", "reference", "status", "points", "solves", "updated", "owner", "varies"]
    return pd.DataFrame(rows, columns=columns)
