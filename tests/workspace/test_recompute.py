"""Recomputing replaces a sweep's samples all at once, and leaves other sweeps whole."""

import itertools
import os
import shutil
from dataclasses import replace

import pytest

from mcc_ray import load, run_all
from mcc_ray.api.driver import Driver
from mcc_ray.cluster.forecast import forecast
from mcc_ray.workspace.names import find_record
from mcc_ray.workspace.store import Store
from tests.workspace.runs import SWEEP, Run, killed_at, stored, stored_solves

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


def test_the_longest_user_of_the_old_samples_keeps_them_whatever_the_clock(tmp_path, monkeypatch):
    Run(tmp_path, 1, name="longer", realizations=3, recompute=True).finish()
    Run(tmp_path, name="shorter", realizations=1).finish()
    monkeypatch.setattr("time.time_ns", lambda: 1)  # A machine whose clock is behind.
    Run(tmp_path, 2, realizations=2, recompute=True).finish()
    Run(tmp_path, name="next", realizations=2).finish()
    assert (marks(tmp_path, "longer"), marks(tmp_path, "next")) == ({1}, {2})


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


TWO = [{"name": "s"}, {"name": "second", "snr_db": 0}]


def stop_before_the_first_sweep(workspace, monkeypatch):
    def stop(driver, plan):
        raise KeyboardInterrupt

    monkeypatch.setattr(Driver, "run", stop)
    with pytest.raises(KeyboardInterrupt):
        run_all([replace(SWEEP, **each) for each in TWO], workspace, recompute=True)


def test_a_resumed_recomputation_reaches_the_sweeps_that_it_had_not_begun(tmp_path, monkeypatch):
    for each in TWO:
        Run(tmp_path, 1, **each).finish()
    Run(tmp_path, 2, recompute=True, **TWO[1]).compute(blocks=3)  # An earlier attempt.
    stop_before_the_first_sweep(tmp_path, monkeypatch)
    for each in TWO:
        assert marks(tmp_path, each["name"]) == {1}
        Run(tmp_path, 3, **each).finish()
        assert marks(tmp_path, each["name"]) == {3}


def test_a_job_that_is_queued_again_begins_its_recomputation_once(tmp_path, monkeypatch):
    def left_after_a_turn_of(job):
        monkeypatch.setenv("MCC_RAY_REQUEUED_JOB", job)
        stop_before_the_first_sweep(tmp_path, monkeypatch)
        return Run(tmp_path, 2).compute(blocks=3).backlog.tally.queued

    Run(tmp_path, 1).finish()
    assert [left_after_a_turn_of(job) for job in "7778"] == [80, 56, 32, 80]
    monkeypatch.setattr(Driver, "run", lambda driver, plan: None)
    run_all([replace(SWEEP, **each) for each in TWO], tmp_path, recompute=True)
    assert left_after_a_turn_of("8") == 80  # That job has ended, so this is another of its number.


@pytest.mark.parametrize("partial", [False, True])
def test_a_reader_gets_the_new_samples_if_the_old_go_meanwhile(tmp_path, monkeypatch, partial):
    Run(tmp_path, 1, window=[2, 3], block_solves=40).finish()
    ending = Run(tmp_path, 2, recompute=True, window=[2, 3], block_solves=40).compute()
    read_group, calls = Store.read_group, itertools.count()

    def interrupted(store, group):
        if next(calls) == partial:
            ending.finish()
        return read_group(store, group)

    monkeypatch.setattr(Store, "read_group", interrupted)
    assert load("s", tmp_path, partial=partial).samples["nmse"].tolist() == [2] * 160


def test_a_power_cut_cannot_keep_a_removal_and_lose_what_replaces_it(tmp_path, monkeypatch):
    Run(tmp_path, 1, window=[2, 3], block_solves=40).finish()
    ending = Run(tmp_path, 2, recompute=True, window=[2, 3], block_solves=40).compute()
    unsynced, at_risk, real = set(), [], vars(os).copy()

    def renamed(old, new):
        at_risk.extend(unsynced if new.name == "sweep.json" else ())
        real["replace"](old, new)
        if "recomputing" not in new.parts:
            unsynced.add(new.parent.stat().st_ino)

    def removed(path, **options):
        real["unlink"](path, **options)
        at_risk.extend(unsynced if "dir_fd" in options or "recomputing" not in path.parts else ())

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", renamed)
        patch.setattr(os, "unlink", removed)
        patch.setattr(os, "fsync", lambda file: unsynced.discard(os.fstat(file).st_ino))
        ending.finish()
    assert (at_risk, marks(tmp_path), stored_solves(tmp_path)) == ([], {2}, 160)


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
