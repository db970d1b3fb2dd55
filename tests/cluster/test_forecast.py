"""What a dry run foresees."""

from dataclasses import replace

from mcc_ray import Lmmse, Sweep
from mcc_ray.cluster.forecast import _memory_bytes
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


def test_the_priors_count_on_the_driver_and_on_each_worker(tmp_path):
    plain = Sweep(
        patterns="3gpp", panel="16x16x2", users=8, k=4, tones=4, window=4, estimator="lmmse"
    )
    plans = [
        Plan(sweep, tmp_path) for sweep in (plain, replace(plain, estimator=Lmmse(joint=True)))
    ]
    priors = 8 * 23 * 2 * 256**2 * 16  # Users, paths, polarizations, pairs of beams, bytes.
    for cpus in (1, 4):
        without, within = (_memory_bytes(plan, cpus, 0) for plan in plans)
        assert 1 + cpus <= (within - without) / priors <= 3 * (1 + cpus)
