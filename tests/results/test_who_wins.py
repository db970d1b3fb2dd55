"""Who wins over several settings: the tally, the gains, and how leads change between sweeps."""

from dataclasses import replace

import numpy as np
import pytest

from mcc_ray import InputError, Pattern, Sweep, Tdl, baseline, compare, dry_run, plot
from mcc_ray.results.gains import gains_over
from mcc_ray.results.result import Result
from tests.support import compute_here
from tests.synthetic import make_result

PATTERNS = ("mcc", "3gpp", "chirp")


def with_levels(folder, levels_db, name="demo", noise_db=0.0, **options):
    """Return a sweep over windows in which pattern p at window w is `levels_db[w][p]` worse."""
    windows = list(range(1, len(levels_db) + 1))
    record = make_result(folder, name, patterns=PATTERNS, window=windows, **options).record
    rng, samples = np.random.default_rng(options.get("seed", 0)), {}
    common_db = rng.normal(-20, 1, (record.points[0].realizations, 1))
    for point in record.points:
        level_db = levels_db[point.settings["window"] - 1][
            PATTERNS.index(point.settings["pattern"])
        ]
        own_db = common_db + level_db + noise_db * rng.normal(size=common_db.shape)
        samples[point.key] = np.tile(10 ** (own_db / 10), 4)
    return Result(record, {"nmse": samples})


@pytest.mark.parametrize(
    ("levels_db", "winner"),
    [
        ([(0, 1, 2), (0, 0, 2)], "mcc"),
        ([(0, 1, 0), (0, 0, 0)], "mcc and chirp, jointly"),
        ([(0, 0, 0), (1, 1, 1)], "a tie of all 3"),
        ([(0, 1, 2), (1, 0, 2)], "depends on the setting"),
        ([(30, 31, 32)], "not ranked"),
    ],
)
def test_the_winner_is_first_everywhere(tmp_path, levels_db, winner):
    assert with_levels(tmp_path, levels_db).winner == winner


def test_one_clear_setting_among_noisy_ones_makes_no_plain_winner(tmp_path):
    exact = with_levels(tmp_path, [(0, 0.01, 9), (0, 0, 9)])
    samples = {p.key: exact.nmse(p) for p in exact.record.points}
    samples[exact.record.points[4].key] *= np.tile([[0.5], [2]], (8, 1))
    assert Result(exact.record, {"nmse": samples}).winner == "mcc, but 3gpp may be as good"


def test_the_verdict_keeps_the_only_outright_win_among_many_settings(tmp_path):
    ties = [(0, 0, 1), (0, 1, 0), (1, 0, 0), (0, 0, 0), (1, 0, 1)]
    result = with_levels(tmp_path, [*ties * 3, (1, 1, 0), (1, 1, 0), (0, 1, 1)])
    assert result.verdict[:3] == [
        "3gpp is first or joint first in 12 of 18 settings, and alone in 3.",
        "chirp is first or joint first in 11 of 18 settings, and alone in 2.",
        "mcc is first or joint first in 10 of 18 settings, and alone in 1.",
    ]
    tally = result.tally.set_index("competitor")
    assert tally["behind_db"].tolist() == pytest.approx([0, 1 / 18, 2 / 18])
    assert tally.loc["mcc", "nmse_db"] == pytest.approx(
        result.summary.query("pattern == 'mcc'")["nmse_db"].mean()
    )


def test_an_average_over_recordings_allows_for_the_longest_of_them(tmp_path):
    def width_db(*series):
        result = with_levels(tmp_path, [(0, 3, 9)] * 2, realizations=48)
        for point in result.record.points:
            point.series = series[point.settings["window"] - 1]
            if point.settings["pattern"] == "3gpp":  # A slow drift.
                result.nmse(point)[:] *= np.logspace(-0.1, 0.1, 48)[:, None]
        second = result.tally.iloc[1]
        return second["behind_db_high"] - second["behind_db_low"]

    long, short = (48,), (2,) * 24
    assert width_db(long, short) == width_db(long, long) > width_db(short, short)


