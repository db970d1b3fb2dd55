"""The job service on the cluster of `infra/local-cluster.sh`, which is traced throughout.

The tests share one cluster. The last one stops it. Cluster and clients all have a proxy set, at
which nothing listens.
"""

import dataclasses
import re
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import psutil
import pytest
from playwright.sync_api import expect

from mcc_ray import Sweep, compare, design, fetch, load, read_pattern, submit, wait
from mcc_ray.cluster.jobs import lifecycle, remote
from mcc_ray.common.errors import InputError
from mcc_ray.optimization.loading import outcome_of
from mcc_ray.patterns import store_design
from mcc_ray.reporting.artifacts import write_artifacts
from mcc_ray.sweep.loading import load_sweeps
from tests.browser import PATIENCE_MS, cell_of, fresh_page
from tests.cluster import isolation
from tests.cluster.service import (
    Service,
    assert_same_as_on_one_cpu,
    samples_after_faults,
    write_sweeps,
)
from tests.support import compute_here
from tests.synthetic import make_result

pytestmark = pytest.mark.slow


def earlier_sweeps(workspace):
    """Leave what a head that has died leaves: finished sweeps of two people, and one under way."""
    results = {}
    for name, owner, window, status in [
        ("snr", "alice", 10, "finished"),
        ("snr", "bob", 20, "finished"),
        ("cut-short", "bob", 5, "running"),
    ]:
        result = results[name, owner] = make_result(workspace, name, window=window)
        result.record.owners = [owner]
        result.record.save(status)
    write_artifacts(results["snr", "alice"])
    sweep = Sweep(
        name="tailored", patterns="3gpp", k=6, tones=48, estimator="hold", realizations=12
    )
    record = compute_here(sweep, workspace).record
    record.owners = ["alice"]
    record.save("finished")
    return results


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    client, gate, state = folder / "client", folder / "gate", folder / "with space"
    client.mkdir()
    gate.mkdir()
    env = isolation.user_environment(folder / "home")
    env |= {"http_proxy": "http://127.0.0.1:9", "no_proxy": "", "MCC_RAY_OWNER": "alice"}
    earlier = earlier_sweeps(state / "workspace")
    script = [isolation.ROOT / "infra/local-cluster.sh", "--dir", state, "--cpus", "1"]
    # Ray takes half a minute to give up on a node by default.
    prompt = {"RAY_health_check_period_ms": "500", "TEST_GATE": str(gate)}
    prompt["MCC_RAY_OWNER"] = "operator"
    with isolation.private_network():
        command = [*isolation.traced(folder / "trace"), *script]
        tracer = subprocess.Popen(command, env=env | prompt, stdout=subprocess.PIPE, text=True)
        assert "ready" in tracer.stdout.readline()
        mlflow = re.search(r"http://[\d.:]+\d", tracer.stdout.readline())[0]
        token = (state / "token").read_text().strip()
        service = Service("http://127.0.0.1:8265", mlflow, token, env, client, gate)
        yield SimpleNamespace(
            service=service, tracer=tracer, folder=folder, state=state, earlier=earlier
        )
    tracer.communicate()


