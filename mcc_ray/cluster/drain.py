"""Stops a cluster's sweeps in order before it goes: `python -m mcc_ray.cluster.drain URL`."""

import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from mcc_ray.cluster.jobs.lifecycle import cancel, status


def drain(address: str) -> None:
    """Cancel everybody's unfinished jobs, and wait until each has closed its MLflow run."""
    unfinished = [job for job in status(address=address) if job.ended is None]
    with ThreadPoolExecutor() as pool:
        list(pool.map(partial(cancel, address=address), unfinished))


if __name__ == "__main__":
    drain(sys.argv[1])
