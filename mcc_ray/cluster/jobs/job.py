"""What a user is told of a job."""

from dataclasses import dataclass
from datetime import datetime


@dataclass(frozen=True)
class Job:
    """A submitted job, as it stood when the cluster was asked.

    Attributes:
        id: What addresses this job and no other.
        address: The URL of its cluster's Jobs server.
        sweeps: The names of its sweeps.
        state: One of "pending", "running", "finished", "stopped" and "failed".
        submitted: When it was submitted.
        ended: When it ended, or None.
        error: Why it failed, and otherwise empty.
        owner: Who submitted it.
        progress: How far it has got, such as "35%, 0:12:00 left". Only `status` and `wait` fill
            this in.
        mlflow_url: The page that shows its sweeps, or empty. They fill this in too.
    """

    id: str
    address: str
    sweeps: tuple[str, ...]
    state: str
    submitted: datetime
    ended: datetime | None
    error: str
    owner: str = ""
    progress: str = ""
    mlflow_url: str = ""
