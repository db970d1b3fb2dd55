from dataclasses import replace

import numpy as np
import pytest

from mcc_ray import Sweep
from mcc_ray.channels import Cdl, ChannelFile, Sampling, draw_channels, standard_model
from mcc_ray.common.errors import InputError
from tests.support import compute_here

AXES = ["realization", "antenna", "slot", "tone"]
MODEL = Cdl("B", delay_spread_ns=100)
WINDOW = Sampling(tones=408, tone_spacing_khz=240, slots=10, interval_ms=5)


def drawn(count, model=MODEL, **changes):
    return draw_channels(model, 0, range(count), replace(WINDOW, **changes))


def noise(shape, seed=1):
    return np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0] / 2**0.5


def spoiled(channels, phase=1.0, timing_ns=20, gains_db=(-20, -6, 0, 0, 0, 6), dead=()):
    rng = np.random.default_rng(0)
    each = len(channels), 1, channels.shape[2], 1
    offsets_hz = (np.arange(channels.shape[3]) - channels.shape[3] // 2) * 240e3
    turns = phase * rng.random(each) - offsets_hz * 1e-9 * timing_ns * rng.uniform(-1, 1, each)
    values = channels * 10 ** (rng.choice(gains_db, each) / 20) * np.exp(2j * np.pi * turns)
    values[:, :, list(dead)] = 1e-3 * noise(values.shape)[:, :, list(dead)]
    return values


@pytest.fixture
def described(tmp_path):
    def describe(array, name="h.npy", **keys):
        np.save(tmp_path / name, array)
        return ChannelFile(tmp_path / name, **{"axes": AXES, "sample_interval_ms": 5} | keys)

    return describe


def mismatch_db(found, truth):
    """The error beside a gain, phase and delay that each change linearly, which no data show."""
    slots, tones = np.meshgrid(np.arange(truth.shape[1]), np.arange(truth.shape[2]), indexing="ij")
    products = np.sum(found * truth.conj(), axis=0)
    slopes = np.angle(np.vecdot(products[:, :-1], products[:, 1:]))
    flat = products * np.exp(-1j * slopes[:, None] * tones)
    phases = np.unwrap(np.angle(flat.sum(axis=1)))[:, None] + slopes[:, None] * tones
    phases += np.angle(products * np.exp(-1j * phases))
    logs = np.log(np.abs(products) / np.sum(np.abs(truth) ** 2, axis=0)) + 1j * phases
    basis = np.stack([slots**0, slots, tones, slots * tones], axis=-1)
    weights = np.sqrt(np.abs(products))
    fit = np.linalg.lstsq((basis * weights[..., None]).reshape(-1, 4), (logs * weights).ravel())[0]
    error = found * np.exp(-(basis @ fit)) - truth
    return 10 * np.log10(np.sum(np.abs(error) ** 2) / np.sum(np.abs(truth) ** 2))


@pytest.mark.parametrize("antennas", [1, 4])
def test_alignment_returns_the_channel_with_its_own_motion(described, antennas):
    clean = drawn(1, slots=120, antennas=antennas)
    values = spoiled(clean, dead=[13, 44, 45, 87])
    recording = described(values, align=True, slots_per_realization=10).open()
    assert (recording.series, recording.findings.dead_slots) == ((12,), 4)
    found = recording.read(range(12), replace(WINDOW, antennas=antennas))
    truths = np.split(clean[0], 12, axis=1)
    assert max(mismatch_db(*pair) for pair in zip(found, truths, strict=True)) < -30
    np.testing.assert_allclose(np.mean(np.abs(found) ** 2, axis=(1, 2, 3)), 1, atol=0.05)
    np.testing.assert_array_equal(recording.read([4], WINDOW)[0, 0], found[4, 0])


def test_the_stretches_of_a_long_recording_join_without_a_seam(described):
    clean = drawn(1, slots=96, tones=96, antennas=2)
    window = replace(WINDOW, slots=96, tones=96, antennas=2)
    (found,) = described(spoiled(clean), align=True).open().read([0], window)
    for first in range(28, 80, 4):
        assert mismatch_db(*(h[:, first : first + 10] for h in (found, clean[0]))) < -42


@pytest.mark.parametrize(("antennas", "count"), [(1, 8), (8, 2)])
def test_an_aligned_file_gives_the_nmse_of_the_clean_one(described, tmp_path, antennas, count):
    clean = drawn(count, antennas=antennas)
    files = [described(clean, "clean.npy"), described(spoiled(clean, dead=[6]), align=True)]
    keys = {"interval_ms": 5, "tone_spacing_khz": 240, "estimator": "sbl"}
    summary = compute_here(Sweep(patterns=["mcc"], channel=files, **keys), tmp_path / "w").summary
    assert summary.nmse_db.max() < -4
    assert np.ptp(summary.nmse_db) < 1.5


def test_alignment_does_not_widen_the_doppler_limit(described):
    limits = described(spoiled(drawn(16, tones=204)), align=True).open().limits(240)
    assert limits.max_doppler_hz == pytest.approx(MODEL.max_doppler_hz, abs=1)


def test_a_wandering_clock_does_not_widen_the_delays(described):
    late_s = np.linspace(0, 2e-6, 150)[:, None]
    values = drawn(1, slots=150) * np.exp(-2j * np.pi * WINDOW.frequencies_hz * late_s)
    limits = described(values, align=True, slots_per_realization=10).open().limits(240)
    assert limits.max_delay_ns - limits.min_delay_ns < MODEL.max_delay_ns + 300


@pytest.mark.parametrize("align", [False, True])
def test_a_dead_slot_is_never_the_truth(described, align):
    values = drawn(1, slots=45)
    values[:, :, [24, 44]] *= 1e-4 * noise((2, 408))
    pieces = described(values, align=align, slots_per_realization=10).open()
    found = pieces.read(range(pieces.realizations), WINDOW)
    # The pieces end at the slots 13, 23, 33 and 43, and alignment changes no magnitude's shape.
    for piece, end in zip(found, [13, 23, 33, 43], strict=True):
        assert np.corrcoef(np.abs(piece[0, -1]), np.abs(values[0, 0, end]))[0, 1] > 0.9999
    assert described(values, align=align).open().slots == 44


def test_realizations_that_dead_slots_ruin_are_left_out(described):
    values = drawn(5)
    values[1, :, -1] = values[3, :, 2:7] = 0
    assert described(values).open().realizations == 3
    recording = described(values, align=True).open()
    assert recording.realizations == 3
    assert "Dead slots cost h.npy 2 realizations." in recording.findings.notes
    with pytest.raises(InputError, match="dead slots leave no realization"):
        described(values[[1, 3]], align=True).open()


@pytest.mark.parametrize(
    "errors",
    [
        {"phase": 1, "timing_ns": 0, "gains_db": [0]},
        {"phase": 0.1, "timing_ns": 0, "gains_db": [0]},
        {"phase": 0, "timing_ns": 5, "gains_db": [0]},
        {"phase": 0, "timing_ns": 0, "gains_db": [0, 0, -6]},
    ],
)
def test_each_kind_of_error_is_recognized(described, errors):
    values = spoiled(drawn(4, slots=20), **errors)
    findings = described(values).open().findings
    assert findings.needs_alignment
    assert "Set align = true" in findings.hazards[0] == findings.notes[0]
    assert described(values, align=True).open().findings.warnings == ()


@pytest.mark.parametrize("name", ["CDL-B", "CDL-D", "TDL-A"])
def test_a_clean_file_raises_no_alarm(described, name):
    for spread_ns in (1, 30, 300):
        for interval_ms in (1, 10, 40):
            model = standard_model(name, delay_spread_ns=spread_ns)
            values = drawn(6, model, tones=96, slots=12, interval_ms=interval_ms)
            for level in (0, 0.3):
                assert described(values + level * noise(values.shape)).open().findings.notes == ()


def test_slots_that_are_not_in_time_are_the_likely_cause(described):
    findings = described(drawn(40), axes=["slot", "antenna", "realization", "tone"]).open().findings
    assert 'the axis called "slot" is time' in findings.hazards[0]


def test_a_sweep_carries_the_cause_and_the_series(described, tmp_path):
    source = described(spoiled(drawn(2, slots=30, tones=48)), slots_per_realization=10)
    sweep = Sweep(patterns=["mcc"], k=8, channel=source, interval_ms=5, tone_spacing_khz=240)
    result = compute_here(sweep, tmp_path / "w")
    (point,) = result.record.points
    assert tuple(point.series) == (3, 3)
    assert "align = true" in point.hazards[0]
    assert any("Set align = true" in note for note in result.notes)
