"""Whole sweeps against an independent NumPy implementation of the errors and of phase tracking.

Its figures are for CDL-B at 5 ms, from 400 realizations with one antenna and 64 with 16. These
tests use fewer, so their margins are wider than the agreement of full-size runs.
"""

import pytest

from mcc_ray import Sweep
from tests.support import compute_here

# (phase_error_deg, timing_error_ns): the NMSE of mcc in dB, with fista and with lmmse.
ONE_ANTENNA = {
    (0, 0): (-7.7, -15.0),
    (20, 0): (-4.9, -5.2),
    (0, 5): (-1.2, 1.0),
    (180, 0): (4.6, 8.2),
}


def figures(workspace, errors, tracked, names=("fista", "lmmse"), **settings):
    sweep = Sweep(
        name="radio",
        patterns="mcc",
        interval_ms=5,
        estimator=[{"name": name, "track_phase": tracked} for name in names],
        phase_error_deg=errors[0],
        timing_error_ns=errors[1],
        **settings,
    )
    return compute_here(sweep, workspace).summary.sort_values("estimator")


@pytest.mark.parametrize("errors", ONE_ANTENNA)
def test_errors_cost_what_the_reference_found(tmp_path, errors):
    found = figures(tmp_path, errors, False, realizations=80)
    assert found.nmse_db.tolist() == pytest.approx(ONE_ANTENNA[errors], abs=1)


def test_tracking_one_antenna_matches_or_beats_the_reference(tmp_path):
    fista_db, lmmse_db = figures(tmp_path, (180, 0), True, realizations=40).nmse_db
    assert fista_db < -0.7
    assert lmmse_db == pytest.approx(-10.4, abs=1)


def test_tracking_timing_with_an_array_beats_the_reference_by_far(tmp_path):
    options = {"antennas": 16, "realizations": 4, "metric": "sgcs"}
    untracked = figures(tmp_path, (180, 5), False, **options)
    assert untracked.sgcs.tolist() == pytest.approx([0.575, 0.500], abs=0.1)
    found = figures(tmp_path, (180, 5), True, **options)
    # The reference tracked no timing, and reached -2.0 and -2.3 dB.
    assert (found.nmse_db < [-6, -11]).all()
    assert (found.sgcs > [0.920, 0.977]).all()


def test_tracking_an_ideal_radio_costs_lmmse_a_little(tmp_path):
    options = {"names": ["lmmse"], "antennas": 16, "realizations": 12}
    ideal, tracked = (
        figures(tmp_path, (0, 0), on, **options).nmse_db.item() for on in (False, True)
    )
    # The link states no size, so the tracker allows for any phase and must lose something.
    assert 0.05 < tracked - ideal < 0.5
