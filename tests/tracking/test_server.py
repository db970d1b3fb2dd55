"""The view on a real MLflow server with basic authentication, through a relay that can fail."""

import configparser
import os
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace
from types import SimpleNamespace

import pytest
import requests

from mcc_ray.reporting.artifacts import FILES as ALL_FILES
from mcc_ray.reporting.artifacts import write_artifacts
from mcc_ray.results.loading import load
from mcc_ray.tracking import tracker as tracking
from mcc_ray.tracking.removal import logged_places, remove_runs
from mcc_ray.tracking.server import Patience
from mcc_ray.tracking.target import QUIET, find_target
from mcc_ray.tracking.tracker import Tracker, is_logged, spare_processes
from tests.support import wait_until
from tests.synthetic import make_result
from tests.tracking.relay import relay_to

# No sweep gives these made-up samples, and they have no throughput.
FILES = set(ALL_FILES) - {"sweep.toml", "users.png", "users_by_loss.png"}
PASSWORD = "hunter2-hunter2"


@pytest.fixture(scope="module")
def server(logged, tmp_path_factory, connect):
    """A server with the accounts alice and bob, and a client for its administrator."""
    from mcc_ray.tracking.client import database_uri

    folder = tmp_path_factory.mktemp("server")
    # A file that is migrated already, with the name of our experiment free again.
    database = shutil.copy(logged[0].record.workspace / "mlflow.db", folder / "server.db")
    connect(database).rename_experiment("1", "earlier")
    settings = configparser.ConfigParser()
    settings["mlflow"] = {
        "default_permission": "READ",
        "database_uri": "sqlite:///accounts.db",
        "admin_username": "admin",
        "auth_cache_ttl_seconds": "600",  # Or each request hashes its password for 0.1 s.
    }
    with (folder / "auth.ini").open("w") as file:
        settings.write(file)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    process = subprocess.Popen(
        [
            *(sys.executable, "-m", "mlflow", "server", "--workers=1", f"--port={port}"),
            *("--backend-store-uri", database_uri(database), "--uvicorn-opts=--lifespan off"),
            *("--artifacts-destination", folder / "served", "--app-name=basic-auth"),
            "--allowed-hosts=127.0.0.1:*",
        ],
        cwd=folder,
        env=os.environ
        | QUIET
        | {
            "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
            "MLFLOW_AUTH_CONFIG_PATH": str(folder / "auth.ini"),
            "MLFLOW_AUTH_ADMIN_PASSWORD": PASSWORD,
            "MLFLOW_FLASK_SERVER_SECRET_KEY": "for-tests",
        },
        start_new_session=True,
    )
    admin = f"http://admin:{PASSWORD}@127.0.0.1:{port}"

    def is_up():
        assert process.poll() is None
        with suppress(OSError):
            return requests.get(f"{admin}/health", timeout=60).ok

    try:
        wait_until(is_up, "MLflow")
        for name in ("alice", "bob"):
            account = {"username": name, "password": PASSWORD}
            requests.post(f"{admin}/api/2.0/mlflow/users/create", json=account).raise_for_status()
        yield SimpleNamespace(port=port, uri=admin, client=connect(admin), folder=folder)
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.fixture
def relay(server):
    with relay_to(server.port) as relay:
        yield relay


@pytest.fixture
def workspace(logged, tmp_path):
    return shutil.copytree(logged[0].record.workspace, tmp_path / "workspace")


def as_user(name, uri):
    return uri.replace("//", f"//{name}:{PASSWORD}@")


def runs_in(server, experiment):
    found = server.client.get_experiment_by_name(experiment)
    runs = server.client.search_runs([found.experiment_id]) if found else []
    return sorted(
        (run.info for run in runs), key=lambda info: (" · " in info.run_name, info.run_name)
    )


def states(server, experiment):
    return [(info.run_name, info.status) for info in runs_in(server, experiment)]


def assert_complete(server, experiment, result):
    """The sweep's run and one for each curve, which holds the final values and no others."""
    sweep, *curves = runs = runs_in(server, experiment)
    patterns = sorted(set(result.summary["pattern"]))
    assert [info.run_name for info in runs] == [result.name, *(f"{p} · snr" for p in patterns)]
    assert {info.status for info in runs} == {"FINISHED"}
    for info, pattern in zip(curves, patterns, strict=True):
        history = server.client.get_metric_history(info.run_id, "nmse_db_vs_snr_db")
        history.sort(key=lambda metric: metric.step)
        expected = result.summary[result.summary["pattern"] == pattern]
        assert [metric.step for metric in history] == expected["snr_db"].tolist()
        assert [metric.value for metric in history] == pytest.approx(expected["nmse_db"].tolist())
    assert {path.name for path in server.folder.glob(f"served/*/{sweep.run_id}/*/*")} == set(
        FILES
    ) - {"sweep.toml"}


