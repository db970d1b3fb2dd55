"""Bringing a sweep from the head's workspace into another, without a cluster."""

import io
import zipfile
from dataclasses import replace

import pytest

from mcc_ray import load
from mcc_ray.cluster.jobs import remote, transfer
from mcc_ray.common.errors import InputError, MccRayError
from mcc_ray.workspace.store import Store
from tests.synthetic import make_result


def test_a_result_that_is_a_dangling_link_is_not_left_out_of_a_fetch(tmp_path):
    record = make_result(tmp_path).record
    (tmp_path / "results" / record.points[0].group / "a.parquet").symlink_to("absent")
    with pytest.raises(MccRayError, match=r"a\.parquet.*link to absent"):
        list(transfer.files_of([record]))


def test_a_file_that_compaction_replaces_while_it_is_sent_is_not_missed(tmp_path):
    record = make_result(tmp_path).record
    group = tmp_path / "results" / record.points[0].group
    for name in ("zy", "zz"):
        (group / f"{name}.parquet").write_bytes(b"old")
    (record.folder / "tracking.json").write_text("{}")
    files = transfer.files_of([record])
    next(files)
    (group / "zz.parquet").rename(group / "0.parquet")
    assert [path.name for path, _ in files] == ["zy.parquet", "0.parquet", "sweep.json"]


def test_a_name_that_is_missing_or_a_colleagues_is_explained(tmp_path, monkeypatch):
    record = make_result(tmp_path / "w", "snr").record
    record.owners = ["bob"]
    record.save("finished")
    monkeypatch.setenv("MCC_RAY_OWNER", "alice")
    monkeypatch.setenv("MCC_RAY_WORKSPACE", str(tmp_path / "w"))
    with remote.located([record.reference], None, None) as found:
        assert found == (tmp_path / "w", [record.reference])
    with pytest.raises(InputError, match="--address"), remote.located(["other"], None, None):
        pass
    for name, message in (("snr", f"{record.reference} of bob"), ("other", r"Known: snr\.$")):
        with pytest.raises(InputError, match=message):  # On the head.
            transfer.offer(tmp_path / "w", [name], tmp_path / "offer", partial=True)


def test_files_come_back_whole_from_several_pieces(tmp_path):
    content = {f"results/g/{n}.parquet": bytes([n]) * 400 for n in range(7)}
    for name, data in content.items():
        (tmp_path / "head" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "head" / name).write_bytes(data)
    files = [(tmp_path / "head" / name, data) for name, data in content.items()]
    pieces = list(transfer.write_pieces(tmp_path / "head", files, tmp_path, piece_bytes=1000))
    assert len(pieces) == 3
    for piece in pieces:
        transfer.unpack_piece(zipfile.ZipFile(tmp_path / piece), tmp_path / "copy")
    assert {name: (tmp_path / "copy" / name).read_bytes() for name in content} == content


@pytest.mark.parametrize("name", ["results/../../x", "/results/a/x", "mlflow.db", "results/C:/x"])
def test_a_piece_writes_nothing_but_sweeps_and_results(tmp_path, name):
    piece = zipfile.ZipFile(io.BytesIO(), "w")
    piece.writestr(name, b"x")
    with pytest.raises(MccRayError, match="no part of a sweep"):
        transfer.unpack_piece(piece, tmp_path / "copy")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("what", ["samples", "subbands"])
def test_a_fetched_sweep_never_replaces_a_different_result(tmp_path, what):
    mine = make_result(tmp_path / "mine")
    transfer.take_in([make_result(tmp_path / "same").record], tmp_path / "mine")
    theirs = make_result(tmp_path / "theirs", offset_db=1.3).record
    if what == "samples":
        rows = {p.key: own.key for p, own in zip(theirs.points, mine.record.points, strict=True)}
        store = Store(tmp_path / "theirs")
        for _, found in list(store.read_group(theirs.points[0].group)):
            store.write(theirs.points[0].group, replace(found, keys=[rows[k] for k in found.keys]))
        theirs.points = mine.record.points
    theirs.id = mine.record.id
    with pytest.raises(InputError, match="with other results than the cluster's"):
        transfer.take_in([theirs], tmp_path / "mine")
    assert load("demo", tmp_path / "mine").summary.equals(mine.summary)
