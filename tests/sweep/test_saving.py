"""From a result back to its sweep, in Python and as a file."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from mcc_ray import (
    Cdl,
    ChannelFile,
    Hold,
    InputError,
    Panel,
    Pattern,
    Sweep,
    Tdl,
    design,
    dry_run,
    export,
    list_sweeps,
    load,
    load_sweeps,
)
from mcc_ray.cli.sources import sweeps_of
from mcc_ray.cluster.jobs.orders import with_own_designs
from mcc_ray.patterns import store_design
from mcc_ray.sweep.loading import bundled_sweeps
from mcc_ray.sweep.planning.plan import Plan
from mcc_ray.workspace.recall import sweep_file
from mcc_ray.workspace.record import new_record
from tests.support import compute_here, saved_workspace
from tests.synthetic import AWKWARD

SMALL = Sweep(
    name="walk",
    patterns=["mcc", "3gpp"],
    k=11,
    tones=22,
    estimator="hold",
    snr_db=[0, 10],
    realizations=6,
)
WITH_CODE = ("learned", "own-channel", "own-estimator")


class Mine(Hold):
    name = "mine"


def mirrored_design(k):
    """Another pattern than the catalog's, with the same scores."""
    usual = design(k)
    return replace(usual, subbands=tuple(k - 1 - s for s in usual.subbands), front=())


def keys_of(sweep, workspace):
    return [(p.settings, p.key, p.realizations) for p in Plan(sweep, workspace).points]


def through_a_file(sweep, folder):
    record = new_record(Plan(sweep, folder / "first"))
    (folder / "again.toml").write_bytes(sweep_file(record))
    (again,) = load_sweeps(folder / "again.toml")
    return record, again


@pytest.mark.parametrize("name", [name for name in bundled_sweeps() if name not in WITH_CODE])
def test_a_bundled_sweep_has_the_same_keys_from_its_exported_file(name, tmp_path):
    for sweep in load_sweeps(name):
        record, again = through_a_file(sweep, tmp_path)
        copy = new_record(Plan(again, tmp_path / "fresh"))
        assert copy.points == record.points
        assert (copy.reference, copy.title) == (record.reference, record.title)


@pytest.mark.parametrize(
    "keys",
    [
        {"channel": [Cdl("D", speed_kmh=30, azimuth_deg=10), Tdl("A", delay_spread_ns=1e-2)]},
        {"channel": [{"model": "CDL-A", "max_delay_ns": 700}, {"model": "TDL-B", "name": "t"}]},
        {"panel": Panel(1, 2, 2, row_spacing=0.8), "metric": "efficiency", "users": [1, 2]},
        {"patterns": [Pattern(name, range(11)) for name in AWKWARD], "name": AWKWARD[-1]},
        {"patterns": [{"kind": "mcc", "budget": 11, "name": "own"}, "lattice-2", "random"]},
        {"estimator": {"name": "sbl", "iterations": [2, 3]}, "rank_by": ["estimator", "pattern"]},
        {"precision_db": 0.5, "max_realizations": 40, "seed": 2**53, "history_ms": 35},
    ],
)
def test_every_kind_of_entry_survives_the_file(keys, tmp_path):
    sweep = replace(SMALL, **keys)
    _, again = through_a_file(sweep, tmp_path)
    assert keys_of(again, tmp_path / "fresh") == keys_of(sweep, tmp_path)


def test_the_file_names_the_data_also_after_a_job_has_moved_it(tmp_path):
    path = tmp_path / 'a "b"' / "h.npy"
    path.parent.mkdir()
    np.save(path, np.random.default_rng(0).normal(size=(6, 2, 10, 22, 2)) @ [1, 1j])
    axes = ["realization", "tx", "slot", "tone"]
    file = ChannelFile(path, axes=axes, pick={"tx": 1}, sample_interval_ms=10, skip_tones=[3])
    sweep = replace(SMALL, channel=file, tones=None)
    (tmp_path / "h.npy").write_bytes(path.read_bytes())
    _, again = through_a_file(sweep.with_files({path: tmp_path / "h.npy"}), tmp_path)
    assert again.files() == [path]
    assert keys_of(again, tmp_path) == keys_of(sweep, tmp_path)
    assert "# It needs the data in" in (tmp_path / "again.toml").read_text()


