"""Deleting a sweep frees what only it uses, and harms no other."""

import itertools
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from mcc_ray import InputError, MccRayError, list_sweeps, run
from mcc_ray.cli import deletion as command
from mcc_ray.deletion import delete
from mcc_ray.workspace.record import find_record
from tests.support import mlflow_statuses
from tests.workspace.runs import SWEEP, Run, killed_at, stored, stored_solves

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")

LARGER = {"name": "larger", "realizations": 15, "snr_db": [30, 0], "window": [10, 3]}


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
    expected = stored(Run(tmp_path / "alone", realizations=20).finish().record)
    Run(tmp_path, **LARGER).finish()
    running = Run(tmp_path, realizations=20)
    if blocks is not None:
        running.compute(blocks)
    delete("larger", tmp_path)
    assert running.finish().computed == 40
    assert np.array_equal(stored(running.record), expected)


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
