"""What enters the search for an SRS configuration, and what is pruned, left out or refused."""

import re
from dataclasses import replace

import pytest

from mcc_ray import (
    InputError,
    Network,
    Srs,
    configure,
    optimize,
)
from mcc_ray.optimization.srs.allowance import Allowance
from mcc_ray.optimization.srs.cell import Cell
from mcc_ray.optimization.srs.problem import SrsProblem
from mcc_ray.optimization.srs.pruning import pruned
from tests.optimization.srs_cases import ALLOWANCE, CITY, SWEEP


def test_the_rules_that_prune():
    def kept(cell, window_ms):
        allowed = [srs for srs in Allowance.of(273).offered() if not cell.misfit(srs)]
        return pruned(allowed, cell, lambda srs: window_ms)

    crowd = kept(Cell(connected=64), 80)
    # The whole band at comb 8 has 16 places a frame, so 64 users take half of them at 20 ms.
    whole = [srs.period_ms for srs in crowd if (srs.k, srs.comb, srs.repetition) == (1, 8, 1)]
    assert whole == [2.5, 5, 10, 20]
    assert max(srs.k * srs.period_ms for srs in crowd) == 170
    assert max(srs.k for srs in kept(Cell(connected=64), 240)) == 272
    assert {srs.period_ms for srs in kept(Cell(), 80)} == {2.5}
    # Comb 8 has room for 4,096 at a cycle of 1,280 ms, and Release 15 at twice that.
    assert any(srs.release == 15 and srs.k == 1 for srs in kept(Cell(connected=4096), 80))


def test_what_cannot_be_simulated_is_left_out_with_a_note(tmp_path):
    problem = SrsProblem(replace(SWEEP, history_ms=6000), tmp_path, ALLOWANCE)
    assert {srs.period_ms for srs in problem.candidates.values()} == {20}
    assert "history_ms: 6000 holds 1,200 soundings" in problem.notes[0]


@pytest.mark.parametrize("keys", [{"c_srs": 63}, {"c_srs": 4, "subcarrier_spacing_khz": 15}])
def test_a_configuration_that_does_not_fit_the_carrier_is_no_rival(tmp_path, keys):
    own = Srs(**keys, b_srs=1, comb=8, period_ms=10, name="own")
    problem = SrsProblem(replace(SWEEP, srs=own), tmp_path, ALLOWANCE)
    assert problem.notes == ["srs: own does not fit this carrier, and is left out."]
    assert own not in problem.judged(list(problem.candidates)[:1]).srs


def test_a_configuration_without_room_for_the_connected_is_no_rival(tmp_path):
    crowd = replace(CITY, connected=[20, 1600])
    problem = SrsProblem(crowd, tmp_path, Allowance.of(8, periods_ms=[40, 80]))
    assert re.match("srs: today is left out. .* at most 1,536", "".join(problem.notes))
    assert min(problem.cell.places(srs).most_users for srs in problem.allowed) >= 1600


def test_settings_that_are_not_used_or_not_fair_are_named(tmp_path):
    assert SrsProblem(SWEEP, tmp_path, ALLOWANCE).notes == []
    notes = SrsProblem(replace(SWEEP, k=8, history_ms=0), tmp_path, ALLOWANCE).notes
    assert notes[0].startswith("k is not used") and "Set history_ms" in notes[1]


def test_two_settings_may_be_the_same_for_only_some_periods(tmp_path):
    problem = SrsProblem(replace(SWEEP, history_ms=[40, 50]), tmp_path, ALLOWANCE)
    windows = {
        tuple(sorted(problem.entry(entrant, place)[0].group.settings["window"] for place in (0, 1)))
        for entrant in problem.candidates
    }
    assert windows == {(8, 10), (2, 2)}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"max_pilots_per_s": 1}, "The least that would do is 4.6875, for"),
        ({"max_pilots_per_s": 100, "periods_ms": "5 10"}, "The least that would do is 600, for"),
        ({"periods_ms": [3]}, "periods_ms: 3 is not allowed"),
        ({"resource_blocks": 3}, "resource_blocks: must be at least 4"),
        ({"resource_blocks": 3276}, "resource_blocks: must be at most 275"),
        ({"subcarrier_spacing_khz": 240}, "subcarrier_spacing_khz: 240 is not allowed"),
        ({"sweep": replace(SWEEP, realizations=5)}, "a verdict needs at least 6"),
        ({"sweep": replace(SWEEP, users=3)}, "users: 3 cannot be served"),
        ({"max_pilots_per_s": None}, "max_pilots_per_s: a sounding needs a budget"),
        ({"release": 14}, "release: must be at least 15"),
        ({"release": 16, "combs": 8}, "release: Release 16 does not have a comb of 8"),
        ({"combs": "2,3"}, "combs: 3 is not allowed"),
        ({"hopping": "no"}, "hopping: must be true or false"),
        ({"sweep": CITY, "periods_ms": 16}, "period_ms: connected users sound in the S slots"),
        ({"sweep": replace(CITY, connected=4000), "periods_ms": 5}, "holds at most 768"),
        ({"sweep": replace(CITY, connected=1)}, "connected: 1 is fewer than the 2 users"),
        ({"sweep": replace(CITY, tdd=["DSU 10:2:2", "DDDSU 10:2:2"])}, "tdd: users get their"),
        ({"sweep": replace(CITY, channel=Network(alpha=0.75))}, "alpha: RRC can signal"),
        ({"sweep": replace(CITY, channel=["UMa", Network(alpha=1)])}, "differ in p0_dbm or alpha"),
        ({"sweep": "network"}, "is no Sweep"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, keys, message):
    given = {"sweep": SWEEP, "resource_blocks": 16, "max_pilots_per_s": 1200} | keys
    with pytest.raises(InputError, match=re.escape(message)):
        configure(workspace=tmp_path / "w", **given)
    assert not (tmp_path / "w").exists()


def test_optimize_leaves_configurations_to_configure(tmp_path):
    with pytest.raises(InputError, match="Use configure"):
        optimize(replace(SWEEP, srs=ALLOWANCE.offered()[0]), tmp_path)
