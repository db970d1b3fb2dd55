"""The numbers that a sweep gives."""

import subprocess
import sys

import h5py
import numpy as np
import pytest
import scipy.io

from mcc_ray import Cdl, Fista, InputError, Link, MccRayError, Pattern, Sampling, Sweep, design
from mcc_ray.channels import draw_channels, draw_noise
from mcc_ray.patterns import random_subbands
from tests.receivers import Faulty
from tests.support import DATA, compute_here


def test_samples_equal_a_plain_loop_over_the_definition(tmp_path):
    mine = [0, 3, 1, 4, 2]
    sweep = Sweep(
        patterns=[Pattern("mine", mine), "random"],
        k=5,
        tones=42,
        window=7,
        snr_db=[5, 20],
        antennas=2,
        realizations=2,
        seed=9,
        estimator=Fista(iterations=30),
    )
    model = Cdl()
    sampling = Sampling(tones=40, tone_spacing_khz=240, slots=7, interval_ms=10, antennas=2)
    limits = {"max_delay_ns": model.max_delay_ns, "max_doppler_hz": model.max_doppler_hz}
    link = Link(tones=42, k=5, tone_spacing_khz=240, interval_ms=10, **limits)
    samples = compute_here(sweep, tmp_path).samples
    assert len(samples) == 2 * 2 * 2 * 5
    for row in samples.itertuples():
        (channel,) = draw_channels(model, 9, [row.realization], sampling)
        noisy = channel + 10 ** (-row.snr_db / 20) * draw_noise(9, row.realization, sampling)
        pattern = mine if row.pattern == "mine" else random_subbands(5, 9, row.realization)
        subbands = [pattern[(t + row.shift) % 5] for t in range(-6, 1)]
        observed = np.stack([noisy[:, t, 8 * s : 8 * s + 8] for t, s in enumerate(subbands)], 1)
        (estimate,) = Fista(iterations=30).estimate_with_numpy(
            observed[None], [subbands], [10 ** (-row.snr_db / 10)], link
        )
        truth = channel[:, -1]
        nmse = np.linalg.norm(estimate - truth) ** 2 / np.linalg.norm(truth) ** 2
        assert row.nmse == pytest.approx(nmse, rel=1e-3)


@pytest.mark.parametrize(
    ("estimator", "expected_db"),
    [("fista", [-2.71, -2.96, -3.92, -4.29]), ("lmmse", [-7.85, -8.13, -9.63, -9.99])],
)
def test_figures_of_an_independent_implementation(tmp_path, estimator, expected_db):
    """Its figures are for 600 Sionna channels and these patterns, with errors of about 0.1 dB."""
    mcc = Pattern("mcc", [0, 5, 12, 4, 15, 7, 2, 11, 16, 10, 3, 6, 13, 1, 8, 14, 9])
    coverage = Pattern("coverage", [0, 13, 8, 4, 12, 16, 3, 7, 11, 2, 15, 6, 10, 1, 14, 5, 9])
    sweep = Sweep(patterns=["3gpp", "chirp", mcc, coverage], estimator=estimator, realizations=600)
    found_db = compute_here(sweep, tmp_path).summary["nmse_db"].tolist()
    print(estimator, np.round(found_db, 2))
    assert found_db == pytest.approx(expected_db, abs=0.4)


def test_samples_do_not_depend_on_block_sizes(tmp_path):
    sweep = Sweep(
        patterns=["mcc", "random"],
        k=6,
        tones=72,
        snr_db=[0, 30],
        antennas=[1, 3],
        estimator=["fista", "greedy", "hold", "lmmse", "sbl", "wiener"],
        realizations=5,
    )
    first, *others = (compute_here(sweep, tmp_path / str(n), n).samples for n in (1, 18, 10_000))
    assert all(first.equals(other) for other in others)


def test_tables_agree_with_the_samples(tmp_path):
    twin = design(8).to_pattern("twin")
    stuck = Pattern("stuck", [0] * 8)
    patterns = ["mcc", twin, stuck]
    result = compute_here(Sweep(patterns=patterns, k=8, interval_ms=1, realizations=30), tmp_path)
    nmse = result.samples.query("pattern == 'mcc'").set_index(["realization", "shift"])["nmse"]
    by_realization = nmse.groupby("realization")
    figures = result.summary.iloc[0][["nmse_db", "mean_nmse_db", "worst_shift_nmse_db"]]
    expected = [
        by_realization.apply(lambda shifts: shifts.nlargest(2).mean()).median(),
        nmse.mean(),
        by_realization.max().median(),
    ]
    assert figures.tolist() == pytest.approx(10 * np.log10(expected))
    by_shift_db = 10 * np.log10(nmse.groupby("shift").median())
    assert result.by_shift["nmse_db"][:8].tolist() == pytest.approx(by_shift_db.tolist())
    assert result.ranking[["pattern", "rank", "verdict", "tied_with"]].to_numpy().tolist() == [
        ["mcc", 1, "tied", "twin"],
        ["twin", 1, "tied", "mcc"],
        ["stuck", 3, "worse", ""],
    ]
    assert (result.computed, result.reused) == (2 * 30 * 8, 0)  # The twins share their solves.
    pieces = [piece["nmse"] for piece in result.iter_samples(rows=77)]
    assert np.array_equal(np.concatenate(pieces), result.samples["nmse"])


