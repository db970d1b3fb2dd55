"""Nothing is lost, and nothing is computed twice."""

import json
import os
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from mcc_ray import InputError, MccRayError, Sweep, delete, dry_run, list_sweeps, load
from mcc_ray.simulation.samples import Rows
from mcc_ray.sweep.planning.plan import Plan
from mcc_ray.workspace.record import new_record
from mcc_ray.workspace.store import Store, label_of
from tests.support import compute_here

SWEEP = Sweep(
    name="s", patterns=["mcc", "random"], k=4, tones=16, estimator="hold", realizations=10
)


def test_only_what_is_new_is_computed(tmp_path):
    assert compute_here(SWEEP, tmp_path).computed == 80
    for changes, counts in [
        ({"name": "other"}, (0, 80)),
        ({"realizations": 4}, (0, 32)),
        ({"realizations": 13}, (24, 80)),
        ({"snr_db": [30, 0]}, (80, 80)),
        ({"patterns": ["random", "chirp"]}, (40, 40)),
    ]:
        sweep = replace(SWEEP, **changes)
        result = compute_here(sweep, tmp_path)
        assert (result.computed, result.reused) == counts
        assert result.samples.equals(compute_here(sweep, tmp_path / result.reference).samples)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[: len(data) // 2],
        lambda data: b"",
        lambda data: data[:99] + b"?" + data[100:],
    ],
    ids=["truncated", "emptied", "one byte changed"],
)
def test_a_damaged_file_is_reported_and_recomputed(tmp_path, damage, caplog):
    whole = compute_here(replace(SWEEP, window=[2, 3, 4, 5]), tmp_path)
    victim = min(tmp_path.glob("results/*/*.parquet"))
    lost = len(pd.read_parquet(victim))
    victim.write_bytes(damage(victim.read_bytes()))
    with pytest.raises(InputError, match=f"{320 - lost} of 320 solves are stored"):
        load("s", tmp_path)
    caplog.clear()
    mended = compute_here(replace(SWEEP, window=[2, 3, 4, 5]), tmp_path)
    assert f"{victim} is damaged" in caplog.text
    assert mended.computed == lost
    assert load("s", tmp_path).samples.equals(whole.samples)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: path.symlink_to("annex/key"), "it is a link to annex/key, which is missing"),
        (os.mkfifo, "it is not a regular file"),
    ],
)
def test_what_stands_in_for_a_result_file_is_named(tmp_path, make, cause):
    compute_here(SWEEP, tmp_path)
    (path,) = tmp_path.glob("results/*/*.parquet")
    path.unlink()
    make(path)
    for action in (load, delete, lambda _, workspace: compute_here(SWEEP, workspace)):
        with pytest.raises(MccRayError, match=f"{path.name}: cannot be read: {cause}"):
            action("s", tmp_path)
    assert os.path.lexists(path) and len(list_sweeps(tmp_path)) == 1


def test_a_record_that_is_a_dangling_link_keeps_its_results(tmp_path, caplog):
    compute_here(SWEEP, tmp_path)
    path = compute_here(replace(SWEEP, name="twin"), tmp_path).record.folder / "sweep.json"
    path.symlink_to(path.rename(tmp_path / "away").with_name("fetched"))
    with pytest.raises(MccRayError, match=path.parent.name):
        delete("s", tmp_path)
    assert f"{path}: cannot be read: it is a link to" in caplog.text
    (tmp_path / "away").rename(tmp_path / "fetched")
    assert len(load("twin", tmp_path).samples) == 80


def test_a_changed_sweep_keeps_both_versions_also_when_moved(tmp_path):
    old = compute_here(SWEEP, tmp_path / "a")
    new = compute_here(replace(SWEEP, snr_db=0), tmp_path / "a")
    moved = shutil.move(tmp_path / "a", tmp_path / "b")
    assert list_sweeps(moved)["reference"].tolist() == [old.reference, new.reference]
    assert load("s", moved).summary.equals(new.summary)
    assert load(old.reference, moved).summary.equals(old.summary)
    with pytest.raises(InputError, match="no sweep 't'"):
        load("t", moved)


def test_a_request_that_gets_another_design_keeps_the_earlier_version(tmp_path):
    earlier, plan = compute_here(SWEEP, tmp_path), Plan(SWEEP, tmp_path)
    plan.points[0].key = "of another design"
    new_record(plan).save("running")
    assert load(earlier.reference, tmp_path).samples.equals(earlier.samples)


@pytest.mark.parametrize("name", ["a/../../../b", "/etc", "..", "<script>", "=1+1", "导频 α"])
def test_a_name_never_steers_a_path(tmp_path, name):
    result = compute_here(replace(SWEEP, name=name), tmp_path / "w")
    assert result.record.folder.resolve().parent == tmp_path / "w" / "sweeps"
    assert load(name, tmp_path / "w").name == name
    assert "<script>" not in result._repr_html_()


def test_pandas_reads_the_store_as_it_is(tmp_path):
    result = compute_here(SWEEP, tmp_path, block_solves=20)
    table = pd.read_parquet(tmp_path / "results" / result.record.points[0].group)
    assert sorted(table["nmse"]) == sorted(result.samples["nmse"])


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "workspace.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(InputError, match="Upgrade mcc-ray"):
        list_sweeps(tmp_path)


def test_dry_run_counts_and_writes_nothing(tmp_path):
    compute_here(SWEEP, tmp_path)
    before = sorted(tmp_path.rglob("*"))
    wider = replace(SWEEP, k=[4, 29], tones=60, patterns=["mcc"])
    more, same, unsolved = dry_run([replace(SWEEP, realizations=15)] * 2 + [wider], tmp_path)
    assert (more.points, more.solves, more.stored, more.to_compute) == (2, 120, 80, 40)
    assert more.seconds > 0
    assert same.to_compute == 0
    assert unsolved.unsolved_patterns == ["mcc at k = 29"]
    assert sorted(tmp_path.rglob("*")) == before


@pytest.mark.parametrize("editions", ["ab", "ba"])
def test_the_newest_edition_wins_in_any_order(tmp_path, editions):
    point, store = Plan(SWEEP, tmp_path).points[0], Store(tmp_path)
    labels = [label_of(point.key, edition) for edition in editions]
    figures = np.array([[float(ord(edition))] * 4 for edition in editions])
    store.write(point.group, Rows(labels, np.arange(2), np.zeros(2, int), {"nmse": figures}))
    samples, newest = store.load_newest([point], "nmse")
    assert newest == {point.key: "b"}
    assert samples["nmse"][point.key][0].tolist() == [ord("b")] * 4
