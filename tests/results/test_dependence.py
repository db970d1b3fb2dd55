"""Pieces of one recording, against the model that the recording was drawn from."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from mcc_ray import Cdl, Sampling, Sweep, compare
from mcc_ray.results import dependence
from mcc_ray.results.intervals import width_db
from mcc_ray.results.result import Result
from mcc_ray.simulation.metrics import NMSE
from tests.results.test_differences import median_interval
from tests.support import compute_here

BAND = {"tones": 34, "tone_spacing_khz": 2880}
COMMON = {"patterns": ["3gpp", "chirp"], "estimator": "hold"}


def recorded(folder, seed, interval_ms, **keys):
    """Evaluate a recording of CDL-B in 50 pieces of 10 slots."""
    sampling = Sampling(slots=500, interval_ms=interval_ms, **BAND)
    path = folder / f"{seed}.npy"
    np.save(path, Cdl().sample(np.random.default_rng(seed), sampling)[0])
    channel = {"file": path, "axes": ["slot", "tone"], "slots_per_realization": 10}
    channel["sample_interval_ms"] = interval_ms
    channel |= {"min_delay_ns": 0, "max_delay_ns": 150, "max_doppler_hz": 10}  # Slow to estimate.
    keys = COMMON | BAND | keys
    return compute_here(Sweep(channel=channel, interval_ms=interval_ms, **keys), folder)


def as_independent(result):
    points = [replace(point, series=()) for point in result.record.points]
    return Result(replace(result.record, points=points), result._stored._samples)


def intervals(result):
    """Return those of the first pattern and of its difference from the second, (2, 3)."""
    tables = (result.summary.filter(regex="^nmse_db"), result.differences.filter(like="difference"))
    return np.array([table.iloc[0] for table in tables])


@pytest.mark.parametrize(
    ("interval_ms", "most_before"), [(0.2, 0.6), pytest.param(2.0, 0.95, marks=pytest.mark.slow)]
)
def test_intervals_cover_the_models_figure(tmp_path, interval_ms, most_before):
    model = Sweep(interval_ms=interval_ms, realizations=2000, **BAND, **COMMON)
    truth = intervals(compute_here(model, tmp_path))[:, 0]
    results = [recorded(tmp_path, seed, interval_ms) for seed in range(40)]
    found = np.array(list(map(intervals, results)))
    before = np.array([intervals(as_independent(result)) for result in results])

    def coverage(of):
        return ((of[..., 1] <= truth) & (truth <= of[..., 2])).mean(axis=0)

    assert (coverage(found) >= 0.9).all() and (coverage(before) <= most_before).all()
    # They are bounded, and not much wider than the scatter between the files demands.
    assert np.isfinite(found).all()
    needed = 2 * 1.96 * found[..., 0].std(axis=0)
    assert (np.median(found[..., 2] - found[..., 1], axis=0) < 3.5 * needed).all()
    np.testing.assert_array_equal(found[..., 0], before[..., 0])


def test_notes_comparisons_and_precision_allow_for_the_dependence(tmp_path):
    result = recorded(tmp_path, 0, 0.2)
    assert (result.summary["independent_realizations"] < 10).all()
    assert any("50 realizations are pieces" in note for note in result.notes)
    assert not any("are pieces" in note for note in as_independent(result).notes)

    def width(*sweeps):
        table = compare(*sweeps).differences
        return table["difference_db_high"] - table["difference_db_low"]

    for other in (recorded(tmp_path, 0, 0.2, window=6), recorded(tmp_path, 1, 0.2)):
        plain = width(as_independent(result), as_independent(other))
        assert (width(result, other) > 1.5 * plain).all()
    point = result.record.points[0]
    plain_db = width_db(NMSE, result.values_of(point, NMSE))
    assert width_db(NMSE, result.values_of(point, NMSE), point.series) > 1.5 * plain_db
    keys = {"patterns": ["3gpp"], "realizations": 50, "precision_db": 1.2 * plain_db}
    grown = recorded(tmp_path, 0, 0.2, **keys | {"realizations": 34, "max_realizations": 50})
    assert grown.summary["realizations"].item() == 50


@pytest.mark.parametrize("correlation", [0, 0.5, 0.9])
def test_the_independent_count_is_that_of_an_autoregression(correlation):
    noise = np.random.default_rng(1).normal(size=20_000)
    values = np.exp(lfilter([1], [1, -correlation], noise))
    expected = len(values) * (1 - correlation) / (1 + correlation)
    assert dependence.independent_count(values, [len(values)]) == pytest.approx(expected, rel=0.2)


def test_whole_recordings_are_independent_and_repeats_within_them_add_nothing():
    values = np.random.default_rng(2).lognormal(size=60)
    plain = median_interval(values)
    assert median_interval(values, [1] * 60) == plain
    repeated = np.repeat(values, 8)
    # The runs may describe more pieces than were evaluated.
    assert dependence.independent_count(repeated, [8] * 100) == pytest.approx(60)
    found = median_interval(repeated, [8] * 100)
    assert found.high - found.low == pytest.approx(plain.high - plain.low, rel=0.35)
