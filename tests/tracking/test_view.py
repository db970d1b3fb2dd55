"""What lets a colleague read MLflow: the winner, the names, the axes and the shared views."""

import base64
import json
import tarfile
import zlib
from dataclasses import replace

import pytest

from mcc_ray import load
from mcc_ray.tracking.content.curves import curve_axis
from mcc_ray.tracking.content.sweeps import result_content
from mcc_ray.tracking.content.view import Listed, view_tags
from mcc_ray.tracking.pages.links import link_to_server
from mcc_ray.tracking.target import CHARTS_TAG, Target
from mcc_ray.tracking.tracker import Tracker, is_in_database
from tests.support import DATA
from tests.synthetic import AWKWARD, make_result


def state_of(tag):
    packed = json.loads(tag)["state"].removeprefix("deflate;")
    return json.loads(zlib.decompress(base64.b64decode(packed)))


def test_a_sweep_says_who_wins_and_by_how_much(tmp_path):
    content = result_content(
        make_result(tmp_path, patterns=["mcc", "a/b", "3gpp"], snr_db=[20.0, 30.0])
    )
    assert content["tags"]["winner"] == "mcc"
    assert content["tags"]["lead"] == "mcc over a/b: 1.00 [1.00, 1.00] dB NMSE"
    figures = {name: value for name, value, _ in content["metrics"]}
    expected = {"lead_db": 1, "average_gain_over_3gpp_db.mcc.low": 2, "share_first.a_b": 0}
    assert {name: figures[name] for name in expected} == pytest.approx(expected)
    last = {name: value for name, value, _ in content["curves"][1]["metrics"]}
    expected = {
        "rank_vs_snr_db": 2,
        "behind_db_vs_snr_db.high": 1,
        "gain_over_3gpp_db_vs_snr_db": 1,
    }
    expected["all_figures_below_are_at_snr_db"] = 30
    assert {name: last[name] for name in expected} == pytest.approx(expected)


def test_competitors_with_awkward_names_keep_their_metrics_apart(tmp_path):
    metrics = result_content(make_result(tmp_path, patterns=AWKWARD))["metrics"]
    assert len({name for name, *_ in metrics if name.startswith("share_first")}) == len(AWKWARD)


def test_a_name_means_the_version_that_ran_last(tmp_path, spares, connect):
    def logged(result):
        result.record.save("finished")
        Tracker(result.record, None, spares).finish(result)
        runs = connect(tmp_path / "mlflow.db").search_runs(["1"])
        return {run.info.run_name: run.data for run in runs}

    first = make_result(tmp_path, "walk", snr_db=[0.0, 10.0])
    second = make_result(tmp_path, "walk", snr_db=[0.0, 10.0, 20.0])
    logged(first)
    for latest, older in ((second, first), (first, second)):
        runs = logged(latest)
        assert len(runs) == 6
        assert runs["mcc · walk"].params["sweep_id"] == latest.record.id
        assert (runs["walk"].tags["version"], runs[older.reference].tags["version"]) == (
            "latest",
            "older",
        )
        both = runs["mcc · walk"], runs[f"mcc · {older.reference}"]
        assert both[0].tags["mlflow.runColor"] != both[1].tags["mlflow.runColor"]


def test_a_new_version_keeps_the_axis_of_its_curves(tmp_path):
    make_result(tmp_path, "grid", k=[4, 5, 6], snr_db=[0.0, 10.0])
    wider = {"k": [4, 5, 6], "snr_db": [0.0, 10.0, 20.0, 30.0]}
    unsaved = replace(make_result(tmp_path / "else", "grid", **wider).record, created="")
    assert curve_axis(replace(unsaved, workspace=tmp_path)) == "k"
    assert curve_axis(replace(unsaved, workspace=tmp_path, name="other")) == "snr_db"


def test_the_views_show_what_differs_and_fit_their_tag(tmp_path):
    sweeps = [
        Listed(
            {"sweep": str(n), "k": "11", "speed_kmh": str(n), "seed": str(n % 2)},
            {CHARTS_TAG: json.dumps([["gains", f"gain_{n**9:x}_{c}", True] for c in range(8)])},
        )
        for n in range(100)
    ]
    tags = view_tags(sweeps)
    assert all(len(tag) <= 5000 for tag in tags.values())
    winners, curves = map(state_of, tags.values())
    assert winners["selectedColumns"][2:4] == ["params.`speed_kmh`", "params.`seed`"]
    assert curves["compareRunCharts"][0]["metricKey"] == "gain_0_0"


def test_a_link_has_the_address_that_browsers_know_and_no_password(monkeypatch):
    monkeypatch.setattr("mcc_ray.tracking.pages.links.experiment_id", lambda target: "7")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "http://mlflow:5000/")
    monkeypatch.setenv("MCC_RAY_MLFLOW_URL", "https://ours/")
    for uri, start in (("http://a:b@mlflow:5000", "https://ours"), ("http://a:b@x", "http://x")):
        assert link_to_server(Target(uri=uri)).startswith(f"{start}/#/experiments/7/runs?")


@pytest.mark.slow
def test_a_store_of_an_earlier_release_gains_the_view_and_loses_nothing(tmp_path, connect):
    from mcc_ray.tracking.pages.ui import _refresh
    from mcc_ray.workspace.record import list_records

    # Release 0.3.0 has run two versions of one sweep in it. Its figures were left out.
    with tarfile.open(DATA / "mlflow_0.3.0.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    workspace = tmp_path
    client = connect(workspace / "mlflow.db")
    before = client.search_runs(["1"])
    _refresh(workspace, list_records(workspace))
    for old in before:
        new = client.get_run(old.info.run_id)
        assert new.info.lifecycle_stage == "active"
        assert old.data.metrics.items() <= new.data.metrics.items()
        if "mcc_ray.curve" in old.data.tags:
            sweep = client.get_run(old.data.tags["mlflow.parentRunId"]).info.run_name
            assert new.info.run_name == f"{old.data.params['pattern']} · {sweep}"
            assert any(name.startswith("rank") for name in new.data.metrics)
        elif "sweep_id" in old.data.params:
            assert new.data.tags["winner"] == load(old.data.params["sweep_id"], workspace).winner
    after = {run.info.run_name: run.data.params for run in client.search_runs(["1"])}
    assert len(after) == len(before) == 6 and after["walk"]["snr_db"] == "10, 20, 30"
    assert "mlflow.sharedViewState.mcc-ray" in client.get_experiment("1").tags
    assert is_in_database(list_records(workspace)[-1], workspace / "mlflow.db")
