"""Few files, and no sample lost in making them few."""

import itertools
import shutil

import numpy as np
import pytest

from mcc_ray.simulation.evaluation import evaluate
from mcc_ray.simulation.samples import Rows
from mcc_ray.workspace import compaction
from mcc_ray.workspace.compaction import compact
from mcc_ray.workspace.store import Store
from tests.support import blocks_of
from tests.workspace.runs import Run, killed_at, stored, stored_solves

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


def files(workspace):
    return list(workspace.glob("results/*/[!.]*.parquet"))


def test_a_finished_group_has_one_file_and_each_row_once(tmp_path):
    first, twin = Run(tmp_path), Run(tmp_path, name="twin", realizations=7)
    expected = stored(first.compute().record)
    twin.finish()
    assert (len(files(tmp_path)), stored_solves(tmp_path)) == (1, 80)
    assert np.array_equal(stored(first.record), expected)


def test_a_merge_that_gives_one_of_its_own_files_keeps_that(tmp_path):
    twin = Run(tmp_path, 1, name="twin", realizations=2)
    Run(tmp_path, 1).finish()
    (whole,) = files(tmp_path)
    assert twin.finish().computed == 16
    assert (files(tmp_path), stored_solves(tmp_path)) == ([whole], 80)


def test_blocks_that_come_in_together_share_a_file(tmp_path, monkeypatch):
    monkeypatch.setattr("mcc_ray.workspace.keeper._WRITE_EVERY_S", 3600)
    backlog = Run(tmp_path).backlog
    for block in blocks_of(backlog):
        backlog.accept(block, evaluate(block))
    assert (backlog.tally.blocks, len(files(tmp_path)), stored_solves(tmp_path)) == (10, 2, 80)


def test_a_kill_at_any_step_of_compaction_loses_nothing(tmp_path, monkeypatch):
    run = Run(tmp_path / "w").compute()
    expected, group = stored(run.record), run.record.points[0].group
    largest = max(path.stat().st_size for path in files(tmp_path / "w"))
    monkeypatch.setattr(compaction, "_LARGE_FILE_BYTES", 2 * largest)  # For several batches.
    for step in itertools.count():
        run.record.workspace = workspace = shutil.copytree(tmp_path / "w", tmp_path / str(step))
        was_killed = killed_at(step, lambda at=workspace: compact(Store(at), group))
        assert np.array_equal(stored(run.record), expected)
        if not was_killed:
            break
    assert step > 10
    assert len(files(workspace)) == 2


@pytest.mark.parametrize("files_read", [0, 1, 9])
def test_a_reader_gets_every_row_while_the_files_are_merged(tmp_path, monkeypatch, files_read):
    run = Run(tmp_path).compute()
    expected, read, calls = stored(run.record), Store.read, itertools.count()

    def interrupted(store, path):
        if next(calls) == files_read:
            compact(Store(tmp_path), path.parent.name)
        return read(store, path)

    monkeypatch.setattr(Store, "read", interrupted)
    assert np.array_equal(stored(run.record), expected)
    assert len(files(tmp_path)) == 1


def test_rows_without_sgcs_hide_none_that_have_it(tmp_path, monkeypatch):
    point = Run(tmp_path, realizations=3).record.points[0]
    store, ones = Store(tmp_path), np.ones((2, 4))
    for realizations, metrics in [([0, 1], {"nmse": ones}), ([1, 2], {"nmse": ones, "sgcs": ones})]:
        store.write(
            point.group, Rows([point.key], np.zeros(2, int), np.array(realizations), metrics)
        )
    compact(store, point.group)
    samples = store.load([point], "sgcs")
    assert samples["nmse"][point.key][:, 0].tolist() == [1, 1, 1]
    assert np.array_equal(samples["sgcs"][point.key][:, 0], [np.nan, 1, 1], equal_nan=True)
    later = Rows(
        [point.key], np.zeros(1, int), np.zeros(1, int), {"nmse": ones[:1], "sgcs": ones[:1]}
    )
    store.write(point.group, later)
    for order in itertools.permutations(store.files(point.group)):
        monkeypatch.setattr(store, "files", lambda _, order=order: order)
        assert store.load([point], "sgcs")["sgcs"][point.key][:, 0].tolist() == [1, 1, 1]
