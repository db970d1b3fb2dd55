"""The view on a real MLflow server, through a relay that can fail."""

import http.client
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.request import urlopen

import pytest

from mcc_ray.reporting.artifacts import FILES
from mcc_ray.results.result import load
from mcc_ray.tracking.target import QUIET, find_target
from mcc_ray.tracking.tracker import Tracker, is_logged
from tests.synthetic import make_result

PASSWORD = "hunter2"


@pytest.fixture
def server_port(logged, tmp_path, connect):
    from mcc_ray.tracking.mlflow_runs import database_uri

    # A file that is migrated already, with the name of our experiment free again.
    database = tmp_path / "server.db"
    database.write_bytes((logged[0].record.workspace / "mlflow.db").read_bytes())
    connect(database).rename_experiment("1", "earlier")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    server = subprocess.Popen(
        [
            *(sys.executable, "-m", "mlflow", "server", "--workers=1", f"--port={port}"),
            *("--backend-store-uri", database_uri(database), "--uvicorn-opts=--lifespan off"),
            *("--artifacts-destination", tmp_path / "served"),
        ],
        cwd=tmp_path,
        env=os.environ | QUIET | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"},
        start_new_session=True,
    )
    try:
        while server.poll() is None:
            with suppress(OSError):
                urlopen(f"http://127.0.0.1:{port}/api/2.0/mlflow/experiments/get?experiment_id=0")
                break
            time.sleep(0.2)
        yield port
    finally:
        os.killpg(server.pid, signal.SIGKILL)
        server.wait()


@pytest.fixture
def relay(server_port):
    """Passes requests on until `batches` have been logged. The last one's answer is lost."""

    class Handler(BaseHTTPRequestHandler):
        def forward(self):
            if relay.batches <= 0:
                return
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            upstream = http.client.HTTPConnection("127.0.0.1", server_port)
            upstream.request(self.command, self.path, body, dict(self.headers))
            reply = upstream.getresponse()
            content = reply.read()
            upstream.close()
            relay.batches -= self.path.endswith("log-batch")
            relay.authorized |= "Authorization" in self.headers
            if relay.batches > 0:
                self.send_response(reply.status)
                self.send_header("Content-Length", str(len(content)))
                self.end_headers()
                self.wfile.write(content)

        do_GET = do_POST = do_PUT = forward

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as relay:
        relay.batches, relay.authorized = float("inf"), False
        threading.Thread(target=relay.serve_forever, daemon=True).start()
        yield relay
        relay.shutdown()


def test_a_server_that_goes_down_mid_sweep_is_filled_in_without_duplicates(
    logged, relay, server_port, connect, tmp_path, caplog
):
    workspace = Path(shutil.copytree(logged[0].record.workspace, tmp_path / "workspace"))
    result = load("snr", workspace)
    uri = f"http://me:{PASSWORD}@127.0.0.1:{relay.server_port}"
    target = find_target(workspace, uri)
    client = connect(f"http://127.0.0.1:{server_port}")

    def runs():
        return client.search_runs([client.get_experiment_by_name("mcc-ray").experiment_id])

    relay.batches = 2  # The sweep's parameters, and one curve of the two.
    tracker = Tracker(result.record, uri)
    tracker.start()
    tracker.progress(1, 2)
    tracker.finish(result)
    (warning,) = caplog.messages
    assert f"http://127.0.0.1:{relay.server_port} was not updated" in warning
    assert [run.info.status for run in runs()] == ["RUNNING", "RUNNING"]
    assert not is_logged(result.record, target)

    relay.batches = float("inf")
    Tracker(result.record, uri).finish(result)
    assert len(caplog.messages) == 1
    named = {run.info.run_name: run.info for run in runs()}
    assert len(runs()) == 3 and set(named) == {"snr", "snr: mcc", "snr: 3gpp"}
    assert {info.status for info in named.values()} == {"FINISHED"}
    for name in ("snr: mcc", "snr: 3gpp"):
        history = client.get_metric_history(named[name].run_id, "nmse_db_vs_snr_db")
        assert sorted(metric.step for metric in history) == [-10, 0, 30]
    assert {path.name for path in (tmp_path / "served").rglob("*.*")} == set(FILES)

    assert relay.authorized and PASSWORD not in warning
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert not [path for path in files if PASSWORD.encode() in path.read_bytes()]

    assert is_logged(result.record, target)
    client.delete_run(named["snr"].run_id)
    assert any(not is_logged(result.record, target) for _ in range(10))  # It waits only briefly.
    relay.batches = 0
    assert is_logged(result.record, target)  # A server that is down is taken at its last word.


@pytest.mark.parametrize(
    ("scheme", "listens", "cause"),
    [("http", False, "refused"), ("http", True, "timed out"), ("postgresql", False, "refused")],
)
def test_a_server_that_refuses_or_hangs_gives_one_warning(tmp_path, caplog, scheme, listens, cause):
    result = make_result(tmp_path)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listens:
            silent.listen()
        uri = f"{scheme}://me:{PASSWORD}@127.0.0.1:{silent.getsockname()[1]}/mlflow"
        Tracker(result.record, uri).finish(result)
    (warning,) = caplog.messages
    assert cause in warning and "no answer in" not in warning  # Found out, not waited out.
    assert PASSWORD not in warning


def test_messages_lose_every_form_of_a_credential(tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_TOKEN", "t0ken")
    target = find_target(tmp_path, "postgresql://me:p%40ss@localhost/db?sslpassword=k3y")
    message = f"{target.uri} refused p@ss, p%40ss, k3y and Bearer t0ken"
    cleaned = f"{target.redact(message)} {target} {target!r}"
    assert "localhost/db" in cleaned
    assert not [secret for secret in ("p@ss", "p%40ss", "k3y", "t0ken") if secret in cleaned]
