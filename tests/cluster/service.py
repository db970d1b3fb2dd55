"""What the tests of the job service do with a running cluster, whichever way it was started."""

import json
import shutil
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import requests

from tests.cluster.isolation import eventually

AWKWARD_NAME = "it's $(exit 7); 导频"

# The estimator holds each task at a gate, so that faults strike mid-sweep however fast that is.
GATE = """
import os, pathlib, psutil, sys, time

def wait():
    if "TEST_GATE" in os.environ and not sys.gettrace():  # The trial is traced.
        gate = pathlib.Path(os.environ["TEST_GATE"])
        (gate / f"raylet-{psutil.Process().parent().ppid()}").touch()
        while not (gate / "open").exists():
            time.sleep(0.05)
"""

# It needs two of the user's own modules: one imported at the top, and one only when it runs.
SWEEPS = f"""
import study_gate
from mcc_ray import Sweep

class Gated:
    def estimate(self, observed, subbands, noise_var, link):
        import study_solver

        study_gate.wait()
        return study_solver.Solver().estimate(observed, subbands, noise_var, link)

first = Sweep(
    name={AWKWARD_NAME!r},
    patterns=["mcc", "random"],
    k=5,
    tones=60,
    interval_ms=[5, 10, 20, 40],
    estimator=Gated(),
    realizations=REALIZATIONS,
)
second = Sweep(
    name="measured",
    patterns=["mcc", "3gpp"],
    k=5,
    tone_spacing_khz=240,
    realizations=4,
    channel=dict(
        file="h.npy",
        axes=["realization", "slot", "tone"],
        sample_interval_ms=10,
        max_delay_ns=150,
        max_doppler_hz=10,
    ),
)
"""


@dataclass
class Service:
    """A cluster as its users see it, and the gate folder that its workers watch."""

    address: str
    mlflow: str
    token: str
    env: dict[str, str]
    client: Path
    gate: Path

    def command(self, *arguments, code=0, **env):
        """Run `mcc-ray` against the cluster from the client's folder."""
        done = subprocess.run(
            [sys.executable, "-m", "mcc_ray", *arguments, "--address", self.address],
            cwd=self.client,
            env=self.env | {"RAY_AUTH_TOKEN": self.token} | env,
            capture_output=True,
            text=True,
            timeout=600,
        )
        assert done.returncode == code, done.stdout + done.stderr
        assert self.token not in done.stdout + done.stderr
        return done

    def ask_ray(self, path):
        return _ask("GET", self.address + path, headers={"Authorization": f"Bearer {self.token}"})

    def mlflow_experiments(self):
        url = f"{self.mlflow}/api/2.0/mlflow/experiments/search"
        found = _ask("POST", url, json={"max_results": 10})["experiments"]
        return {experiment["experiment_id"]: experiment["name"] for experiment in found}

    def mlflow_runs(self):
        query = {"experiment_ids": list(self.mlflow_experiments())}
        return _ask("POST", f"{self.mlflow}/api/2.0/mlflow/runs/search", json=query).get("runs", [])

    def mlflow_states(self, name):
        runs = [run["info"] for run in self.mlflow_runs()]
        return [run["status"] for run in runs if run["run_name"] == name]

    def close_gate(self):
        for path in self.gate.iterdir():
            path.unlink()

    def await_raylets_at_gate(self, count, job):
        """Return the raylets whose workers wait at the gate, once there are `count`."""

        def arrived():
            details = self.ask_ray(f"/api/jobs/{job}")
            assert details["status"] in ("PENDING", "RUNNING"), details["message"]
            marks = sorted(self.gate.glob("raylet-*"))
            return marks if len(marks) >= count else None

        return [psutil.Process(int(mark.name[7:])) for mark in eventually(arrived, "tasks")]

    def pattern_actors(self):
        actors = self.ask_ray("/api/v0/actors?detail=1")["data"]["result"]["result"]
        return [actor for actor in actors if actor["name"] == "patterns-k5"]


