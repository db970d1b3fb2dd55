import numpy as np
import pytest
import scipy.io

from mcc_ray.channels import inspect_file
from mcc_ray.common.errors import InputError
from mcc_ray.sweep.loading import load_sweeps
from tests.recordings.captures import command
from tests.support import compute_here

# Two paths of equal power, 200 ns and 8 Hz apart: the RMS spreads are 100 ns and 4 Hz.
SLOTS, TONES = np.arange(65)[:, None], np.arange(-51, 51)
CLEAN = sum(
    np.exp(2j * np.pi * (doppler_hz * SLOTS * 5e-3 - delay_s * TONES * 480e3))
    for delay_s, doppler_hz in ((0, -4), (200e-9, 4))
)


def test_a_capture_goes_from_inspect_to_a_verdict(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    turns = rng.random((65, 1)) - rng.uniform(-20e-9, 20e-9, (65, 1)) * TONES * 480e3
    capture = np.fft.ifftshift(np.pad(CLEAN * np.exp(2j * np.pi * turns), [(0, 0), (13, 13)]), 1)
    capture[:, 0], capture[[17, 64]] = 90, 0
    name = 'it\'s "é" $x$.mat'
    scipy.io.savemat(name, {"csi": capture, "time_us": np.cumsum([5] * 60 + [9] * 5)})
    listing = command(name)
    assert "(65, 128) complex" in listing
    assert "--axes slot,tone" in listing

    options = "--axes", "slot,tone", "--tone-spacing-khz", "480"
    text = command(name, *options, "--to", "sweep.toml", "--to", "spectra.svg")
    for expected in (
        "2 of 65",
        'tone_order = "fft"',
        'skip_tones = [0, "51:76"]',
        "align = true",
        "sample_interval_ms = 5  # Assumed",
        "5 of 64 steps",
    ):
        assert expected in text
    assert "Doppler spectrum" in (tmp_path / "spectra.svg").read_text()
    (sweep,) = load_sweeps("sweep.toml", ["patterns=mcc"])
    assert compute_here(sweep, "w").summary.nmse_db.item() < -10
    with pytest.raises(InputError, match=r"sweep\.toml exists"):
        command(name, *options, "--to", "sweep.toml")


def test_spreads_are_those_of_the_paths(tmp_path):
    np.save(tmp_path / "h.npy", CLEAN)
    found = inspect_file(
        tmp_path / "h.npy", axes="slot tone", sample_interval_ms=5, tone_spacing_khz=480
    )
    assert found.delay_profile.rms_spread == pytest.approx(100, rel=0.03)
    assert found.doppler_spectrum.rms_spread == pytest.approx(4, rel=0.1)
    assert found.notes == ()
    assert "align" not in found.sweep
    with pytest.raises(InputError, match="Did you mean 'sample_interval_ms'"):
        inspect_file(tmp_path / "h.npy", sample_interval=5)
