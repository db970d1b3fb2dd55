"""An embedded Ray: private, tidy and repeatable. Addresses that lead nowhere."""

import http.server
import json
import signal
import socket
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest

from mcc_ray.cluster.startup import addresses, session
from mcc_ray.common import cpus
from mcc_ray.common.errors import InputError, MccRayError
from tests.cluster import isolation


@pytest.fixture(scope="module")
def probe(tmp_path_factory):
    """What `startup_probe.py` saw, printed and left behind, run once under strace."""
    folder = tmp_path_factory.mktemp("probe")
    long_temp = folder / ("long" * 30)
    long_temp.mkdir()
    env = isolation.user_environment(folder / "home") | {
        "OMP_NUM_THREADS": "4",
        "OPENBLAS_NUM_THREADS": "4",
        "RAY_ADDRESS": "127.0.0.1:9",
        "RAY_AUTH_MODE": "disabled",
        "TMPDIR": str(long_temp),
    }
    program = [sys.executable, Path(__file__).with_name("startup_probe.py")]
    with isolation.private_network():
        # strace ends only when every process has, so a survivor shows as a timeout.
        command = [*isolation.traced(folder / "trace"), *program]
        done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=300)
        left = isolation.survivors(isolation.inhabitants())
    assert done.returncode == -signal.SIGKILL, done.stderr
    return SimpleNamespace(
        **json.loads(done.stdout.splitlines()[-1]),
        done=done,
        left=left,
        home=folder / "home",
        calls=isolation.socket_calls(folder / "trace"),
    )


def test_no_socket_goes_beyond_loopback_though_ray_was_imported_first(probe):
    assert {"bind", "connect"} <= {call for call, _, _ in probe.calls}
    assert isolation.beyond_loopback(probe.calls) == []


def test_a_caller_without_the_token_is_refused(probe):
    assert probe.without_token == "UNAUTHENTICATED"


def test_workers_have_one_thread_and_the_real_home_which_stays_empty(probe):
    assert probe.worker == {"home": str(probe.home), "threads": [1]}
    assert list(probe.home.iterdir()) == []


def test_nothing_is_printed(probe):
    assert (len(probe.done.stdout.splitlines()), probe.done.stderr) == (1, "")


def test_cpus_and_namespace(probe):
    assert (probe.cpus, probe.namespace) == (1, "mcc-ray")


def test_a_nested_session_uses_the_outer_one(probe):
    assert probe.nested_is_same


def test_the_callers_signal_handler_and_environment_are_kept(probe):
    assert probe.sigterm_inside and probe.sigterm_after
    assert probe.environment_changes == []


def test_a_session_leaves_no_process_or_folder(probe):
    assert probe.children_after == []
    assert not probe.folder_after


def test_a_second_session_works_even_with_a_runtime_env(probe):
    assert probe.second_session == "yes"


def test_a_killed_driver_leaves_no_process_or_folder(probe):
    assert probe.left == []
    assert not Path(probe.second_folder).exists()


def test_importing_does_not_import_ray():
    code = (
        "import sys, mcc_ray.cluster.startup.session, mcc_ray.cluster.jobs.lifecycle\n"
        "exit('ray' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("cpus", [0, -1, 1.5, "2", True])
def test_bad_cpus_are_refused(cpus):
    with pytest.raises(InputError, match="cpus"), session.ray_session(cpus=cpus):
        pass


@pytest.mark.parametrize(
    ("files", "quotas"),
    [
        ({}, []),
        ({"a/b/cpu.max": "max 100000", "a/cpu.max": "250000 100000"}, [2]),
        ({"cpu.max": "400000 100000"}, [4]),
        ({"cpu/cpu.cfs_quota_us": "300000", "cpu/cpu.cfs_period_us": "100000"}, [3]),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, []),
    ],
)
def test_container_quotas_are_read(tmp_path, files, quotas):
    for name, text in {"membership": "0::/a/b\n", **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert list(cpus._cpu_quotas(tmp_path, tmp_path / "membership")) == quotas


@pytest.mark.parametrize(
    "address", ["", "127.0.0.1", "127.0.0.1:x", "127.0.0.1:99999", "http://127.0.0.1:8265"]
)
def test_a_malformed_address_is_refused(address):
    with pytest.raises(InputError, match="host:port"):
        addresses.reachable_cluster(address)


def test_a_closed_port_and_a_silent_one_are_reported(monkeypatch):
    monkeypatch.setattr(addresses, "CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{server.getsockname()[1]}"
        with pytest.raises(MccRayError, match=f"No Ray cluster answers at {address}: .*refused"):
            addresses.reachable_cluster(address)
        server.listen()
        with pytest.raises(MccRayError, match="timed out"):
            addresses.reachable_cluster(address)


def test_a_web_server_is_not_taken_for_a_head():
    with http.server.HTTPServer(("127.0.0.1", 0), http.server.BaseHTTPRequestHandler) as server:
        threading.Thread(target=server.handle_request).start()
        with pytest.raises(MccRayError, match="not a Ray head"):
            addresses.reachable_cluster(f"127.0.0.1:{server.server_port}")