def test_gains_are_positive_where_better_and_are_drawn(tmp_path):
    result = with_levels(tmp_path, [(0, 1, 3), (0, 2, 2)])
    gains = gains_over(result, "3gpp")
    assert gains["gain"].tolist() == pytest.approx([1, 0, -2, 2, 0, 0])
    assert gains["verdict"].tolist() == ["better", "tied", "worse", "better", "tied", "tied"]
    (axes,) = plot(result, versus="3gpp").axes
    drawn = {line.get_label(): line.get_ydata() for line in axes.lines}
    assert drawn["mcc"] == pytest.approx([1, 2]) and "Gain in NMSE" in axes.get_ylabel()
    sgcs = make_result(tmp_path, "sgcs", metric="sgcs", antennas=16)
    assert gains_over(sgcs, "3gpp")["gain"].iloc[0] > 0
    with pytest.raises(InputError, match=r"versus: .*Did you mean '3gpp'"):
        plot(result, versus="3GPP2")


def test_a_comparison_tells_how_the_lead_changes(tmp_path):
    walk = with_levels(tmp_path, [(0, 2.4, 1), (0, 1, 1)], "walk")
    cycle = with_levels(tmp_path, [(5, 5, 5), (5, 6, 6)], "cycle", speed_kmh=15.0)
    compared = compare(walk, cycle)
    assert compared.winners == {"walk": "mcc", "cycle": "mcc"}
    leads = compared.leads.query("leader == 'mcc' and rival == '3gpp'")
    assert leads["change_db"].tolist() == pytest.approx([-2.4, 0])
    assert leads["verdict"].tolist() == ["tied", "better"]
    told = "mcc's lead of 2.40 dB over 3gpp at window 1 slots in walk becomes a tie in cycle."
    assert told in repr(compared)


def test_the_interval_of_a_change_holds_the_truth_also_for_independent_sweeps(tmp_path):
    first = with_levels(tmp_path, [(0, 2, 9)], "a", realizations=40)
    second = with_levels(tmp_path, [(0, 1, 9)], "b", realizations=40, seed=1)
    rng, held = np.random.default_rng(0), 0

    def noisy(result):
        points = result.record.points
        samples = {p.key: result.nmse(p) * 10 ** rng.normal(0, 0.1, (40, 1)) for p in points}
        return Result(result.record, {"nmse": samples})

    for _ in range(60):
        row = compare(noisy(first), noisy(second)).leads.iloc[0]
        held += row["change_db_low"] <= -1 <= row["change_db_high"]
        assert row["change_db_high"] - row["change_db_low"] < 3
    assert held >= 54


def test_one_pattern_under_two_names_is_said_to_be_one(tmp_path):
    standard = baseline("3gpp", 6).subbands
    patterns = ["3gpp", Pattern("mine", np.roll(standard, 2)), "chirp"]
    result = compute_here(
        Sweep(patterns=patterns, k=6, tones=12, estimator="hold", realizations=6), tmp_path
    )
    assert any(line.startswith("3gpp and mine are one pattern at k = 6") for line in result.verdict)


CELL = Sweep(
    patterns="3gpp",
    k=2,
    tones=4,
    estimator="lmmse",
    metric="efficiency",
    antennas=2,
    realizations=6,
)


@pytest.mark.parametrize(
    ("keys", "idle", "contests"),
    [
        ({"channel": ["CDL-A", "CDL-B", "TDL-D"], "azimuth_deg": [0, 30]}, "TDL-D", 2),
        ({"panel": ["line", "1x4x2"], "antennas": [2, 4]}, "panel 1x4x2", 2),
        ({"channel": ["CDL-A", Tdl("A")], "speed_kmh": [1, 3], "azimuth_deg": [0, 9]}, "TDL-A", 4),
    ],
)
def test_a_competitor_without_an_axis_meets_the_others_at_each_value(
    tmp_path, keys, idle, contests
):
    result = compute_here(replace(CELL, **keys, rank_by=next(iter(keys))), tmp_path)
    table = result.standings.assign(entrant=result.entrants(result.standings))
    assert table["entrant"].value_counts().eq(contests).all()
    assert table.groupby("contest")["entrant"].nunique().eq(table["entrant"].nunique()).all()
    for _, rows in table.groupby("contest"):
        best = rows[rows["verdict"] == "best"]
        assert best["efficiency"].tolist() in ([], [rows["efficiency"].max()])
    assert any(f"do not apply to {idle}" in note for note in result.notes)


