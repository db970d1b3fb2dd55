"""A workspace that release 0.2.0 wrote must open whole for good.

It ran `SWEEP`, then recomputed it under another name and owner, so it holds two editions. Figures,
reports and MLflow's files, which are rebuilt from the rest, were left out to keep it small.
"""

from dataclasses import replace

import pandas as pd
import pytest

from mcc_ray import Sweep, dry_run, list_sweeps, load
from tests.support import compute_here, saved_workspace

SWEEP = Sweep(
    name="format-2",
    title="A saved workspace",
    patterns=["mcc", "lattice-1", "random"],
    k=4,
    tones=32,
    window=4,
    interval_ms=2,
    antennas=2,
    estimator=["hold", {"name": "lmmse", "track_phase": True}],
    phase_error_deg=[0, 90],
    timing_error_ns=2,
    power="total",
    metric="sgcs",
    realizations=6,
)


@pytest.fixture
def workspace(tmp_path):
    return saved_workspace(2, tmp_path)


def test_its_results_open_and_are_reused(workspace):
    listed = list_sweeps(workspace)[["name", "owner", "status"]].to_numpy().tolist()
    assert listed == [["format-2", "first", "finished"], ["recomputed", "second", "finished"]]
    editions = set()
    for name in ("format-2", "recomputed"):
        result = load(name, workspace)
        saved = pd.read_csv(result.record.folder / "summary.csv")
        pd.testing.assert_frame_equal(result.summary[saved.columns], saved, check_dtype=False)
        assert (result.record.title, result.record.metric) == (SWEEP.title, "sgcs")
        assert dry_run(replace(SWEEP, name=name), workspace)[0].to_compute == 0
        editions.add(result.record.points[0].edition)
    assert len(editions) == 2


def test_the_same_keys_still_mean_the_same_numbers(workspace, tmp_path):
    """If this fails on purpose, raise NUMERICS: stored results would be mixed with other ones."""
    saved, fresh = load("format-2", workspace), compute_here(SWEEP, tmp_path / "fresh")
    pd.testing.assert_frame_equal(fresh.samples, saved.samples, rtol=1e-2)
