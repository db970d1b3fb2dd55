from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import toeplitz

from mcc_ray.channels import Cdl, ChannelFile, Sampling, covariance_of, draw_channels
from mcc_ray.channels.spectrum import Whitener
from mcc_ray.common.errors import MccRayError

SAMPLING = Sampling(tones=48, tone_spacing_khz=960, slots=8, interval_ms=10)
SLOT, TONE = np.divmod(np.arange(8 * 48), 48)


def matrix(lags):
    return lags[7 + SLOT[:, None] - SLOT, 47 + TONE[:, None] - TONE]


def error_db(assumed, true, noise_var=1e-3):
    """The exact error of the latest slot, for a filter that is built on `assumed`."""
    assumed, true = matrix(assumed), matrix(true)
    seen = np.flatnonzero(np.array([0, 3, 6, 2, 5, 1, 4, 7])[SLOT] == TONE // 6)
    gram = assumed[np.ix_(seen, seen)] + noise_var * np.eye(len(seen))
    weights = assumed[-48:, seen] @ np.linalg.inv(gram)
    residual = np.eye(len(true), dtype=complex)[-48:]
    residual[:, seen] -= weights
    error = np.vdot(residual, residual @ true).real + noise_var * np.sum(np.abs(weights) ** 2)
    return 10 * np.log10(error / 48)


def test_the_whitener_equals_the_dense_inverse():
    rng = np.random.default_rng(0)
    powers, snapshots = rng.random(40) ** 4, rng.standard_normal((3, 20)).view(complex)
    atoms = np.exp(2j * np.pi * np.outer(range(10), range(40)) / 40)
    back = atoms.conj().T @ np.linalg.inv(toeplitz(atoms @ powers))
    whitener = Whitener(powers, 10)
    np.testing.assert_allclose(whitener.matches(snapshots), snapshots @ back.T, rtol=1e-4)
    np.testing.assert_allclose(whitener.precisions, np.diag(back @ atoms).real, rtol=1e-4)


@pytest.mark.parametrize(("antennas", "beams"), [(1, True), (4, True), (2, False)])
def test_a_learned_covariance_is_valid_and_nearly_as_good_as_the_true_one(antennas, beams):
    sampling = replace(SAMPLING, antennas=antennas)
    learned = covariance_of(SimpleNamespace(sample=Cdl().sample), sampling, beams=beams)
    true = covariance_of(Cdl(), sampling, beams=beams)
    assert learned.shape == true.shape
    np.testing.assert_allclose(learned[:, 7, 47], true[:, 7, 47], rtol=0.15)
    for assumed, exact in zip(learned, true, strict=True):
        assert np.linalg.eigvalsh(matrix(assumed))[0] > -1e-10
        assert 0 <= error_db(assumed, exact) - error_db(exact, exact) < 0.8


def test_a_file_learns_from_its_training_set_alone(tmp_path):
    channels = draw_channels(Cdl(), 0, range(64), SAMPLING)
    learned = []
    for name in "plain.npy", "altered.npy":
        np.save(tmp_path / name, channels)
        axes = ["realization", "slot", "tone"]
        recording = ChannelFile(tmp_path / name, axes=axes, sample_interval_ms=10).open()
        learned.append(covariance_of(recording, SAMPLING, beams=True)[0])
        channels[:48] = channels[:48].conj()  # Other statistics, and the same power.
    assert recording.training == range(48, 64)
    np.testing.assert_array_equal(*learned)
    true = covariance_of(Cdl(), SAMPLING, beams=True)[0]
    assert error_db(learned[0], true) - error_db(true, true) < 1


def test_a_constant_channel_with_empty_beams_is_learned():
    model = SimpleNamespace(sample=lambda rng, sampling: np.ones(sampling.shape))
    learned = covariance_of(model, replace(SAMPLING, antennas=2), beams=True)
    np.testing.assert_allclose(learned[0], 2, atol=0.1)
    assert not learned[1].any()


@pytest.mark.parametrize(
    ("lags", "cause"),
    [(np.ones((8, 48)), "shape"), (np.full((15, 95), np.nan), "NaN"), (np.eye(15, 95), "centre")],
)
def test_a_faulty_covariance_is_reported_by_name(lags, cause):
    model = SimpleNamespace(name="mine", covariance=lambda sampling, beams: lags)
    with pytest.raises(MccRayError, match=f"'mine'.*{cause}"):
        covariance_of(model, SAMPLING, beams=True)
