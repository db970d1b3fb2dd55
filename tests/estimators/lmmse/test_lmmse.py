import pickle

import numpy as np
import pytest

from mcc_ray.channels import Cdl, Sampling, covariance_of, draw_channels, draw_noise
from mcc_ray.common.errors import InputError
from mcc_ray.estimators.link import Link
from mcc_ray.estimators.lmmse.estimator import Lmmse

MODEL = Cdl()


def problem(k, width, slots, antennas=1, beams=True):
    shared = {"tones": k * width, "tone_spacing_khz": 240, "interval_ms": 10}
    sampling = Sampling(slots=slots, antennas=antennas, **shared)
    link = Link(k=k, max_delay_ns=143.5, max_doppler_hz=9.73, **shared)
    return sampling, link, covariance_of(MODEL, sampling, beams=beams)


def windows(sampling, subbands, noise_var, k):
    """Return the observations and the true latest slots, one realization for each row."""
    channels = draw_channels(MODEL, 0, range(len(subbands)), sampling)
    observed = []
    for n, channel in enumerate(channels):
        noisy = channel + np.sqrt(noise_var[n]) * draw_noise(0, n, sampling)
        noisy = noisy.reshape(*noisy.shape[:2], k, -1)
        observed.append(noisy[:, np.arange(sampling.slots), subbands[n]])
    return np.array(observed), channels[:, :, -1]


def dense_filter(lags, subbands, noise_var, width):
    """Return the textbook filter and its mean squared error on a tone."""
    now, here = np.array(lags.shape) // 2
    time = np.repeat(np.arange(1 - len(subbands), 1), width)
    tone = (subbands[:, None] * width + np.arange(width)).ravel()
    gram = lags[now + time[:, None] - time, here + tone[:, None] - tone]
    cross = lags[now - time, here + np.arange(here + 1)[:, None] - tone]
    weights = cross @ np.linalg.inv(gram + noise_var * np.eye(len(gram)))
    return weights, (lags[now, here] - np.vdot(cross, weights) / (here + 1)).real


@pytest.mark.parametrize(
    ("k", "width", "slots", "antennas", "beams"),
    [(17, 24, 10, 1, True), (5, 12, 7, 4, True), (5, 12, 3, 3, False), (4, 1, 1, 1, True)],
)
def test_it_equals_the_dense_filter_whatever_else_is_in_the_batch(k, width, slots, antennas, beams):
    sampling, link, lags = problem(k, width, slots, antennas, beams)
    subbands = np.random.default_rng(1).integers(k, size=(2, slots))[[0, 1, 0, 0]]
    noise_var = np.array([1e-3, 1e-4, 1e-3, 1])
    observed, _ = windows(sampling, subbands, noise_var, k)
    estimator = pickle.loads(pickle.dumps(Lmmse(beams=beams).with_covariance(lags)))
    latest = estimator.estimate(observed, subbands, noise_var, link)
    dft = np.fft.fft(np.eye(antennas), norm="ortho") if beams else np.eye(antennas)
    for n in range(4):
        expected = [
            dense_filter(lags[beam % len(lags)], subbands[n], noise_var[n], width)[0] @ y
            for beam, y in enumerate(dft @ observed[n].reshape(antennas, -1))
        ]
        np.testing.assert_allclose(latest[n], dft.conj().T @ expected, atol=1e-3)
        alone = estimator.estimate(observed[[n]], subbands[[n]], noise_var[[n]], link)
        np.testing.assert_array_equal(alone[0], latest[n])


@pytest.mark.parametrize(("antennas", "noise_var"), [(1, 1e-3), (4, 0.1)])
def test_its_error_is_the_closed_form(antennas, noise_var):
    sampling, link, lags = problem(7, 12, 5, antennas)
    subbands, noise = np.tile([0, 3, 6, 2, 5], (1000, 1)), np.full(1000, noise_var)
    observed, truth = windows(sampling, subbands, noise, 7)
    latest = Lmmse().with_covariance(lags).estimate(observed, subbands, noise, link)
    errors = np.mean(np.abs(latest - truth) ** 2, axis=(1, 2))
    expected = np.mean([dense_filter(beam, subbands[0], noise_var, 12)[1] for beam in lags])
    assert abs(errors.mean() - expected) < 3 * errors.std() / np.sqrt(1000)


def test_a_noiseless_sounding_comes_back_as_it_is():
    sampling, link, lags = problem(17, 24, 10)
    subbands = np.arange(10)[None]
    observed, truth = windows(sampling, subbands, [0], 17)
    latest = Lmmse().with_covariance(lags).estimate(observed, subbands, np.zeros(1), link)
    np.testing.assert_allclose(latest[..., 216:240], truth[..., 216:240], atol=1e-4)


def test_a_missing_or_impossible_covariance_is_refused():
    _, link, lags = problem(4, 3, 4)
    arguments = np.ones((1, 1, 4, 3)), [[0, 1, 2, 3]], [1e-3], link
    with pytest.raises(InputError, match="needs the channel's covariance"):
        Lmmse().estimate(*arguments)
    with pytest.raises(InputError, match="does not cover"):
        Lmmse().with_covariance(lags[:, 1:-1]).estimate(*arguments)
    lags[:, [2, 4]] *= 3
    with pytest.raises(InputError, match="positive semi-definite"):
        Lmmse().with_covariance(lags).estimate(*arguments)
