import itertools
from dataclasses import replace

import numpy as np
import pytest

from mcc_ray import Pattern, Sweep
from mcc_ray.optimization.screening.annealing import Annealing, lattices
from mcc_ray.optimization.screening.closed_form import Scenario, score_db
from mcc_ray.simulation.metrics import METRICS
from mcc_ray.sweep.planning.plan import Plan
from tests.support import compute_here


def covariance(tmp_path, **keys):
    (group,) = Plan(Sweep(estimator="lmmse", patterns="3gpp", **keys), tmp_path).groups.values()
    return group.source.covariance(group.scene.sampling, beams=True)


def measure_error_power(monkeypatch):
    """The closed form is the mean error over the mean power, so no realization is normalized."""

    def error_power(served):
        return np.mean(np.abs(served.estimates[0] - served.truths[0]) ** 2, axis=(1, 2))[:, None]

    monkeypatch.setitem(METRICS, "nmse", replace(METRICS["nmse"], of=error_power))


def dense_errors(covariance, noise_var, pattern):
    """The textbook formula on every sounded tone, summed over the beams."""
    k, now, here = len(pattern), covariance.shape[1] // 2, covariance.shape[2] // 2
    width, errors = (here + 1) // k, []
    times = np.repeat(np.arange(-now, 1), width)
    for shift in range(k):
        tones = pattern[(times + shift) % k] * width + np.tile(np.arange(width), now + 1)
        gram = covariance[:, now + times[:, None] - times, here + tones[:, None] - tones]
        cross = covariance[:, now + times[:, None], here + tones[:, None] - np.arange(here + 1)]
        solved = np.linalg.solve(gram + noise_var * np.eye(len(times)), cross)
        power = covariance[:, now, here].real.sum() * (here + 1)
        errors.append(1 - np.vdot(cross, solved).real / power)
    return errors


@pytest.mark.parametrize(
    ("keys", "noise_var"),
    [
        ({"k": 17, "interval_ms": 2.5}, 1e-3),
        ({"k": 5, "tones": 60, "window": 7, "delay_spread_ns": 300}, 1e-2),
        ({"k": 7, "tones": 70, "window": 3, "channel": "CDL-D", "direction_deg": 40}, 0.1),
        ({"k": 6, "tones": 48, "window": 5, "antennas": 4}, 1e-2),
        ({"k": 3, "tones": 3, "window": 1}, 1.0),
    ],
)
def test_it_equals_the_dense_formula(tmp_path, keys, noise_var):
    lags, rng = covariance(tmp_path, **keys), np.random.default_rng(0)
    patterns = np.array([rng.permutation(keys["k"]) for _ in range(19)])
    errors = Scenario.of(lags, keys["k"], noise_var).errors(patterns)
    for place in (3, 18):
        expected = dense_errors(lags, noise_var, patterns[place])
        np.testing.assert_allclose(errors[place], expected, rtol=0.02)


@pytest.mark.slow
def test_both_widths_of_the_kernel_agree(python):
    program = """
import numpy as np
from mcc_ray.channels import Sampling, covariance_of, standard_model
from mcc_ray.optimization.screening.closed_form import Scenario
sampling = Sampling(tones=84, tone_spacing_khz=240, slots=5, interval_ms=5, antennas=1)
lags = covariance_of(standard_model("CDL-B"), sampling, beams=False)
patterns = np.array([np.random.default_rng(seed).permutation(7) for seed in range(20)])
print(Scenario.of(lags, 7, 1e-3).errors(patterns).tolist())
"""
    assert python(program, MCC_RAY_LANES="8") == python(program, MCC_RAY_LANES="16")


@pytest.mark.parametrize("antennas", [1, 2])
def test_it_matches_simulated_lmmse(tmp_path, monkeypatch, antennas):
    measure_error_power(monkeypatch)
    keys = {"k": 8, "tones": 96, "window": 5, "antennas": antennas, "delay_spread_ns": 100}
    pattern = Pattern("mine", [0, 3, 6, 2, 7, 1, 4, 5])
    sweep = Sweep(patterns=[pattern], estimator="lmmse", snr_db=20, realizations=1200, **keys)
    result = compute_here(sweep, tmp_path)
    simulated = result.nmse(result.record.points[0])
    (expected,) = Scenario.of(covariance(tmp_path, **keys), 8, 0.01).errors(
        np.array([pattern.subbands])
    )
    standard_errors = simulated.std(axis=0) / np.sqrt(len(simulated))
    assert (np.abs(simulated.mean(axis=0) - expected) < 3.5 * standard_errors).all()
    assert (standard_errors < 0.04 * expected).all()
    assert expected.max() > 1.5 * expected.min()


@pytest.mark.parametrize("k", range(2, 9))
@pytest.mark.parametrize("keys", [{"interval_ms": 5}, {"channel": "CDL-C", "delay_spread_ns": 100}])
def test_annealing_finds_the_optimum_of_enumeration(tmp_path, k, keys):
    scenarios = [Scenario.of(covariance(tmp_path, k=k, tones=12 * k, window=5, **keys), k, 1e-3)]
    every = np.array([(0, *rest) for rest in itertools.permutations(range(1, k))])
    scores_db = dict(zip(map(tuple, every.tolist()), score_db(scenarios, every), strict=True))
    found = Annealing(scenarios, k, starts=(), steps=4 * k * k, seed=0).run().scores_db
    assert scores_db[min(found, key=found.get)] == pytest.approx(min(scores_db.values()), abs=1e-6)
    assert found == pytest.approx({pattern: scores_db[pattern] for pattern in found})


def test_lattices_are_the_fair_multiples():
    assert lattices(6) == [(0, 1, 2, 3, 4, 5), (0, 5, 4, 3, 2, 1)]
    assert len(lattices(17)) == 16


def test_a_subband_out_of_range_never_reaches_the_kernel(tmp_path):
    scenario = Scenario.of(covariance(tmp_path, k=3, tones=12, window=2), 3, 0.1)
    with pytest.raises(ValueError, match="from 0 to 2"):
        scenario.errors(np.array([[0, 1, 3]]))
