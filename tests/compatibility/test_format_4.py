"""A workspace of format 4 must open whole for good.

It holds a run of `CELL`, with its users beside it as `users.csv`, and a search for `SEARCHED` that
was stopped in the second round of its race. What is rebuilt from the rest was left out.
"""

from dataclasses import replace

import pandas as pd
import pytest

from mcc_ray import Sweep, dry_run, load
from mcc_ray.optimization.budget import Budget
from mcc_ray.optimization.checkpoint import Checkpoint
from mcc_ray.optimization.pattern_problem import PatternProblem
from mcc_ray.optimization.search import Search
from mcc_ray.sweep.planning.plan import Plan
from tests.optimization.test_search import drive
from tests.support import compute_here, saved_workspace

BAND = {"k": 6, "tones": 24, "window": 4, "interval_ms": 5, "estimator": "lmmse"}
CELL = Sweep(
    name="cell",
    patterns=["3gpp", "random"],
    panel="1x2x2",
    users=[1, 3],
    ahead_ms=2,
    metric="efficiency",
    realizations=6,
    **BAND,
)
SEARCHED, BUDGET = Sweep(name="searched", patterns="3gpp", **BAND), Budget.of(None, 600)


@pytest.fixture
def workspace(tmp_path):
    return saved_workspace(4, tmp_path)


def test_its_results_and_its_users_open(workspace):
    result = load("cell", workspace)
    for table in ("summary", "ranking", "users"):
        saved = pd.read_csv(result.record.folder / f"{table}.csv")
        pd.testing.assert_frame_equal(
            getattr(result, table)[saved.columns].replace("", float("nan")),
            saved,
            check_dtype=False,
        )
    assert result.users["efficiency"].notna().all()


def test_its_race_goes_on_to_the_same_end(workspace):
    problem = PatternProblem(Plan(SEARCHED, workspace), 6)
    search = Checkpoint(workspace, problem, BUDGET, Search).search()
    assert search.racing and search.evaluations
    assert drive(search).leader == drive(Search(problem, BUDGET, None)).leader


def test_the_same_keys_still_mean_the_same_numbers(workspace, tmp_path):
    """If this fails on purpose, raise NUMERICS: stored results would be mixed with other ones."""
    assert dry_run(replace(CELL, name="again"), workspace)[0].to_compute == 0
    saved, fresh = load("cell", workspace), compute_here(CELL, tmp_path / "fresh")
    pd.testing.assert_frame_equal(fresh.users, saved.users, rtol=1e-3)
