"""The job service on the cluster of `infra/local-cluster.sh`, which is traced throughout.

The tests share one cluster. The last one stops it.
"""

import subprocess
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from mcc_ray.cluster.jobs import lifecycle
from mcc_ray.errors import InputError
from mcc_ray.sweep.loading import load_sweeps
from tests.cluster import isolation
from tests.cluster.service import (
    Service,
    assert_same_as_on_one_cpu,
    samples_after_faults,
    write_sweeps,
)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    client, gate, state = folder / "client", folder / "gate", folder / "with space"
    client.mkdir()
    gate.mkdir()
    env = isolation.user_environment(folder / "home")
    script = [isolation.ROOT / "infra/local-cluster.sh", "--dir", state, "--cpus", "1"]
    # Ray takes half a minute to give up on a node by default.
    prompt = {"RAY_health_check_period_ms": "500", "TEST_GATE": str(gate)}
    with isolation.private_network():
        command = [*isolation.traced(folder / "trace"), *script]
        tracer = subprocess.Popen(command, env=env | prompt, stdout=subprocess.PIPE, text=True)
        assert "ready" in tracer.stdout.readline()
        token = (state / "token").read_text().strip()
        service = Service(
            "http://127.0.0.1:8265", "http://127.0.0.1:5000", token, env, client, gate
        )
        yield SimpleNamespace(service=service, tracer=tracer, folder=folder, state=state)
    tracer.communicate()


@pytest.fixture
def service(cluster, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN", cluster.service.token)
    monkeypatch.delenv("RAY_AUTH_MODE", raising=False)
    return cluster.service


def command_line(process):
    try:
        return process.cmdline()
    except psutil.NoSuchProcess:
        return []


@pytest.mark.parametrize("token", ["", "wrong"])
def test_a_missing_or_wrong_token_gets_one_message(service, token):
    done = service.command("status", code=1, RAY_AUTH_TOKEN=token)
    assert "RAY_AUTH_TOKEN" in done.stderr and len(done.stderr.splitlines()) == 1


def test_samples_are_unchanged_by_a_lost_node_and_a_lost_pattern_actor(service, tmp_path):
    samples = samples_after_faults(service, realizations=8)
    assert_same_as_on_one_cpu(samples, tmp_path / "local", service.env, realizations=8)

    # The head has let go of the copies that the two exports read.
    words = (word for process in isolation.inhabitants() for word in command_line(process))
    folders = {Path(word.partition("=")[2]) for word in words if word.startswith("--log_dir=")}

    def found(pattern):
        return [path for folder in folders for path in folder.glob(pattern)]

    assert len(found("job-driver-mcc-ray-fetch-*.log")) >= 2
    isolation.eventually(lambda: not found("mcc-ray-fetch-*"), "the offers to go", seconds=30)


def test_cancel_stops_a_job_and_marks_its_run(service, tmp_path):
    gated, _ = load_sweeps(write_sweeps(tmp_path / "study", 2), ["seed=5", "name=cancelled"])
    service.close_gate()
    job = lifecycle.submit(gated, address=service.address)
    service.await_raylets_at_gate(1, job.id)
    isolation.eventually(lambda: "RUNNING" in service.mlflow_states(gated.name), "MLflow")
    assert lifecycle.status(job).state == "running"
    assert "is stopped" in service.command("cancel", gated.name).stdout
    assert "KILLED" in service.mlflow_states(gated.name)
    assert lifecycle.status(address=service.address)[-1].state == "stopped"
    with pytest.raises(InputError, match=r"On the head: .* is stopped, not finished"):
        lifecycle.fetch(gated.name, address=service.address, into=tmp_path / "copy")
    assert not (tmp_path / "copy").exists()
    assert job.id in service.command("status").stdout


def test_a_job_fails_with_the_reason_when_its_file_is_on_neither_side(service, tmp_path):
    _, measured = load_sweeps(write_sweeps(tmp_path / "study", 2))
    (tmp_path / "study/h.npy").unlink()
    job = lifecycle.submit(measured, address=service.address, wait=True)
    assert job.state == "failed" and "h.npy" in job.error
    assert "Traceback" not in lifecycle.logs(job)


def test_an_unknown_job_is_reported(service):
    with pytest.raises(InputError, match=r"has no job '\.\./x'"):
        lifecycle.status("../x", address=service.address)


def test_the_cluster_kept_to_loopback_and_stops_without_a_trace(cluster):
    (script,) = psutil.Process(cluster.tracer.pid).children()
    script.terminate()
    assert isolation.survivors(isolation.inhabitants(), seconds=60) == []
    calls = isolation.socket_calls(cluster.folder / "trace")
    assert {("bind", "127.0.0.1", 8265), ("connect", "127.0.0.1", 5000)} <= set(calls)
    assert isolation.beyond_loopback(calls) == []
    assert (cluster.state / "token").stat().st_mode & 0o077 == 0
    for log in (cluster.state / "logs").iterdir():
        assert cluster.service.token not in log.read_text()
