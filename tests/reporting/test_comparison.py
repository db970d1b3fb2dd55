import numpy as np
import pandas as pd
import pytest
from scipy.stats import spearmanr

from mcc_ray import Sweep, compare
from mcc_ray.common.errors import InputError
from tests.support import compute_here
from tests.synthetic import AWKWARD, make_result


def test_shared_draws_pair_over_the_realizations_both_have(tmp_path):
    make_result(tmp_path, "old", snr_db=[0.0, 10.0, 20.0], realizations=40)
    make_result(tmp_path, "new", snr_db=[10.0, 20.0, 30.0], offset_db=-0.05)
    compared = compare("old", "new", workspace=tmp_path)
    table = compared.differences
    assert list(compared.settings.index) == ["snr_db", "realizations"]
    assert table["snr_db"].tolist() == [10, 10, 20, 20]
    assert table["paired"].all() and set(table["realizations"]) == {16}
    assert set(table["verdict"]) == {"better"}
    np.testing.assert_allclose(table.filter(like="difference_db"), -0.05)
    np.testing.assert_allclose(table["nmse_db"] - table["versus_nmse_db"], -0.05)
    assert "computed differently" in compared.notes[0]
    assert "new versus old: better at 4, worse at 0, tied at 0" in repr(compared)


@pytest.mark.parametrize(
    ("change", "paired"),
    [
        ({"delay_spread_ns": 33}, True),
        ({"speed_kmh": 3.3}, True),
        ({"phase_error_deg": 2}, True),
        ({"seed": 1}, False),
        ({"channel": "TDL-A"}, False),
    ],
)
def test_points_match_across_a_fixed_setting_and_pair_where_draws_do(tmp_path, change, paired):
    keys = {"patterns": ["3gpp", "random"], "k": 5, "tones": 40, "snr_db": [20, 30]}
    keys |= {"estimator": "hold", "interval_ms": 2, "realizations": 60}
    old = compute_here(Sweep(name="old", **keys), tmp_path)
    new = compute_here(Sweep(name="new", **keys | change), tmp_path)
    compared = compare(old, new)
    table = compared.differences
    ((name, value),) = change.items()
    assert set(table[name]) == {value} and set(table[f"versus_{name}"]) == set(old.summary[name])
    # Whether the draws are shared shows in the samples themselves.
    correlation = spearmanr(old.samples["nmse"], new.samples["nmse"]).statistic
    assert set(table["paired"]) == {paired} == {correlation > 0.8}
    expected = new.summary["nmse_db"] - old.summary["nmse_db"]
    np.testing.assert_allclose(table["difference_db"], expected)
    width = (table["difference_db_high"] - table["difference_db_low"]).mean()
    alone = (old.summary["nmse_db_high"] - old.summary["nmse_db_low"]).mean()
    assert (width < 0.6 * alone) == paired
    assert f"across {name}" in compared.notes[0]
    if name == "seed":
        (axes,) = compared.plot().axes
        assert len({(line.get_color(), line.get_linestyle()) for line in axes.lines}) == 4


def test_a_difference_between_two_failures_is_no_gain(tmp_path):
    snrs = [-10.0, 30.0]
    old = make_result(tmp_path, "old", snr_db=snrs, offset_db=5)
    compared = compare(old, make_result(tmp_path, "new", snr_db=snrs))
    assert compared.differences["recovered"].tolist() == [False, False, True, True]
    assert "better at 2, worse at 0, tied at 0, neither recovers the channel at 2" in repr(compared)


def test_sweeps_along_different_axes_meet_where_they_cross(tmp_path):
    snr = make_result(tmp_path, "snr", snr_db=[0.0, 10.0, 30.0])
    window = make_result(tmp_path, "window", window=[4, 10])
    table = compare(snr, window).differences
    assert table[["snr_db", "window", "difference_db"]].to_numpy().tolist() == [[30, 10, 0]] * 2
    assert len(compare(snr, window).plot().axes) == 1


def test_one_fixed_value_is_set_against_each_of_the_others(tmp_path):
    several = make_result(tmp_path, "several", window=[4, 6])
    table = compare(several, make_result(tmp_path, "one", window=10)).differences
    np.testing.assert_allclose(table["difference_db"], (table["versus_window"] - 10) / 10)
    assert len(table) == 4


def test_three_sweeps_give_every_pair_and_say_when_nothing_is_common(tmp_path):
    snrs = {"a": [20.0, 25.0], "b": [25.0, 30.0], "c": [30.0, 35.0]}
    results = [make_result(tmp_path, name, snr_db=values) for name, values in snrs.items()]
    compared = compare(*results)
    pairs = compared.differences[["sweep", "versus", "snr_db"]].drop_duplicates()
    assert pairs.to_numpy().tolist() == [["b", "a", 25], ["c", "b", 30]]
    assert compared.notes == ["c and a have no common point: they share no value of snr_db."]
    apart = compare(results[0], results[2])
    assert "no common point" in repr(apart) and "no common point" in apart._repr_html_()
    for suffix in ("csv", "parquet", "mat"):
        assert apart.save(tmp_path / f"empty.{suffix}").exists()


def test_versions_of_one_name_and_a_changed_pattern(tmp_path):
    old = make_result(tmp_path, patterns=["mine"], subbands=[0, 1, 2, 3])
    new = make_result(tmp_path, patterns=["mine"], subbands=[0, 2, 1, 3])
    compared = compare(old.reference, "demo", workspace=tmp_path)
    assert compared.settings.to_dict() == {
        old.reference: {"subbands of mine, k = 4": "0, 1, 2, 3"},
        new.reference: {"subbands of mine, k = 4": "0, 2, 1, 3"},
    }
    assert compared.notes == ["Pattern mine at k = 4 has different subbands in these sweeps."]
    with pytest.raises(InputError, match=f"twice.*{old.reference}, {new.reference}"):
        compare("demo", "demo", workspace=tmp_path)
    with pytest.raises(InputError, match="two sweeps"):
        compare(old)


def test_saved_files_keep_names_as_text(tmp_path):
    results = [make_result(tmp_path, name, patterns=AWKWARD[:2]) for name in AWKWARD[:2]]
    compared = compare(*results)
    page = compared.save(tmp_path / "out.html").read_text("utf-8")
    assert "<script" not in page and "&lt;script&gt;alert(1)" in page
    assert set(pd.read_csv(compared.save(tmp_path / "out.csv"))["sweep"]) == {"'=1+1"}
    assert compared.save(tmp_path / "out.pdf").read_bytes().startswith(b"%PDF")
