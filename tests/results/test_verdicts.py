"""A verdict states only what was checked."""

import numpy as np
import pytest

from mcc_ray import compare
from mcc_ray.cli.result_output import echo_ranking
from mcc_ray.results.intervals import intervals_of, verdicts_of
from mcc_ray.simulation.metrics import NMSE, SGCS
from tests.synthetic import make_result


def with_figures(workspace, **figures_db):
    """Return a result whose patterns have these (realization,) figures under every shift."""
    count = len(next(iter(figures_db.values())))
    result = make_result(workspace, patterns=list(figures_db), realizations=count)
    for point, figures in zip(result.record.points, figures_db.values(), strict=True):
        result.nmse(point)[:] = 10 ** (np.asarray(figures)[:, None] / 10)
    return result


@pytest.mark.parametrize("count", [1, 5])
def test_too_few_realizations_are_no_tie(tmp_path, count, capsys):
    result = with_figures(tmp_path, a=[-15] * count, b=[-3] * count)
    assert result.verdict[0].startswith("There are too few realizations to rank a and b:")
    assert set(result.ranking["verdict"]) == set(result.differences["verdict"]) == {"unranked"}
    assert result.ranking["recovered"].all() and set(result.ranking["tied_with"]) == {""}
    other = make_result(tmp_path, "other", patterns=["a", "b"], realizations=count)
    assert set(compare(result, other).differences["verdict"]) == {"unranked"}
    echo_ranking(result, None)
    assert capsys.readouterr().out.count("too few to rank") == 2


def test_six_realizations_rank_and_tie(tmp_path):
    result = with_figures(tmp_path, a=[-15] * 6, b=[-15] * 6, c=[-3] * 6)
    assert result.verdict[0] == "a and b are tied for best."
    assert result.ranking[["rank", "verdict", "tied_with"]].to_numpy().tolist() == [
        [1, "tied", "b"],
        [1, "tied", "a"],
        [3, "worse", ""],
    ]


def test_a_leader_that_is_tied_with_a_beaten_pattern_is_not_called_best(tmp_path):
    # Each pair is compared on what it shares, and the first does badly on the third's few.
    first = [-9] * 6 + [-20] * 34
    result = with_figures(tmp_path, first=first, second=[-10] * 40, third=[-9] * 40)
    result.record.points[2].realizations = 6
    assert result.ranking["rank"].tolist() == [1, 2, 2]
    assert result.verdict[0] == "first and third are tied for best."


def test_only_an_interval_that_leaves_out_zero_decides():
    differences = np.array([[-1, -2, -0.1], [1, 0.1, 2], [-1, -2, 0.1], [1, -0.1, 2], [0, 0, 0]])
    ties = ["tied"] * 3
    assert verdicts_of(NMSE, differences).tolist() == ["better", "worse", *ties]
    assert verdicts_of(SGCS, differences).tolist() == ["worse", "better", *ties]


@pytest.mark.parametrize(("best_db", "is_recovered"), [(-0.9, False), (-1.1, True)])
def test_recovering_takes_one_decibel(tmp_path, best_db, is_recovered):
    result = with_figures(tmp_path, a=[3] * 6, b=[best_db] * 6)
    assert result.summary["recovered"].tolist() == [is_recovered] * 2
    assert ("b is best." in result.verdict) == is_recovered != bool(result.failures)


@pytest.mark.parametrize(
    ("axes", "cause"),
    [
        ({"snr_db": [0.0]}, "This sweep does not show why."),
        ({"snr_db": [0.0, 30.0]}, "changing only the SNR would be enough."),
        ({"snr_db": [0.0, 0.5], "speed_kmh": [90.0]}, "This sweep does not show why."),
        ({"snr_db": [0.0, 30.0], "window": [10, 60]}, "only the SNR or only the window would"),
    ],
)
def test_a_cause_is_named_only_if_the_sweep_has_shown_it(tmp_path, axes, cause):
    (sentence,) = make_result(tmp_path, **axes).failures
    assert cause in sentence and "noise" not in sentence


def test_a_widened_interval_of_sgcs_stays_within_its_bounds():
    (found,) = intervals_of(SGCS, np.linspace(0.05, 0.99, 40)[None], [40])
    assert found[1:].tolist() == [0, 1]


def test_both_directions_of_a_pair_agree_on_what_it_shares(tmp_path):
    noise = np.random.default_rng(1).normal(size=(2, 30))
    result = with_figures(tmp_path, a=noise[0] - 10, b=noise[1] - 9.9)
    result.record.points[1].realizations = 20
    forth, back = result.differences.filter(regex="difference|realizations").to_numpy()
    assert forth[0] == back[0] == 20 and forth[2] < forth[1] < forth[3]
    assert back[1:].tolist() == (-forth[[1, 3, 2]]).tolist()


def test_a_claim_names_no_setting_at_which_it_does_not_hold(tmp_path):
    result = make_result(tmp_path, snr_db=[20.0, 30.0], window=[10, 20])
    result.nmse(result.record.points[1])[:] /= 10
    assert result.verdict == [
        "3gpp is best for SNR 20 dB and window 10 slots.",
        "mcc is first or joint first in 3 of 4 settings, and alone in 3.",
        "3gpp is first or joint first in 1 of 4 settings, and alone in 1.",
    ]


def test_a_failure_quotes_the_figure_that_came_nearest(tmp_path):
    result = make_result(tmp_path, snr_db=[-5.0, 0.0])
    assert f"lowest NMSE is {result.summary['nmse_db'].min():.2f} dB" in result.failures[0]


def test_sweeps_with_other_draws_are_compared_on_all_their_realizations(tmp_path):
    old, new = (make_result(tmp_path, str(n), seed=n, realizations=n) for n in (10, 40))
    row = compare(old, new).differences.iloc[0]
    figures = [result.summary["nmse_db"][0] for result in (new, old)]
    assert not row["paired"] and row["difference_db"] == pytest.approx(figures[0] - figures[1])
