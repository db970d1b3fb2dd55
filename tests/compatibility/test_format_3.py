"""A workspace of format 3 must open whole for good.

It holds a run of `CELL` and a run of `configure` on the sweep "network". Figures, reports and
MLflow's files, which are rebuilt from the rest, were left out to keep it small.
"""

from dataclasses import replace

import pandas as pd
import pytest

from mcc_ray import Srs, Sweep, dry_run, load
from mcc_ray.optimization.loading import outcome_of
from tests.support import compute_here, saved_workspace

CELL = Sweep(
    name="cell",
    srs=[
        Srs(c_srs=4, b_srs=1, comb=4, period_ms=5),
        Srs(c_srs=3, b_srs=0, comb=4, period_ms=10, p_f=2, start_rb_hopping=True),
    ],
    panel="1x2x2",
    users=2,
    ahead_ms=2,
    history_ms=20,
    shifts=2,
    estimator=[{"name": "lmmse", "joint": True}, {"name": "sbl", "joint": True}],
    metric="efficiency",
    downlink_snr_db=[0, 10],
    rank_by=["pattern", "estimator"],
    realizations=6,
)


@pytest.fixture
def workspace(tmp_path):
    return saved_workspace(3, tmp_path)


@pytest.mark.parametrize("name", ["cell", "network"])
def test_its_results_open(workspace, name):
    result = load(name, workspace)
    for table in ("summary", "ranking"):
        saved = pd.read_csv(result.record.folder / f"{table}.csv").dropna(axis=1)
        pd.testing.assert_frame_equal(
            getattr(result, table)[saved.columns], saved, check_dtype=False
        )


def test_the_answer_of_its_search_opens(workspace):
    best = outcome_of(load("network", workspace))
    assert best.srs.period_ms == 5 and f"Use {best.srs.label}" in str(best)
    assert best.allocation["slot_offset"].tolist() == [3]


def test_the_same_keys_still_mean_the_same_numbers(workspace, tmp_path):
    """If this fails on purpose, raise NUMERICS: stored results would be mixed with other ones."""
    assert dry_run(replace(CELL, name="again"), workspace)[0].to_compute == 0
    saved, fresh = load("cell", workspace), compute_here(CELL, tmp_path / "fresh")
    pd.testing.assert_frame_equal(fresh.samples, saved.samples, rtol=1e-2)
