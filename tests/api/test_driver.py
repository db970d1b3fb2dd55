"""`mcc-ray run` as a process that is stopped, killed and run beside another."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

from mcc_ray import dry_run, list_sweeps, load, load_sweeps
from tests.support import COMMAND, compute_here, mlflow_statuses, wait_until

# The second window waits for as long as a gate file exists, so most of the first is stored.
SWEEP = """
import os, pathlib, sys, time
from mcc_ray import Hold, Sweep

class Gated:
    def estimate(self, observed, subbands, noise_var, link):
        is_held = observed.shape[2] == 5 and not sys.gettrace()  # The trial is traced.
        while is_held and os.path.exists(os.environ.get("GATE", "")):
            pathlib.Path(os.environ["GATE"] + "-reached").touch()
            time.sleep(0.05)
        return Hold().estimate(observed, subbands, noise_var, link)

sweep = Sweep(name="s", patterns=["mcc", "random"], k=6, tones=72, snr_db=[0, 30], window=[4, 5],
              estimator=Gated(), realizations=20)
"""


@contextmanager
def started(folder, *options):
    process = subprocess.Popen(
        [*COMMAND, "run", "sweep.py", *options],
        cwd=folder,
        env=os.environ | {"GATE": str(folder / "gate")},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        # A shell ignores Ctrl-C for what it runs in the background, and children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def finish(process, status=0):
    output, _ = process.communicate(timeout=300)
    assert process.returncode == status, output
    assert "Traceback" not in output
    return output


@pytest.fixture
def expected(tmp_path):
    (tmp_path / "sweep.py").write_text(SWEEP)
    return compute_here(load_sweeps(tmp_path / "sweep.py")[0], tmp_path / "plain").samples


@pytest.mark.slow
def test_stops_and_kills_lose_nothing_and_change_nothing(tmp_path, expected):
    workspace, reached = tmp_path / "mcc-workspace", tmp_path / "gate-reached"
    (tmp_path / "gate").touch()
    stored = []
    for number, status, run_status in [
        (signal.SIGINT, 130, "KILLED"),
        (signal.SIGTERM, 143, "KILLED"),
        (signal.SIGKILL, -9, "RUNNING"),
    ]:
        reached.unlink(missing_ok=True)
        with started(tmp_path, "--cpus", "1") as process:
            wait_until(lambda: reached.exists(), "the gate")
            wait_until(lambda: mlflow_statuses(workspace) == ["RUNNING"], "the MLflow run")
            process.send_signal(number)
            finish(process, status)
        assert mlflow_statuses(workspace) == [run_status]
        assert list_sweeps(workspace)["status"].tolist() == ["stopped"]
        stored.append(dry_run(load_sweeps(tmp_path / "sweep.py"), workspace)[0].stored)

    # The end of the first window may share its task with the second, and so wait at the gate.
    assert 0 < stored[0] <= stored[1] <= stored[2] <= 480

    (tmp_path / "gate").unlink()
    with started(tmp_path, "--cpus", "2") as process:
        assert f"{960 - stored[2]} solves computed, {stored[2]} reused" in finish(process)
    assert load("s", workspace).samples.equals(expected)
    assert mlflow_statuses(workspace) == ["FINISHED"]

    again = (
        "import sys, mcc_ray; result = mcc_ray.run(*mcc_ray.load_sweeps('sweep.py'))\n"
        "print(result.computed, [m for m in ('ray', 'mlflow', 'matplotlib') if m in sys.modules])"
    )
    printed = subprocess.check_output([sys.executable, "-c", again], cwd=tmp_path, text=True)
    assert printed.strip() == "0 []"


@pytest.mark.slow
def test_two_sweeps_at_once_share_a_new_workspace(tmp_path, expected):
    with (
        started(tmp_path, "--cpus", "1") as first,
        started(tmp_path, "--cpus", "2", "--set", "name=t") as second,
    ):
        assert "figure.png" in finish(first)
        finish(second)
    workspace = tmp_path / "mcc-workspace"
    assert load("s", workspace).samples.equals(expected)
    assert load("t", workspace).samples.equals(expected)
    assert mlflow_statuses(workspace) == ["FINISHED", "FINISHED"]
