"""What each user is told: it encodes, it is what was simulated, and nobody collides."""

import itertools
import json
from collections import defaultdict

import pytest

from mcc_ray import InputError, Srs
from mcc_ray.nr.allocation import ANY_SLOT, Allocation
from mcc_ray.nr.frame import Frame
from mcc_ray.nr.rrc import power_fields, srs_config
from mcc_ray.nr.scripts import srsran_settings
from tests.nr.standard import seeded_cells, transmissions

DDDSU = Frame.of("DDDSU 10:2:2")


def over_the_air(config):
    """Return a whole SRS-Config after its way through JSON and the packed encoding."""
    from pycrate_asn1dir.RRCNR import NR_RRC_Definitions  # It takes a second to import.

    message = NR_RRC_Definitions.SRS_Config
    message.from_jer(json.dumps(config))
    message.from_uper(message.to_uper())
    return message.get_val()


@pytest.fixture(scope="module")
def cells():
    """Each of 200 cells, with what its users send in a cycle, by their decoded fields alone."""
    found = []
    for cell in seeded_cells(200, most_users=34):
        told = (srs_config(cell.resource(user), -80, 0.8) for user in range(cell.places.connected))
        resources = (over_the_air(each)["srs-ResourceToAddModList"][0] for each in told)
        slots = cell.srs.k * cell.srs.period_slots
        found.append((cell, [transmissions(resource, slots) for resource in resources]))
    return found


def test_the_cells_are_of_every_kind(cells):
    kinds = {(c.srs.comb, c.srs.p_f, c.places.cyclic_shifts > 1) for c, _ in cells}
    assert kinds >= set(itertools.product([2, 4], [1, 2, 4], [False, True]))
    assert kinds >= {(8, 1, True), (8, 2, False), (8, 4, False)}
    assert {c.places.cyclic_shifts for c, _ in cells} >= {1, 2, 3, 4, 6, 8}


def test_the_decoded_fields_give_what_is_simulated(cells):
    for cell, users in cells:
        srs, places, orders = cell.srs, cell.places, cell.srs.orders
        width = 12 * srs.resource_blocks // srs.k
        bottom = 12 * srs.start_resource_block(0) - width * srs.subbands[0]
        for user, sent in enumerate(users):
            place = places.place_of(user)
            firsts = bottom + width * orders[places.hop_position(place)] + places.comb_offset(place)
            expected = [range(first, first + width, srs.comb) for first in firsts]
            assert [each.subcarriers for each in sent[:: srs.repetition]] == expected
            assert sent[0].turn == pytest.approx(places.shift_of(user) / places.cyclic_shifts)


def test_no_two_users_meet_but_those_of_a_place_and_they_always_do(cells):
    for cell, users in cells:
        places, frame = cell.places, cell.places.frame
        taken, by_place = defaultdict(int), defaultdict(list)
        for user, sent in enumerate(users):
            by_place[places.place_of(user)].append(sent)
        for first, *others in by_place.values():
            for slot, symbol, subcarriers, _ in first:
                assert frame.slots[slot % len(frame.slots)] == "S"
                assert 14 - frame.uplink_symbols <= symbol < 14
                elements = sum(1 << subcarrier for subcarrier in subcarriers)
                assert not taken[slot, symbol] & elements
                taken[slot, symbol] |= elements
            assert all([s[:3] for s in other] == [s[:3] for s in first] for other in others)
            # Two shifts are orthogonal if they differ by a whole number of turns over a sounding.
            for one, other in itertools.combinations([first, *others], 2):
                turns = (one[0].turn - other[0].turn) * len(one[0].subcarriers)
                assert round(turns) and turns == pytest.approx(round(turns))


def test_hop_positions_are_not_shifts_in_time_in_a_tree_of_several_levels():
    srs = Srs(c_srs=61, b_srs=2, comb=4, period_ms=5)
    assert srs.orders.tolist() == [[0, 2, 1, 3], [1, 3, 0, 2], [2, 0, 3, 1], [3, 1, 2, 0]]


def test_the_resource_set_has_the_power_control():
    resource = Srs(c_srs=9, b_srs=1, comb=2, period_ms=0.5).resource()
    for tenths in (0, 4, 5, 6, 7, 8, 9, 10):
        (found,) = over_the_air(srs_config(resource, -96.0, tenths / 10))[
            "srs-ResourceSetToAddModList"
        ]
        assert float(found["alpha"].replace("alpha0", "0.").replace("alpha", "")) == tenths / 10
        assert (found["p0"], found["srs-ResourceIdList"]) == (-96, [0])
    with pytest.raises(InputError, match=r"alpha: .* The nearest is 0\.4\."):
        power_fields(-80, 0.3)
    with pytest.raises(InputError, match=r"p0_dbm: .* The nearest is -80\."):
        power_fields(-80.5, 0.8)


@pytest.mark.parametrize(
    ("keys", "slot", "is_in_frame"),
    [({}, 3, True), ({"repetition": 4}, 4, True), ({"period_ms": 4}, 0, False)],
)
def test_without_connected_users_an_uplink_slot_is_found(keys, slot, is_in_frame):
    srs = Srs(**{"c_srs": 9, "b_srs": 1, "comb": 2, "period_ms": 5} | keys)
    cell = Allocation.wherever_it_fits(srs, DDDSU, 3)
    assert [row["slot_offset"] for row in cell.rows()] == [slot] * 3
    assert (cell.places.frame != ANY_SLOT) == is_in_frame
    with pytest.raises(InputError, match="user: must be at most 2"):
        cell.resource(3)


def test_srsran_gets_only_what_it_can_do():
    def settings(shifts=3, **keys):
        srs = Srs(**{"c_srs": 63, "b_srs": 0, "comb": 4, "period_ms": 2.5} | keys)
        return srsran_settings(srs.resource(), 2, shifts)

    for line in ("srs_period_ms: 2.5", "srs_tx_comb: 4", "srs_cyclic_shift_reuse: 3"):
        assert f"    {line}" in settings().splitlines()
    assert settings(comb=8) is settings(b_srs=1) is settings(p_f=2) is settings(shifts=12) is None
