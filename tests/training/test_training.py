"""Training sets, in memory and as files."""

import json
import re
import shutil
import subprocess
import sys
from dataclasses import replace

import h5py
import numpy as np
import pytest
import scipy.io

from mcc_ray import (
    Cdl,
    ChannelFile,
    Hold,
    InputError,
    Link,
    Sampling,
    Sweep,
    save_training_set,
    training_set,
)
from mcc_ray.channels import draw_channels
from mcc_ray.training import batches
from tests.receivers import OneRay
from tests.support import compute_here

SWEEP = Sweep(
    patterns=["3gpp", "random"],
    k=3,
    tones=15,
    window=4,
    interval_ms=2,
    snr_db=[0, 20],
    panel="1x1x2",
    users=2,
    ahead_ms=3,
    phase_error_deg=20,
    estimator=["hold", "sbl"],
)
ARRAYS = ("observed", "truth", "subbands", "noise_var", "realization", "shift")


def joined(sweep, realizations=None, **options):
    found = list(training_set(sweep, realizations, **options))
    return {name: np.concatenate([getattr(batch, name) for batch in found]) for name in ARRAYS}


def test_hold_scores_on_it_as_it_does_in_the_sweep(tmp_path):
    errors = {}
    for batch in training_set(SWEEP, realizations=300):
        guess = Hold().estimate(batch.observed, batch.subbands, batch.noise_var, batch.link)
        norms = np.linalg.norm([guess - batch.truth, batch.truth], axis=(2, 3))
        for point, nmse in zip(batch.point, (norms[0] / norms[1]) ** 2, strict=True):
            settings = batch.points[point]
            errors.setdefault((settings["pattern"], settings["snr_db"]), []).append(nmse)
    summary = compute_here(replace(SWEEP, estimator="hold", realizations=300), tmp_path).summary
    assert len(errors) == len(summary) == 4
    for row in summary.itertuples():
        found = errors[row.pattern, row.snr_db]
        assert len(found) == 300 * 3 * 2
        assert 10 * np.log10(np.mean(found)) == pytest.approx(row.mean_nmse_db, abs=0.6)


def test_no_training_channel_is_a_judged_one():
    truths = joined(Sweep(patterns="3gpp", k=2, tones=16, window=1), 200)["truth"][::2, 0]
    sampling = Sampling(tones=16, tone_spacing_khz=240, slots=1, interval_ms=10)
    judged = draw_channels(Cdl(), 0, range(2000), sampling)[:, 0, 0]
    assert len(np.unique(truths, axis=0)) == 200
    assert np.linalg.norm(truths[:, None] - judged, axis=2).min() > 1e-2


def test_examples_do_not_depend_on_the_batches_or_their_number():
    sweep = replace(SWEEP, users=1, channel=["CDL-C", OneRay()])
    many, small = joined(sweep, 40), joined(sweep, 3, batch_size=5)
    assert max(len(batch.truth) for batch in training_set(sweep, 3, batch_size=5)) == 5
    for name in ARRAYS:
        assert np.array_equal(many[name][many["realization"] < 3], small[name])


def read(path):
    if path.suffix == ".h5":
        with h5py.File(path) as file:
            assert [axis.label for axis in file["truth"].dims] == ["example", "antenna", "tone"]
            return {name: file[name][()] for name in file}
    if path.suffix == ".npz":
        with np.load(path) as file:
            return {name: file[name][()] for name in file}
    loaded = scipy.io.loadmat(path)
    return {n: v[:, 0] if np.shape(v)[1:] == (1,) else v for n, v in loaded.items()} | {
        "about": loaded["about"][0]
    }


@pytest.mark.parametrize("suffix", [".h5", ".npz", ".mat"])
def test_a_file_holds_the_batches_and_says_what_they_are(tmp_path, suffix, monkeypatch):
    monkeypatch.setattr(batches, "_MOST_BATCH_BYTES", 4000)
    sweep = replace(
        SWEEP, patterns="3gpp", snr_db=[0, 5, 20], speed_kmh=[3, 6, 9], users=1, name="é"
    )
    saved, expected = read(save_training_set(sweep, tmp_path / f"set{suffix}", 5)), joined(sweep, 5)
    for name in ARRAYS:
        assert np.array_equal(saved[name], expected[name])
    about = json.loads(saved["about"])
    assert (about["format"], saved["mcc_ray_format"], about["sweep"]) == (1, 1, "é")
    assert all(len(axes) == saved[name].ndim for name, axes in about["axes"].items())
    points = [about["points"][index] for index in saved["point"]]
    assert [10 ** (-point["snr_db"] / 10) for point in points] == saved["noise_var"].tolist()
    assert (
        Link(**points[-1]["link"] | {"panel": None}).max_doppler_hz
        == Cdl(speed_kmh=9).max_doppler_hz
    )
    assert [path.name for path in tmp_path.iterdir()] == [f"set{suffix}"]