def _ask(method, url, **options):
    with requests.Session() as session:
        session.trust_env = False
        response = session.request(method, url, timeout=60, **options)
    response.raise_for_status()
    return response.json()


# The catalog lacks these, so each sweep asks the actor for one in place of `mcc`.
UNSOLVED = 'dict(kind="coverage", radius=3)', 'dict(kind="coverage", radius=4)'


def write_sweeps(folder, realizations, patterns=()):
    """Write the two sweeps and the channel file that the second needs; return the sweep file."""
    folder.mkdir(parents=True)
    np.save(folder / "h.npy", np.random.default_rng(0).normal(size=(4, 10, 60, 2)) @ [1, 1j])
    (folder / "study_gate.py").write_text(GATE)
    (folder / "study_solver.py").write_text("from mcc_ray import Hold as Solver")
    text = SWEEPS.replace("REALIZATIONS", str(realizations))
    for pattern in patterns:
        text = text.replace('"mcc"', pattern, 1)
    (folder / "sweeps.py").write_text(text)
    return folder / "sweeps.py"


def kill_node(raylet):
    """End a node as a power cut would: `ray start` and all below it, with no warning."""
    top = raylet.parent()
    for process in [top, *top.children(recursive=True)]:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def samples_after_faults(service, realizations):
    """Submit both sweeps, kill a busy node and the pattern actor, and return what comes back."""
    sweep_file = write_sweeps(service.client / "study", realizations, UNSOLVED)
    service.close_gate()
    # Not the command, which returns only when the head has begun to read these files.
    program = "import sys, mcc_ray; print(mcc_ray.submit(sys.argv[1], address=sys.argv[2]).id)"
    job = subprocess.check_output(
        [sys.executable, "-c", program, sweep_file, service.address],
        cwd=service.client,
        env=service.env | {"RAY_AUTH_TOKEN": service.token},
        text=True,
    ).strip()
    shutil.rmtree(sweep_file.parent)  # The job has outlived its client, and now its files.

    victim, _ = service.await_raylets_at_gate(2, job)
    (actor,) = eventually(lambda: [a for a in service.pattern_actors() if a["pid"]], "the actor")
    psutil.Process(actor["pid"]).kill()
    kill_node(victim)
    (service.gate / "open").touch()
    service.command("logs", job, "--follow")

    # The second sweep got its pattern from the same actor, in a new process.
    (restarted,) = service.pattern_actors()
    assert (restarted["actor_id"], restarted["state"]) == (actor["actor_id"], "ALIVE")
    assert restarted["pid"] != actor["pid"]

    def node_states():
        nodes = service.ask_ray("/api/v0/nodes")["data"]["result"]["result"]
        return sorted(node["state"] for node in nodes)

    eventually(lambda: node_states() == ["ALIVE", "ALIVE", "DEAD"], "Ray to miss the node")

    samples = {}
    for number, name in enumerate((AWKWARD_NAME, "measured")):
        service.command("export", name, "--samples", "--to", f"{number}.parquet")
        samples[name] = pd.read_parquet(service.client / f"{number}.parquet")
        assert service.mlflow_states(name) == ["FINISHED"]
    assert service.token not in json.dumps([service.mlflow_runs(), service.ask_ray("/api/jobs/")])
    return samples


def assert_same_as_on_one_cpu(samples, folder, env, realizations):
    """Compare, bit for bit, with the same sweeps on an embedded Ray."""
    from mcc_ray.results.loading import load

    sweep_file = write_sweeps(folder, realizations, UNSOLVED)
    run = [sys.executable, "-m", "mcc_ray", "run", sweep_file, "--cpus", "1", "--workspace", "w"]
    done = subprocess.run(run, cwd=folder, env=env, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    assert [len(table) for table in samples.values()] == [2 * 4 * 5 * realizations, 2 * 5 * 4]
    for name, table in samples.items():
        expected = load(name, folder / "w").samples
        for column in ("pattern", "interval_ms", "realization", "shift", "nmse"):
            assert table[column].tolist() == expected[column].tolist(), column