def test_precision_stops_at_the_first_fixed_count_whatever_is_stored(tmp_path):
    keys = {"patterns": ["3gpp", "random"], "k": 4, "tones": 16, "estimator": "hold"}
    sweep = Sweep(**keys, snr_db=[-10, 30], realizations=8, precision_db=2, max_realizations=900)
    summary = compute_here(sweep, tmp_path / "a").summary
    assert (summary["nmse_db_high"] - summary["nmse_db_low"] <= 2).all()
    counts = [8, 12, 18, 27, 41, 62, 93, 140, 210, 315, 473, 710]
    assert set(summary["realizations"]) <= set(counts[1:])
    for index, count in enumerate(summary["realizations"]):
        fewer = Sweep(**keys, snr_db=[-10, 30], realizations=counts[counts.index(count) - 1])
        row = compute_here(fewer, tmp_path / "a").summary.iloc[index]
        assert row["nmse_db_high"] - row["nmse_db_low"] > 2

    compute_here(Sweep(**keys, snr_db=30, realizations=900), tmp_path / "b")
    assert compute_here(sweep, tmp_path / "b", block_solves=28).summary.equals(summary)
    capped = Sweep(**keys, realizations=8, precision_db=0.01, max_realizations=20)
    assert compute_here(capped, tmp_path / "a").summary["realizations"].tolist() == [20, 20]


def test_a_recording_gives_one_summary_in_any_format_order_and_scale(tmp_path):
    channels = np.load(next(DATA.rglob("sionna_cdl_b.npy")))
    np.save(tmp_path / "h.npy", channels)
    np.savez_compressed(tmp_path / "h.npz", H=channels.transpose(1, 2, 0) * 1e-6)
    scipy.io.savemat(tmp_path / "h.mat", {"H": channels.T[:, :, None]})
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file["H"] = channels.transpose(2, 0, 1).astype(complex) * 1e-6
    orders = {
        "h.npy": ["realization", "slot", "tone"],
        "h.npz": ["slot", "tone", "realization"],
        "h.mat": ["tone", "slot", "realization"],
        "h.h5": ["tone", "realization", "slot"],
    }
    files = [{"file": tmp_path / n, "axes": a, "sample_interval_ms": 5} for n, a in orders.items()]
    result = compute_here(Sweep(patterns=["mcc", "3gpp"], channel=files), tmp_path / "w")
    figures_db = result.summary[["nmse_db", "nmse_db_low", "nmse_db_high"]].to_numpy()
    assert np.ptp(figures_db.reshape(4, 2, 3), axis=0).max() < 0.01
    assert -8 < figures_db[0, 0] < -2
    assert set(result.summary["realizations"]) == {8}
    assert any("cannot tell its tone spacing" in note for note in result.notes)

    with pytest.raises(InputError, match="outside its training set"):
        compute_here(Sweep(channel=files[0], estimator="lmmse", realizations=8), tmp_path / "w")


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("shape", "Estimator 'Faulty' must return numbers of the shape"),
        ("nan", "Estimator 'Faulty' returned NaN"),
        ("gain", "KeyError: 'gain'"),
    ],
)
def test_a_fault_names_the_estimator_and_the_very_point(tmp_path, fault, message):
    sweep = Sweep(patterns="3gpp", estimator=Faulty(fault), snr_db=[0, 10, 20], realizations=2)
    with pytest.raises(MccRayError, match=message) as caught:
        compute_here(sweep, tmp_path, block_solves=1000)
    assert "pattern = 3gpp, snr_db = 10.0, k = 17" in str(caught.value)


def test_workers_load_no_heavy_library():
    script = (
        "import sys, mcc_ray.estimators.fista.solver, mcc_ray.cluster.tasks\n"
        "print([m for m in ('mlflow', 'ortools', 'matplotlib', 'pandas') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