@pytest.fixture
def service(cluster, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN", cluster.service.token)
    monkeypatch.delenv("RAY_AUTH_MODE", raising=False)
    monkeypatch.setenv("MCC_RAY_OWNER", "alice")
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


def test_after_a_restart_status_tells_what_needs_resuming(cluster, service):
    said = service.command("status").stdout
    assert "No sweep has been submitted" in said and "need resuming" in said
    reference = cluster.earlier["cut-short", "bob"].reference
    assert said.splitlines()[-1].split() == [reference, "bob", "stopped"] and "snr" not in said


def test_a_bare_name_means_your_own_sweep(cluster, service):
    hers, his = cluster.earlier["snr", "alice"], cluster.earlier["snr", "bob"]
    rows = [line.split()[:3] for line in service.command("list").stdout.splitlines()[1:3]]
    assert rows == [[hers.reference, "finished", "alice"], [his.reference, "finished", "bob"]]
    said = service.command("compare", "snr", his.reference).stdout
    assert hers.reference in said and "window" in said

    said = service.command("fetch", "snr", "--into", "mine").stdout
    copy = load("snr", service.client / "mine")
    assert copy.summary.equals(hers.summary) and str(copy.report_path) in said
    assert copy.report_path.read_bytes() == hers.report_path.read_bytes()
    said = service.command("show", cluster.earlier["cut-short", "bob"].reference).stdout
    assert "(partial)" in said and "run by bob" in said


def test_a_colleague_sees_who_wins_and_carries_on(service, tmp_path):
    keys = {"k": 11, "snr_db": [0, 10, 20, 30], "interval_ms": 2.5, "realizations": 24}
    patterns = ["mcc", "3gpp", "random", "lattice-3"]
    walk = Sweep(name="walk", patterns=patterns, estimator="lmmse", **keys)
    cycle = dataclasses.replace(walk, name="cycle", speed_kmh=15)
    # A design of the client's own, which the cluster would not find.
    usual, here = design(5), tmp_path / "here"
    mirrored = tuple(4 - subband for subband in usual.subbands)
    store_design(dataclasses.replace(usual, subbands=mirrored, front=()), here)
    own = Sweep(name="own", patterns="mcc", k=5, tones=10, estimator="hold", realizations=6)
    local = compute_here(own, here)
    job = wait(submit([walk, cycle, own], address=service.address, designs_from=here))
    assert job.state == "finished" and job.mlflow_url.startswith(f"{service.mlflow}/#/experiments/")

    with fresh_page() as page:
        page.goto(service.mlflow)
        expect(cell_of(page, "walk", "tags.`winner`")).to_have_text(
            "mcc and lattice-3, jointly", timeout=PATIENCE_MS
        )
        expect(cell_of(page, "cycle", "tags.`winner`")).to_have_text("a tie of all 4")
        page.set_viewport_size({"width": 2400, "height": 900})
        for name, speed in (("walk", "3"), ("cycle", "15")):
            expect(cell_of(page, name, "params.`speed_kmh`")).to_have_text(speed)
        assert page.url.startswith(job.mlflow_url)

    assert fetch(job, into=here) == local.reference
    assert lifecycle.status(local.reference, address=service.address).id == job.id
    told = "mcc's lead of 2.41 dB over 3gpp at SNR 20 dB in walk becomes a tie in cycle."
    assert told in repr(compare(load("walk", here), "cycle", address=service.address))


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


def test_a_search_runs_as_a_job_and_its_pattern_comes_back(service):
    # Only the head has that sweep.
    done = service.command("submit", "tailored", "--optimize", "--evaluations=100")
    job = wait(done.stdout.strip(), address=service.address)
    assert job.state == "finished" and f"MLflow: {service.mlflow}/#/" in done.stderr
    said = service.command("fetch", job.id, "--into", "searched").stdout
    best = outcome_of(load("tailored", service.client / "searched"))
    (file,) = service.client.glob("searched/sweeps/*/optimized-k6.json")
    assert read_pattern(file).subbands == best.pattern.subbands and str(file.parent) in said
    assert service.mlflow_states("search for tailored") == ["FINISHED"]


def test_a_configuration_is_found_as_a_job_and_comes_back(service):
    keys = ("name=signalled", "estimator=hold", "speed_kmh=0.1", "realizations=6", "snr_db=30")
    settings = [word for key in keys for word in ("--set", key)]
    allowance = ["--resource-blocks=8", "--max-pilots-per-s=1200", "--periods-ms=5"]
    search = ["--configure", *allowance, "--evaluations=100", "--wait"]
    service.command("submit", "quickstart", *settings, *search)
    said = service.command("fetch", "signalled", "--into", "configured").stdout
    best = outcome_of(load("signalled", service.client / "configured"))
    assert best.srs.resource_blocks == 8 and f"Use {best.srs.label}" in said


def submit_gated(service, folder, name, seed, **options):
    """Return a job whose `hold` points are done, while its others wait at the gate."""
    gated, _ = load_sweeps(write_sweeps(folder / "study", 8), [f"seed={seed}", f"name={name}"])
    sweep = dataclasses.replace(gated, interval_ms=5, estimator=["hold", *gated.estimator])
    service.close_gate()
    job = lifecycle.submit(sweep, address=service.address, **options)
    service.await_raylets_at_gate(1, job.id)
    isolation.eventually(lambda: "RUNNING" in service.mlflow_states(name), "MLflow")
    return job


def test_a_running_job_shows_how_far_it_is_and_only_its_owner_stops_it_by_name(service, tmp_path):
    job = submit_gated(service, tmp_path, "cancelled", seed=5, experiment="alice's")
    isolation.eventually(lambda: lifecycle.status(job).progress.startswith("50%"), "progress")
    so_far = "mcc (so far) · cancelled"
    isolation.eventually(lambda: service.mlflow_states(so_far) == ["RUNNING"], "curves so far")
    assert "alice's" in service.mlflow_experiments().values()
    said = service.command("export", "cancelled", "--to", "so_far.csv").stderr
    table = pd.read_csv(service.client / "so_far.csv")
    assert "still running" in said and table["partial"].all()
    assert table["estimator"].tolist() == ["hold", "hold"]

    said = service.command("cancel", "cancelled", code=2, MCC_RAY_OWNER="bob").stderr
    assert f"{job.id} of alice" in said and lifecycle.status(job).state == "running"
    assert "is stopped" in service.command("cancel", "cancelled").stdout
    assert service.mlflow_states("cancelled") == service.mlflow_states(so_far) == ["KILLED"]
    row = service.command("status", "cancelled").stdout.splitlines()[1]
    assert row.split()[:4] == [job.id, "alice", "stopped", "50%"]
    with pytest.raises(InputError, match=r"On the head: .* is stopped, not finished"):
        remote.fetch("cancelled", address=service.address, into=tmp_path / "copy")
    assert not (tmp_path / "copy").exists()


def test_a_job_fails_with_the_reason_when_its_file_is_on_neither_side(service, tmp_path):
    _, measured = load_sweeps(write_sweeps(tmp_path / "study", 2))
    (tmp_path / "study/h.npy").unlink()
    job = lifecycle.submit(measured, address=service.address, wait=True)
    assert job.state == "failed" and "h.npy" in job.error
    assert "Traceback" not in lifecycle.logs(job)


def test_an_unknown_job_is_reported(service):
    with pytest.raises(InputError, match=r"has no job '\.\./x'"):
        lifecycle.status("../x", address=service.address)


def test_the_cluster_kept_to_loopback_and_stops_without_a_trace(cluster, service, tmp_path):
    # Half of these solves are stored, as the cancelled job had the same seed.
    job = submit_gated(service, tmp_path, "interrupted", seed=5, recompute=True)
    isolation.eventually(lambda: "of 160 solves" in lifecycle.logs(job), "all to be computed again")
    (script,) = psutil.Process(cluster.tracer.pid).children()
    script.terminate()
    assert isolation.survivors(isolation.inhabitants(), seconds=60) == []
    with closing(sqlite3.connect(cluster.state / "mlflow.db")) as database:
        found = database.execute("SELECT status FROM runs WHERE name = 'interrupted'")
        assert found.fetchall() == [("KILLED",)]
    calls = isolation.socket_calls(cluster.folder / "trace")
    assert {("bind", "127.0.0.1", 8265), ("connect", "127.0.0.1", 5000)} <= set(calls)
    assert isolation.beyond_loopback(calls) == [] and ("connect", "127.0.0.1", 9) not in calls
    assert (cluster.state / "token").stat().st_mode & 0o077 == 0
    for log in (cluster.state / "logs").iterdir():
        assert cluster.service.token not in log.read_text()
