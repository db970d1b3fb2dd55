"""The address at which a browser finds an experiment's shared view."""

import os

from mcc_ray.tracking.server import experiment_id
from mcc_ray.tracking.target import Target, view_path

PUBLIC_VARIABLE = "MCC_RAY_MLFLOW_URL"


def link_to_server(target: Target) -> str | None:
    """Return the link to a target's experiment, or None if it is on no server.

    A cluster's head may know the server under another name than browsers do. Then
    `MCC_RAY_MLFLOW_URL` gives theirs, for the server that `MLFLOW_TRACKING_URI` names.
    """
    if not target.is_server:
        return None
    server = str(target)
    if server == str(Target(uri=os.environ.get("MLFLOW_TRACKING_URI", ""))):
        server = os.environ.get(PUBLIC_VARIABLE) or server
    experiment = experiment_id(target)
    return f"{server.rstrip('/')}/{view_path(experiment)}" if experiment else server
