"""Several users on a panel, served some time after their sounding."""

import re
from dataclasses import replace

import numpy as np
import pytest

from mcc_ray import (
    Cdl,
    ChannelFile,
    Fista,
    InputError,
    Link,
    Lmmse,
    Panel,
    Pattern,
    Sampling,
    Sbl,
    Sweep,
    dry_run,
    load,
    run,
)
from mcc_ray.channels import covariance_of, draw_channels, draw_noise
from mcc_ray.channels.radio import with_radio_errors
from mcc_ray.simulation.block import Variant
from mcc_ray.simulation.sounding import sounding_of
from mcc_ray.sweep.choices.estimators import BUILT_IN
from mcc_ray.sweep.planning.plan import Plan
from tests.receivers import OneRay, Scaled, Subclass
from tests.simulation.test_efficiency import by_definition
from tests.support import compute_here

MINE = [0, 2, 1, 3]
SMALL = Sweep(
    patterns=[Pattern("mine", MINE)],
    k=4,
    tones=24,
    window=5,
    interval_ms=5,
    panel="1x3x2",
    users=3,
    ahead_ms=4,
    estimator="lmmse",
    metric="efficiency",
    realizations=6,
)
RECEIVERS = [{"name": name, "predict": [True, False]} for name in ("fista", "sbl", "lmmse")]


