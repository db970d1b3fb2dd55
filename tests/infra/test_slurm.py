"""`slurm.sbatch` under a real Slurm."""

import re
import shutil

import pytest

from mcc_ray import list_sweeps
from tests.cluster.isolation import eventually
from tests.infra.slurm_lab import slurm_lab

pytestmark = pytest.mark.drill

# Each task notes its node, and waits for the file `open` and for the nodes that GATE_NODES counts.
SWEEP = """
import os, pathlib, socket, sys, time
from mcc_ray import Hold, Sweep

class Gated:
    def estimate(self, observed, subbands, noise_var, link):
        if not sys.gettrace():  # The trial is traced.
            gate = pathlib.Path(os.environ["GATE"])
            (gate / f"node-{socket.gethostname()}").touch()
            nodes = int(os.environ["GATE_NODES"])
            while len(list(gate.glob("node-*"))) < nodes or not (gate / "open").exists():
                time.sleep(0.1)
        return Hold().estimate(observed, subbands, noise_var, link)

sweep = Sweep(patterns="3gpp", k=4, tones=16, window=range(1, 9), estimator=Gated(), realizations=6)
"""


@pytest.fixture(scope="module")
def lab():
    with slurm_lab() as running:
        (running.folder / "sweep.py").write_text(SWEEP)
        yield running


def submit(lab, name, nodes, *options, **env):
    gate = lab.folder / name
    gate.mkdir()
    arguments = "sweep.py", "--workspace", gate / "workspace"
    return gate, lab.submit(*arguments, options=options, GATE=gate, GATE_NODES=str(nodes), **env)


def test_both_nodes_work_and_leave_nothing_though_their_names_resolve_to_loopback(lab):
    lab.set_hosts("127.0.1.1 first second\n")
    gate, job = submit(lab, "clean", 2)
    (gate / "open").touch()
    assert lab.await_end(job) == "COMPLETED", lab.log(job)
    assert "192 solves computed" in lab.log(job)
    assert not re.search("error|Traceback|cancelled", lab.log(job), re.IGNORECASE), lab.log(job)
    assert lab.leftovers() == []


def test_a_lost_node_is_named_and_the_time_limit_requeues_though_no_name_resolves(lab):
    lab.set_hosts("")
    broken = lab.folder / "bin/ray"
    broken.parent.mkdir()
    real = shutil.which("ray", path=lab.env["PATH"])
    fails = '[ "$SLURMD_NODENAME" = first ] || { echo "No room at the inn"; exit 1; }'
    broken.write_text(f'#!/bin/sh\n{fails}\nexec "{real}" "$@"\n')
    broken.chmod(0o755)
    gate, job = submit(lab, "slow", 1, PATH=f"{broken.parent}:{lab.env['PATH']}")
    eventually(lambda: "No room at the inn" in lab.log(job), "the failed node's log")
    assert "Ray did not start on second" in lab.log(job)
    eventually((gate / "node-first").exists, "the first task")

    lab.slurm("scontrol", "update", f"JobId={job}", "TimeLimit=2")
    eventually(lambda: lab.job(job, "RestartCnt") == "1", "the job to be queued again")
    assert list_sweeps(gate / "workspace")["status"].tolist() == ["stopped"]
    lab.slurm("scontrol", "update", f"JobId={job}", "TimeLimit=30")
    (gate / "open").touch()
    assert lab.await_end(job) == "COMPLETED", lab.log(job)
    assert re.search("The time limit is near.*192 solves computed", lab.log(job), re.DOTALL)
    assert lab.leftovers() == []
