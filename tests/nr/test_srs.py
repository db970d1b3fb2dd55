"""Whole SRS configurations, against TS 38.211."""

import itertools
import re
import tomllib

import pytest

from mcc_ray import InputError, Srs, Sweep, baseline
from mcc_ray.nr.covering import covering
from mcc_ray.nr.hopping import BANDWIDTHS_PRB
from mcc_ray.sweep.saving import table_of, toml_of

PAPER = {"c_srs": 63, "b_srs": 1, "comb": 8, "period_ms": 10}
PARTIAL = {"p_f": 4, "start_rb_hopping": True}


def test_the_papers_setting():
    srs = Srs(**PAPER)
    assert srs.pattern.subbands == baseline("3gpp", 17).subbands
    assert (srs.tones, srs.tone_spacing_khz, srs.pilots_per_s) == (408, 240, 2400)
    assert (srs.soundings_per_s, srs.bandwidth_mhz, srs.period_slots) == (100, 97.92, 20)
    assert Srs(**PAPER, **PARTIAL, repetition=2).pilots_per_s == 1200


def test_start_resource_blocks_of_partial_sounding():
    """From clause 6.4.1.4.3 of V18.7.0, worked out by an independent implementation."""
    starts = map(Srs(**PAPER, **PARTIAL).start_resource_block, [0, 1, 17, 18, 34, 35, 51, 52, 68])
    assert list(starts) == [0, 128, 8, 136, 4, 132, 12, 140, 0]
    srs = Srs(c_srs=61, b_srs=2, comb=2, period_ms=5, **PARTIAL)
    expected = [0, 136, 68, 204, 34, 170, 102, 238, 17, 153, 85, 221, 51, 187, 119, 255]
    assert list(map(srs.start_resource_block, range(16))) == expected


@pytest.mark.parametrize("p_f", [2, 4])
def test_start_rb_hopping_sounds_each_subband_once_in_every_row(p_f):
    for (c_srs, row), b_srs in itertools.product(enumerate(BANDWIDTHS_PRB), range(4)):
        keys = {"p_f": p_f, "k_f": c_srs % p_f, "n_rrc": c_srs, "start_rb_hopping": True}
        srs = Srs(c_srs=c_srs, b_srs=b_srs, comb=2, period_ms=5, **keys)
        width = row[b_srs] // p_f
        starts = [srs.start_resource_block(n) for n in range(srs.k + 1)]
        assert sorted(starts[:-1]) == list(range(0, row[0], width)) and starts[-1] == starts[0]
        assert [width * subband for subband in srs.pattern.subbands] == starts[:-1]


