"""The curves and warnings that a result gives MLflow, before any store sees them."""

import dataclasses

import pytest

from mcc_ray import Sweep
from mcc_ray.tracking.content.sweeps import result_content
from tests.support import compute_here
from tests.synthetic import make_result


@pytest.mark.parametrize(
    ("axes", "steps"),
    [
        ({"interval_ms": [2.5, 40.0, 0.125]}, {"nmse_db_vs_interval_us": [125, 2500, 40000]}),
        (
            {"snr_db": [-2.5, 0.0, 5.0]},
            {"nmse_db_vs_snr_db": [0, 5], "nmse_db_vs_snr_millidb": [-2500, 0, 5000]},
        ),
        ({"snr_db": [1 / 3, 2 / 3]}, {"nmse_db_vs_snr_microdb": [333333, 666667]}),
        ({"window": [4, 6, 8], "snr_db": [0.0, 5.0]}, {"nmse_db_vs_window": [4, 6, 8]}),
        ({"estimator": ["fista", "hold"]}, {"nmse_db": [0]}),
    ],
)
def test_steps_are_the_swept_values_in_a_named_unit(tmp_path, axes, steps):
    curves = result_content(make_result(tmp_path, **axes))["curves"]
    assert len({curve["name"] for curve in curves}) == len(curves)
    for curve in curves:
        found = {}
        for name, _, step in curve["metrics"]:
            if name.startswith("nmse") and "." not in name:
                found.setdefault(name, []).append(step)
        assert found == steps


def test_a_channel_without_the_swept_setting_has_a_single_value(tmp_path):
    axes = {"patterns": ["mcc"], "channel": ["TDL-A", "CDL-B"], "direction_deg": [0.0, 90.0]}
    tdl, cdl = result_content(make_result(tmp_path, **axes))["curves"]
    assert (tdl["metrics"][0][0], cdl["metrics"][1][0]) == ("nmse_db", "nmse_db_vs_direction_deg")
    assert "direction_deg" not in tdl["params"]


def test_an_axis_in_a_known_unit_loses_no_fraction(tmp_path):
    (curve, _) = result_content(make_result(tmp_path, timing_error_ns=[0.0, 0.5]))["curves"]
    steps = [step for name, _, step in curve["metrics"] if name == "nmse_db_vs_timing_error_ps"]
    assert steps == [0, 500] and curve["params"]["timing_error_ns"] == "0, 0.5"


def test_where_nothing_is_recovered_the_runs_say_so(tmp_path):
    result = make_result(tmp_path, patterns=["<b>", "x"], snr_db=[-10.0, 30.0])
    content = result_content(result)
    assert result.failures and content["tags"]["warning"] == " ".join(result.failures)
    assert "\\<b\\>" in content["tags"]["mlflow.note.content"]
    for curve in content["curves"]:
        assert "at snr_db = -10." in curve["tags"]["warning"]
        flags = [(step, y) for name, y, step in curve["metrics"] if name == "recovered_vs_snr_db"]
        assert flags == [(-10, 0), (30, 1)]
    content = result_content(make_result(tmp_path, snr_db=[20.0, 30.0]))
    assert "warning" not in content["tags"] and "warning" not in content["curves"][0]["tags"]


def test_sgcs_is_logged_when_it_is_the_metric(tmp_path):
    sweep = Sweep(patterns=["3gpp"], k=4, tones=32, antennas=2, estimator="hold", snr_db=[0, 20])
    result = compute_here(dataclasses.replace(sweep, metric="sgcs", realizations=8), tmp_path)
    (curve,) = result_content(result)["curves"]
    for name, column in (("sgcs_vs_snr_db", "sgcs"), ("sgcs_vs_snr_db.low", "sgcs_low")):
        values = [y for metric, y, _ in curve["metrics"] if metric == name]
        assert values == result.summary[column].tolist()
    assert curve["params"]["metric"] == "sgcs"


def test_too_many_curves_are_cut_and_the_run_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr("mcc_ray.tracking.content.sweeps.MOST_CURVES", 3)
    content = result_content(make_result(tmp_path, patterns=list("abcd"), realizations=1))
    assert len(content["curves"]) == 3
    assert "3 of 4 curves" in content["tags"]["notes"]
