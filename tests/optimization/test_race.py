"""The order of a race follows the metric's statistic, over all its rounds."""

from dataclasses import replace

import numpy as np
import pytest

from mcc_ray import InputError, Sweep
from mcc_ray.optimization.pattern_problem import PatternProblem
from mcc_ray.optimization.problem import held_out
from mcc_ray.optimization.race import Round
from mcc_ray.simulation.metrics import METRICS
from mcc_ray.sweep.planning.plan import Plan
from tests.extensions import EDGE, MEAN_RATE, Town
from tests.optimization.test_search import LEAST_BUDGET, optimized

CELL = Sweep(patterns="3gpp", k=4, tones=16, window=3, antennas=4, users=2, estimator="lmmse")
EVEN, UNEVEN = (0, 1, 2, 3), (0, 2, 1, 3)


@pytest.fixture(autouse=True)
def new_metrics(monkeypatch):
    for metric in (EDGE, MEAN_RATE):
        monkeypatch.setitem(METRICS, metric.name, metric)


def problem_of(tmp_path, **keys):
    return PatternProblem(Plan(replace(CELL, **keys), tmp_path), 4)


def test_a_median_races_on_mean_decibels_and_counts_earlier_rounds(tmp_path):
    first = Round.first(problem_of(tmp_path), [EVEN, UNEVEN], 2)
    first.values[:, :, 0, 0] = [[0.1, 0.001], [1, 0.1]]
    second = first.following([UNEVEN, EVEN], 2)
    second.values[0, 2:] = 0.1
    assert second.losses() == pytest.approx({UNEVEN: -7.5})
    second.values[1, 2:] = 1
    for restored in (second, Round.from_dict(second.problem, second.to_dict())):
        assert list(restored.losses().items()) == [(EVEN, pytest.approx(-10)), (UNEVEN, -7.5)]


def test_a_round_of_format_1_goes_on_with_the_same_losses(tmp_path):
    saved = {"entrants": [EVEN, UNEVEN], "first_trial": 4, "earlier": [-5.0, -1.0]}
    saved["losses"] = [[1, 1], [0, None]]
    current = Round.from_dict(problem_of(tmp_path), saved)
    assert current.losses() == pytest.approx({EVEN: -3 / 6})
    assert [cell.tolist() for cell in current.heat(2, {}).cells] == [[1], [5]]


def test_a_percentile_pools_the_users_of_each_settings_trials(tmp_path):
    problem = problem_of(tmp_path, metric="edge", users=[2, 3])
    current = Round.first(problem, [EVEN, UNEVEN], 8)
    for heat in iter(lambda: current.heat(2, {}), None):
        current.accept(heat, heat.run()[0])
    for entrant, values in zip(current.entrants, current.values, strict=True):
        assert np.isnan(values).sum() == 4  # The third user, in the setting that has two.
        # About a 10th percentile lies the lowest fifth, which is two of 8 or of 12 users.
        expected = np.mean([np.sort(values[place::2], axis=None)[:2] for place in range(2)])
        assert current.losses()[entrant] == pytest.approx(-expected)
    current.values[0] = 2
    current.values[1] = [9, 0.5, 9]  # Far better on average.
    assert list(current.losses()) == [EVEN, UNEVEN]


@pytest.mark.parametrize("metric", ["edge", "rate"])
def test_a_search_on_a_new_source_is_judged_by_the_statistic(tmp_path, metric):
    sweep = replace(CELL, channel=Town(), metric=metric, realizations=50)
    best = optimized(sweep, tmp_path, LEAST_BUDGET)
    figures = best.result.summary.set_index("pattern")[metric]
    assert best.gains[f"gain_{metric}"][0] == pytest.approx(figures["optimized"] - figures["3gpp"])


def test_a_verdict_needs_enough_users_for_its_percentile(tmp_path):
    with pytest.raises(InputError, match="needs at least 50, not 49"):
        held_out(Plan(replace(CELL, metric="edge", realizations=49), tmp_path))