def test_samples_equal_a_plain_loop_over_the_definition(tmp_path):
    errors = {"phase_error_deg": 10, "timing_error_ns": 3}
    keys = {"azimuth_deg": 10, "snr_db": 15, "downlink_snr_db": [0, 20], "precoder_tones": [1, 5]}
    result = compute_here(replace(SMALL, realizations=2, seed=3, **keys, **errors), tmp_path)
    # Every millisecond, so that the window and the time of use are slots of one draw.
    fine = Sampling(
        tones=24, tone_spacing_khz=240, slots=25, interval_ms=1, antennas=6, panel=Panel(1, 3, 2)
    )
    window, dft = replace(fine, slots=5, interval_ms=5), np.kron(*map(dft_of, (2, 3)))
    models = [Cdl(azimuth_deg=azimuth) for azimuth in (-30, 10, 50)]
    tables = [covariance_of(model, fine, beams=True) for model in models]
    times = np.repeat(np.arange(0, 21, 5), 6)
    for row in result.samples.itertuples():
        estimates, truths = [], []
        for user, (model, lags) in enumerate(zip(models, tables, strict=True)):
            numbers = 3, [row.realization]
            channel = draw_channels(model, *numbers, replace(fine, ahead_ms=4), user=user)
            (turns,) = with_radio_errors(
                np.ones((1, 6, 5, 24)), *numbers, window, user=user, **errors
            )
            noise = draw_noise(3, row.realization, window, user=user)
            heard = channel[0, :, 0:21:5] * turns + 10 ** (-15 / 20) * noise
            subbands = [MINE[(t + row.shift + user) % 4] for t in range(-4, 1)]
            tones = np.ravel([range(6 * s, 6 * s + 6) for s in subbands])
            gram = lags[:, 24 + times[:, None] - times, 23 + tones[:, None] - tones]
            cross = lags[:, 48 - times, 23 + np.c_[:24] - tones]
            beams = (dft @ heard[:, times // 5, tones])[..., None]
            found = cross @ np.linalg.solve(gram + 10**-1.5 * np.eye(30), beams)
            estimates.append(dft.conj().T @ found[..., 0])
            truths.append(channel[0, :, -1] * turns[:, -1])
        estimates, truths = np.array(estimates), np.array(truths)
        expected = by_definition(estimates, truths, row.downlink_snr_db, row.precoder_tones)
        assert row.efficiency == pytest.approx(expected, rel=1e-4)
        nmse = np.square(np.linalg.norm([estimates - truths, truths], axis=(2, 3)))
        assert row.nmse == pytest.approx(np.mean(nmse[0] / nmse[1]), rel=1e-3)
    assert len(result.samples) == 2 * 4 * 4


def dft_of(size):
    return np.fft.fft(np.eye(size), norm="ortho")


@pytest.mark.slow
def test_figures_of_an_independent_implementation(tmp_path):
    """Its are for 64 realizations of its own, with errors of 0.1 dB and 0.15 bit/s/Hz."""
    keys = {"panel": "2x8x2", "users": 8, "ahead_ms": 4, "speed_kmh": 10, "interval_ms": 5}
    sweep = Sweep(patterns=["mcc", "3gpp"], estimator="lmmse", metric="efficiency", **keys)
    summary = compute_here(replace(sweep, realizations=16), tmp_path).summary
    assert summary["nmse_db"].tolist() == pytest.approx([-12.0, -12.3], abs=0.5)
    assert summary["efficiency"].tolist() == pytest.approx([25.6, 26.1], abs=0.7)
    assert summary["efficiency"][1] > summary["efficiency"][0]
    assert summary["ideal_efficiency"].tolist() == pytest.approx([31.5, 31.5], abs=0.7)


def test_the_ideal_of_one_user_is_the_matched_filter_and_the_figure_is_the_mean_shift(tmp_path):
    result = compute_here(replace(SMALL, users=1), tmp_path)
    use = Sampling(
        tones=24, tone_spacing_khz=240, slots=1, interval_ms=1, antennas=6, panel=Panel(1, 3, 2)
    )
    powers = np.abs(draw_channels(Cdl(), 0, range(6), replace(use, ahead_ms=4))) ** 2
    ideal = np.median(np.log2(1 + 10 * powers.sum(axis=1)).mean(axis=(1, 2)))
    figure = result.samples.groupby("realization")["efficiency"].mean().median()
    assert result.summary.loc[0, ["ideal_efficiency", "efficiency"]].tolist() == pytest.approx(
        [ideal, figure]
    )


def test_a_static_channel_gives_the_same_at_any_time_of_use(tmp_path):
    keys = {"speed_kmh": 0, "ahead_ms": [0, 4, 300], "channel": ["CDL-D", "TDL-A"]}
    sweep = replace(SMALL, estimator=list(BUILT_IN), realizations=2, **keys)
    by_time = compute_here(sweep, tmp_path).samples.groupby("ahead_ms")[["nmse", "efficiency"]]
    now, *later = (rows.to_numpy() for _, rows in by_time)
    assert all(each == pytest.approx(now, rel=1e-3) for each in later)


def test_prediction_helps_and_can_be_turned_off(tmp_path):
    sweep = replace(SMALL, estimator=RECEIVERS, speed_kmh=6, ahead_ms=[0, 5], window=12, snr_db=40)
    nmse_db = compute_here(sweep, tmp_path).summary["nmse_db"].to_numpy().reshape(2, 3, 2)
    assert (nmse_db[0, :, 0] == nmse_db[0, :, 1]).all()
    assert (nmse_db[1, :, 0] < nmse_db[1, :, 1] - 2).all()


@pytest.mark.parametrize("kind", [Fista, Sbl])
def test_a_path_on_the_grid_is_predicted_exactly(kind):
    keys = {"tones": 12, "k": 2, "tone_spacing_khz": 240, "interval_ms": 5}
    link = Link(max_delay_ns=0, max_doppler_hz=25, ahead_ms=7, **keys)
    observed = np.exp(2j * np.pi * 25 * 5e-3 * np.arange(-7, 1))[:, None] * np.ones((1, 1, 8, 6))
    given = observed, [[0, 1] * 4], [1e-4], link
    expected = np.full((1, 1, 12), np.exp(2j * np.pi * 25 * 7e-3))
    assert kind().estimate(*given) == pytest.approx(expected, abs=0.05)
    assert kind(predict=False).estimate(*given) == pytest.approx(np.ones((1, 1, 12)), abs=0.05)
    if kind is Fista:
        assert Fista().estimate_with_numpy(*given) == pytest.approx(
            Fista().estimate(*given), abs=2e-3
        )


def test_lmmse_gives_the_same_from_paths_from_tables_and_as_a_users_class(tmp_path):
    sampling = Sampling(
        tones=24, tone_spacing_khz=240, slots=5, interval_ms=5, antennas=6, panel=Panel(1, 3, 2)
    )
    now, later = (covariance_of(Cdl(), replace(sampling, ahead_ms=t), beams=True) for t in (0, 4))
    alone = replace(SMALL, users=1, estimator=["lmmse", Lmmse().with_covariance(now, later)])
    cell = replace(SMALL, estimator=["lmmse", Subclass()], realizations=2)
    for sweep in (alone, cell):
        ours, other = compute_here(sweep, tmp_path).samples["nmse"].to_numpy().reshape(2, -1)
        assert other == pytest.approx(ours, rel=1e-4)


def test_tracking_works_on_a_panel_with_several_users(tmp_path):
    receivers = [{"name": name, "track_phase": [False, True]} for name in ("sbl", "lmmse")]
    sweep = replace(SMALL, panel="2x4x2", tones=96, phase_error_deg=180, estimator=receivers)
    result = compute_here(sweep, tmp_path)
    summary = result.summary
    untracked, tracked = (
        (summary["efficiency"] / summary["ideal_efficiency"]).values.reshape(2, 2).T
    )
    assert (tracked > 0.85).all() and (untracked < tracked - 0.1).all()
    assert sum("predicts up to a common phase" in note for note in result.notes) == 1


def windows_of(sweep, workspace, realization=0):
    (group,) = Plan(sweep, workspace).groups.values()
    block = group.block([Variant("", "", tuple(MINE), 300)], np.array([0]), np.array([realization]))
    return [heard.windows for heard in sounding_of(block).hear(np.arange(4))]


def test_a_models_observations_do_not_depend_on_the_time_of_use(tmp_path):
    now, later = (windows_of(replace(SMALL, ahead_ms=t), tmp_path) for t in (0, 4))
    for first, second in zip(now, later, strict=True):
        assert np.array_equal(first.observed, second.observed)
        assert not np.allclose(first.truth, second.truth, atol=0.05)


def recording(tmp_path, channels, **keys):
    np.save(tmp_path / "h.npy", channels)
    axes = ["realization", "antenna", "slot", "tone"]
    limits = {"max_delay_ns": 150, "min_delay_ns": 0, "max_doppler_hz": 35}
    return ChannelFile(tmp_path / "h.npy", axes=axes, sample_interval_ms=1, **limits, **keys)


def test_a_files_window_moves_back_and_its_realizations_are_the_users(tmp_path):
    # Each entry's phase tells its realization and its time.
    angles = 0.1 * np.arange(7)[:, None, None, None] + 0.001 * np.arange(30)[:, None]
    file = recording(tmp_path, np.exp(1j * angles) * np.ones((7, 6, 30, 24)))
    sweep = replace(SMALL, channel=file, tones=None, estimator="hold", realizations=None)
    assert Plan(sweep, tmp_path).points[0].realizations == 2
    for user, windows in enumerate(windows_of(sweep, tmp_path, realization=1)):
        first = 100 * (3 + user)
        assert np.angle(windows.truth) * 1000 == pytest.approx(first + 29, abs=0.01)
        times = np.angle(windows.observed[0, 0, :, 0]) * 1000 - first
        assert times == pytest.approx([5, 10, 15, 20, 25], abs=0.01)


def test_a_dead_slot_is_not_filled_in_from_the_time_of_use(tmp_path):
    sampling = Sampling(tones=24, tone_spacing_khz=240, slots=30, interval_ms=1, antennas=6)
    channels = draw_channels(Cdl(), 0, range(3), sampling)
    channels[:, :, 25] = 0
    opened = recording(tmp_path, channels, align=True).open()
    window = replace(sampling, slots=5, interval_ms=5, ahead_ms=-4)
    before = opened.read([0], window)
    opened._aligned[0].corrections[:, 26:] += 1
    assert np.array_equal(opened.read([0], window), before)
    assert np.abs(before[0, :, -1]).mean() > 0.3


def test_lmmse_predicts_a_recording_from_what_it_learns(tmp_path):
    sampling = Sampling(tones=24, tone_spacing_khz=240, slots=30, interval_ms=1, antennas=2)
    file = recording(tmp_path, draw_channels(Cdl(speed_kmh=10), 0, range(48), sampling))
    keys = {"panel": "1x1x2", "users": 2, "tones": None, "realizations": None}
    result = compute_here(replace(SMALL, channel=file, estimator=RECEIVERS[2], **keys), tmp_path)
    predicted_db, held_db = result.summary["nmse_db"]
    assert predicted_db < held_db - 3
    assert set(result.summary["realizations"]) == {18}


def test_a_users_model_is_predicted_or_refused(tmp_path):
    sweep = replace(SMALL, channel=OneRay(), estimator=RECEIVERS[2], realizations=2)
    predicted_db, held_db = compute_here(sweep, tmp_path).summary["nmse_db"]
    assert predicted_db < -35
    assert held_db == pytest.approx(20 * np.log10(2 * np.sin(np.pi * 20 * 4e-3)), abs=0.1)
    for part, remedy in (("sample", "times_s"), ("covariance", "time_lags_s")):
        with pytest.raises(InputError, match=f"ahead_ms: .* sampling.{remedy}"):
            Plan(replace(sweep, channel=OneRay(deaf=part)), tmp_path)


def test_further_downlink_settings_cost_no_solve_and_stay_stored(tmp_path):
    several = replace(SMALL, name="several", downlink_snr_db=[0, 10], precoder_tones=[1, 4])
    result = compute_here(several, tmp_path)
    assert (result.computed, len(result.samples)) == (24, 4 * 24)
    assert (
        result.summary["efficiency"].nunique() == result.summary["ideal_efficiency"].nunique() == 4
    )
    assert compute_here(replace(SMALL, metric="sgcs"), tmp_path).computed == 0
    # The first of its points is stored, and the other is not.
    assert compute_here(replace(SMALL, downlink_snr_db=[10, 25]), tmp_path).computed == 24
    assert compute_here(replace(SMALL, downlink_snr_db=[0, 25]), tmp_path).computed == 0
    assert load("several", tmp_path).samples.equals(result.samples)


@pytest.mark.slow
def test_samples_do_not_depend_on_workers_or_block_sizes(tmp_path, shared_ray):
    keys = {"precoder_tones": [1, 4], "timing_error_ns": 2, "realizations": 35, "users": 5}
    receivers = ["sbl", "lmmse", Fista(iterations=20)]
    sweep = replace(SMALL, patterns=["3gpp", "random"], estimator=receivers, **keys)
    first, *others = (compute_here(sweep, tmp_path / str(n), n) for n in (1, 44, 10_000))
    others.append(run(sweep, tmp_path / "ray", progress=False))
    assert all(first.samples.equals(other.samples) for other in others)
    assert all(first.summary.equals(other.summary) for other in others)


def test_precision_bounds_the_ratio_of_the_intervals_ends(tmp_path):
    summary = compute_here(replace(SMALL, precision_db=0.4), tmp_path).summary
    assert summary["realizations"][0] > 6
    assert 10**0.02 < summary["efficiency_high"][0] / summary["efficiency_low"][0] <= 10**0.04


def test_estimates_that_say_nothing_of_the_channel_are_not_ranked(tmp_path):
    keys = {"patterns": ["3gpp", "lattice-1"], "tone_spacing_khz": 14_000, "speed_kmh": 300}
    result = compute_here(replace(SMALL, estimator=[Scaled(0), Scaled(1)], **keys), tmp_path)
    assert result.summary["efficiency"][0] == 0 < result.summary["efficiency"][2]
    assert set(result.ranking["verdict"]) == {"unranked"}
    assert re.search(r"a random precoder gives 1\.\d+ bit/s/Hz", result.verdict[0])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"users": 7}, "users: 7 cannot be served at once by the 6 antenna ports"),
        ({"antennas": 8}, "antennas: is 8, but panel sets it"),
        ({"panel": "2x8"}, "panel: '2x8' is no panel"),
        ({"panel": [2, 8, 2]}, "panel: 2 is no panel"),
        ({"panel": "2x8x3"}, "panel: polarizations: must be at most 2"),
        ({"panel": "64x64x2"}, "panel: has 8,192 ports"),
        ({"panel": {"rows": 2, "colums": 2}}, "Did you mean 'columns'?"),
        ({"panel": "8x16x2", "users": 99, "tones": 408}, "users, antennas, window and tones"),
        ({"panel": "line", "users": 1}, "metric: efficiency needs two antennas or more"),
        ({"ahead_ms": -1}, "ahead_ms: must be at least 0"),
        ({"metric": "nmse", "precoder_tones": [1, 2]}, "precoder_tones: cannot be swept"),
        ({"channel": "TDL-A", "azimuth_deg": [0, 9]}, "azimuth_deg: cannot be swept"),
        ({"estimator": Lmmse().with_covariance(np.ones((1, 9, 47)))}, "ahead_ms: lmmse cannot"),
        ({"rank_by": "estimater"}, "rank_by: 'estimater' is unknown. Did you mean 'estimator'?"),
        ({"file": {"panel": "2x2x2"}}, "panel: 2x2x2 has 8 ports, but h.npy has 6 antennas"),
        ({"file": {"ahead_ms": 2.5}}, "must be a multiple of its sample_interval_ms = 1"),
        ({"file": {"ahead_ms": 10}}, "this window leaves room for 9 ms"),
        ({"file": {"users": 5}}, "users: each of the 5 takes one realization"),
        ({"file": {"realizations": 2}}, "has 1 outside its training set for cells of 3 users"),
    ],
)
def test_bad_input_is_refused_by_its_key(tmp_path, keys, message):
    if "file" in keys:
        file = recording(tmp_path, np.full((4, 6, 30, 24), 1 + 1j))
        keys = {"channel": file, "tones": None, "realizations": None} | keys["file"]
    with pytest.raises(InputError, match=re.escape(message)):
        dry_run(replace(SMALL, **keys), tmp_path / "w")


def test_a_panel_is_read_as_people_write_it():
    table = {"Rows": "2", "columns": 8.0, "polarizations": 2, "element": 38.901}
    assert Sweep(panel=["2x8x2", " 2 X 8 × 2", table, Panel(2, 8, 2)]).panel == (Panel(2, 8, 2),)
    assert Panel(2, 8, 2, row_spacing=0.8).name == "2x8x2(row_spacing=0.8)"
