from dataclasses import replace

import numpy as np
import pytest

from mcc_ray.channels import Cdl, Sampling, draw_channels, draw_noise
from mcc_ray.common.errors import InputError
from mcc_ray.estimators.link import Grid, Link
from mcc_ray.estimators.sbl.estimator import Sbl

LINK = Link(
    tones=408, k=17, tone_spacing_khz=240, interval_ms=10, max_delay_ns=143.5, max_doppler_hz=9.73
)
SMALL = replace(LINK, tones=50, k=5, min_delay_ns=-200)


def dense_sbl(window, subbands, noise_var, link, iterations):
    grid = Grid.of(link, len(subbands))
    by_subband = grid.delay_factor().reshape(link.k, link.subband_tones, -1)
    rows = zip(grid.doppler_factor(), by_subband[subbands], strict=True)
    atoms, y = np.vstack([np.kron(*row) for row in rows]), window.ravel()
    variances = np.full(grid.atoms, np.mean(np.abs(y) ** 2) / grid.atoms)
    for _ in range(iterations + 1):
        covariance = (atoms * variances) @ atoms.conj().T + noise_var * np.eye(len(y))
        back = np.linalg.solve(covariance, atoms).conj().T
        mean = variances * (back @ y)
        variances = np.abs(mean) / np.sqrt(np.sum(back * atoms.T, axis=1).real)
    return grid.delay_factor() @ mean.reshape(grid.dopplers, -1).sum(axis=0)


def sounded(link, slots, antennas, noise_var):
    sampling = Sampling(
        tones=link.tones, tone_spacing_khz=240, slots=slots, interval_ms=10, antennas=antennas
    )
    numbers = np.arange(len(noise_var))
    noise = [noise_var[n] ** 0.5 * draw_noise(0, n, sampling) for n in numbers]
    noisy = draw_channels(Cdl(), 0, numbers, sampling) + np.array(noise, dtype=complex)
    subbands = np.random.default_rng(2).integers(link.k, size=(len(numbers), slots))
    by_subband = noisy.reshape(*noisy.shape[:3], link.k, -1)
    observed = np.take_along_axis(by_subband, subbands[:, None, :, None, None], axis=3)[:, :, :, 0]
    return observed, subbands, np.array(noise_var), link


@pytest.mark.parametrize(
    ("estimator", "link", "slots", "antennas", "tolerance"),
    [
        (Sbl(), LINK, 10, 1, 2e-2),
        (Sbl(rank_tolerance=0), SMALL, 6, 3, 1e-7),
        (Sbl(rank_tolerance=0, beams=False, iterations=3), SMALL, 4, 2, 1e-7),
        (Sbl(rank_tolerance=0, iterations=0), SMALL, 1, 1, 1e-7),
        (Sbl(rank_tolerance=0), replace(LINK, max_delay_ns=1435), 3, 1, 1e-7),
        (Sbl(rank_tolerance=0), replace(SMALL, tones=35, max_delay_ns=5000), 5, 1, 1e-7),
    ],
)
def test_it_equals_the_dense_iteration(estimator, link, slots, antennas, tolerance):
    arguments = sounded(link, slots, antennas, [1e-3, 1e-5, 1.0])
    dft = np.fft.fft(np.eye(antennas), norm="ortho") if estimator.beams else np.eye(antennas)
    for latest, *entry in zip(estimator.estimate(*arguments), *arguments[:3], strict=True):
        beams = np.tensordot(dft, entry[0], 1)
        expected = [dense_sbl(beam, *entry[1:], link, estimator.iterations) for beam in beams]
        assert np.linalg.norm(dft @ latest - expected) < tolerance * np.linalg.norm(expected)


def test_a_result_does_not_depend_on_the_batch():
    *batch, link = sounded(LINK, 10, 2, [1e-3, 1.0, 0.0, 1e-3])
    together = Sbl().estimate(*batch, link)
    assert np.isfinite(together).all()
    for n in range(4):
        alone = Sbl().estimate(*(array[[n]] for array in batch), link)
        np.testing.assert_array_equal(alone[0], together[n])


def test_it_recovers_one_path_on_the_grid_and_silence():
    grid, subbands = Grid.of(LINK, 10), np.array([0, 5, 12, 4, 15, 7, 2, 11, 16, 10])
    channel = np.outer(grid.doppler_factor()[:, 6], grid.delay_factor()[:, 20])
    window = channel.reshape(10, 17, 24)[np.arange(10), subbands]
    observed = np.array([[window], [0 * window]])
    latest = Sbl(iterations=30).estimate(observed, [subbands] * 2, np.zeros(2), LINK)
    np.testing.assert_allclose(latest[:, 0], [channel[-1], np.zeros(408)], atol=1e-3)


@pytest.mark.parametrize("setting", [{"iterations": -1}, {"beams": "no"}, {"guard_cells": 0.5}])
def test_bad_settings_are_refused(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        Sbl(**setting)