def test_an_unfinished_competitor_does_not_stand_in_for_its_missing_points(tmp_path):
    whole = make_result(tmp_path, snr_db=[0.0, 30.0])
    samples = {point.key: whole.nmse(point) for point in whole.record.points[:3]}
    ranking = Result.so_far(whole.record, {"nmse": samples}).ranking
    assert ranking.query("snr_db == 30")["why_unranked"].tolist() == ["no rival"]


def test_a_lone_pattern_is_unranked_and_its_efficiency_is_not_negative(tmp_path):
    result = compute_here(replace(CELL, realizations=1), tmp_path)
    assert result.ranking["verdict"].tolist() == ["unranked"]
    assert result.summary["efficiency_low"].tolist() == [0]
    sgcs = compute_here(replace(CELL, realizations=1, metric="sgcs"), tmp_path).summary
    assert sgcs[["sgcs_low", "sgcs_high"]].to_numpy().tolist() == [[0, 1]]


@pytest.mark.parametrize("keys", [{"downlink_snr_db": [0, 10]}, {"precoder_tones": [1, 2]}])
def test_points_that_share_their_solves_have_reused_none(tmp_path, keys):
    first, again = (compute_here(replace(CELL, **keys), tmp_path) for _ in range(2))
    assert (first.computed, first.reused) == (again.reused, again.computed) == (12, 0)


def test_what_cannot_be_ranked_is_refused(tmp_path):
    with pytest.raises(InputError, match="rank_by: shifts cannot compete"):
        Sweep(shifts=[1, 2, 0], rank_by=["pattern", "shifts"])
    many = Sweep(patterns="3gpp", snr_db="0:0.01:20", rank_by="snr_db")
    with pytest.raises(InputError, match="2,001 values of snr_db would compete"):
        dry_run(many, tmp_path)


HOLD = Sweep(patterns=["mcc", "3gpp"], k=8, tones=16, estimator="lmmse", realizations=8)


@pytest.mark.parametrize(("shifts", "label"), [(1, "at 1 random shift"), (3, "worst of 3 random")])
def test_a_figure_of_some_shifts_is_labelled_so_and_gets_no_verdict(tmp_path, shifts, label):
    whole = compute_here(HOLD, tmp_path)
    some = compute_here(replace(HOLD, name="some", shifts=shifts), tmp_path)
    assert label in plot(some, title="mine").axes[0].get_xlabel()
    assert "worst-quarter" in plot(whole).axes[0].get_xlabel()
    assert any("must not be compared" in note for note in some.notes)
    compared = compare(whole, some)
    assert set(compared.differences["verdict"]) == {"unranked"} and compared.leads.empty
    assert f"across shifts: {shifts} against all" in repr(compared)
    assert "different statistics" in repr(compared)


def test_a_comparison_says_what_it_cuts_and_calls_recovered_what_the_sweeps_do(tmp_path):
    # Only the best pattern recovers the channel, which is enough for its whole contest.
    longer = with_levels(tmp_path, [(15, 25, 25)], "longer", realizations=32)
    shorter = with_levels(tmp_path, [(15, 25, 25)], "shorter", realizations=24)
    compared = compare(longer, shorter)
    assert longer.summary["recovered"].all() and compared.differences["recovered"].all()
    assert any("on the 24 that both have" in note for note in compared.notes)


def test_a_comparison_names_the_gain_of_the_comb(tmp_path):
    keys = {"estimator": "hold", "power": "total", "realizations": 6}
    srs = Sweep(name="srs", srs={"c_srs": 2, "b_srs": 1, "comb": 8, "period_ms": 10}, **keys)
    plain = Sweep(patterns="3gpp", k=3, tones=18, **keys)
    compared = compare(compute_here(plain, tmp_path), compute_here(srs, tmp_path))
    assert any("their comb, 9 dB" in note for note in compared.notes)
    wider = replace(srs, name="wider", srs=replace(srs.srs[0], c_srs=6))
    compared = compare(compute_here(srs, tmp_path), compute_here(wider, tmp_path))
    assert any("terminals differ in power" in note for note in compared.notes)
