"""Data sets that were scaled for a network, and ray tracers' single snapshots."""

import re
import tomllib
from dataclasses import replace

import numpy as np
import pytest

from mcc_ray import InputError
from tests.recordings.captures import AXES, command, error_db, inspected, paths
from tests.recordings.cell_files import SWEEP, cell, plan_of, saved
from tests.support import compute_here

CLEAN = paths(range(24), users=40, spacing_khz=960)
PARTS = np.stack([CLEAN.real, CLEAN.imag], axis=-1) / np.abs(CLEAN).max() / 2


@pytest.mark.parametrize(
    ("stored", "scale", "offset", "most_db"),
    [
        (PARTS + 0.5, 1, 0.5, -100),
        (PARTS + np.array([0.4, -0.6]), 1, [0.4, -0.6], -100),
        ((250 * PARTS + 128).round().astype("u1"), 250, "128", -35),
    ],
)
def test_a_constant_is_named_and_can_be_subtracted(tmp_path, stored, scale, offset, most_db):
    truth, axes = scale * PARTS @ [1, 1j], [*AXES, "iq"]
    found = inspected(tmp_path, stored, axes=axes)
    assert found.notes[0].startswith("A constant holds 9")
    assert "\noffset" not in found.sweep  # It could be a line of sight.
    proposed = tomllib.loads(re.search(r"offset = \[.*\]", found.notes[0])[0])
    assert error_db(inspected(tmp_path, stored, axes=axes, **proposed).recording, truth) < -20
    mended = inspected(tmp_path, stored, axes=axes, offset=offset)
    assert mended.notes == ()
    assert error_db(mended.recording, truth) < most_db


def test_the_command_takes_an_offset(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("mcc_ray.reporting.drawing.styles.render", lambda *_: b"")
    np.save("h.npy", CLEAN + 3 - 4j)
    text = command("h.npy", "--axes", ",".join(AXES), "--offset", "3,-4")
    assert "offset = [3.0, -4.0]" in text
    assert "A constant" not in text


@pytest.mark.parametrize("offset", [[1, 2, 3], "mean", True, float("nan")])
def test_an_offset_that_is_no_number_is_refused(tmp_path, offset):
    with pytest.raises(InputError, match="offset: "):
        saved(tmp_path, CLEAN, AXES, offset=offset)


def test_a_static_channel_gives_the_figures_of_its_copies(tmp_path):
    still = cell()[:, :, :, :1]
    held = saved(tmp_path, still[:, :, :, 0], "realization user antenna tone", static=True)
    copies = saved(tmp_path, still.repeat(9, axis=3), name="copies.npy")
    keys = {"window": 4, "interval_ms": 10, "ahead_ms": 5, "estimator": ["hold", "lmmse"]}
    found, expected = (
        compute_here(replace(SWEEP, channel=file, **keys), tmp_path / "w").samples.nmse
        for file in (held, copies)
    )
    assert found.tolist() == pytest.approx(expected.tolist(), rel=1e-4)
    assert plan_of(held, interval_ms=0.7, ahead_ms=3).points
    with pytest.raises(InputError, match=r"window: .* set static = true"):
        plan_of(replace(held, static=False))
    with pytest.raises(InputError, match="static: a realization has 9 slots"):
        replace(copies, static=True).open()
    with pytest.raises(InputError, match="no slots to align"):
        replace(held, align=True)


def test_inspect_holds_a_file_without_slots_and_says_so(tmp_path):
    found = inspected(tmp_path, CLEAN[:, :, 0], axes="realization antenna tone")
    assert "window = 10\n" in found.sweep
    assert "static = true\n" in found.sweep
    (note,) = found.notes
    assert "say nothing of a terminal that moves" in note
    for told in {"axes": "realization antenna tone", "static": False}, {}:
        found = inspected(tmp_path, CLEAN[:, :, :1], **told)
        assert "static" not in found.sweep
        assert "set static = true" in found.notes[0]
