"""Settings that would mislead are honoured, or get a note."""

import re

import numpy as np
import pytest

from mcc_ray import InputError, Lmmse, Sweep, srs_pattern
from mcc_ray.cluster.jobs import plain
from mcc_ray.sweep.planning.plan import Plan
from tests.receivers import Subclass
from tests.support import compute_here

SMALL = {"patterns": "3gpp", "k": 4, "tones": 16, "window": 4, "realizations": 6}
WHITE = np.eye(1, 7 * 31, 7 * 31 // 2).reshape(1, 7, 31)


def test_a_covariance_of_the_users_is_kept_under_a_key_and_a_label_of_its_own(tmp_path):
    wrong = [Lmmse().with_covariance(WHITE * power) for power in (1e-9, 1)]
    sweep = Sweep(estimator=["lmmse", *wrong, Subclass().with_covariance(WHITE * 1e-9)], **SMALL)
    summary = compute_here(sweep, tmp_path).summary
    true_db, silent_db, white_db, subclass_db = summary["nmse_db"]
    # A white channel says nothing of the other three subbands, and a silent one nothing at all.
    assert true_db < -6 < white_db < -0.1
    assert [silent_db, subclass_db] == pytest.approx([0, 0], abs=1e-3)
    assert summary["estimator"].str.contains("covariance=").tolist() == [False, True, True, False]
    arrived = plain.decode(plain.encode(wrong[1], own := [], str), own)
    assert np.array_equal(arrived.covariance, wrong[1].covariance)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"channel": {"model": "CDL-B", "max_delay_ns": 1000, "max_doppler_hz": 90}}, "mislead"),
        ({"channel": {"model": "TDL-A", "min_delay_ns": 20}}, "values of min_delay_ns do not"),
        ({"phase_error_deg": [0, 1, 10]}, "0 as any phase"),
        ({"phase_error_deg": [180, 0], "timing_error_ns": 2}, "0 as any phase"),
    ],
)
def test_a_setting_that_an_estimator_takes_otherwise_gets_a_note(tmp_path, keys, words):
    def notes(estimator):
        return " ".join(Plan(Sweep(estimator=estimator, **SMALL, **keys), tmp_path).notes())

    assert words in notes(Lmmse(track_phase=True)) and words not in notes("sbl")


@pytest.mark.parametrize(
    ("entries", "ks"),
    [
        ([{"c_srs": 63, "b_srs": 1}, {"c_srs": 63, "b_srs": 2}], [17, 34]),
        ([{"subbands": [0, 2, 1]}, {"subbands": [0, 2, 1, 3]}], [3]),
    ],
)
def test_the_advice_for_patterns_of_several_lengths_works(tmp_path, entries, ks):
    with pytest.raises(InputError, match=r"Set k = \[.*the same name") as caught:
        Sweep(patterns=entries, k=ks)
    advised = re.search(r"Set k = (\[.*?\])", str(caught.value))[1]
    sweep = Sweep(patterns=[entry | {"name": "mine"} for entry in entries], k=advised)
    assert len(Plan(sweep, tmp_path).points) == 2


@pytest.mark.parametrize(
    ("entry", "k", "widths"),
    [
        ({"c_srs": 14, "b_srs": 1}, 13, "52 resource blocks, which are 18.7 MHz .* is 96.7 MHz"),
        (srs_pattern(19, 2, b_hop=1), 3, "36 resource blocks, which are 13 MHz .* is 97.9 MHz"),
    ],
)
def test_an_srs_entry_on_another_band_gets_advice_that_works(tmp_path, entry, k, widths):
    def notes(**band):
        return " ".join(Plan(Sweep(patterns=[entry], k=k, **band), tmp_path).notes())

    tones = int(re.search(rf"{widths}.* tones = (\d+) and tone_spacing_khz = 240", notes())[1])
    assert "MHz" not in notes(tones=tones) + notes(tones=2 * tones, tone_spacing_khz=60)
    assert "MHz" in notes(tones=tones, tone_spacing_khz=100)
