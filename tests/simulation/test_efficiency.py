"""The cell's spectral efficiency, against its definition and closed forms."""

import numpy as np
import pytest

from mcc_ray.simulation.downlink import rates


def efficiency(estimates, truths, snr_db, width):
    gains = np.ones(np.shape(truths)[1::-1])
    return rates(estimates, truths, gains, snr_db, width).shannon.sum(axis=1)


def gaussian(seed, *shape):
    parts = np.random.default_rng(seed).standard_normal((*shape, 2), np.float32)
    return parts.view(np.complex64)[..., 0]


def by_definition(estimate, truth, snr_db, width=1):
    """One solve, (user, antenna, tone), tone by tone."""
    estimate, truth = estimate.astype(complex), truth.astype(complex)
    rho, users, rates = 10 ** (snr_db / 10), len(truth), []
    for tone in range(truth.shape[2]):
        group = estimate[:, :, tone - tone % width :][:, :, :width]
        left, values, _ = np.linalg.svd(group)
        e = left[:, :, 0] * values[:, :1] / np.sqrt(group.shape[2])
        w = e.conj().T @ np.linalg.inv(e @ e.conj().T + users / rho * np.eye(users))
        w /= np.maximum(np.linalg.norm(w, axis=0), 1e-300)
        gains = np.abs(truth[:, :, tone] @ w) ** 2 * rho / users
        own = np.diag(gains)
        rates.append(np.log2(1 + own / (1 + gains.sum(axis=1) - own)).sum())
    return np.mean(rates)


@pytest.mark.parametrize(("users", "antennas"), [(1, 2), (3, 5), (4, 4), (8, 32)])
@pytest.mark.parametrize(("snr_db", "width"), [(-10, 1), (40, 1), (10, 4), (10, 9), (10, 99)])
def test_it_follows_the_definition(users, antennas, snr_db, width):
    truth = gaussian(0, users, 2, antennas, 19)
    estimate = truth + 0.5 * gaussian(1, *truth.shape)
    estimate[-1, 1] = 0
    expected = [by_definition(estimate[:, n], truth[:, n], snr_db, width) for n in range(2)]
    assert efficiency(estimate, truth, snr_db, width) == pytest.approx(expected, rel=1e-5)


def test_one_user_with_perfect_knowledge_gets_the_matched_filter():
    truth = gaussian(2, 1, 3, 4, 10)
    expected = np.log2(1 + 100 * np.sum(np.abs(truth[0]) ** 2, axis=1)).mean(axis=1)
    assert efficiency(truth, truth, 20, 1) == pytest.approx(expected)


def test_orthogonal_users_share_only_the_power():
    amplitudes = np.array([1, 2, 0.1])
    truth = (np.fft.fft(np.eye(8))[:3] * amplitudes[:, None])[:, None, :, None]
    expected = np.log2(1 + 10 / 3 * 8 * amplitudes**2)
    assert rates(truth, truth, np.ones((1, 3)), 10, 1).shannon[0] == pytest.approx(expected)
    level = truth / amplitudes[:, None, None, None]
    assert rates(level, level, amplitudes[None] ** 2, 10, 1).shannon[0] == pytest.approx(expected)


def test_degenerate_estimates_give_no_more_than_a_precoder_can():
    truth = gaussian(3, 4, 1, 8, 6)
    assert efficiency(0 * truth, truth, 10, 1).tolist() == [0]
    assert efficiency(1e-20 * truth, truth, 10, 1) == pytest.approx(
        efficiency(1e-4 * truth, truth, 10, 1)
    )
    for scale in (1, 1e30):
        (alike,) = efficiency(np.full_like(truth, scale), truth, 100, 1)
        assert 0 <= alike < 4
