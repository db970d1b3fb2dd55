"""The release number."""

__version__ = "0.4.0"


def other_release(client: str, cluster: str) -> str:
    """Return what to tell someone whose job has met another release."""
    return (
        f"The job comes from mcc-ray {client}, and the cluster has {cluster}. "
        "Install the same release on both."
    )
