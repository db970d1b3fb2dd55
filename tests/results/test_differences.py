import numpy as np
import pytest
from scipy import stats

from mcc_ray.common.statistics import RESAMPLES
from mcc_ray.results import differences
from mcc_ray.results.intervals import intervals_of
from mcc_ray.simulation.metrics import NMSE


def median_interval(values, series=()):
    return differences.Interval(*intervals_of(NMSE, values[None], series)[0])


def difference(first, second, *, paired=True, series=((), ()), metric=NMSE):
    if not paired:
        return differences.unpaired_difference(metric, first, second, series)
    (found,) = differences.paired_differences(metric, [first, second], [(0, 1)], series)
    return differences.Interval(*found)


def test_worst_quarter_averages_the_largest_in_linear_units():
    assert NMSE.over_shifts(np.arange(17.0)[None, ::-1]) == [14.5]
    assert NMSE.over_shifts(np.array([[1.0, 9, 2]])) == [9]


@pytest.mark.parametrize("count", [6, 7, 9, 32, 200, 1001, 50_000])
def test_median_interval_is_scipys(count):
    values = np.random.default_rng(count).exponential(size=count)
    expected = stats.quantile_test(values).confidence_interval(0.95)
    found = median_interval(values)
    assert found == pytest.approx(10 * np.log10([np.median(values), *expected]))


@pytest.mark.parametrize("count", [1, 5])
def test_intervals_are_unbounded_below_six_realizations(count):
    values = np.arange(1.0, count + 1)
    assert median_interval(values)[1:] == (-np.inf, np.inf)
    assert difference(values, 2 * values)[1:] == (-np.inf, np.inf)


@pytest.mark.parametrize("law", [stats.lognorm(1), stats.expon(), stats.pareto(0.5)])
def test_median_interval_covers_the_truth_95_percent_of_the_time(law):
    truth_db = 10 * np.log10(law.median())
    intervals = map(median_interval, law.rvs((4000, 200), random_state=1))
    # At 200 the order statistics give exactly 96.0%.
    assert 0.945 < np.mean([low <= truth_db <= high for _, low, high in intervals]) < 0.975


@pytest.mark.parametrize("paired", [True, False])
def test_difference_covers_the_truth_95_percent_of_the_time(paired):
    rng, hits = np.random.default_rng(2), []
    for _ in range(600):
        shared, first, second = rng.normal(size=(3, 100))
        first_db, second_db = 0.7 + 2 * paired * shared + first, 2 * paired * shared + second
        found = difference(10 ** (first_db / 10), 10 ** (second_db / 10), paired=paired)
        hits.append(found.low <= 0.7 <= found.high)
    # A bootstrap of medians errs on the wide side.
    assert 0.93 < np.mean(hits) < 0.99


def test_figures_that_differ_only_by_rounding_are_equal():
    values = np.random.default_rng(8).lognormal(size=20)
    assert difference(values * (1 + 1e-15), values) == (0, 0, 0)


def test_pairing_cancels_what_realizations_share():
    values = np.random.default_rng(3).lognormal(size=50)
    assert difference(2 * values, values) == pytest.approx([10 * np.log10(2)] * 3)
    unpaired = difference(2 * values, values, paired=False)
    assert unpaired.high - unpaired.low > 1


def test_pairs_use_the_realizations_they_share_and_ignore_other_patterns():
    a, b, c = np.random.default_rng(4).lognormal(size=(3, 90))
    pairs = differences.paired_differences(NMSE, [a, b[:40], c], [(0, 1), (2, 0), (0, 2)])
    assert pairs[0] == pytest.approx(difference(a[:40], b[:40]))
    assert pairs[1] == pytest.approx(difference(c, a))
    assert pairs[2] == pytest.approx(-pairs[1, [0, 2, 1]])


@pytest.mark.parametrize("count", [6, 7, 100, 255, 256, 601])
def test_the_fast_bootstrap_is_the_plain_one(count):
    first, second = np.random.default_rng(5).lognormal(size=(2, count)).round(1) + 0.1  # With ties.
    picks = np.random.default_rng([0, count]).integers(count, size=(RESAMPLES, count))
    resampled = 10 * np.log10(np.median(first[picks], axis=1) / np.median(second[picks], axis=1))
    expected = np.quantile(resampled, [0.025, 0.975])
    assert difference(first, second)[1:] == pytest.approx(expected, abs=1e-12)


def test_a_mean_of_differences_gains_nothing_from_repeats_and_something_from_other_draws():
    a, b, c, d = np.random.default_rng(6).lognormal(size=(4, 200))
    one, other = difference(a, b), difference(c, d)
    assert differences.mean_difference(NMSE, [(a, b), (2 * a, 2 * b)]) == pytest.approx(one)
    both = differences.mean_difference(NMSE, [(a, b), (c, d)])
    assert both.value == pytest.approx((one.value + other.value) / 2)
    width = np.hypot(one.high - one.low, other.high - other.low) / 2
    assert both.high - both.low == pytest.approx(width, rel=0.2)


def test_a_pair_allows_for_the_dependence_of_either_side():
    drift, steady = 10 ** np.linspace(-0.3, 0.3, 100), np.ones(100)
    plain = difference(drift, steady)
    for series in (([100], ()), ((), [100])):
        found = difference(drift, steady, series=series)
        assert found.high - found.low > 2 * (plain.high - plain.low)


def test_a_mean_of_differences_pairs_the_first_realizations():
    values = np.random.default_rng(7).lognormal(size=50)
    found = differences.mean_difference(NMSE, [(2 * values, values[:20])])
    assert found == pytest.approx([10 * np.log10(2)] * 3)


def test_an_unpaired_difference_is_unbounded_if_either_side_is():
    few, many = np.arange(1.0, 6), np.arange(1.0, 50)
    for sides in ((few, many), (many, few)):
        assert difference(*sides, paired=False)[1:] == (-np.inf, np.inf)


def test_against_a_constant_an_unpaired_difference_is_as_wide_as_the_dependent_side():
    pieces = np.exp(np.random.default_rng(0).normal(size=200).cumsum() / 5)
    alone = median_interval(pieces, (200,))
    found = difference(pieces, np.ones(50), paired=False, series=((200,), ()))
    assert found.high - found.low == pytest.approx(alone.high - alone.low)
