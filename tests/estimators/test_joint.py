"""Receivers that use all antennas together."""

from dataclasses import replace

import numpy as np
import pytest

from mcc_ray import Cdl, ChannelFile, InputError, Link, Lmmse, Panel, Sampling, Sbl, Sweep, Tdl
from mcc_ray.channels import draw_channels, draw_noise
from mcc_ray.channels.tr38901 import table
from mcc_ray.simulation.block import Variant
from mcc_ray.simulation.evaluation import evaluate
from mcc_ray.sweep.planning.plan import Plan
from tests.receivers import MyCdl, OneRay
from tests.support import compute_here

SUBBANDS = np.array([[0, 2, 1, 3], [1, 1, 3, 0]])


def windows(model, sampling, noise_var, ahead_ms=0):
    noise = np.array([draw_noise(0, n, sampling) for n in range(2)])
    heard = draw_channels(model, 0, range(2), sampling) + noise_var**0.5 * noise
    by_subband = heard.reshape(2, sampling.antennas, 4, 4, -1)
    observed = np.array(
        [each[:, range(4), hops] for each, hops in zip(by_subband, SUBBANDS, strict=True)]
    )
    band = {
        name: getattr(sampling, name)
        for name in ("tones", "tone_spacing_khz", "interval_ms", "panel")
    }
    limits = {"max_delay_ns": model.max_delay_ns, "max_doppler_hz": model.max_doppler_hz}
    return observed, SUBBANDS, [noise_var] * 2, Link(k=4, ahead_ms=ahead_ms, **band, **limits)


def dense_covariance(model, panel, times_s, tones_hz):
    """Return that of (port, entry) from the rays of the table, with isotropic elements."""
    paths, total = table("cdl", model.profile), 0
    column, row = np.divmod(np.arange(panel.columns * panel.rows), panel.rows)
    slants = np.deg2rad([-45, 45][: panel.polarizations]) * (panel.polarizations - 1)
    for path, (aod, aoa, zod, zoa) in enumerate(paths.angles_rad.swapaxes(0, 1)):
        aod, zod = (each.ravel() for each in np.meshgrid(aod + np.deg2rad(model.azimuth_deg), zod))
        rays = np.exp(
            1j * np.pi * (np.outer(column, np.sin(zod) * np.sin(aod)) - np.outer(row, np.cos(zod)))
        )
        fields = np.outer(*[np.cos(slants)] * 2) + paths.crossed[path] * np.outer(
            *[np.sin(slants)] * 2
        )
        dopplers = model.max_doppler_hz * np.outer(np.sin(zoa), np.cos(aoa)).ravel()
        delay_s = paths.delays[path] * model.delay_spread_ns * 1e-9
        turns = np.exp(2j * np.pi * (np.outer(times_s, dopplers) - (tones_hz * delay_s)[:, None]))
        space = np.kron(fields, rays @ rays.conj().T)
        total += paths.powers[path] * np.kron(space, turns @ turns.conj().T)
    return total / total[0, 0]


@pytest.mark.parametrize(
    ("profile", "size", "noise_var", "ahead_ms", "beams"),
    [
        ("B", (2, 2, 2), 1e-3, 3, True),
        ("D", (1, 3, 2), 1e-1, 0, True),
        ("A", (1, 6, 1), 1e-5, 0, True),
        ("C", (2, 1, 2), 1e-2, 7, False),
    ],
)
def test_joint_lmmse_is_the_dense_formula(profile, size, noise_var, ahead_ms, beams):
    panel, model = (
        Panel(*size, element="isotropic"),
        Cdl(profile, delay_spread_ns=100, azimuth_deg=20),
    )
    sampling = Sampling(
        tones=24, tone_spacing_khz=480, slots=4, interval_ms=8, antennas=panel.ports, panel=panel
    )
    given = windows(model, sampling, noise_var, ahead_ms)
    found = Lmmse(joint=True, beams=beams).with_channel(model, sampling, ahead_ms).estimate(*given)
    for observed, hops, estimate in zip(*given[:2], found, strict=True):
        times_s = np.r_[np.repeat(sampling.times_s, 6), [ahead_ms * 1e-3] * 24]
        tones_hz = 480e3 * np.r_[(6 * hops[:, None] + range(6)).ravel(), range(24)]
        whole, seen = (
            dense_covariance(model, panel, times_s, tones_hz),
            np.arange(48 * panel.ports) % 48 < 24,
        )
        gram = whole[seen][:, seen] + noise_var * np.eye(seen.sum())
        expected = whole[~seen][:, seen] @ np.linalg.solve(gram, observed.ravel())
        assert np.linalg.norm(estimate.ravel() - expected) < 1e-3 * np.linalg.norm(expected)


