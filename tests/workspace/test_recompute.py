"""Recomputing replaces a sweep's samples all at once, and leaves other sweeps whole."""

import itertools
import shutil

import pytest

from mcc_ray.cluster.forecast import forecast
from mcc_ray.workspace.record import find_record
from tests.workspace.runs import Run, killed_at, stored, stored_solves

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


def marks(workspace, name="s"):
    record = find_record(workspace, name)
    assert record.status == "finished"
    return set(stored(record))


def test_the_new_samples_take_the_place_of_the_old(tmp_path):
    plan = Run(tmp_path, 1).finish().backlog.plan
    assert forecast([plan], 1, recompute=True)[0].to_compute == 80
    assert not (tmp_path / "recomputing").exists()
    for mark in (2, 3):
        assert Run(tmp_path, mark, recompute=True).finish().computed == 80
        assert (marks(tmp_path), stored_solves(tmp_path)) == ({mark}, 80)
    assert Run(tmp_path, 4).finish().computed == 0
    assert marks(tmp_path) == {3}


def test_another_sweep_keeps_its_samples_until_it_runs_again(tmp_path):
    Run(tmp_path, 1, name="longer", realizations=15).finish()
    Run(tmp_path, 2, recompute=True).finish()
    assert (marks(tmp_path), marks(tmp_path, "longer")) == ({2}, {1})
    assert Run(tmp_path, 2, name="longer", realizations=15).finish().computed == 40
    assert (marks(tmp_path, "longer"), stored_solves(tmp_path)) == ({2}, 120)


def test_a_sweep_that_runs_meanwhile_ends_whole_and_unmixed(tmp_path):
    Run(tmp_path, 1).finish()
    other = Run(tmp_path, 1, name="longer", realizations=15)  # It has saved no record yet.
    Run(tmp_path, 2, recompute=True).finish()
    other.finish()
    assert (marks(tmp_path), marks(tmp_path, "longer")) == ({2}, {1})


@pytest.mark.parametrize(("afresh", "mark", "computed"), [(False, 2, 56), (True, 3, 80)])
def test_an_interruption_loses_neither_old_nor_new(tmp_path, afresh, mark, computed):
    Run(tmp_path, 1).finish()
    stopped = Run(tmp_path, 2, recompute=True).compute(blocks=3)
    stopped.backlog.keeper.save(stopped.record, "stopped")
    assert marks(tmp_path) == {1}
    assert Run(tmp_path, name="other").finish().computed == 0
    assert Run(tmp_path, mark, recompute=afresh).finish().computed == computed
    assert (marks(tmp_path), marks(tmp_path, "other")) == ({mark}, {1})


@pytest.mark.slow
def test_a_kill_at_any_step_leaves_the_old_or_the_new(tmp_path):
    size = {"window": [2, 3], "realizations": 2}
    Run(tmp_path / "w", 1, **size).finish()
    Run(tmp_path / "w", 2, recompute=True, **size).compute()
    seen = []
    for step in itertools.count():
        workspace = shutil.copytree(tmp_path / "w", tmp_path / str(step))
        was_killed = killed_at(step, Run(workspace, **size).finish)
        seen.append(marks(workspace))
        assert Run(workspace, 2, **size).finish().computed == 0
        assert marks(workspace) == {2}
        if not was_killed:
            break
    assert [mark for mark, _ in itertools.groupby(seen)] == [{1}, {2}]