@pytest.mark.slow
def test_two_accounts_log_the_same_sweep_and_remove_only_their_own(
    server, relay, spares, workspace, tmp_path, monkeypatch, caplog
):
    hers, his = load("snr", workspace), load("snr", shutil.copytree(workspace, tmp_path / "his"))
    hers.record.owners, his.record.owners = ["alice"], ["bob"]
    alice, bob = as_user("alice", relay.uri), as_user("bob", relay.uri)
    Tracker(hers.record, alice, spares).finish(hers)
    assert_complete(server, "mcc-ray", hers)

    Tracker(his.record, bob, spares).finish(his)
    (warning,) = caplog.messages
    assert "may not write to the experiment 'mcc-ray'" in warning and "--experiment" in warning
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "Bob's 导频")
    Tracker(his.record, bob, spares).finish(his)
    assert_complete(server, "Bob's 导频", his)
    Tracker(his.record, bob, spares, experiment="named").finish(his)
    assert_complete(server, "named", his)

    assert logged_places(his.record) == [str(his.record.workspace / "mlflow.db"), relay.uri]
    (removed, *_) = runs_in(server, "named")
    copy = shutil.copytree(his.record.workspace, tmp_path / "copy")
    remove_runs(replace(his.record, workspace=copy), bob, spares)
    assert_complete(server, "named", his)
    assert len(caplog.messages) == 2 and "another workspace" in caplog.messages[1]
    his.record.workspace = his.record.workspace.rename(tmp_path / "moved")
    remove_runs(his.record, bob, spares)
    assert runs_in(server, "named") == runs_in(server, "Bob's 导频") == []
    assert not list(server.folder.glob(f"served/*/{removed.run_id}/*/*"))
    assert_complete(server, "mcc-ray", hers)
    assert len(caplog.messages) == 2 and relay.anonymous == []
    files = [path for folder in (tmp_path, server.folder) for path in folder.rglob("*")]
    assert not [p for p in files if p.is_file() and PASSWORD.encode() in p.read_bytes()]


@pytest.mark.slow
def test_behind_a_proxy_a_deleted_run_returns_and_a_deleted_experiment_does_not(
    server, relay, workspace, monkeypatch, caplog
):
    result = load("snr", workspace)
    target = find_target(workspace, relay.uri, "deleting")

    def log():
        with monkeypatch.context() as patch:
            patch.setenv("http_proxy", proxy.uri)
            patch.setenv("no_proxy", "example.org")
            patch.setenv("MLFLOW_TRACKING_USERNAME", "alice")
            patch.setenv("MLFLOW_TRACKING_PASSWORD", PASSWORD)
            was_logged = is_logged(result.record, target)
            Tracker(result.record, relay.uri, spares, experiment="deleting").finish(result)
            return was_logged

    with relay_to(server.port) as proxy, spare_processes() as spares:
        proxy.fault = lambda _: "busy"
        assert [log(), log()] == [False, True]
        for info in runs_in(server, "deleting"):
            server.client.delete_run(info.run_id)
        assert not log()
        assert_complete(server, "deleting", result)
        assert not caplog.messages

        relay.fault = lambda _: "down"
        assert log()  # A server that is down is taken at its last word.
        relay.fault = lambda _: None
        server.client.delete_experiment(runs_in(server, "deleting")[0].experiment_id)
        assert not log()
    (warning,) = caplog.messages
    assert "'deleting' was deleted" in warning and "--experiment" in warning
    assert server.client.get_experiment_by_name("deleting").lifecycle_stage == "deleted"
    assert proxy.paths == relay.anonymous == []


@pytest.mark.slow
def test_passing_errors_and_lost_answers_lose_nothing_and_double_nothing(
    server, relay, spares, tmp_path, caplog
):
    result = make_result(tmp_path, "snr", patterns=list("abcde"), snr_db=[0.0, 10.0])
    write_artifacts(result)
    seen = set()

    def fault(path):
        is_new, _ = path not in seen, seen.add(path)
        return "answer lost" if is_new else "busy" if len(relay.paths) % 5 == 0 else None

    relay.fault = fault
    Tracker(result.record, as_user("alice", relay.uri), spares, experiment="flaky").finish(result)
    assert not caplog.messages
    assert_complete(server, "flaky", result)


