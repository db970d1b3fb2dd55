"""What a job finds on the head, where Ray starts it in the folder of its unpacked parcel."""

import json
import os
from pathlib import Path

from mcc_ray.common.errors import MccRayError
from mcc_ray.workspace.folder import DEFAULT_WORKSPACE

_JOB_SETTINGS = "RAY_JOB_CONFIG_JSON_ENV_VAR"


def usual_workspace() -> str:
    """Return the workspace that commands on this machine use when none is named."""
    return os.environ.get("MCC_RAY_WORKSPACE") or DEFAULT_WORKSPACE


def workspace(named: str | None) -> Path:
    """Return the workspace of a job. A relative one lies at home: the job's folder will vanish."""
    return Path.home() / Path(named or usual_workspace()).expanduser()


def tracking_uri(named: str | None) -> str | None:
    """Return the MLflow target of a job; None stands for the database in the workspace."""
    return named or os.environ.get("MLFLOW_TRACKING_URI") or None


def log_folder(job_id: str) -> Path:
    """Return the folder whose files the Jobs server hands out."""
    for folder in Path.cwd().parents:
        if (folder / "logs" / f"job-driver-{job_id}.log").exists():
            return folder / "logs"
    raise MccRayError("Ray's log folder, through which results leave, is not in its usual place.")


def keep_parcel_from_workers() -> None:
    """Spare the workers a download of the whole parcel; the driver sends each its slices."""
    settings = json.loads(os.environ[_JOB_SETTINGS])
    settings["runtime_env"].pop("working_dir", None)
    os.environ[_JOB_SETTINGS] = json.dumps(settings)
