"""Deleting a sweep frees what only it uses, and harms no other."""

import errno
import itertools
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import typer
from filelock import FileLock
from typer.testing import CliRunner

from mcc_ray import InputError, MccRayError, list_sweeps, run
from mcc_ray.api.deleting import delete
from mcc_ray.api.driver import alone
from mcc_ray.cli import deletion as command
from mcc_ray.common.files import write_atomically
from mcc_ray.workspace.compaction import Unused
from mcc_ray.workspace.names import find_record
from tests.support import mlflow_statuses, wait_until
from tests.workspace.runs import SWEEP, Run, killed_at, stored, stored_solves

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")

LARGER = {
    "name": "larger",
    "realizations": 15,
    "snr_db": [30, 0],
    "window": [10, 3],
    "block_solves": 80,
}


def test_only_what_no_other_sweep_uses_is_freed(tmp_path):
    kept = Run(tmp_path).finish().record
    expected = stored(kept)
    Run(tmp_path, **LARGER).finish()
    assert delete("larger", tmp_path, confirm=lambda _: False) is None
    assert stored_solves(tmp_path) == 480

    assert delete("larger", tmp_path).solves == 400
    assert list_sweeps(tmp_path)["name"].tolist() == ["s"]
    assert stored_solves(tmp_path) == 80
    assert np.array_equal(stored(kept), expected)

    disk_bytes = sum(path.stat().st_size for path in tmp_path.rglob("*") if path.is_file())
    assert delete("s", tmp_path).disk_bytes == disk_bytes
    assert not list(tmp_path.glob("*/*"))


@pytest.mark.parametrize("blocks", [None, 0, 1], ids=["no record yet", "started", "under way"])
def test_a_sweep_that_runs_meanwhile_ends_whole(tmp_path, blocks):
    expected = stored(Run(tmp_path / "alone", realizations=20, block_solves=160).finish().record)
    Run(tmp_path, **LARGER).finish()
    running = Run(tmp_path, realizations=20)
    if blocks is not None:
        running.compute(blocks)
    delete("larger", tmp_path)
    assert running.finish().computed == 40
    assert np.array_equal(stored(running.record), expected)


@pytest.mark.parametrize(("has_keys", "kept_solves"), [(True, 24), (False, 48)])
def test_a_running_sweep_keeps_all_that_it_may_yet_need(tmp_path, has_keys, kept_solves):
    """`precision_db` may raise its realizations, and a pattern being solved may get any key."""
    Run(tmp_path, name="larger", realizations=3, snr_db=[30, 0]).finish()
    running = Run(tmp_path, realizations=1).record
    running.points = [p if has_keys else replace(p, key="") for p in running.points]
    running.save("running")
    delete("larger", tmp_path)
    assert stored_solves(tmp_path) == kept_solves


def test_an_unfinished_recomputation_goes_too(tmp_path):
    Run(tmp_path, 1, recompute=True, realizations=2).compute(blocks=1)
    delete("s", tmp_path)
    assert set(stored(Run(tmp_path, 2, realizations=2).finish().record)) == {2}


def test_no_sweep_can_finish_while_results_are_removed(tmp_path, monkeypatch):
    def remove(unused, store):
        with pytest.raises(TimeoutError):
            FileLock(tmp_path / "results.lock").acquire(blocking=False)
        solves.append(unused.solves)

    solves = []
    Run(tmp_path, realizations=1).finish()
    monkeypatch.setattr(Unused, "remove", remove)
    delete("s", tmp_path)
    assert solves == [8]


def test_replaced_samples_do_not_come_back(tmp_path):
    Run(tmp_path, 1, name="other").finish()
    Run(tmp_path, 2, recompute=True).finish()
    delete("s", tmp_path)
    assert set(stored(find_record(tmp_path, "other"))) == {1}
    assert set(stored(Run(tmp_path, 3).finish().record)) == {2}


def test_a_kill_at_any_step_harms_no_other_sweep(tmp_path):
    Run(tmp_path / "w", 1).finish()
    Run(tmp_path / "w", 1, **LARGER | {"realizations": 11, "snr_db": 30}).finish()
    for step in itertools.count():
        workspace = shutil.copytree(tmp_path / "w", tmp_path / str(step))
        was_killed = killed_at(step, lambda at=workspace: delete("larger", at))
        assert set(stored(find_record(workspace, "s"))) == {1}
        if not was_killed:
            break
    assert step > 4


def test_what_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("mcc_ray.workspace.discarding._PATIENCE_S", 0)
    record, other = Run(tmp_path).finish().record, Run(tmp_path, name="other").finish().record
    with record.lock(), pytest.raises(MccRayError, match=f"{record.reference} is running"):
        delete("s", tmp_path)
    with monkeypatch.context() as patch:
        patch.setenv("MCC_RAY_OWNER", "a colleague")
        with pytest.raises(InputError, match=f"Name one in full: {record.reference}"):
            delete("s", tmp_path)
    (other.folder / "sweep.json").write_text("{")
    with pytest.raises(MccRayError, match="its record is damaged"):
        delete("s", tmp_path)
    assert stored_solves(tmp_path) == 80


