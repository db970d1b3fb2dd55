"""A Ray that cannot work ends the run with the cause."""

import os
from dataclasses import replace

import pytest

from mcc_ray import Hold, MccRayError
from mcc_ray.cluster.backlog import Backlog
from mcc_ray.cluster.startup.session import ray_session
from mcc_ray.sweep.planning.plan import Plan
from tests.workspace.runs import SWEEP

pytestmark = pytest.mark.slow

STUCK_WORKERS = """
import sys, time
if any(word.endswith("default_worker.py") for word in sys.orig_argv):
    time.sleep(600)
"""


def schedule(sweep, workspace):
    from mcc_ray.cluster.scheduler import Scheduler

    Scheduler(Backlog(Plan(sweep, workspace)), lambda: None).run()


def test_workers_that_never_start(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(STUCK_WORKERS)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setenv("MCC_RAY_PATIENCE_S", "2")
    with ray_session(cpus=1):
        # The first waits for a task, and the second for a pattern actor.
        for sweep in (SWEEP, replace(SWEEP, patterns={"kind": "coverage", "radius": 3})):
            with pytest.raises(MccRayError, match="worker processes do not start"):
                schedule(sweep, tmp_path / "w")


def test_memory_that_stays_short(tmp_path, monkeypatch):
    class Slow:
        def estimate(self, observed, subbands, noise_var, link):
            import sys
            import time

            time.sleep(0 if sys.gettrace() else 600)  # The trial is traced.
            return Hold().estimate(observed, subbands, noise_var, link)

    monkeypatch.setenv("RAY_memory_usage_threshold", "0.0001")  # Ray's monitor ends every worker.
    monkeypatch.setattr("mcc_ray.cluster.patience.StallWatch.check", lambda *_: None)
    monkeypatch.setenv("MCC_RAY_PATIENCE_S", "2")
    with (
        ray_session(cpus=1),
        pytest.raises(MccRayError, match="ended every task for lack of memory"),
    ):
        schedule(replace(SWEEP, estimator=Slow()), tmp_path)
