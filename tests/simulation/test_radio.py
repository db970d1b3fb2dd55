"""A real radio's errors, SGCS and fixed total power, against their definitions."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.stats

from mcc_ray import Cdl, Hold, Link, Sampling, Sweep
from mcc_ray.channels import draw_channels, draw_noise
from mcc_ray.channels.radio import with_radio_errors
from mcc_ray.simulation.metrics import SGCS
from mcc_ray.simulation.served import Served
from tests.support import compute_here

SAMPLING = Sampling(tones=16, tone_spacing_khz=240, slots=5, interval_ms=10, antennas=2)
SMALL = Sweep(patterns="3gpp", k=4, tones=16, window=5, estimator="hold", realizations=6)


def errors(realizations, sampling=SAMPLING, **sizes):
    """Return the phase at the band's centre in degrees and the delay in ns, (realization, slot)."""
    ones = np.ones((len(realizations), *sampling.shape), np.complex64)
    turns = with_radio_errors(ones, 3, realizations, sampling, **sizes)
    assert np.array_equal(turns[:, 0], turns[:, 1]) and np.allclose(np.abs(turns), 1, atol=1e-6)
    step = np.angle(turns[:, 0, :, 8] / turns[:, 0, :, 7])
    centre = np.angle(turns[:, 0, :, 7] * np.exp(0.5j * step), deg=True)
    return centre, -step / (2 * np.pi * 240e3) * 1e9


def test_errors_are_uniform_and_independent():
    phases, delays = errors(range(400), phase_error_deg=170, timing_error_ns=50)
    for found, most in ((phases, 170), (delays, 50)):
        assert scipy.stats.kstest(found.ravel(), "uniform", (-most, 2 * most)).pvalue > 0.01
    correlations = np.corrcoef(np.hstack([phases, delays]).T)
    assert np.abs(correlations - np.eye(10)).max() < 0.18


def test_the_sizes_only_scale_draws_that_follow_the_slots_age():
    phases, delays = errors([7, 9], phase_error_deg=100, timing_error_ns=40)
    half, none = errors([9], replace(SAMPLING, slots=3), phase_error_deg=50)
    assert half[0] == pytest.approx(phases[1, -3:] / 2, abs=1e-3)
    assert none == pytest.approx(0, abs=1e-3)
    assert errors([7], timing_error_ns=10)[1][0] == pytest.approx(delays[0] / 4, abs=1e-3)


def test_sgcs_follows_its_definition():
    truth = np.array([[[1, 1, 1, 1j], [0, 0, 1, 1]]], dtype=complex)
    estimate = np.array([[[3j, 0, 1, 0], [0, 1, 0, 0]]], dtype=complex)
    assert SGCS.of(Served([estimate], [truth], np.ones((1, 1))))[0] == pytest.approx(
        [(1 + 0 + 0.5 + 0) / 4]
    )
    assert SGCS.of(Served([truth * np.exp(1j * np.arange(4))], [truth], np.ones((1, 1))))[
        0
    ] == pytest.approx([1])


def test_samples_equal_a_plain_loop_with_errors_before_the_noise(tmp_path):
    sizes = {"phase_error_deg": 90, "timing_error_ns": 30}
    result = compute_here(replace(SMALL, antennas=2, snr_db=10, metric="sgcs", **sizes), tmp_path)
    link = Link(
        tones=16, k=4, tone_spacing_khz=240, interval_ms=10, max_delay_ns=0, max_doppler_hz=0
    )
    for row in result.samples.itertuples():
        clean = draw_channels(Cdl(), 0, [row.realization], SAMPLING)
        (channel,) = with_radio_errors(clean, 0, [row.realization], SAMPLING, **sizes)
        noisy = channel + 0.1**0.5 * draw_noise(0, row.realization, SAMPLING)
        subbands = [[0, 2, 1, 3][(t + row.shift) % 4] for t in range(-4, 1)]
        observed = np.stack([noisy[:, t, 4 * s : 4 * s + 4] for t, s in enumerate(subbands)], 1)
        (estimate,), truth = (
            Hold().estimate(observed[None], [subbands], [0.1], link),
            channel[:, -1],
        )
        norm = np.linalg.norm
        assert row.nmse == pytest.approx((norm(estimate - truth) / norm(truth)) ** 2, rel=1e-4)
        tones = zip(estimate.T, truth.T, strict=True)
        cosines = [abs(np.vdot(e, h)) / norm(e) / norm(h) for e, h in tones]
        assert row.sgcs == pytest.approx(np.mean(np.square(cosines)), rel=1e-4)


def test_samples_with_errors_do_not_depend_on_block_sizes_also_in_a_file(tmp_path):
    np.save(tmp_path / "h.npy", draw_channels(Cdl(), 5, range(8), SAMPLING))
    axes = ["realization", "antenna", "slot", "tone"]
    file = {"file": tmp_path / "h.npy", "axes": axes, "sample_interval_ms": 10}
    keys = {"phase_error_deg": [0, 180], "timing_error_ns": [0, 5], "estimator": ["hold", "fista"]}
    sweep = replace(SMALL, channel=["CDL-B", file], antennas=2, metric="sgcs", **keys)
    first, second = (compute_here(sweep, tmp_path / str(n), n).samples for n in (1, 1000))
    assert first.equals(second)
    assert first["nmse"].nunique() == len(first)


def test_the_other_metric_costs_nothing(tmp_path):
    sweep = replace(SMALL, antennas=2)
    assert compute_here(sweep, tmp_path).computed == 24
    assert compute_here(replace(sweep, metric="sgcs"), tmp_path).computed == 0


def test_total_power_gains_k_on_each_tone(tmp_path):
    total = compute_here(replace(SMALL, snr_db=0, power="total"), tmp_path)
    raised = compute_here(replace(SMALL, snr_db=10 * np.log10(4)), tmp_path)
    assert total.samples["nmse"].tolist() == pytest.approx(
        raised.samples["nmse"].tolist(), rel=1e-5
    )
