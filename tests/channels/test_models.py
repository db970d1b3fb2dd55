import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.special import j0

from mcc_ray.channels import (
    MODEL_NAMES,
    Cdl,
    Sampling,
    Tdl,
    covariance_of,
    draw_channels,
    standard_model,
)
from mcc_ray.channels.tr38901 import table
from mcc_ray.common.errors import InputError

SIONNA = json.loads((Path(__file__).parents[1] / "data/sionna_cdl_b_statistics.json").read_text())
SMALL = Sampling(tones=6, tone_spacing_khz=2000, slots=5, interval_ms=15)


def assert_mean(samples, expected):
    """The mean over the first axis is within four standard errors."""
    error = samples.std(axis=0) / np.sqrt(len(samples))
    assert (np.abs(samples.mean(axis=0) - expected) < 4 * error + 1e-6).all()


@pytest.mark.parametrize("direction_deg", [0, 90])
def test_cdl_b_agrees_with_sionna(direction_deg):
    reference = SIONNA[f"direction_deg {direction_deg}"]
    sampling = Sampling(tones=64, tone_spacing_khz=240, slots=12, interval_ms=10)
    model = Cdl(delay_spread_ns=100, direction_deg=direction_deg)
    channels = draw_channels(model, 1, range(4000), sampling)[:, 0]
    exact = covariance_of(model, sampling, beams=False)[0]
    # The two runs are equally long, so their difference has sqrt(2) times the error of one.
    power, error = reference["power"]
    assert abs(np.mean(np.abs(channels) ** 2) - power) < 3 * 2**0.5 * error
    for name, h, lags in (
        ("tone", channels, exact[11, 63:]),
        ("slot", channels.mT, exact[11:, 63]),
    ):
        for lag, real, imaginary, error in reference[name]:
            later, earlier = h[..., lag:], h[..., :-lag]
            scale = np.mean(np.abs(later) ** 2 + np.abs(earlier) ** 2) / 2
            drawn = np.mean(later * earlier.conj()) / scale
            assert abs(drawn - complex(real, imaginary)) < 3 * 2**0.5 * error
            assert abs(lags[lag] - complex(real, imaginary)) < 3 * error


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_each_beam_has_its_closed_form_covariance(name):
    model = standard_model(name, direction_deg=40)
    sampling = replace(SMALL, antennas=3)
    beams = np.fft.fft(draw_channels(model, 2, range(600), sampling), axis=1, norm="ortho")
    exact = covariance_of(model, sampling, beams=True)
    assert_mean(beams * beams[..., 2:3, :1].conj(), exact[:, 2:7, 5:])
    assert exact[:, 4, 5].mean() == pytest.approx(1)
    shared = covariance_of(model, sampling, beams=False)
    np.testing.assert_allclose(shared[0], exact.mean(axis=0), atol=1e-12)


@pytest.mark.parametrize("profile", ["B", "D"])
def test_array_correlation_follows_the_departure_angles(profile):
    paths = table("cdl", profile)
    expected = np.zeros(8, dtype=complex)
    for power, azimuths, zeniths in zip(paths.powers, *paths.angles_rad[::2], strict=True):
        along_y = np.outer(np.sin(azimuths), np.sin(zeniths))
        expected += [power * np.exp(1j * np.pi * n * along_y).mean() for n in range(8)]
    h = draw_channels(Cdl(profile), 3, range(1500), replace(SMALL, antennas=8))
    assert_mean((h * h[:, :1].conj()).mean(axis=(2, 3)), expected)


def test_tdl_follows_the_bessel_function_and_its_antennas_are_independent():
    sampling = Sampling(tones=8, tone_spacing_khz=5000, slots=30, interval_ms=10, antennas=2)
    h = draw_channels(Tdl("A"), 4, range(1000), sampling)
    products = (h * h[:, :1, -1:].conj()).mean(axis=3)
    assert_mean(products[:, 0], j0(2 * np.pi * 9.72895 * sampling.times_s))
    assert_mean(products[:, 1], 0)


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_tables_have_about_unit_delay_spread(name):
    paths = table(name[:3].lower(), name[-1])
    mean = paths.powers @ paths.delays
    assert np.sqrt(paths.powers @ (paths.delays - mean) ** 2) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("model", "share"), [(Cdl("D"), -0.989), (Tdl("D"), 0.7)])
def test_the_specular_ray_does_not_fade(model, share):
    # Averaging over a long time at the ray's own Doppler shift leaves that ray alone.
    sampling = Sampling(tones=1, tone_spacing_khz=240, slots=400, interval_ms=10)
    h = draw_channels(model, 5, range(20), sampling)[:, 0, :, 0]
    ray = np.abs(h @ np.exp(-2j * np.pi * share * model.max_doppler_hz * sampling.times_s)) / 400
    assert ray.mean() ** 2 == pytest.approx(0.888, abs=0.15)
    assert ray.std() < 0.2


def test_limits_at_the_defaults():
    assert Cdl().max_delay_ns == pytest.approx(143.502)
    assert Cdl().max_doppler_hz == pytest.approx(9.72895, abs=1e-5)


def test_names_ignore_case_and_mistakes_name_the_field():
    assert standard_model("cdl-c", speed_kmh=30) == Cdl("C", speed_kmh=30)
    assert standard_model("tdl-c", direction_deg=5) == Tdl("c") != Cdl("C")
    with pytest.raises(InputError, match="Did you mean 'CDL-B'"):
        standard_model("CDLB")
    for field, value in ("speed_kmh", -1), ("direction_deg", np.nan), ("profile", "F"):
        with pytest.raises(InputError, match=field):
            Cdl(**{field: value})
