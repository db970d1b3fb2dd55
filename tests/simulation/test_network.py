"""A sweep in an urban network: levels, throughput, priors and what is refused."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest

from mcc_ray import (
    InputError,
    Network,
    Srs,
    Sweep,
    compare,
    plot,
    run,
    save_training_set,
    training_set,
)
from mcc_ray.channels.panel import SECTOR
from mcc_ray.reporting.artifacts import write_artifacts
from mcc_ray.results.by_loss import means_by_loss
from mcc_ray.simulation.metrics import THROUGHPUT
from mcc_ray.simulation.served import Served
from mcc_ray.sweep.planning.plan import Plan
from mcc_ray.sweep.saving import table_of, toml_of
from mcc_ray.tracking.content.sweeps import result_content
from tests.support import compute_here, heard_in

CITY = Sweep(
    patterns=["mcc", "3gpp"],
    channel="UMa",
    panel="1x2x2",
    k=4,
    tones=24,
    window=4,
    users=2,
    ahead_ms=2,
    shifts=1,
    estimator="hold",
    metric="throughput",
    realizations=12,
)
SRS = Srs(c_srs=9, b_srs=1, comb=4, period_ms=5, repetition=2, subcarrier_spacing_khz=15)
WITH_SRS = Sweep(srs=SRS, channel="UMa", users=2, window=2, estimator="hold", realizations=30)


def test_terminals_send_what_power_control_asks_for_until_they_reach_their_limit(tmp_path):
    users = compute_here(WITH_SRS, tmp_path).users
    # 16 resource blocks of 180 kHz, with 48 tones.
    wanted_dbm = -80 + 10 * np.log10(16) + 0.8 * users["coupling_loss_db"]
    assert 10 < (wanted_dbm > 23).sum() < 50
    received_dbm = np.minimum(wanted_dbm, 23) - 10 * np.log10(48) - users["coupling_loss_db"]
    expected_db = received_dbm - (-174 + 10 * np.log10(15e3) + 5)
    assert users["uplink_snr_db"].tolist() == pytest.approx(expected_db.tolist())
    _, heard = heard_in(WITH_SRS, tmp_path, realization=3)
    noise_vars = [each.windows.noise_var[0] for each in heard]
    assert noise_vars == pytest.approx((10 ** (-expected_db[6:8] / 10) / 2).tolist())
    assert users[["snr_db", "power", "downlink_snr_db", "speed_kmh"]].isna().all(axis=None)
    assert set(users["panel"]) == {"sector"} and set(users["antennas"]) == {16}


@pytest.mark.parametrize(
    ("sinr_db", "bits"),
    [(-10.01, 0), (-9.99, 0.6 * np.log2(1.1002)), (0, 0.6), (30, 5.9803), (60, 5.9803)],
)
def test_throughput_at_both_ends_of_its_range(sinr_db, bits):
    truth = np.full((1, 4, 3), 0.5, np.complex64)
    served = Served([truth], [truth], np.full((1, 1), 10 ** (sinr_db / 10)), downlink_mhz=70)
    assert THROUGHPUT.of(served, 0, 1)[0, 0] == pytest.approx(70 * bits, rel=1e-3)


def test_throughput_follows_from_the_geometry_the_band_and_the_frame(tmp_path):
    sweep = replace(CITY, patterns="3gpp", tdd=["DDDSU 10:2:2", "DU"])
    users = compute_here(sweep, tmp_path).users.query("realization == 5")
    _, heard = heard_in(sweep, tmp_path, realization=5)
    windows = [each.windows for each in heard]
    hold = sweep.estimator[0].estimator
    levels = 10 ** (users["geometry_db"].to_numpy()[:2, None] / 20)
    guesses = np.array(
        [hold.estimate(w.observed, w.subbands, w.noise_var, w.link)[0] for w in windows]
    )
    truths = np.array([w.truth[0] for w in windows])
    sinrs = []
    for guess, truth in zip(guesses.transpose(2, 0, 1), truths.transpose(2, 0, 1), strict=True):
        guess, truth = levels * guess, levels * truth
        beams = guess.conj().T @ np.linalg.inv(guess @ guess.conj().T + 2 * np.eye(2))
        gains = np.abs(truth @ (beams / np.linalg.norm(beams, axis=0))) ** 2 / 2
        sinrs.append(gains.diagonal() / (1 + gains.sum(axis=1) - gains.diagonal()))
    sinrs = np.array(sinrs)
    bits = np.where(sinrs < 0.1, 0, 0.6 * np.log2(1 + np.minimum(sinrs, 1000))).mean(axis=0)
    expected = np.outer([52 / 70, 1 / 2], bits * 24 * 0.24).ravel()
    assert users["throughput"].tolist() == pytest.approx(expected, rel=1e-3)
    assert users["efficiency"][:2].tolist() == pytest.approx(np.log2(1 + sinrs).mean(0), rel=1e-3)


def test_both_throughputs_come_from_one_run_and_reach_every_output(tmp_path):
    sweep = replace(
        CITY, realizations=100, estimator="hold", channel={"model": "UMi", "p0_dbm": -125}
    )
    result = compute_here(sweep, tmp_path)
    throughputs = result.users["throughput"].to_numpy().reshape(2, 100, 2)
    summary = result.summary
    assert summary["throughput"].tolist() == pytest.approx(throughputs.sum(axis=2).mean(axis=1))
    assert summary["edge_throughput"].tolist() == pytest.approx(
        np.percentile(throughputs, 5, axis=(1, 2))
    )
    assert (summary["nmse_db"] > 0).all() and summary["recovered"].all()
    assert "unranked" not in set(result.ranking["verdict"])
    edge = compute_here(replace(sweep, name="edge", metric="edge_throughput"), tmp_path)
    assert edge.computed == 0 and "difference_edge_throughput" in edge.differences
    assert compare(edge, result).metric.name == "edge_throughput"

    (curve, _, _) = plot(result, x="throughput").axes[0].lines
    assert curve.get_xdata()[10] == pytest.approx(summary["edge_throughput"][0])
    curve, _ = plot(result, x="coupling_loss_db").axes[0].lines
    assert np.mean(curve.get_ydata()) == pytest.approx(throughputs[0].mean(), rel=0.02)
    drawn = [curve.get_xydata()[0] for curve in plot(result, x="edge_throughput").axes[0].lines]
    np.testing.assert_array_equal(drawn, summary[["edge_throughput", "throughput"]])
    assert "uplink" not in plot(result, x="throughput").axes[0].get_title()
    write_artifacts(result)
    files = {path.rpartition("/")[2] for path in result_content(result)["files"]}
    assert {"users.png", "users_by_loss.png"} <= files
    few = compute_here(replace(sweep, realizations=99, metric="edge_throughput"), tmp_path)
    assert "too few realizations" in few.verdict[0] and "that takes 100" in few.verdict[0]
    with pytest.raises(InputError, match='x: "coupling_loss_db" needs'):
        plot(compute_here(replace(CITY, channel="TDL-A"), tmp_path), x="coupling_loss_db")


def test_the_intervals_by_loss_count_the_users_of_a_realization_once():
    alone = np.random.default_rng(0).normal(size=(14, 1))
    (row,) = means_by_loss(np.repeat(alone, 4, axis=1), np.full((14, 4), 100.0))
    reach = 2.1604 * alone.std(ddof=1) / np.sqrt(14)
    assert row == pytest.approx(
        [100, alone.mean(), alone.mean() - reach, alone.mean() + reach], 1e-4
    )


EVERY_ESTIMATOR = [
    *("hold", "wiener", "greedy", {"name": "fista", "iterations": 5}),
    *({"name": "lmmse", "joint": [False, True]}, {"name": "lmmse", "track_phase": True}),
]


def test_nothing_depends_on_block_sizes(tmp_path):
    keys = {"estimator": EVERY_ESTIMATOR, "connected": [0, 300], "phase_error_deg": 20}
    sweep = replace(CITY, shifts=2, realizations=2, interval_ms=5, **keys)
    first, other = (compute_here(sweep, tmp_path / str(n), n) for n in (1, 10_000))
    assert first.users.equals(other.users)


class Informed:
    """An estimator as an earlier release had users write it."""

    name, beams, predict = "informed", True, True

    def __init__(self, lmmse=None):
        self.lmmse = lmmse

    def with_covariance(self, covariance, ahead):
        from mcc_ray import Lmmse

        return type(self)(Lmmse().with_covariance(covariance, ahead))

    def estimate(self, *windows):
        return self.lmmse.estimate(*windows)


@pytest.mark.slow
def test_workers_give_the_same_and_tell_a_users_estimator_each_prior(tmp_path, shared_ray):
    sweep = replace(CITY, estimator=["lmmse", "greedy"], connected=[0, 600], realizations=4)
    found = run(sweep, tmp_path / "ray", block_solves=3, progress=False)
    assert found.users.equals(compute_here(sweep, tmp_path).users)
    own = compute_here(replace(sweep, estimator=Informed(), connected=0), tmp_path).users
    ours = found.users.query("estimator == 'lmmse' and connected == 0")
    assert own["nmse"].tolist() == pytest.approx(ours["nmse"].tolist(), rel=1e-3)


def test_a_training_set_has_each_users_own_limits_and_noise(tmp_path):
    batches = list(training_set(CITY, realizations=20, workspace=tmp_path))
    assert sum(len(batch.truth) for batch in batches) == 20 * 2 * 2
    assert {round(batch.link.max_doppler_hz, 1) for batch in batches} == {9.7, 97.3}
    assert len({batch.link.max_delay_ns for batch in batches}) > 3
    assert len({float(value) for batch in batches for value in batch.noise_var}) == 40
    saved = np.load(save_training_set(CITY, tmp_path / "set.npz", 20, workspace=tmp_path))
    told = {value: batch.link for batch in batches for value in batch.noise_var.tolist()}
    for name in ("max_delay_ns", "max_doppler_hz"):
        assert saved[name].tolist() == [getattr(told[v], name) for v in saved["noise_var"].tolist()]


def test_an_snr_applies_to_the_other_channels_of_a_sweep_alone(tmp_path):
    keys = {"snr_db": [0, 10], "downlink_snr_db": [5, 15], "speed_kmh": [3, 6], "realizations": 2}
    both = compute_here(replace(CITY, channel=["UMa", "TDL-A"], **keys), tmp_path)
    assert both.summary["channel"].value_counts().to_dict() == {"TDL-A": 16, "UMa": 2}
    assert compute_here(replace(CITY, realizations=2), tmp_path).computed == 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"snr_db": 10}, "snr_db: cannot be set, since in UMa .* p0_dbm"),
        ({"power": "total"}, "power: cannot be set, .* terminal_dbm"),
        ({"downlink_snr_db": [0, 10]}, "downlink_snr_db: cannot be set, .* base_dbm"),
        ({"speed_kmh": 3}, "speed_kmh: cannot be set, .* indoor_kmh and outdoor_kmh"),
        ({"delay_spread_ns": 300}, "delay_spread_ns: cannot be set"),
        ({"carrier_ghz": 0.4}, "carrier_ghz: UMa holds from 0.5 to 100 GHz"),
        ({"panel": "line", "antennas": 8}, "antennas: UMa needs a panel"),
        ({"channel": "UMb"}, "channel: 'UMb' is no known model. .*UM"),
        ({"channel": {"model": "UMb", "isd_m": 300}}, "'UMb' is no known model"),
        ({"channel": {"model": "uma", "isd": 300}}, "unknown key 'isd'. .*isd_m"),
        ({"channel": {"model": "UMi", "isd_m": "50"}}, "channel: isd_m: "),
        ({"tdd": "DDDSU 10:2:3"}, "tdd: an S slot has 14 symbols"),
        ({"tdd": ["DU", "DDU"], "metric": "sgcs"}, "tdd: cannot be swept"),
    ],
)
def test_bad_input_names_its_key(keys, message, tmp_path):
    with pytest.raises(InputError, match=message):
        Plan(replace(CITY, **keys), tmp_path)


def test_every_setting_has_its_own_key_and_is_saved(tmp_path):
    changes = {"isd_m": 300, "indoor": 0.5, "high_loss": 0, "indoor_kmh": 1, "outdoor_kmh": 60}
    changes |= {"base_dbm": 46, "terminal_dbm": 26, "p0_dbm": -90, "alpha": 1}
    channels = [Network("UMa", **{key: value}) for key, value in changes.items()]
    channels += ["uma", "UMi", {"model": "UMa", "max_doppler_hz": 50, "name": "told", "alpha": 1}]
    sweep = replace(CITY, channel=channels, panel=[SECTOR, "2x4x2"], carrier_ghz=[2, 3.5])
    again = Sweep(**tomllib.loads(toml_of(table_of(sweep), "")))
    first, second = (
        [(p.key, p.settings) for p in Plan(s, tmp_path).points] for s in (sweep, again)
    )
    assert first == second and len(dict(first)) == 12 * 4 * 2


def test_lmmse_is_always_shown_as_knowing_the_statistics(tmp_path):
    result = compute_here(replace(CITY, estimator="lmmse", realizations=6, title="Mine"), tmp_path)
    said = "lmmse knows the channel's statistics"
    assert result.verdict[-1] == f"{said}. A real receiver may rank otherwise."
    assert said in plot(result).axes[0].get_title()
    assert said in result_content(result)["tags"]["mlflow.note.content"]
    assert said not in " ".join(compute_here(CITY, tmp_path).verdict)


def test_greedy_may_have_more_tones_than_a_matrix_of_delays_could(tmp_path):
    wide = replace(CITY, tones=3264, tone_spacing_khz=30)
    assert Plan(replace(wide, estimator="greedy"), tmp_path).points
    with pytest.raises(InputError, match="estimator: fista would need a grid"):
        Plan(replace(wide, estimator="fista"), tmp_path)
