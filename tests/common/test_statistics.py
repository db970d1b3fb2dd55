"""The mean and the pooled percentile. The median is tested with the differences of results."""

import numpy as np
import pytest
from scipy import stats

from mcc_ray.common.statistics import Mean, Median, Percentile


@pytest.mark.parametrize(
    ("statistic", "shape", "plain"),
    [
        (Mean(), (9,), np.mean),
        (Median(), (8,), np.median),
        (Percentile(5), (9, 4), lambda values: np.percentile(values, 5)),
        (Percentile(90), (7, 1), lambda values: np.percentile(values, 90)),
    ],
)
def test_counting_realizations_is_repeating_them(statistic, shape, plain):
    rng = np.random.default_rng(0)
    row, times = rng.lognormal(size=shape).round(1), rng.integers(4, size=(50, shape[0]))
    expected = [plain(np.repeat(row, each, axis=0)) for each in times]
    assert statistic.of_repeated(row, times) == pytest.approx(expected)
    assert statistic.of(row[None]) == pytest.approx([plain(row)])


@pytest.mark.parametrize("count", [6, 12, 200])
def test_the_interval_of_a_mean_covers_the_truth_with_few_realizations_too(count):
    values = np.random.default_rng(count).normal(size=(600, count))
    low, high = Mean().interval(values).T
    assert 0.92 < np.mean((low < 0) & (high > 0)) < 0.98


@pytest.mark.parametrize(("realizations", "count", "shared"), [(50, 4, 0), (40, 8, 0.3)])
def test_the_interval_of_a_percentile_covers_the_truth(realizations, count, shared):
    """`shared` is the correlation between a realization's users. No fewer would do."""
    rng, statistic = np.random.default_rng(1), Percentile(5)
    cells, users = (rng.normal(size=(300, realizations, each)) for each in (1, count))
    values = np.sqrt(shared) * cells + np.sqrt(1 - shared) * users
    assert statistic.least_realizations(count) == realizations
    low, high = statistic.interval(values).T
    assert 0.9 < np.mean((low < stats.norm.ppf(0.05)) & (high > stats.norm.ppf(0.05))) < 0.99


def test_users_who_repeat_each_other_do_not_narrow_an_interval():
    alone = np.random.default_rng(2).normal(size=(1, 400, 1))
    widths = [np.ptp(Percentile(10).interval(each)) for each in (alone, alone.repeat(8, axis=2))]
    assert widths[1] == pytest.approx(widths[0], rel=0.1)


def test_percentiles_are_named_in_english():
    labels = [Percentile(percent).label for percent in (1, 2.5, 12, 23)]
    assert [each.removesuffix("-percentile") for each in labels] == ["1st", "2.5th", "12th", "23rd"]
