"""A workspace that release 0.1.0 wrote for `SWEEP`, in another folder, must open whole for good."""

import subprocess
import sys
from dataclasses import replace

import pandas as pd
import pytest

from mcc_ray import Sweep, compare, dry_run, list_sweeps, load, run
from tests.support import compute_here, mlflow_statuses, saved_workspace

SWEEP = Sweep(
    name="format-1",
    patterns=["mcc", "3gpp", "random", {"name": "mine", "subbands": [0, 1, 2, 3]}],
    k=4,
    tones=32,
    window=4,
    snr_db=[0, 20],
    estimator=["fista", "hold", "lmmse", "sbl"],
    channel=["CDL-D", "TDL-A"],
    antennas=2,
    realizations=6,
)


@pytest.fixture
def workspace(tmp_path):
    return saved_workspace(1, tmp_path)


def test_its_results_open_and_are_reused(workspace):
    assert list_sweeps(workspace)["status"].tolist() == ["finished"]
    saved = pd.read_csv(next(workspace.glob("sweeps/*/summary.csv")))
    result = load("format-1", workspace)
    pd.testing.assert_frame_equal(result.summary[saved.columns], saved, check_dtype=False)
    assert dry_run(SWEEP, workspace)[0].to_compute == 0


@pytest.mark.slow
def test_its_mlflow_run_and_artifacts_open(workspace):
    assert run(SWEEP, workspace).computed == 0
    assert mlflow_statuses(workspace) == ["FINISHED"]
    script = """
import mlflow, sys
client = mlflow.MlflowClient(f"sqlite:///{sys.argv[1]}/mlflow.db")
experiment = client.get_experiment_by_name("mcc-ray").experiment_id
(run,) = client.search_runs([experiment], "run_name = 'format-1'")
print(open(client.download_artifacts(run.info.run_id, "summary.csv", sys.argv[1])).readline())
"""
    header = subprocess.check_output([sys.executable, "-c", script, workspace], text=True)
    assert "nmse_db" in header


def test_the_same_keys_still_mean_the_same_numbers(workspace, tmp_path):
    """If this fails on purpose, raise NUMERICS: stored results would be mixed with other ones."""
    saved, fresh = load("format-1", workspace), compute_here(SWEEP, tmp_path / "fresh")
    assert fresh.samples["nmse"].tolist() == pytest.approx(saved.samples["nmse"].tolist(), rel=1e-2)
    differences_db = compare(saved, fresh).differences["difference_db"]
    assert differences_db.tolist() == pytest.approx([0] * 64, abs=0.05)


def test_it_reads_as_an_ideal_radio_and_is_recomputed_only_for_sgcs(workspace):
    saved = load("format-1", workspace)
    settings = saved.ranking[["phase_error_deg", "timing_error_ns", "power"]].drop_duplicates()
    assert settings.to_numpy().tolist() == [[0, 0, "per_tone"]]
    held = replace(SWEEP, name="held", estimator="hold")
    assert compute_here(held, workspace).computed == 0
    by_sgcs = compute_here(replace(held, metric="sgcs"), workspace)
    assert (by_sgcs.computed, by_sgcs.reused) == (16 * 6 * 4, 0)
    assert by_sgcs.summary["sgcs"].between(0, 1).all()
    pd.testing.assert_frame_equal(load("format-1", workspace).samples, saved.samples, rtol=1e-4)
