"""What loggers and simulators do to slots, antennas and taps."""

import numpy as np
import pytest
import scipy.io
import scipy.linalg

from mcc_ray import Sweep
from mcc_ray.channels import ChannelFile, Sampling
from mcc_ray.channels.spectrum import Whitener
from mcc_ray.common.errors import InputError
from mcc_ray.recordings import layout
from mcc_ray.sweep.planning.plan import Plan
from tests.recordings.captures import AXES, error_db, inspected, noise, paths

CLEAN = paths(range(24), slots=12, spacing_khz=960)
TAPS = {"axes": [*AXES[:3], "delay"], "tap_spacing_ns": 1e6 / 240 / 32}


@pytest.mark.parametrize("places", [[6], [0, 3]])
def test_users_without_paths_are_left_out_and_change_nothing_else(tmp_path, places):
    clean = inspected(tmp_path, CLEAN).recording
    window = Sampling(tones=24, tone_spacing_khz=240, slots=12, interval_ms=5, antennas=2)
    expected, limits = clean.read(range(6), window), clean.limits(240)
    found = inspected(tmp_path, np.insert(CLEAN, places, 0, axis=0))
    assert "align" not in found.sweep
    assert f"has {len(places)} recording" in found.notes[0]
    np.testing.assert_allclose(found.recording.read(range(6), window), expected, rtol=1e-6)
    assert found.recording.limits(240) == limits


def test_only_a_radio_turns_alignment_on_and_never_against_the_user(tmp_path):
    lost = CLEAN.copy()
    lost[2, :, 5] = 0
    found = inspected(tmp_path, lost)
    assert "1 dead slot" in found.notes[0]
    assert not found.recording.source.align
    turned = CLEAN * np.exp(9j * noise((6, 1, 12, 1)).real)
    assert inspected(tmp_path, turned).recording.source.align
    assert not inspected(tmp_path, turned, align=False).recording.source.align


@pytest.mark.parametrize("own", [np.sign, lambda draws: np.exp(9j * draws)])
def test_antennas_with_phases_of_their_own_are_named(tmp_path, own):
    common = np.exp(9j * noise((6, 1, 12, 1)).real)
    stored = CLEAN * common * own(noise((6, 2, 12, 1), 3).real)
    (note,) = inspected(tmp_path, stored).notes
    assert "pick = { antenna = 0 }" in note
    assert inspected(tmp_path, stored, pick={"antenna": 0}).recording.source.align


@pytest.mark.parametrize("copies", [3, [1, 1, 2, 1, 4, 1, 1, 3, 1, 1, 1, 2]])
def test_repeated_packets_are_named_and_can_be_dropped(tmp_path, monkeypatch, copies):
    stored = np.repeat(CLEAN, copies, axis=2)
    found = inspected(tmp_path, stored, slots_per_realization=stored.shape[2])
    assert "drop_repeats = true" in found.notes[0]
    assert error_db(found.recording, stored) < -100
    monkeypatch.setattr(layout, "_BATCH_ENTRIES", 250)
    found = inspected(tmp_path, stored, drop_repeats=True)
    assert found.notes == ()
    assert error_db(found.recording, CLEAN) < -100


def test_one_short_recording_is_too_little(tmp_path):
    assert "Too few realizations" in inspected(tmp_path, CLEAN[:1]).notes[0]


@pytest.mark.parametrize("early_ns", [0, 300])
def test_taps_that_wrap_around_are_named_and_read_as_early(tmp_path, early_ns):
    places = np.fft.fftfreq(32) * 32
    taps = np.fft.ifft(paths(places) * np.exp(2j * np.pi * places * 240e-6 * early_ns))
    assert "wrapped_taps = 16" in inspected(tmp_path, taps, **TAPS, tones=32).notes[0]
    # Between the tones of the FFT, an early tap and a late one differ.
    keys = {"axes": TAPS["axes"], "tap_spacing_ns": TAPS["tap_spacing_ns"] / 2, "tones": 32}
    found = inspected(tmp_path, taps, **keys, wrapped_taps=16)
    between = np.arange(-16, 16) / 2
    truth = paths(between) * np.exp(2j * np.pi * between * 240e-6 * early_ns)
    assert found.notes == ()
    assert error_db(found.recording, truth) < -25


def test_the_band_is_fitted_to_the_taps_unless_the_user_chose_it(tmp_path):
    taps = CLEAN[..., :6]
    assert "tones = 32\n" in inspected(tmp_path, taps, **TAPS).sweep
    found = inspected(tmp_path, taps, **TAPS, tones=408)
    assert "tones = 408\n" in found.sweep
    assert "describe 7.68 MHz" in found.recording.findings.notes[-1]


@pytest.mark.parametrize("shape", [(4, 2, 3, 4), (3, 4)])
def test_delays_may_change_with_each_snapshot_as_in_quadriga(tmp_path, shape):
    gains, delays_s = noise((4, 2, 3, 4)), 1e-7 * abs(noise(shape, 2))
    scipy.io.savemat(tmp_path / "q.mat", {"coeff": gains, "delay": delays_s})
    keys = {"axes": "antenna tx path slot", "pick": {"tx": 1}, "delays": "delay"}
    recording = ChannelFile(tmp_path / "q.mat", **keys, sample_interval_ms=5).open(tones=20)
    turns = np.exp(-2j * np.pi * delays_s[..., None] * np.arange(-10, 10) * 240e3)
    assert error_db(recording, (gains[..., None] * turns).sum(axis=2)[None, :, 1]) < -100


def test_a_wide_band_is_whitened_as_a_direct_solve_does_it():
    powers = np.full(8 * 2101, 1e-7)
    powers[[3, 40, 41, 900]] = 0.25
    lags, snapshot = np.fft.ifft(powers, norm="forward")[:2101], noise((2101,))
    lags[0] *= 1 + 1e-6
    expected = np.fft.fft(scipy.linalg.solve_toeplitz((lags, lags.conj()), snapshot), len(powers))
    found = Whitener(powers, 2101).matches(snapshot)
    np.testing.assert_allclose(found, expected, atol=1e-7 * abs(expected).max())


def test_tracking_is_refused_where_alignment_has_left_nothing_to_track(tmp_path):
    np.save(tmp_path / "h.npy", CLEAN)
    source = ChannelFile(tmp_path / "h.npy", axes=AXES, sample_interval_ms=5, align=True)
    keys = {"channel": source, "patterns": "mcc", "k": 4, "window": 4, "interval_ms": 5}
    keys["estimator"] = {"name": "fista", "track_phase": True}
    with pytest.raises(InputError, match=r"nothing to track in h\.npy"):
        Plan(Sweep(**keys), tmp_path)
    notes = Plan(Sweep(**keys, phase_error_deg=[0, 20]), tmp_path).notes()
    assert any("Keep snr_db below the recording's own SNR" in note for note in notes)
