from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.io import loadmat

from mcc_ray import InputError, Sweep, compare, export, load, plot
from mcc_ray.results.intervals import width_db
from mcc_ray.results.result import Result
from mcc_ray.simulation.metrics import NMSE, SGCS
from tests.receivers import Blind
from tests.support import compute_here
from tests.synthetic import make_result


def test_the_papers_hopeless_points_are_not_ranked_and_get_their_causes(tmp_path):
    sweep = Sweep(patterns=["mcc", "3gpp"], snr_db=[0, 30], interval_ms=[10, 40], realizations=24)
    result = compute_here(sweep, tmp_path)
    table = result.ranking
    assert table["recovered"].equals((table["snr_db"] == 30) & (table["interval_ms"] == 10))
    lost = table[~table["recovered"]]
    assert set(lost["verdict"]) == {"unranked"} and set(lost["rank"]) == {1}
    assert result.verdict[0].endswith("best for SNR 30 dB and interval 10 ms.")
    causes = {text.split(" for ")[1].split(", so")[0]: text for text in result.failures}
    noisy, slow = causes["SNR 0 dB and interval 10 ms"], causes["SNR 30 dB and interval 40 ms"]
    assert noisy.endswith("changing only the SNR would be enough.")
    assert slow.endswith("changing only the interval would be enough.")
    assert "does not show why" in causes["SNR 0 dB and interval 40 ms"]
    assert set(result.failures) <= set(result.notes) and slow in repr(result)


def test_a_points_own_hazard_comes_first_and_one_good_pattern_is_enough(tmp_path):
    result = make_result(tmp_path, offset_db=10)
    for point in result.record.points:
        point.hazards = ["Set align = true."]
    (sentence,) = result.verdict
    assert sentence.endswith("dB. Set align = true.") and "best" not in sentence
    result = make_result(tmp_path, patterns=list("abcdefgh"))
    assert result.summary["nmse_db"].max() > 0 and result.ranking["recovered"].all()
    a, b, *_ = result.summary["nmse_db"]
    figures = f"The NMSE is {a:.2f} dB for a, followed by {b:.2f} dB for b."
    assert result.verdict == ["a is best.", figures]


def test_rows_follow_the_figure_even_where_ranks_do_not(tmp_path):
    result = make_result(tmp_path, patterns=["first", "close", "noisy"], realizations=60)
    first, close, noisy = map(result.nmse, result.record.points)
    close[:] = 1.01 * first
    noisy[:] = 1.02 * first[::-1]
    assert result.ranking["pattern"].tolist() == ["first", "close", "noisy"]
    assert result.standings["rank"].tolist() == [1, 1, 2]  # As a table for people has them.
    assert result.ranking["rank"].tolist() == [1, 2, 1]
    assert result.ranking["nmse_db"].is_monotonic_increasing


def test_sgcs_has_its_own_columns_and_leaves_those_of_nmse(tmp_path):
    keys = {"patterns": ["3gpp", "mcc"], "k": 8, "antennas": 4, "realizations": 20}
    plain = compute_here(Sweep(estimator="hold", **keys), tmp_path)
    result = compute_here(Sweep(estimator="hold", metric="sgcs", **keys), tmp_path)
    assert result.computed == 0
    of_nmse = plain.summary.filter(like="nmse")
    pd.testing.assert_frame_equal(result.summary[of_nmse.columns], of_nmse)
    assert result.differences["difference_db"].equals(plain.differences["difference_db"])
    for row in result.summary.itertuples():
        sgcs = result.samples.query("pattern == @row.pattern")["sgcs"].to_numpy().reshape(20, 8)
        lowest = np.sort(sgcs)[:, :2].mean(axis=1)
        expected = np.median(lowest), *stats.quantile_test(lowest).confidence_interval()
        assert (row.sgcs, row.sgcs_low, row.sgcs_high) == pytest.approx(expected)
        assert row.mean_sgcs == pytest.approx(sgcs.mean())
        assert row.worst_shift_sgcs == pytest.approx(np.median(sgcs.min(axis=1)))
        shifts = result.by_shift.query("pattern == @row.pattern")["sgcs"]
        np.testing.assert_allclose(shifts, np.median(sgcs, axis=0))
        expected_db = 10 * np.log10((1 - row.sgcs_low) / (1 - row.sgcs_high))
        assert width_db(SGCS, SGCS.over_shifts(sgcs)) == pytest.approx(expected_db)
    saved = loadmat(export(result, tmp_path / "a.mat", samples=True), simplify_cells=True)
    np.testing.assert_array_equal(saved["sgcs"], result.samples["sgcs"])
    (axes,) = plot(result).axes
    assert [line.get_xdata()[0] for line in axes.lines] == result.summary["sgcs"].tolist()
    assert axes.get_xlabel().endswith("SGCS") and "beamforming gain" in axes.get_title()


