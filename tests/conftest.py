import os

# Before NumPy loads: test processes and Ray's workers share few cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="module")
def shared_ray():
    """One embedded Ray for a module's tests, which `run` finds and leaves running."""
    from mcc_ray.cluster.startup import ray_session

    with ray_session(cpus=2):
        yield
