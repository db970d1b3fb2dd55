"""SRS configurations that compete in a sweep."""

import re
from dataclasses import replace

import numpy as np
import pytest

from mcc_ray import (
    Cdl,
    ChannelFile,
    InputError,
    Sampling,
    Srs,
    Sweep,
    load,
    load_sweeps,
    training_set,
)
from mcc_ray.channels import draw_channels
from mcc_ray.optimization.srs.allowance import Allowance
from mcc_ray.optimization.srs.problem import SrsProblem
from mcc_ray.reporting.artifacts import write_artifacts
from mcc_ray.sweep.planning.plan import Plan
from mcc_ray.tracking.content.sweeps import result_content
from tests.support import compute_here

HOPS = Srs(c_srs=4, b_srs=2, comb=8, period_ms=5)
WHOLE = Srs(c_srs=4, b_srs=0, comb=4, period_ms=40)
NARROW = Srs(c_srs=1, b_srs=1, comb=2, period_ms=10, p_f=2, start_rb_hopping=True, name="=narrow")
CELL = Sweep(
    srs=[HOPS, WHOLE, NARROW],
    history_ms=80,
    panel="1x2x2",
    users=2,
    estimator="lmmse",
    metric="efficiency",
    realizations=12,
)


@pytest.mark.parametrize(
    ("keys", "repetition", "gain"), [({}, 1, 1), ({}, 4, 4), ({"power": "total"}, 2, 2 * 17 * 8)]
)
def test_the_papers_setting_is_3gpp_half_a_period_later(tmp_path, keys, repetition, gain):
    srs = Srs(c_srs=63, b_srs=1, comb=8, period_ms=10, repetition=repetition)
    shared = {"estimator": ["lmmse", "hold"], "realizations": 2}
    ours = Sweep(srs=srs, snr_db=-5, ahead_ms=1, **shared, **keys)
    plain = Sweep(patterns="3gpp", snr_db=-5 + 10 * np.log10(gain), ahead_ms=6, **shared)
    first, second = (compute_here(sweep, tmp_path).samples["nmse"] for sweep in (ours, plain))
    assert first.tolist() == pytest.approx(second.tolist(), rel=1e-4)


def noise_variances(sweep):
    """Return what the estimator is told, by configuration. The noise itself is checked too."""
    found = {}
    for batch in training_set(replace(sweep, speed_kmh=0, window=1), realizations=20):
        tones = batch.truth.reshape(len(batch.truth), batch.link.k, -1)
        noise = batch.observed[:, 0, 0] - tones[range(len(tones)), batch.subbands[:, 0]]
        assert np.mean(abs(noise) ** 2) == pytest.approx(batch.noise_var[0], rel=0.2)
        found[batch.points[0]["pattern"]] = batch.noise_var[0]
    return list(found.values())


def test_total_power_is_one_power_whatever_the_band(tmp_path):
    wide, half = (Srs(c_srs=c_srs, b_srs=1, comb=4, period_ms=5) for c_srs in (6, 2))
    slow = replace(half, comb=2, subcarrier_spacing_khz=15)
    sweep = Sweep(srs=[wide, half, slow], power="total", snr_db=0)
    # The power would fill 288 subcarriers of 30 kHz. It goes to 12, 12, and 24 of half the width.
    assert noise_variances(sweep) == pytest.approx([12 / 288] * 3)
    assert noise_variances(replace(sweep, srs=half)) == pytest.approx([12 / 144])
    assert noise_variances(replace(sweep, power="per_tone")) == [1, 1, 1]

    plan = Plan(sweep, tmp_path)
    alone = [Plan(replace(sweep, srs=srs), tmp_path).points[0].key for srs in sweep.srs]
    assert [point.key in alone for point in plan.points] == [True, False, False]
    assert "snr_db over the widest band, 8.64 MHz" in " ".join(plan.notes())


@pytest.mark.parametrize(
    ("keys", "has_note"), [({"tones": [34, 68]}, True), ({"k": [4, 5]}, False)]
)
def test_patterns_on_several_bands_have_several_powers_and_a_note(tmp_path, keys, has_note):
    plan = Plan(Sweep(patterns="3gpp", power="total", **keys), tmp_path)
    assert ("more tones has more power" in " ".join(plan.notes())) == has_note


@pytest.mark.parametrize(
    ("own", "widest_blocks"),
    [({"c_srs": 22, "b_hop": 1}, 44), ({"c_srs": 9}, 40), ({"c_srs": 63}, 40)],
    ids=["wider", "narrower", "beyond the carrier"],
)
def test_configure_races_and_judges_at_one_power(tmp_path, own, widest_blocks):
    sweep = Sweep(srs=Srs(b_srs=2, comb=4, period_ms=40, **own), power="total", estimator="hold")
    problem = SrsProblem(sweep, tmp_path, Allowance.of(44, 200, [40]))
    for plan in (problem.plan, Plan(problem.judged([*problem.candidates][:1]), tmp_path)):
        for group in plan.groups.values():
            sent = group.snr_gain / group.srs.repetition * group.link.subband_tones
            assert sent == pytest.approx(12 * widest_blocks)


