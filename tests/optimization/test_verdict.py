"""When a found pattern wins, and what the race remembers."""

import numpy as np
import pytest

from mcc_ray.optimization.verdict import judge
from tests.results.test_verdicts import with_figures
from tests.synthetic import make_result

SCATTER = np.random.default_rng(0).normal(size=(2, 40))
SCATTER -= np.median(SCATTER, axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("others_db", "wins"),
    [
        ([SCATTER[0] - 9], True),
        ([SCATTER[1] - 9.95], False),
        ([SCATTER[0] - 9, SCATTER[1] - 9.95], False),
    ],
    ids=["clear", "ahead but not clearly", "clear of only one"],
)
def test_a_win_needs_a_clear_gain_over_every_pattern(tmp_path, others_db, wins):
    others = {f"other {number}": figures for number, figures in enumerate(others_db)}
    verdict = judge(with_figures(tmp_path, found=SCATTER[0] - 10, **others), "found", k=4)
    assert all(gain.value > 0 for gain in verdict.gains)
    assert verdict.wins == wins == ("clearly beats every" in str(verdict))
    assert (verdict.recommended.name == "found") == wins
    assert (f"Use {verdict.recommended.name}." in str(verdict)) != wins


def test_pieces_of_one_recording_do_not_count_as_independent(tmp_path):
    drift = np.linspace(-3, 3, 200)
    result = with_figures(tmp_path, found=drift - 11, other=np.full(200, -10))
    assert judge(result, "found", k=4).wins
    for point in result.record.points:
        point.series = [200]
    assert not judge(result, "found", k=4).wins


def test_no_win_where_nothing_is_recovered(tmp_path):
    verdict = judge(with_figures(tmp_path, found=[-0.5] * 8, other=[2] * 8), "found", k=4)
    assert verdict.gains[0].low > 0 and not verdict.wins and verdict.recommended.name == "other"
    assert "no fair pattern recovers the channel" in str(verdict)


def test_a_gain_where_nothing_is_recovered_does_not_make_up_for_a_loss_elsewhere(tmp_path):
    result = make_result(tmp_path, patterns=["other", "found"], snr_db=[-10.0, 30.0])
    result.nmse(result.record.points[0])[:] *= 10
    verdict = judge(result, "found", k=4)
    assert not verdict.wins and verdict.gains[0].value == pytest.approx(-1)
    assert (verdict.settings, verdict.unrecovered) == (1, 1) and "left out" in str(verdict)