def test_the_designs_that_were_used_go_along(tmp_path):
    here, there = tmp_path / "here", tmp_path / "there"
    store_design(mirrored_design(11), here)
    mine, usual = compute_here(SMALL, here), compute_here(SMALL, there)
    assert mine.reference != usual.reference
    assert not mine.summary.equals(usual.summary)
    (exported,) = load_sweeps(export(load("walk", here), tmp_path / "walk.toml"))
    assert dry_run(exported, here)[0].to_compute == 0
    for sweep in (exported, load("walk", here).sweep, with_own_designs(SMALL, here)):
        again = compute_here(sweep, there)
        assert again.reference == mine.reference and again.summary.equals(mine.summary)
    assert compute_here(SMALL, there).reference == usual.reference  # It keeps its own design.


def test_a_design_whose_subbands_were_edited_is_refused(tmp_path):
    through_a_file(SMALL, tmp_path)
    file = tmp_path / "again.toml"
    file.write_text(file.read_text().replace("subbands = [0, 10,", "subbands = [10, 0,"))
    with pytest.raises(InputError, match=r"again\.toml: designs: its subbands do not have"):
        load_sweeps(file)


def test_a_users_code_is_named_and_can_be_put_back(tmp_path):
    result = compute_here(replace(SMALL, estimator=Mine()), tmp_path)
    assert compute_here(result.sweep, tmp_path).computed == 0
    assert pickle.loads(pickle.dumps(result)).summary.equals(result.summary)
    (exported,) = load_sweeps(export(result, tmp_path / "walk.toml"))
    assert '# It needs your own estimator "mine"' in (tmp_path / "walk.toml").read_text()
    for sweep in (exported, load("walk", tmp_path).sweep):
        with pytest.raises(InputError, match=f"estimator: mine is your own.*{Path(__file__).name}"):
            dry_run(sweep, tmp_path)
        assert compute_here(replace(sweep, estimator=Mine()), tmp_path).computed == 0


@pytest.mark.parametrize(
    ("overrides", "key", "expected"),
    [
        (["snr_db=5"], "snr_db", (0, 5, 10)),
        (["snr_db=10"], "snr_db", (10,)),
        (["snr_db=40", "name=other"], "snr_db", (40,)),
        (["speed_kmh=15"], "speed_kmh", (15,)),
    ],
)
def test_a_command_carries_on_from_a_stored_sweep(tmp_path, overrides, key, expected):
    result = compute_here(SMALL, tmp_path)
    for name in ("walk", result.reference, result.record.id):
        (sweep,) = sweeps_of(name, overrides, str(tmp_path))
        assert getattr(sweep, key) == expected
    with pytest.raises(InputError, match=r"no stored sweep\. Did you mean 'walk'"):
        sweeps_of("wakl", [], str(tmp_path))


@pytest.mark.parametrize("number", [1, 2, 3])
def test_sweeps_of_earlier_releases_come_back_or_name_what_they_lack(number, tmp_path):
    workspace, whole = saved_workspace(number, tmp_path), 0
    for reference in list_sweeps(workspace).query("status == 'finished'")["reference"]:
        result = load(reference, workspace)
        try:
            found = {point.key for point in Plan(result.sweep, tmp_path / "fresh").points}
        except InputError as error:
            assert "is your own code or data" in str(error)
        else:
            assert found == {point.key for point in result.record.points}
            whole += 1
    assert whole


def test_labels_that_would_give_other_results_are_refused(tmp_path):
    record = compute_here(
        replace(SMALL, channel={"model": "CDL-B", "name": "CDL-A"}), tmp_path
    ).record
    replace(record, sweep_table=None).save("finished")
    with pytest.raises(InputError, match="kept too little"):
        _ = load("walk", tmp_path).sweep