def test_configurations_share_one_ranking_and_their_paths(tmp_path):
    compute_here(replace(CELL, speed_kmh=[0, 10]), tmp_path)
    result = load("sweep", tmp_path)
    summary = result.summary.query("speed_kmh == 0")
    assert summary[["k", "interval_ms", "window", "tones", "tone_spacing_khz"]].values.tolist() == [
        [4, 5, 16, 24, 240],
        [1, 40, 2, 48, 120],
        [4, 10, 8, 48, 60],
    ]
    assert (result.varying, len(result.differences)) == (["speed_kmh"], 2 * 6)
    assert summary["ideal_efficiency"][0] == pytest.approx(summary["ideal_efficiency"][2], rel=0.01)
    rates = summary["efficiency_low"] * [5.76, 5.76, 2.88]
    assert summary["rate_mbit_s_low"].tolist() == pytest.approx(rates.tolist())
    assert result.ranking.query("speed_kmh == 10")["pattern"].tolist()[-1] == WHOLE.label
    assert any("bands differ, from 2.88 to 5.76 MHz" in note for note in result.notes)
    write_artifacts(result)
    assert "Rate (Mbit/s)" in result.report_path.read_text()
    assert [c["name"] for c in result_content(result)["curves"]] == [s.label for s in CELL.srs]


def test_some_shifts_are_those_samples_of_all_shifts(tmp_path):
    sweep = replace(CELL, srs=Srs(c_srs=14, b_srs=1, comb=8, period_ms=5), realizations=30)
    every, some = (compute_here(replace(sweep, shifts=n), tmp_path) for n in (0, 3))
    assert (some.computed, some.samples["shift"].nunique(), len(some.by_shift)) == (90, 13, 0)
    both = some.samples.merge(every.samples, on=["realization", "shift"])
    assert len(both) == 90 and both["efficiency_x"].equals(both["efficiency_y"])
    assert compute_here(replace(sweep, shifts=13), tmp_path).computed == 0
    assert compute_here(replace(sweep, shifts=3), tmp_path / "b", 7).samples.equals(some.samples)
    write_artifacts(some)


def test_a_file_of_all_subcarriers_serves_every_comb(tmp_path):
    fine = Sampling(tones=192, tone_spacing_khz=30, slots=41, interval_ms=2.5)
    np.save(tmp_path / "h.npy", draw_channels(Cdl(), 0, range(3), fine)[:, 0])
    file = ChannelFile(
        tmp_path / "h.npy", axes=["realization", "slot", "tone"], sample_interval_ms=2.5
    )
    sweep = Sweep(srs=[HOPS, WHOLE], history_ms=80, estimator="hold", snr_db=200, realizations=3)
    recorded = compute_here(replace(sweep, channel=file, tone_spacing_khz=30), tmp_path).samples
    channels = np.load(tmp_path / "h.npy")[:, :, ::4]
    errors = np.linalg.norm([channels[:, -1] - channels[:, -9], channels[:, -1]], axis=2) ** 2
    assert recorded["nmse"][-3:].tolist() == pytest.approx(errors[0] / errors[1], rel=1e-3)
    for keys, message in (
        ({}, "tone_spacing_khz: give the one spacing"),
        ({"tone_spacing_khz": 240}, "needs 48 tones 120 kHz apart"),
        ({"tone_spacing_khz": 15}, "needs 24 tones 240 kHz apart"),
    ):
        with pytest.raises(InputError, match=message):
            Plan(replace(sweep, channel=file, **keys), tmp_path)


def test_history_sets_the_window_of_patterns_too(tmp_path):
    sweep = Sweep(patterns="3gpp", interval_ms=[0.1, 7, 50], history_ms=30, rank_by="interval_ms")
    assert [point.settings["window"] for point in Plan(sweep, tmp_path).points] == [300, 4, 1]


def test_a_sweep_file_may_use_tables_of_any_form(tmp_path):
    (path := tmp_path / "s.toml").write_text(
        'rank_by = "srs"\n[[srs]]\nC_SRS = 4\nB_SRS = "2"\ncomb = 8.0\nperiod_ms = "5"\n'
    )
    assert load_sweeps(path)[0].srs == (HOPS,)
    assert load_sweeps(path, ["srs={c_srs=4,b_srs=0,comb=4,period_ms=40}"])[0].srs == (WHOLE,)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"patterns": "mcc"}, "patterns: cannot be given with srs"),
        ({"k": 4}, "k: is 4, but srs sets it"),
        ({"tones": 408}, "tones: is 408, but srs sets it"),
        ({"tone_spacing_khz": 30}, "tone_spacing_khz: is 30, but srs sets it"),
        ({"interval_ms": 5}, "interval_ms: is 5, but srs sets it"),
        ({"window": 5}, "window: is 5, but history_ms sets it"),
        ({"rank_by": "k"}, "rank_by: k follows from srs"),
        ({"history_ms": 1e4}, "history_ms: 10000 holds 2,000 soundings"),
        ({"srs": []}, "srs: is empty"),
        ({"srs": "3gpp"}, "srs: '3gpp' is no configuration"),
        ({"srs": {"c_srs": 1, "b_srs": 1, "comb": 2}}, "srs: the key 'period_ms' is missing"),
        ({"srs": [replace(s, name="a") for s in (HOPS, WHOLE)]}, "two entries are called 'a'"),
    ],
)
def test_bad_input_is_refused_by_its_key(tmp_path, keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Plan(replace(CELL, **keys), tmp_path)


@pytest.mark.slow
def test_figures_of_an_independent_implementation(tmp_path):
    """Its are for 96 realizations of its own and 7 shifts, at 10 km/h."""
    (sweep,) = load_sweeps("srs", ["speed_kmh=10", "realizations=24"])
    found = compute_here(sweep, tmp_path).summary["efficiency"].tolist()
    assert found == pytest.approx([3.9, 5.0, 9.8, 12.1, 13.5], abs=0.8)