def test_sgcs_ranks_the_higher_first_whatever_the_nmse(tmp_path):
    result = make_result(tmp_path, metric="sgcs", antennas=16)
    result.nmse(result.record.points[0])[:] *= 100
    result.nmse(result.record.points[1])[:] *= 10
    first, second = result.ranking.itertuples()
    assert (first.pattern, first.verdict, second.verdict) == ("mcc", "best", "worse")
    assert first.recovered and 0 < second.nmse_db < first.nmse_db
    assert 0 < second.behind_sgcs_low < second.behind_sgcs_high and second.behind_db < 0
    assert second.behind_sgcs == pytest.approx(first.sgcs - second.sgcs)
    better = result.differences.iloc[0]
    assert better["verdict"] == "better" and better["difference_sgcs"] > 0
    worse = make_result(tmp_path, "worse", metric="sgcs", antennas=16, offset_db=1)
    table = compare(result, worse).differences
    assert set(table["verdict"]) == {"worse"} and (table["difference_db"] < 0).all()
    np.testing.assert_allclose(table["difference_sgcs"], table["sgcs"] - table["versus_sgcs"])
    mixed = compare(result, make_result(tmp_path, "plain", antennas=16))
    assert mixed.metric is NMSE and any("compared by NMSE" in note for note in mixed.notes)


def test_sgcs_at_chance_is_not_recovered_however_high_chance_is(tmp_path):
    keys = {"patterns": ["3gpp", "random"], "k": 4, "realizations": 8, "metric": "sgcs"}
    result = compute_here(Sweep(estimator=Blind(0, 1), antennas=[2, 16], **keys), tmp_path)
    np.testing.assert_allclose(result.summary["sgcs"], 1 / result.summary["antennas"], rtol=0.1)
    assert not result.ranking["recovered"].any()
    assert "a random precoder gives 0.500" in result.verdict[0]
    assert SGCS.recovers(np.array([0.5, 0.5]), SGCS.ends(np.array([2, 16]))).tolist() == [
        False,
        True,
    ]


def test_a_partial_result_keeps_what_pairs_and_says_so_everywhere(tmp_path):
    whole = make_result(tmp_path, snr_db=[20.0, 30.0])
    points = whole.record.points
    samples = {"nmse": {point.key: whole.nmse(point).copy() for point in points}}
    samples["nmse"][points[1].key][9] = samples["nmse"][points[2].key][0] = np.nan
    record = replace(whole.record, points=[*points[:3], replace(points[3], key="")])
    record.status = "stopped"
    result = Result.so_far(record, samples)
    assert result.summary["realizations"].tolist() == [16, 9] and points[1].realizations == 16
    assert result.differences["difference_db"].tolist() == pytest.approx([-1, 1])
    for table in (result.summary, result.ranking, result.by_shift, result.samples):
        assert table["partial"].all()
    assert "stopped. These are 100 of its 256 solves, at 2 of 4 points" in result.verdict[0]
    assert "Partial" in plot(result).axes[0].get_title()
    assert Result.so_far(record, {"nmse": {}}) is None and "partial" not in whole.summary


def test_load_gives_an_unfinished_sweep_only_on_request(tmp_path):
    record = make_result(tmp_path).record
    assert not load("demo", tmp_path, partial=True).partial
    record.points[0].realizations = 20
    record.save("running")
    with record.lock():
        with pytest.raises(InputError, match=r"128 of 144 solves.*running.*partial=True"):
            load("demo", tmp_path)
        assert "still running" in load("demo", tmp_path, partial=True).notes[0]
