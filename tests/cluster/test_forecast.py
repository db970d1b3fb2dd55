"""What a dry run foresees."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from mcc_ray import Lmmse, Sweep, dry_run
from mcc_ray.cluster.forecast import _memory_bytes
from mcc_ray.simulation.block import Variant
from mcc_ray.simulation.evaluation import evaluate
from mcc_ray.sweep.planning.matrices import matrix_bytes
from mcc_ray.sweep.planning.plan import Plan

FAILING = """
from mcc_ray import Sweep
class Mine:
    def estimate(self, observed, subbands, noise_var, link):
        raise ValueError("no weights")
sweep = Sweep(patterns="3gpp", k=4, tones=16, estimator=Mine())
"""


def test_a_trial_that_fails_shows_its_message(command, tmp_path):
    (tmp_path / "mine.py").write_text(FAILING)
    _, printed = command("run", "mine.py", "--dry-run")
    assert "ValueError: no weights" in printed and "line 5" in printed


@pytest.mark.parametrize("estimator", ["lmmse", "sbl"])
def test_the_memory_of_a_solve_is_known_beforehand(tmp_path, estimator):
    keys = {"window": 32, "delay_spread_ns": 300, "interval_ms": 1, "shifts": 1}
    sweep = Sweep(patterns="3gpp", estimator=estimator, **keys)
    (group,) = Plan(sweep, tmp_path).groups.values()
    block = group.block([Variant("", "random", None, 30)], np.zeros(1, int), np.zeros(1, int))
    evaluate(block)  # Imports and compiles.
    tracemalloc.start()
    try:
        evaluate(block)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert matrix_bytes(group, 30) == pytest.approx(peak, rel=0.35)

    (found,) = dry_run(replace(sweep, window=1024), tmp_path, cpus=2)
    assert found.memory_bytes > 2 * 32**2 * matrix_bytes(group, 30) and found.seconds is None
    assert f"{estimator} was not tried, since one solve would take" in found.failures[0]


def test_the_priors_count_on_the_driver_and_on_each_worker(tmp_path):
    plain = Sweep(
        patterns="3gpp", panel="2x8x2", users=2, k=4, tones=4, window=1, estimator="lmmse"
    )
    joint = replace(plain, estimator=Lmmse(joint=True))
    priors = 2 * 23 * 2 * 16**2 * 16  # Users, paths, polarizations, pairs of beams, bytes.
    for cpus in (1, 4):
        without, within = (_memory_bytes(Plan(sweep, tmp_path), cpus) for sweep in (plain, joint))
        assert 1 + cpus <= (within - without) / priors <= 3 * (1 + cpus)
