"""`local-cluster.sh` when its start fails. The tests of jobs run it when it succeeds."""

import subprocess

import pytest

from tests.cluster import isolation


@pytest.mark.drill
def test_a_failed_start_keeps_rays_logs_and_leaves_no_process(tmp_path):
    command = [isolation.ROOT / "infra/local-cluster.sh", "--dir", tmp_path]
    env = isolation.user_environment(tmp_path / "home") | {"RAY_gcs_storage": "nonsense"}
    with isolation.private_network():
        done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=300)
        assert isolation.survivors(isolation.inhabitants(), seconds=10) == []
    assert done.returncode == 1 and f"{tmp_path}/logs/ray" in done.stderr
    logs = (tmp_path / "logs/ray/head").glob("gcs_server.*")
    assert any("nonsense" in log.read_text() for log in logs)