@pytest.mark.slow
def test_curves_so_far_give_way_to_the_final_ones_also_after_a_failure(
    server, relay, spares, workspace, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(tracking, "_PROGRESS_EVERY_S", 0)
    monkeypatch.setattr(tracking, "_DRIVER_SHARE", 1e9)
    result, uri = load("snr", workspace), as_user("alice", relay.uri)
    early = make_result(tmp_path / "early", "snr", snr_db=[-10.0, 0.0, 30.0], offset_db=3)
    tracker = Tracker(result.record, uri, spares, experiment="live")
    tracker.start()
    tracker.progress(1, 2, lambda: early)
    so_far = [(name, "RUNNING") for name in ("snr", "3gpp (so far) · snr", "mcc (so far) · snr")]
    wait_until(lambda: states(server, "live") == so_far, "curves so far")

    relay.fault = lambda path: "refused" if "artifacts" in path else None
    tracker.finish(result)
    (warning,) = caplog.messages
    assert f"{relay.uri} was not updated" in warning and PASSWORD not in warning
    assert ("snr", "FAILED") in states(server, "live")
    assert not is_logged(result.record, find_target(workspace, uri, "live"))

    relay.fault = lambda _: None
    Tracker(result.record, uri, spares, experiment="live").finish(result)
    assert len(caplog.messages) == 1
    assert_complete(server, "live", result)


@pytest.mark.slow
def test_a_member_who_may_not_delete_gets_no_curves_that_would_stay(
    server, relay, spares, workspace, monkeypatch, caplog
):
    from mlflow.server.auth.client import AuthServiceClient

    monkeypatch.setattr(tracking, "_PROGRESS_EVERY_S", 0)
    monkeypatch.setattr(tracking, "_DRIVER_SHARE", 1e9)
    experiment = server.client.create_experiment("team")
    AuthServiceClient(server.uri).grant_user_permission("bob", "experiment", experiment, "EDIT")
    result = load("snr", workspace)
    tracker = Tracker(result.record, as_user("bob", relay.uri), spares, experiment="team")
    tracker.start()
    tracker.progress(1, 2, lambda: result)
    wait_until(lambda: any("restore" in path for path in relay.paths), "the question")
    tracker.finish(result)
    assert not caplog.messages
    assert_complete(server, "team", result)

    Tracker(result.record, relay.uri, spares).finish(result)
    (warning,) = caplog.messages
    assert "needs a log-in" in warning and "MLFLOW_TRACKING_USERNAME" in warning


@pytest.mark.slow
def test_a_host_that_the_server_does_not_allow_names_the_option(server, spares, workspace, caplog):
    result, uri = load("snr", workspace), server.uri.replace("127.0.0.1", "localhost")
    Tracker(result.record, uri, spares).finish(result)
    remove_runs(result.record, uri, spares)
    assert len(caplog.messages) == 2
    assert all("--allowed-hosts" in text and "account" not in text for text in caplog.messages)


@pytest.mark.slow
def test_a_servers_database_opened_directly_ends_the_run_and_asks_for_the_url(
    server, spares, workspace, caplog
):
    result, uri = load("snr", workspace), f"sqlite:///{server.folder}/server.db"
    server.client.create_experiment("direct")
    Tracker(result.record, uri, spares, experiment="direct").finish(result)
    (warning,) = caplog.messages
    assert "the server's URL" in warning
    assert ("snr", "FAILED") in states(server, "direct")
    Tracker(result.record, server.uri, spares, experiment="direct").finish(result)
    assert_complete(server, "direct", result)


@pytest.mark.slow
def test_files_in_an_experiments_own_place_are_stored_once_they_can_be_and_removed(
    spares, workspace, connect, tmp_path, caplog
):
    result, client = load("snr", workspace), connect(workspace / "mlflow.db")
    (place := tmp_path / "own place").touch()
    experiment = client.create_experiment("own", str(place))

    def log():
        Tracker(result.record, None, spares, experiment="own").finish(result)
        (run,) = client.search_runs([experiment], "run_name = 'snr'")
        return run.info.status

    assert log() == "FAILED"
    assert f"cannot be stored in {place}" in caplog.text and "Not a directory" in caplog.text
    place.unlink()
    assert log() == "FINISHED"
    remove_runs(load("snr", shutil.copytree(workspace, tmp_path / "copy")).record, None, spares)
    assert {path.name for path in place.glob("*/artifacts/*")} == set(FILES)
    remove_runs(result.record, None, spares)
    assert not [path for path in place.rglob("*") if path.is_file()]
    assert not client.search_runs([experiment]) and len(caplog.messages) == 1


def test_patience_ends_and_is_only_for_errors_that_may_pass():
    calls = []

    def fail(error):
        calls.append(error)
        raise error

    for patience in (Patience(each_s=0.5, total_s=1e9), Patience(each_s=1e9, total_s=0.5)):
        calls.clear()
        with pytest.raises(requests.ConnectionError):
            patience.call(fail, requests.ConnectionError())
        assert len(calls) <= 3  # The pauses are 0.1, 0.2 and 0.4 s.
    calls.clear()
    with pytest.raises(requests.exceptions.SSLError):
        Patience().call(fail, requests.exceptions.SSLError())
    assert len(calls) == 1


@pytest.mark.slow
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
