"""Files that hold the users of a cell."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from mcc_ray import InputError, Sampling, inspect_file, load
from mcc_ray.channels import covariance_of
from mcc_ray.simulation.samples import Rows
from mcc_ray.sweep.loading import load_sweeps
from mcc_ray.workspace.compaction import merged
from tests.recordings.captures import AXES, command, noise
from tests.recordings.cell_files import (
    CELL_AXES,
    SWEEP,
    cell,
    ideal_rates,
    notes_of,
    plan_of,
    saved,
)
from tests.support import compute_here

CELL = cell(drops=12)
TRACKS = cell(drops=1, slots=42)[0]
WINDOW = Sampling(tones=10, tone_spacing_khz=960, slots=4, interval_ms=5, antennas=12)


def result_of(file, **keys):
    return compute_here(replace(SWEEP, channel=file, **keys), file.patterns[0].parent / "w")


def power_of(array):
    return np.mean(np.abs(array[array != 0]) ** 2)


def a_file_each(folder, users, axes=AXES, **keys):
    files = [saved(folder, one, axes, f"ue{n}.npy", **keys) for n, one in enumerate(users)]
    return replace(files[0], file=folder / "ue*.npy")


def group_of(file, **keys):
    (group,) = plan_of(file, **keys).groups.values()
    return group


def test_fewer_users_are_the_first_ones_of_the_same_drops(tmp_path):
    result = result_of(saved(tmp_path, CELL), users=[1, 2, 3])
    rates = [ideal_rates(CELL[:, :users, :, -1], power_of(CELL)) for users in (1, 2, 3)]
    assert result.summary.ideal_efficiency.tolist() == pytest.approx(np.median(rates, 1), rel=1e-5)
    assert len({point.draws for point in result.record.points}) == 1
    assert "With users = 2, a cell is the first 2 of the 3 users of h.npy." in result.notes


@pytest.mark.parametrize("layout", ["axis", "files", "flat"])
def test_a_user_without_a_path_stays_in_its_drop(tmp_path, layout):
    blocked = CELL.copy()
    blocked[[0, 5, 5], [0, 1, 2]] = blocked[7] = 0
    file = {
        "axis": saved(tmp_path, blocked),
        "files": a_file_each(tmp_path, blocked.swapaxes(0, 1), files_are_users=True),
        "flat": saved(tmp_path, np.concatenate(blocked), AXES, "flat.npy"),
    }[layout]
    kept = np.delete(blocked, 7, axis=0)
    result = result_of(file)
    rates = ideal_rates(kept[:, :, :, -1], power_of(blocked))
    assert result.summary.ideal_efficiency.item() == pytest.approx(np.median(rates), rel=1e-5)
    assert any(note.startswith("In 2 of the 11 cells of 3 users") for note in result.notes)

    result = result_of(file, metric="nmse")
    for users in result.users, load(result.name, tmp_path / "w").users:
        errors = users.nmse.to_numpy().reshape(11, 3)
        assert np.array_equal(np.isnan(errors), ~kept.any(axis=(2, 3, 4)))
        assert result.samples.nmse.tolist() == pytest.approx(np.nanmean(errors, axis=1))
    assert result.notes == load(result.name, tmp_path / "w").notes
    assert not any("are missing" in note for note in result.notes)


def test_merging_the_store_keeps_a_cell_whose_first_user_has_no_path():
    rows = Rows(["key"], np.array([0]), np.array([0]), {"user:nmse": np.array([[np.nan, 0.5]])})
    assert merged([rows]).columns["user:nmse"][0, 1] == 0.5


def test_a_users_file_may_hold_only_zeros(tmp_path):
    users = CELL.swapaxes(0, 1) * np.reshape([0, 1, 1], (3, 1, 1, 1, 1))
    file = a_file_each(tmp_path, users, files_are_users=True, align=True)
    assert "In 12 of the 12 cells" in notes_of(file)
    with pytest.raises(InputError, match=r"none of the first 1 of ue\*\.npy has a path"):
        plan_of(file, users=1)
    with pytest.raises(InputError, match="holds only zeros"):
        a_file_each(tmp_path, 0 * users, files_are_users=True).open()


def test_only_cells_that_change_get_another_key(tmp_path):
    flat = np.concatenate(CELL)
    flat[3:6] = 0
    file = saved(tmp_path, flat, AXES)
    group = group_of(file)
    keys = [group.source.identity(replace(group.scene, users=users)) for users in (1, 3, 2)]
    assert keys[0] == keys[1] == file.open().identity != keys[2]


def test_a_lost_last_slot_costs_its_own_cell_and_moves_no_user(tmp_path):
    lost = CELL.copy()
    lost[1, 1, :, -1] = 0
    for file in saved(tmp_path, lost), saved(tmp_path, np.concatenate(lost), AXES, "flat.npy"):
        group = group_of(file)
        dropper = group.source.dropper(group.scene, np.arange(group.available))
        drops = map(dropper.drop, range(group.available))
        found = [[drop.user(u).channel(group.scene.sampling) for u in range(3)] for drop in drops]
        expected = np.delete(CELL, 1, axis=0)[:, :, :, -2:] / np.mean(np.abs(lost) ** 2) ** 0.5
        np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_tracks_are_cut_at_the_same_times(tmp_path):
    tracks = TRACKS.copy()
    tracks[0, :, 41] = tracks[2, :, 17:25] = 0
    scaled = tracks / np.mean(np.abs(tracks) ** 2) ** 0.5
    as_axis = saved(tmp_path, tracks, CELL_AXES[1:], slots_per_realization=4)
    as_files = a_file_each(tmp_path, tracks, AXES[1:], slots_per_realization=4)
    for file in as_axis, replace(as_files, files_are_users=True):
        recording = file.open()
        assert (recording.realizations, recording.users) == (10, 3)
        for user in range(3):
            expected = np.split(scaled[user, :, 1:41], 10, axis=1)
            np.testing.assert_allclose(recording.read(range(10), WINDOW, user), expected, rtol=1e-5)
        assert plan_of(file).points[0].series == (10,)


def test_longer_tracks_lose_their_start(tmp_path):
    users = [TRACKS[0], TRACKS[1, :, 9:]]
    keys = {"slots_per_realization": 4, "files_are_users": True}
    recording = a_file_each(tmp_path, users, AXES[1:], **keys).open()
    assert "only the last 33 slots" in recording.findings.notes[0]
    for user in range(2):
        found = recording.read([0], WINDOW, user)[0] * recording.mean_power**0.5
        np.testing.assert_allclose(found, TRACKS[user, :, 10:14], rtol=1e-5)


def test_aligned_users_keep_their_relative_power(tmp_path):
    turned = CELL[:2] * np.exp(9j * noise((2, 3, 1, 4, 1)).real)
    recording = saved(tmp_path, turned, align=True).open()
    found = np.stack([recording.read([0, 1], WINDOW, user) for user in range(3)], axis=1)
    powers, true = (np.mean(np.abs(each) ** 2, axis=(2, 3, 4)) for each in (found, CELL[:2]))
    np.testing.assert_allclose(powers, true / true.mean(axis=1, keepdims=True), rtol=1e-4)


def test_whole_drops_are_set_aside_for_learning(tmp_path):
    def learned(array):
        recording = saved(tmp_path, array, training_realizations=2).open()
        return covariance_of(recording, WINDOW, beams=False)

    judged, trained = CELL.copy(), CELL.copy()
    judged[:10], trained[10, 2] = CELL[:10].conj(), CELL[10, 2].conj()
    np.testing.assert_allclose(learned(judged), learned(CELL))
    assert not np.allclose(learned(trained), learned(CELL), atol=1e-3)
    split = group_of(saved(tmp_path, CELL), users=2).split
    assert (split.judged, split.training) == (9, range(9, 12))


def test_the_limits_cover_every_user(tmp_path):
    late = np.tile(CELL[:, :2, :1], (6, 1, 1, 1, 1))[:64]
    late[:, 0] *= np.exp(-2j * np.pi * np.arange(10) * 960e3 * 200e-9)
    assert saved(tmp_path, late, max_delay_ns=None).open().limits(960).max_delay_ns > 330


def test_users_files_travel_in_their_order(tmp_path):
    file = a_file_each(tmp_path, CELL.swapaxes(0, 1), files_are_users=True)
    moved = {path: tmp_path / f"{9 - n}.npy" for n, path in enumerate(file.files())}
    for old, new in moved.items():
        shutil.copy(old, new)
    as_drops = replace(file, files_are_users=False)
    assert (
        file.with_files(moved).open().identity == file.open().identity != as_drops.open().identity
    )


def test_each_reading_of_an_axis_has_its_own_key(tmp_path):
    names = "realization", "user", "antenna", "row", "column"
    files = [saved(tmp_path, CELL[0, :, 0], [name, "slot", "tone"]) for name in names]
    assert len({file.open().identity for file in files}) == len(names)


def test_a_cell_that_is_read_as_one_user_gets_a_note_with_the_remedy(tmp_path):
    by_user = CELL.swapaxes(0, 1)
    sionna = ["realization", "tx", *CELL_AXES[2:]]
    for file, remedy in [
        (saved(tmp_path, CELL, name="a.npy", pick={"user": 0}), "take user out of `pick`"),
        (saved(tmp_path, CELL, sionna, "b.npy", pick={"tx": 0}), '"tx" runs over 3 users'),
        (a_file_each(tmp_path, by_user), "set files_are_users = true"),
        (saved(tmp_path, TRACKS, AXES, "c.npy", slots_per_realization=4), 'name it "user"'),
        (saved(tmp_path, np.concatenate(by_user), AXES, "d.npy"), 'must be named "user"'),
        (saved(tmp_path, by_user, name="e.npy"), 'must be named "user"'),
        (saved(tmp_path, CELL[:, :1], name="f.npy"), "may all be one terminal"),
    ]:
        assert remedy in notes_of(file)
    assert notes_of(saved(tmp_path, CELL)) == ""
    assert notes_of(saved(tmp_path, np.concatenate(CELL), AXES)) == ""
    assert notes_of(saved(tmp_path, CELL, pick={"user": 0}), users=1) == ""


def test_inspect_proposes_the_cell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("mcc_ray.reporting.drawing.styles.render", lambda *_: b"")
    np.save("h.npy", CELL)
    assert "--axes realization,user,antenna,slot,tone" in command("h.npy")
    a_file_each(tmp_path, CELL.swapaxes(0, 1))
    assert "files_are_users = true" in inspect_file("ue*.npy", axes=AXES).notes[-1]
    for name, arguments in {
        "one.toml": ["h.npy", "--axes", ",".join(CELL_AXES)],
        "many.toml": ["ue*.npy", "--axes", ",".join(AXES), "--files-are-users"],
    }.items():
        assert "3 in each realization" in command(*arguments, "--to", name)
        (sweep,) = load_sweeps(name, ["patterns=3gpp", "estimator=hold", "k=2"])
        ideal = compute_here(sweep, "w").summary.ideal_efficiency.item()
        assert ideal == pytest.approx(np.median(ideal_rates(CELL[:, :, :, -1], power_of(CELL))))
    np.save("narrow.npy", CELL[:, :, :2])
    assert "users = 2\n" in inspect_file("narrow.npy", axes=CELL_AXES).sweep


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("ue", r"Does 'ue' mean 'user'\?$"),
        ("users", r"Does 'users' mean 'user'\?$"),
        ("tx", r"iq\. If it runs over the users of a cell, name it 'user'\. To use only one"),
        ("tx_ant", r"iq\. To use only one of its 3 entries"),
        ("layer", r"iq\. If it runs over"),
    ],
)
def test_an_unknown_axis_is_not_offered_a_wrong_meaning(tmp_path, name, advice):
    with pytest.raises(InputError, match=advice):
        saved(tmp_path, CELL, ["realization", name, *CELL_AXES[2:]]).open()


def test_users_that_do_not_fit_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"users: 4 is more than the 3 of h\.npy"):
        plan_of(saved(tmp_path, CELL), users=4)
    with pytest.raises(InputError, match=r"ue1\.npy: its number of realizations is 11, but"):
        a_file_each(tmp_path, [CELL[:, 0], CELL[1:, 1]], files_are_users=True).open()
    with pytest.raises(InputError, match=r"ue1\.npy: its number of users is 2, but"):
        a_file_each(tmp_path, [CELL[0], CELL[1, :2]], CELL_AXES[1:]).open()