@pytest.mark.parametrize(("model", "antennas"), [(Cdl(), 1), (Tdl(), 3)])
def test_without_correlation_joint_lmmse_is_plain_lmmse(model, antennas):
    sampling = Sampling(tones=24, tone_spacing_khz=240, slots=4, interval_ms=8, antennas=antennas)
    joint, plain = (Lmmse(joint=each).with_channel(model, sampling) for each in (True, False))
    given = windows(model, sampling, 1e-2)
    assert np.array_equal(joint.estimate(*given), plain.estimate(*given))


def figures_db(sweep, workspace, column="nmse_db"):
    """Return (estimator, plain or joint)."""
    return compute_here(sweep, workspace).summary[column].to_numpy().reshape(-1, 2)


BOTH = [{"name": name, "joint": [False, True]} for name in ("lmmse", "sbl")]
SMALL = Sweep(
    patterns="3gpp", k=5, tones=120, window=6, panel="2x4x2", estimator=BOTH, realizations=6
)


def test_figures_of_an_independent_implementation(tmp_path):
    """Its are for 400 realizations, with errors of 0.1 dB."""
    sweep = Sweep(
        patterns=["mcc", "3gpp"], antennas=16, estimator=Lmmse(joint=True), realizations=32
    )
    assert figures_db(sweep, tmp_path)[0] == pytest.approx([-18.4, -16.9], abs=0.5)


@pytest.mark.parametrize("keys", [{}, {"ahead_ms": 6, "users": 2}, {"phase_error_deg": 180}])
def test_the_antennas_help_each_other(tmp_path, keys):
    receivers = [each | {"track_phase": "phase_error_deg" in keys} for each in BOTH]
    plain_db, joint_db = figures_db(replace(SMALL, estimator=receivers, **keys), tmp_path).T
    assert (joint_db < plain_db - 1).all()


def test_joint_sbl_loses_little_on_independent_antennas(tmp_path):
    sweep = Sweep(patterns="mcc", channel="TDL-B", antennas=8, estimator=BOTH[1], realizations=6)
    ((plain_db, joint_db),) = figures_db(sweep, tmp_path, "mean_nmse_db")
    assert joint_db < plain_db + 0.3


def test_joint_sbl_takes_silence_and_any_scale():
    sampling = Sampling(tones=24, tone_spacing_khz=240, slots=4, interval_ms=8, antennas=4)
    observed, subbands, noise_var, link = windows(Cdl(), sampling, 1e-2)
    observed[1] = observed[1, 0]  # All beams but one are silent.
    found = Sbl(joint=True).estimate(observed, subbands, noise_var, link)
    assert found[1] == pytest.approx(np.tile(found[1, 0], (4, 1)), abs=1e-5)
    scaled = Sbl(joint=True).estimate(observed * 1e-12, subbands, [1e-26] * 2, link)
    assert scaled * 1e12 == pytest.approx(found, abs=1e-3)
    assert not Sbl(joint=True).estimate(0 * observed, subbands, noise_var, link).any()


def test_joint_samples_do_not_depend_on_block_sizes(tmp_path):
    keys = {"patterns": ["3gpp", "random"], "snr_db": [0, 30], "panel": "1x3x2", "realizations": 3}
    sweep = replace(SMALL, estimator=[Lmmse(joint=True), Sbl(joint=True)], **keys)
    first, second = (compute_here(sweep, tmp_path / str(n), n).samples for n in (1, 1000))
    assert first.equals(second)


