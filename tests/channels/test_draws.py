import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from mcc_ray.channels import Cdl, Sampling, Tdl, draw_channels, draw_noise
from mcc_ray.common.errors import MccRayError

LARGE = Sampling(tones=408, tone_spacing_khz=240, slots=17, interval_ms=5, antennas=4)


@pytest.mark.parametrize("model", [Cdl(), Cdl("E"), Tdl(), Tdl("D")])
def test_a_realization_depends_on_its_seed_and_number_alone(model):
    many = draw_channels(model, 7, range(5), LARGE)
    assert many.dtype == np.complex64
    np.testing.assert_array_equal(draw_channels(model, 7, [3, 1], LARGE), many[[3, 1]])
    assert not np.allclose(draw_channels(model, 8, [0], LARGE), many[:1], atol=0.01)
    small = replace(LARGE, tones=100, slots=4, interval_ms=10, antennas=1)
    overlap = many[:, :1, -7::2, :100]
    np.testing.assert_allclose(draw_channels(model, 7, range(5), small), overlap, atol=1e-5)


def test_noise_depends_on_age_tone_and_antenna_alone():
    small = replace(LARGE, tones=13, slots=3, interval_ms=40, antennas=2)
    np.testing.assert_array_equal(draw_noise(1, 2, small), draw_noise(1, 2, LARGE)[:2, -3:, :13])


def test_noise_is_white_circular_and_gaussian():
    noise = np.array([[draw_noise(seed, n, LARGE) for n in range(3)] for seed in range(2)])
    for part in noise.real, noise.imag:
        assert stats.kstest(part.ravel() * 2**0.5, "norm").pvalue > 1e-3
    assert abs(np.mean(noise**2)) < 5 / noise.size**0.5
    # The circular autocorrelation over seeds, realizations, antennas, slots and tones at once.
    lags = np.fft.ifftn(np.abs(np.fft.fftn(noise)) ** 2).ravel() / noise.size
    assert lags[0] == pytest.approx(1, abs=0.01)
    assert np.abs(lags[1:]).max() < 5 / noise.size**0.5


@pytest.mark.parametrize(
    ("sample", "cause"),
    [
        (lambda shape: np.ones(shape[1:]), r"shape \(17, 408\)"),
        (lambda shape: None, "object"),
        (lambda shape: np.full(shape, np.nan), "NaN"),
        (lambda shape: np.full(shape, 1e300), "infinity"),
        (lambda shape: np.zeros(shape), "only zeros"),
        (lambda shape: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_faulty_model_is_reported_by_name(sample, cause):
    class Mine:
        def sample(self, rng, sampling):
            return sample(sampling.shape)

    with pytest.raises(MccRayError, match=f"'Mine'.*{cause}"):
        draw_channels(Mine(), 0, [0], LARGE)


def test_importing_loads_no_file_library():
    code = "import sys, mcc_ray.channels; print({'h5py', 'scipy.io', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
