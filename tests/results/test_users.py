"""Each user's figures: in the result, in the store, and in exported files."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.io

from mcc_ray import InputError, Sweep, export, load
from mcc_ray.workspace.store import Store
from tests.compatibility.test_format_3 import CELL as SAVED_CELL
from tests.support import compute_here, saved_workspace
from tests.workspace.runs import Run, killed_at

KEYS = {"antennas": 4, "users": [1, 3], "metric": "efficiency", "downlink_snr_db": [0, 10]}
CELL = Sweep(
    name="s", patterns=["3gpp", "random"], k=4, tones=16, estimator="hold", realizations=5, **KEYS
)
PLACE = ["pattern", "users", "downlink_snr_db", "realization"]


def test_the_users_of_a_realization_add_up_to_it(tmp_path):
    result = compute_here(CELL, tmp_path)
    assert len(result.users) == 2 * 2 * 5 * (1 + 3)
    users, solves = result.users.groupby(PLACE), result.samples.groupby(PLACE)
    np.testing.assert_allclose(users["efficiency"].sum(), solves["efficiency"].mean(), rtol=1e-12)
    np.testing.assert_allclose(users["nmse"].mean(), solves["nmse"].mean(), rtol=1e-12)
    assert (users["efficiency"].nunique() == users.size()).all()
    assert pd.concat(result.iter_users(rows=7), ignore_index=True).equals(result.users)
    assert not any("single users" in note for note in result.notes)


def test_a_lone_user_takes_no_room(tmp_path):
    compute_here(replace(CELL, users=1), tmp_path)
    (path,) = tmp_path.glob("results/*/*.parquet")
    assert not [column for column in Store(tmp_path).read(path).columns if ":" in column]


def test_they_survive_a_kill_before_any_write(tmp_path):
    expected, step = compute_here(CELL, tmp_path / "whole").users, 0
    while killed_at(
        step, Run(tmp_path / str(step), realizations=5, block_solves=20, **KEYS).finish
    ):
        resumed = compute_here(CELL, tmp_path / str(step))
        assert resumed.users.equals(expected)
        assert load("s", tmp_path / str(step)).users.equals(expected)
        step += 1
    assert step > 8


def test_an_old_cell_says_which_it_lacks_and_how_to_get_them(tmp_path, caplog):
    workspace, more = saved_workspace(3, tmp_path), replace(SAVED_CELL, realizations=8)
    assert load("cell", workspace).users["efficiency"].isna().all()
    result = compute_here(more, workspace)
    assert result.users["efficiency"].isna().tolist() == (result.users["realization"] < 6).tolist()
    (note,) = (note for note in result.notes if "single users" in note)
    assert "48 of the 64 realizations" in note and "--recompute" in note and note in caplog.text
    again = compute_here(more, workspace, recompute=True)
    assert again.users["efficiency"].notna().all() and note not in again.notes
    assert load("network", workspace).users["nmse"].notna().all()  # A lone user needs nothing new.


def test_every_format_holds_the_same_users(tmp_path, command):
    result = compute_here(CELL, tmp_path / "mcc-workspace")
    for suffix, read in (
        ("csv", pd.read_csv),
        ("parquet", pd.read_parquet),
        ("mat", scipy.io.loadmat),
    ):
        assert command("export", "s", "--users", "--to", f"u.{suffix}")[1].count("80 rows") == 1
        saved = read(tmp_path / f"u.{suffix}")
        for name in ("realization", "user", "nmse", "efficiency"):
            assert np.ravel(saved[name]) == pytest.approx(result.users[name].to_numpy())
    counts = saved["points"]["users"][0, 0][saved["point"].astype(int) - 1]
    assert counts.ravel().tolist() == result.users["users"].tolist()
    with pytest.raises(InputError, match="one at a time"):
        export(result, "u.csv", samples=True, users=True)
    with pytest.raises(InputError, match="must end in"):
        export(result, "u.tex", users=True)