def test_the_correlation_is_learned_from_a_recording(tmp_path):
    sampling = Sampling(tones=120, tone_spacing_khz=240, slots=13, interval_ms=5, antennas=8)
    np.save(tmp_path / "h.npy", draw_channels(Cdl("C"), 0, range(60), sampling))
    axes = ["realization", "antenna", "slot", "tone"]
    file = ChannelFile(
        tmp_path / "h.npy", axes=axes, sample_interval_ms=5, training_realizations=48
    )
    keys = {"channel": file, "tones": None, "panel": "line", "ahead_ms": 5, "realizations": 12}
    plain_db, joint_db = figures_db(replace(SMALL, **keys), tmp_path).T
    assert (joint_db < plain_db - 0.5).all()


def test_a_users_model_is_learned_whatever_covariance_it_states(tmp_path):
    sweep = replace(SMALL, channel=OneRay(), panel="1x2x1", tones=20, estimator=Lmmse(joint=True))
    assert compute_here(sweep, tmp_path).summary["nmse_db"][0] < -25


def test_what_joint_lmmse_cannot_do_is_refused(tmp_path):
    bound = Lmmse(joint=True).with_covariance(np.ones((1, 11, 239)))
    with pytest.raises(InputError, match="joint: with_covariance tells lmmse nothing"):
        Plan(replace(SMALL, estimator=bound), tmp_path)
    other = Sampling(tones=120, tone_spacing_khz=240, slots=6, interval_ms=5, antennas=16)
    with pytest.raises(InputError, match="not those of these windows"):
        Plan(replace(SMALL, estimator=Lmmse().with_channel(Cdl(), other)), tmp_path)
    with pytest.raises(InputError, match="does not cover 16 antennas, 6 slots and 120 tones"):
        Plan(replace(SMALL, estimator=Lmmse().with_covariance(np.ones((1, 3, 239)))), tmp_path)


def test_the_plan_refuses_the_rows_that_a_worker_would(tmp_path):
    keys = {"panel": "4x8x2", "channel": "CDL-C", "delay_spread_ns": 300, "patterns": "3gpp"}
    sweep = Sweep(estimator=Lmmse(joint=True), snr_db=0, **keys)
    (group,) = Plan(sweep, tmp_path).groups.values()
    message = "joint lmmse would factor 5,150 rows, 515 for each of 10 slots, .* limit is 4,096"
    first = np.zeros(1, int)
    with pytest.raises(InputError, match=message):
        evaluate(group.block([Variant("", "random", None, 30)], first, first))
    bound = Lmmse(joint=True).with_channel(group.source.model, group.scene.sampling)
    for changed in (
        {"snr_db": [0, 30]},
        {"snr_db": 30 - 10 * np.log10(17), "power": "total"},
        {"snr_db": 30, "estimator": bound},
    ):
        with pytest.raises(InputError, match=message):
            Plan(replace(sweep, **changed), tmp_path)


@pytest.mark.parametrize(
    ("channel", "size"), [("CDL-B", "772"), (MyCdl(), "772"), (OneRay(), "805")]
)
def test_the_plan_refuses_large_priors_before_they_are_made(tmp_path, channel, size):
    keys = {"panel": "16x16x2", "users": 16, "tones": 16, "k": 4, "patterns": "3gpp"}
    with pytest.raises(InputError, match=f"could take {size} MB, and the limit is 512 MB"):
        Plan(Sweep(estimator=Lmmse(joint=True), channel=channel, **keys), tmp_path)


def test_the_size_of_priors_is_known_beforehand(tmp_path):
    (group,) = Plan(replace(SMALL, estimator=Lmmse(joint=True), users=3), tmp_path).groups.values()
    made = sum(prior.space.nbytes for prior in group.source.priors(group.scene))
    assert group.source.priors_size(group.scene) == made
