import pytest

from mcc_ray.tracking.tracker import spare_processes


@pytest.fixture(scope="session")
def spares():
    """The process that has MLflow loaded, which takes seconds, passed from test to test."""
    with spare_processes() as spares:
        yield spares