@pytest.mark.parametrize("suffix", [".h5", ".npz", ".mat"])
def test_an_interruption_leaves_the_old_file(tmp_path, suffix, monkeypatch):
    def interrupted(source, most, whole=batches.ExampleSet.batches):
        yield next(whole(source, 2))
        raise KeyboardInterrupt

    monkeypatch.setattr(batches.ExampleSet, "batches", interrupted)
    (path := tmp_path / f"set{suffix}").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        save_training_set(SWEEP, path, 2)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_a_recording_is_trained_on_its_end_and_judged_on_its_start(tmp_path):
    # Each entry's phase tells its realization.
    np.save(tmp_path / "h.npy", np.exp(0.1j * np.arange(1, 21))[:, None, None] * np.ones((4, 6)))
    file = ChannelFile(
        tmp_path / "h.npy", axes=["realization", "slot", "tone"], sample_interval_ms=10
    )
    sweep = Sweep(patterns="3gpp", k=2, window=4, channel=file, estimator="lmmse")
    numbers = np.angle(joined(replace(sweep, realizations=15))["truth"][::2, 0, 0]) * 10 - 1
    assert numbers == pytest.approx(range(15, 20), abs=1e-3)
    for keys, count, message in (
        ({}, None, "Set the sweep's realizations to at most 15"),
        ({"realizations": 6, "precision_db": 1}, None, "max_realizations: the sweep is judged"),
        ({"realizations": 15}, 6, "has 5 to train on, not 6"),
    ):
        with pytest.raises(InputError, match=message):
            training_set(replace(sweep, **keys), count)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--to", "set.csv"], "must end in .h5 or .npz or .mat"),
        (["--to", "set.h5", "--realizations", "0"], "realizations: must be at least 1"),
        (["--to", "set.h5", "--set", "window=4,5"], "do not fit in one array"),
        (["--to", "set.mat", "--realizations", "100000"], "Write an .h5 file"),
        (["--to", "set.npz", "--realizations", "1000000000"], "Ask for fewer realizations"),
        (["--to", "set.h5", "--set", "k=29"], "mcc at k = 29 has yet to be solved"),
    ],
)
def test_the_command_refuses_before_it_writes(command, tmp_path, arguments, message):
    code, printed = command("dataset", "quickstart", *arguments)
    assert code == 2 and re.search(message, printed)
    assert not list(tmp_path.iterdir())


ON_SMALL_DISK = 'mount -t tmpfs -o size=3m none "$0" && cd "$0" && exec "$@"'
FILLING = """
from mcc_ray import InputError, Sweep, save_training_set
for name in ("t.npz", "t.mat"):
    try:
        print(save_training_set(Sweep(patterns="3gpp"), name, 26).stat().st_size // 100_000)
    except InputError as error:
        print(error)
"""


def test_the_temporary_parts_of_a_file_count_against_the_disk(tmp_path):
    inside = ["unshare", "--map-root-user", "--mount", "sh", "-c", ON_SMALL_DISK, tmp_path]
    if not shutil.which("unshare") or subprocess.run([*inside, "true"]).returncode:
        pytest.skip("needs a mount namespace")
    printed = subprocess.check_output([*inside, sys.executable, "-c", FILLING], text=True)
    assert re.fullmatch("t.npz: writing it needs 4 MB, and the disk has 3 MB free.*\n23\n", printed)


def test_the_command_writes_the_file_and_nothing_else(command, tmp_path):
    assert command("dataset", "quickstart", "--to", "set.npz", "--realizations", "1")[0] == 0
    assert [path.name for path in tmp_path.iterdir()] == ["set.npz"]
    assert read(tmp_path / "set.npz")["observed"].shape[1:] == (1, 10, 24)