def test_an_unfinished_search_goes_too(tmp_path):
    (tmp_path / "searches").mkdir()
    for number, about in enumerate([{"name": "s"}, {"name": "t"}, {"name": "s", "owner": "b"}]):
        (tmp_path / f"searches/{number}.json").write_text(json.dumps(about))
    assert delete("s", tmp_path).searches == 1
    assert sorted(path.stem for path in tmp_path.glob("searches/*.json")) == ["1", "2"]


def test_a_version_takes_only_its_own_searches(tmp_path):
    def searched(name, seconds, *versions):
        history = [{"seconds": seconds}] if seconds else []
        checkpoint = {"name": "s", "search": {"history": history, "finished": bool(versions)}}
        write_atomically(tmp_path / f"searches/{name}.json", json.dumps(checkpoint).encode())
        for version in versions:
            (version.folder / "search.json").write_text(json.dumps({"history": {4: history}}))

    def left_after(name):
        delete(name, tmp_path)
        return sorted(path.stem for path in tmp_path.glob("searches/*.json"))

    plain, old, new, newest = (Run(tmp_path, realizations=n).finish().record for n in range(1, 5))
    searched("own, and out of time before its first step", None, old)
    searched("shared", 2.5, new, newest)
    searched("unfinished", 3.5)
    assert left_after(old.reference) == left_after("s") == ["shared", "unfinished"]
    assert left_after(new.reference) == left_after(plain.reference) == ["unfinished"]
    assert left_after("s") == []


@pytest.mark.parametrize("room", ["figure", "unshared files", None])
def test_a_full_disk_is_freed_before_a_shared_file_is_rewritten(tmp_path, monkeypatch, room):
    def used_bytes():
        return sum(path.stat().st_size for path in tmp_path.rglob("*") if path.is_file())

    def write_if_it_fits(path, data):
        if used_bytes() + len(data) > disk_bytes:
            raise OSError(errno.ENOSPC, "No space left on device")
        write_atomically(path, data)

    kept = Run(tmp_path, 1, window=[2, 3, 4], block_solves=80).finish().record
    windows = [2, 3, 4, 5, 6] if room == "unshared files" else [2, 3, 4]
    larger = LARGER | {"window": windows, "snr_db": 30}
    folder = Run(tmp_path, 1, **larger).finish().record.folder
    (folder / "figure.png").write_bytes(bytes(9999 if room == "figure" else 1))
    disk_bytes = used_bytes()
    monkeypatch.setattr("mcc_ray.workspace.store.write_atomically", write_if_it_fits)
    if room is None:
        with pytest.raises(MccRayError, match=r"freed.*No space left"):
            delete("larger", tmp_path)
        assert used_bytes() == disk_bytes - 1
        disk_bytes += 9999
    delete("larger", tmp_path)
    assert (stored_solves(tmp_path), set(stored(kept))) == (240, {1})


def test_a_run_that_waits_behind_a_deletion_goes_on(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("mcc_ray.api.driver._QUIET_WAIT_S", 0)
    record = Run(tmp_path, 1).finish().record

    def wait_and_run():
        with alone(record.lock(), "s"):
            with pytest.raises(TimeoutError):
                record.lock().acquire(blocking=False)
            return Run(tmp_path, 2).finish().computed

    def confirm(_):
        waiting.append(pool.submit(wait_and_run))
        wait_until(lambda: "Waiting for it" in caplog.text, "the run to wait")
        return True

    waiting = []
    with ThreadPoolExecutor() as pool:
        delete("s", tmp_path, confirm=confirm)
        assert waiting[0].result() == 80
    assert set(stored(find_record(tmp_path, "s"))) == {2}


def test_the_command_says_what_it_frees_and_asks(tmp_path):
    older = Run(tmp_path, snr_db=0).finish().record
    newer = Run(tmp_path).finish().record
    app = typer.Typer()
    app.command()(command.delete)

    def answered(text, *options):
        return CliRunner().invoke(app, ["s", "--workspace", str(tmp_path), *options], input=text)

    declined = answered("\n")
    assert "80 stored solves" in declined.output
    assert f"stay: {older.reference}" in declined.output
    assert "Add --yes" in str(answered("").exception)
    assert (declined.exit_code, len(list_sweeps(tmp_path))) == (1, 2)
    assert f"Deleted {newer.reference}" in answered("y\n").output
    assert f"Deleted {older.reference}" in answered("", "--yes").output


@pytest.mark.slow
def test_its_mlflow_run_goes_with_it(tmp_path, mlflow_database):
    (tmp_path / "mlflow.db").write_bytes(mlflow_database)
    Run(tmp_path).finish()
    for name in ("s", "t"):
        run(replace(SWEEP, name=name), tmp_path, progress=False)
    assert delete("s", tmp_path).mlflow == [str(tmp_path / "mlflow.db")]
    assert mlflow_statuses(tmp_path) == ["FINISHED"]
