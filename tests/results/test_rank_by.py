"""Axes that compete as patterns do, from the ranking to the figure and MLflow."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from mcc_ray import Sweep, compare, export, load, plot
from mcc_ray.reporting.artifacts import write_artifacts
from mcc_ray.tracking.content.sweeps import result_content
from tests.support import compute_here

INFORMED = "lmmse knows the channel's statistics, which a real receiver does not."
SWEEP = Sweep(
    name="cell",
    patterns="3gpp",
    k=4,
    tones=24,
    interval_ms=5,
    panel="1x2x2",
    users=2,
    ahead_ms=4,
    snr_db=[0, 20],
    estimator=["hold", "lmmse"],
    metric="efficiency",
    rank_by="Estimator",
    realizations=12,
)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    workspace = tmp_path_factory.mktemp("cell")
    compute_here(SWEEP, workspace)
    return load("cell", workspace)


def test_estimators_are_ranked_on_paired_differences(result):
    assert result.ranking[["snr_db", "estimator", "verdict"]].to_numpy().tolist() == [
        [snr_db, *row] for snr_db in (0, 20) for row in (("lmmse", "best"), ("hold", "worse"))
    ]
    assert result.verdict == ["lmmse is best for SNR 0, 20 dB.", INFORMED]
    figures = result.summary.set_index(["estimator", "snr_db"])["efficiency"]
    for row in result.differences.itertuples():
        assert row.versus == row.versus_estimator != row.estimator
        expected = figures[row.estimator, row.snr_db] - figures[row.versus, row.snr_db]
        assert row.difference_efficiency == pytest.approx(expected)
        assert row.verdict == ("better" if row.estimator == "lmmse" else "worse")


def test_another_rank_by_is_another_version_that_computes_nothing(result, tmp_path):
    compute_here(SWEEP, tmp_path)
    both = compute_here(replace(SWEEP, rank_by=["estimator", "snr_db"]), tmp_path)
    assert (both.computed, len(both.differences)) == (0, 12)
    assert both.reference != result.reference
    assert both.verdict[0] == '"SNR 20 dB, lmmse" is best.'


@pytest.mark.parametrize(
    ("keys", "best"),
    [
        ({"rank_by": "panel", "panel": ["1x2x1", "2x4x2"]}, "panel 2x4x2"),
        (
            {"rank_by": "channel", "channel": ["CDL-D", "TDL-A"], "panel": "1x2x1", "users": 1},
            "CDL-D",
        ),
        ({"rank_by": "interval_ms", "interval_ms": [1, 40]}, "interval 1 ms"),
    ],
)
def test_what_follows_from_an_axis_competes_with_it(tmp_path, keys, best):
    sweep = replace(SWEEP, snr_db=20, estimator="lmmse", speed_kmh=20, realizations=40, **keys)
    assert compute_here(sweep, tmp_path).verdict[0] == f"{best} is best."


def test_patterns_become_a_setting_where_they_do_not_compete(tmp_path):
    result = compute_here(replace(SWEEP, patterns=["3gpp", "lattice-1"], snr_db=0), tmp_path)
    assert result.verdict == ["lmmse is best for the patterns 3gpp, lattice-1.", INFORMED]
    assert [text.get_text() for text in plot(result).axes[0].get_xticklabels()] == [
        "3gpp",
        "lattice-1",
    ]


def test_the_figure_has_a_curve_for_each_entrant_and_the_ideal_above(result):
    figure = plot(result)
    assert [text.get_text() for text in figure.legends[0].texts] == ["hold", "lmmse", "ideal"]
    heights = {tuple(line.get_ydata()) for line in figure.axes[0].lines}
    assert heights == {
        tuple(rows[column])
        for _, rows in result.summary.groupby("estimator")
        for column in ("efficiency", "ideal_efficiency")
    }
    assert figure.axes[0].get_ylabel() == "Median efficiency (bit/s/Hz)"


def test_files_mlflow_and_comparisons_carry_the_efficiency(result, tmp_path):
    write_artifacts(result)
    assert "Ideal (bit/s/Hz)" in result.report_path.read_text()
    saved = pd.read_csv(export(result, tmp_path / "all.csv", samples=True))
    assert np.allclose(saved["efficiency"], result.samples["efficiency"])
    hold, lmmse = result_content(result)["curves"]
    assert (hold["name"], lmmse["name"]) == ("hold", "lmmse")
    ideal = result.summary["ideal_efficiency"][0]
    assert ("efficiency_vs_snr_db.ideal", ideal, 20) in lmmse["metrics"]

    later = compute_here(replace(SWEEP, name="later", ahead_ms=100), tmp_path)
    differences = compare(result, later).differences
    assert (differences["difference_efficiency_high"] < 0).all()
    assert differences["paired"].all() and differences["recovered"].all()