def test_without_hopping():
    whole = Srs(c_srs=63, b_srs=0, comb=2, period_ms=40)
    assert (whole.pattern.subbands, whole.tones, whole.pilots_per_s) == ((0,), 1632, 40_800)
    narrow = Srs(**PAPER, b_hop=3, n_rrc=8)
    assert (narrow.k, narrow.resource_blocks, narrow.start_resource_block(5)) == (1, 16, 32)
    fixed = Srs(**PAPER, p_f=2, k_f=1)
    assert set(fixed.pattern.subbands) == set(range(1, 34, 2))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"period_ms": 3}, "period_ms: 3 is not allowed. With subcarriers of 30 kHz it must be"),
        ({"period_ms": 2.5, "subcarrier_spacing_khz": 15}, "the nearest is 2."),
        ({"comb": 7}, "comb: 7 is not allowed. It must be one of 2, 4, 8, and the nearest is 8."),
        (
            {"b_srs": 2, "p_f": 4},
            "give 3. The nearest that the standard allows: p_f = 2 or comb = 4",
        ),
        ({"p_f": 2, "k_f": 2}, "k_f: 2 is not allowed. With this p_f it must be one of 0, 1"),
        ({"start_rb_hopping": True}, "Set p_f to 2 or 4"),
        ({"repetition": 3}, "repetition: 3 is not allowed"),
        ({"subcarrier_spacing_khz": 30e3}, "subcarrier_spacing_khz: 30000 is not allowed"),
        ({"repetition": 8}, "Release 17 allows 8, but mcc-ray has only"),
        ({"order": "mc"}, "order: 'mc' is no known pattern. Did you mean 'mcc'?"),
        ({"order": [0, 1, 2]}, "order: has 3 hops, but this configuration has 17"),
        ({"order": [2] * 17}, "from 0 or from 1. It must sound the lowest subband"),
        ({"order": "mcc", "b_srs": 0}, "order: this configuration has one subband"),
        ({"c_srs": 64}, "c_srs: must be at most 63"),
        ({"start_rb_hopping": "no", "p_f": 2}, "must be true or false"),
    ],
)
def test_what_the_standard_lacks_is_refused_with_the_nearest(keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Srs(**PAPER | keys)


def test_the_list_has_each_covering_configuration_once():
    def effect(srs):
        return srs.subbands, srs.comb, srs.repetition

    legal = set()
    for values in itertools.product(range(64), range(4), (2, 4, 8), (1, 2, 4), (1, 2, 4)):
        keys = dict(zip(("c_srs", "b_srs", "comb", "p_f", "repetition"), values, strict=True))
        try:
            srs = Srs(**keys, period_ms=5, start_rb_hopping=keys["p_f"] > 1)
        except InputError:
            continue
        if srs.resource_blocks == 48:
            legal.add(effect(srs))
    listed = covering(51, [5], 30)
    assert sorted(map(effect, listed)) == sorted(legal)


def test_the_fields_of_rrc_and_matlab():
    srs = Srs(c_srs=61, b_srs=2, comb=4, period_ms=2.5, p_f=2, start_rb_hopping=True, repetition=2)
    fields = {path.rpartition(".")[2]: value for path, value in srs.rrc_fields().items()}
    assert fields == {
        "transmissionComb": "n4",
        "startPosition": 1,
        "nrofSymbols": "n2",
        "repetitionFactor": "n2",
        "freqDomainPosition": 0,
        "c-SRS": 61,
        "b-SRS": 2,
        "b-hop": 0,
        "periodicityAndOffset-p": "sl5",
        "startRBIndexAndFreqScalingFactor2-r17": 0,
        "enableStartRBHopping-r17": "enable",
    }
    for line in ("KTC = 4", "SRSPeriod = [5 3]", "SymbolStart = 12", "EnableStartRBHopping = true"):
        assert f"srs.{line};" in srs.matlab().splitlines()
    for line in ("SubcarrierSpacing = 30", "NSizeGrid = 272", "NSlot = 3"):
        assert f"carrier.{line};" in srs.matlab().splitlines()


@pytest.mark.parametrize(
    ("keys", "release", "needed"),
    [
        ({"comb": 4}, 15, ""),
        ({}, 17, "combEight"),
        ({"comb": 2, "p_f": 2}, 17, "partialFrequencySounding"),
        (
            {"comb": 2, "b_srs": 0} | PARTIAL,
            17,
            "partialFreqSounding startRB-locationHoppingPartial",
        ),
        ({"comb": 4, "order": "mcc"}, None, ""),
    ],
)
def test_the_capabilities_that_a_terminal_needs(keys, release, needed):
    srs = Srs(**PAPER | keys)
    assert srs.release == release
    assert srs.capabilities == tuple(f"srs-{name}-r17" for name in needed.split())


def test_a_free_order_in_every_form():
    small, lattice = {"c_srs": 5, "b_srs": 1, "comb": 4, "period_ms": 5}, baseline("lattice-3", 5)
    forms = ("Lattice 3", lattice, [0, 3, 1, 4, 2], [1, 4, 2, 5, 3], "[1 4 2 5 3]")
    free = [Srs(**small, order=form) for form in forms]
    assert {srs.subbands for srs in free} == {(0, 3, 1, 4, 2)}
    assert free[0].label == free[1].label == "C5 B1 comb4 5ms lattice-3 (beyond NR)"
    assert free[2].label != Srs(**small, order=[0, 1, 2, 3, 4]).label
    assert free[0].orders[2].tolist() == [1, 4, 2, 0, 3]
    assert free[0].start_resource_block(6) == 12
    sweep = Sweep(srs=[*free[1:3], Srs(**small, order="MCC")])
    assert Sweep(**tomllib.loads(toml_of(table_of(sweep), ""))).srs == sweep.srs
    with pytest.raises(InputError, match="only chosen when a sweep runs"):
        _ = sweep.srs[2].subbands
    with pytest.raises(InputError, match="NR cannot signal"):
        free[0].matlab()
