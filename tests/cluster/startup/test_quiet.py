"""A real `mcc-ray run`, MLflow included, traced in a namespace that offers a routable address."""

import subprocess
import sys

import pytest

from tests.cluster import isolation

SWEEP = 'name = "quiet"\npatterns = ["mcc", "3gpp"]\nk = 5\ntones = 60\nrealizations = 2\n'


@pytest.mark.slow
def test_a_local_run_keeps_to_loopback_and_leaves_no_process(tmp_path):
    (tmp_path / "quiet.toml").write_text(SWEEP)
    env = isolation.user_environment(tmp_path / "home")
    # With -D the tracer steps aside, so `run` returns when the program does and not its children.
    tracer = [*isolation.traced(tmp_path / "trace"), "-D"]
    with isolation.private_network(), (tmp_path / "output").open("w") as output:
        command = [*tracer, sys.executable, "-m", "mcc_ray", "run", "quiet.toml", "--cpus", "1"]
        done = subprocess.run(
            command, cwd=tmp_path, env=env, stdout=output, stderr=output, timeout=600
        )
        left = isolation.survivors(isolation.inhabitants(), seconds=1)
    assert done.returncode == 0, (tmp_path / "output").read_text()
    assert (tmp_path / "mcc-workspace/mlflow.db").stat().st_size > 0
    calls = isolation.socket_calls(tmp_path / "trace")
    assert {"bind", "connect"} <= {call for call, _, _ in calls}
    assert isolation.beyond_loopback(calls) == []
    assert left == []
    assert not (tmp_path / "home/.ray").exists()


def test_the_trace_would_show_a_child_that_strays(tmp_path):
    stray = (
        "import socket; s = socket.create_server(('', 7000));"
        f"socket.create_connection(('{isolation.BAIT}', 7000));"
        "u = socket.socket(type=socket.SOCK_DGRAM); u.bind(('127.0.0.1', 53));"
        "u.sendto(b'?', ('127.0.0.1', 53))"
    )
    with isolation.private_network():
        command = ["sh", "-c", '"$0" -c "$1"; true', sys.executable, stray]
        subprocess.run([*isolation.traced(tmp_path / "trace"), *command], check=True)
    assert set(isolation.beyond_loopback(isolation.socket_calls(tmp_path / "trace"))) >= {
        ("bind", "0.0.0.0", 7000),
        ("connect", isolation.BAIT, 7000),
        ("sendto", "127.0.0.1", 53),
    }
