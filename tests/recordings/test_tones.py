"""What real captures do to their tones: how it is told, and what is then read."""

import numpy as np
import pytest

from mcc_ray.common.errors import InputError
from mcc_ray.sweep.loading import load_sweeps
from mcc_ray.sweep.planning.plan import Plan
from tests.recordings.captures import command, error_db, inspected, noise, paths

PLACES = np.arange(-40, 40)
CLEAN = paths(PLACES)
INTEL = [*range(-28, 0, 2), *range(-1, 28, 2), 28]


@pytest.mark.parametrize("nulls", [[39, 40, 41], [38, 39, 40, 41, 42], [40]])
def test_nulls_at_the_carrier_are_filled_in_and_nothing_is_swapped(tmp_path, nulls):
    found = inspected(tmp_path, CLEAN * ~np.isin(range(80), nulls))
    assert found.recording.source.skip_tones == tuple(nulls)
    assert not any("fft" in text for text in (*found.notes, found.sweep))
    assert error_db(found.recording, CLEAN) < -40


def test_the_order_changes_only_if_the_data_tell_and_the_user_has_not(tmp_path):
    stored = np.fft.ifftshift(CLEAN * (abs(PLACES) < 36), axes=-1)
    assert error_db(inspected(tmp_path, stored).recording, CLEAN[..., 5:76]) < -100
    told = inspected(tmp_path, stored, tone_order="ascending", skip_tones=[])
    assert error_db(told.recording, stored) < -100
    assert any('Set tone_order = "fft"' in note for note in told.notes)
    flat = inspected(tmp_path, CLEAN[..., :1] * (stored != 0))
    assert flat.recording.source.tone_order == "ascending"
    assert any("cannot tell their order" in note for note in flat.notes)


def test_a_flat_channel_whose_ends_meet_by_chance_is_not_swapped(tmp_path):
    turns = np.exp(2j * np.pi * np.delete(np.arange(80), range(38, 42)) / 16)
    found = inspected(tmp_path, CLEAN[..., :1] * turns)
    assert found.recording.source.tone_order == "ascending"
    assert found.findings.tones.jumps == (37,)


@pytest.mark.parametrize("factor", [-1, 0.4 * noise((6, 2, 4, 3)), 1000])
def test_junk_is_found_whatever_its_level(tmp_path, factor):
    stored = CLEAN + 0.02 * noise(CLEAN.shape)
    stored[..., [11, 25, 66]] *= factor
    found = inspected(tmp_path, stored)
    assert found.recording.source.skip_tones == (11, 25, 66)
    assert error_db(found.recording, CLEAN) < -30


def test_the_deep_fades_of_a_still_channel_are_no_junk(tmp_path):
    still = (1 + 0.99 * np.exp(0.23j * PLACES)) * np.ones((1, 1, 8, 1))
    for level in (0, 0.05):
        assert inspected(tmp_path, still + level * noise(still.shape)).findings.warnings == ()


@pytest.mark.parametrize("rest", [noise((6, 2, 4, 160)), paths(range(160))])
def test_the_empty_part_of_a_wide_capture_is_cut_off(tmp_path, rest):
    stored = rest * 10 ** (-45 / 20)
    stored[..., 50:86] = CLEAN[..., :36]
    found = inspected(tmp_path, stored)
    assert 'skip_tones = ["0:49", "86:159"]' in found.sweep
    assert error_db(found.recording, CLEAN[..., :36]) < -100


@pytest.mark.parametrize("spurs", [{120: 5, 125: 3.2}, {10: 6, 14: 3, 40: 9, 41: 3.5, 159: 30}])
def test_weak_spurs_do_not_hide_the_empty_tones(tmp_path, spurs):
    stored = 0.005 * noise((6, 2, 4, 160))
    stored[..., list(spurs)] *= list(spurs.values())
    stored[..., 50:86] += CLEAN[..., :36]
    assert 'skip_tones = ["0:49", "86:159"]' in inspected(tmp_path, stored).sweep


@pytest.mark.parametrize(
    ("places", "jumps", "grid"),
    [
        (np.delete(PLACES, range(20, 24)), "19,", PLACES),
        (INTEL, "13, 28,", range(-28, 29, 2)),
        (PLACES[:20:-1], None, PLACES[21:]),
    ],
)
def test_true_places_mend_the_jumps_that_a_note_names(tmp_path, places, jumps, grid):
    stored = paths(places)
    if jumps:
        found = inspected(tmp_path, stored)
        assert f"jumps after tone {jumps}" in found.notes[0]
        assert error_db(found.recording, stored) < -100
    found = inspected(tmp_path, stored, tone_places=places)
    assert found.findings.warnings == ()
    assert error_db(found.recording, paths(grid)) < -40
    (tmp_path / "s.toml").write_text(found.sweep)
    assert load_sweeps(tmp_path / "s.toml")[0].channel[0].given == found.recording.source


@pytest.mark.parametrize(("comb", "first", "level"), [(2, 0, 0), (4, 3, 0.03)])
def test_a_comb_is_used_at_its_own_spacing(tmp_path, comb, first, level):
    stored = level * noise(CLEAN.shape)
    stored[..., first::comb] = CLEAN[..., first::comb]
    found = inspected(tmp_path, stored)
    assert f"a comb that sounds one tone in {comb}" in found.notes[0]
    assert error_db(found.recording, CLEAN[..., first::comb]) < -100
    (tmp_path / "s.toml").write_text(found.sweep)
    (group,) = Plan(load_sweeps(tmp_path / "s.toml")[0], tmp_path).groups.values()
    assert group.link.tone_spacing_khz == 240 * comb
    assert group.link.max_delay_ns == pytest.approx(150, abs=20)


def test_tones_are_listed_as_other_numbers_are(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("h.npy", paths(range(204), users=1, antennas=1))
    keys = 'file = "h.npy"\naxes = "slot tone"\nsample_interval_ms = 5'
    (tmp_path / "s.toml").write_text(f"[channel]\n{keys}\nskip_tones = [0, 1, 123:133]")
    assert load_sweeps("s.toml")[0].channel[0].given.skip_tones == (0, 1, *range(123, 134))
    monkeypatch.setattr("mcc_ray.reporting.drawing.styles.render", lambda *_: b"")
    for given, written in (("1:2:203", '["1:2:203"]'), ("100,200", "[100, 200]")):
        text = command("h.npy", "--axes", "slot,tone", "--skip-tones", given)
        assert f"skip_tones = {written}" in text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tone_places": "0:78"}, "has 79 places for 80 tones"),
        ({"tone_places": "0:78 3"}, "the same place"),
        ({"tone_places": "0:79", "tone_order": "fft"}, "leave out tone_order"),
        ({"tone_places": "0:39 200:239"}, "tone_places: 160 of the 240 tones"),
        ({"tone_places": "0:100:7800 7899"}, "too unevenly"),
        ({"tone_places": "0:0.5:39.5"}, "whole number"),
        ({"wrapped_taps": 4}, "applies only if one of the axes is 'delay'"),
    ],
)
def test_places_that_cannot_be_used_are_refused(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        inspected(tmp_path, CLEAN, **keys)
