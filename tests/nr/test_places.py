"""The TDD frame, and the room that it has for soundings."""

import re

import numpy as np
import pytest

from mcc_ray import InputError, Srs
from mcc_ray.nr.frame import DEFAULT_TDD, Frame
from mcc_ray.nr.places import DoesNotFit, Places

PAPER = {"c_srs": 63, "b_srs": 1, "comb": 8, "period_ms": 10}
PATTERN = {"k": 17, "sounding_tones": 24, "tone_spacing_khz": 240, "interval_ms": 10}


def places_of(connected, tdd=DEFAULT_TDD, **keys):
    return Places.of_srs(Frame.of(tdd), connected, Srs(**PAPER | keys))


def test_a_frame_in_any_spelling():
    assert Frame.of(" ddd s u10 : 2:2 ") == Frame.of(DEFAULT_TDD)
    assert Frame.of(DEFAULT_TDD).downlink_share == 52 / 70
    assert Frame.of("DDDSUDDSUU 10:2:2").downlink_share == 90 / 140
    assert [str(Frame.of(text)) for text in ("ddu", "dsu 6:4:4")] == ["DDU", "DSU 6:4:4"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (5, "5 is no frame"),
        ("10:2:2", "is no frame"),
        ("DDXSU 10:2:2", "a slot is D, S or U, and not X"),
        ("DDDSU", 'as in "DDDSU 10:2:2"'),
        ("DDDSU 10:2:3", "adds up to 15"),
        ("DDDU 10:2:2", "has no S slot"),
        ("UU", "has no downlink symbol"),
    ],
)
def test_what_is_no_frame(text, message):
    with pytest.raises(InputError, match=f"^tdd: .*{re.escape(message)}"):
        Frame.of(text)


@pytest.mark.parametrize(
    ("keys", "count", "shifts"),
    [
        ({}, 2 * 4 * 8 * 17, 1),
        ({"c_srs": 61, "b_srs": 2, "comb": 4, "period_ms": 2.5}, 32, 2),
        ({"b_srs": 0, "period_ms": 2.5}, 16, 6),
        ({"b_srs": 0, "comb": 2, "tdd": "DDDSUDDSUU 10:1:3", "repetition": 2}, 8, 8),
        ({"b_srs": 0, "tdd": "DDDSU 2:2:10", "period_ms": 2.5}, 48, 2),
    ],
)
def test_the_places_and_cyclic_shifts_of_64_users(keys, count, shifts):
    places = places_of(64, **keys)
    assert (places.count, places.cyclic_shifts) == (count, shifts)
    assert places.share_taken == len(set(places.place_of(np.arange(64)))) / count


def test_shifts_must_divide_the_tones_of_a_sounding():
    narrow = {"c_srs": 0, "b_srs": 0, "comb": 4, "period_ms": 2.5, "repetition": 2}
    assert places_of(48, **narrow).cyclic_shifts == 12
    with pytest.raises(DoesNotFit, match=r"49 users do not fit.* at most 48"):
        places_of(49, **narrow | {"p_f": 2})


def test_a_pattern_has_the_places_of_its_comb():
    assert Places.of_pattern(Frame.of(DEFAULT_TDD), 64, **PATTERN) == places_of(64)
    for key, value in (("tone_spacing_khz", 250), ("tone_spacing_khz", 30), ("interval_ms", 1)):
        with pytest.raises(InputError, match=f"^{key}: .* not {value}"):
            Places.of_pattern(Frame.of(DEFAULT_TDD), 64, **PATTERN | {key: value})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"period_ms": 4}, "period_ms: .* multiple of the 2.5 ms"),
        ({"repetition": 4}, "repetition: 4 symbols do not fit"),
        ({"tdd": "DDDDU"}, "tdd: DDDDU has no symbol to sound in"),
        ({"connected": 5000}, "connected: must be at most 4096"),
    ],
)
def test_what_the_frame_cannot_give(keys, message):
    with pytest.raises(InputError, match=f"^{message}"):
        places_of(**{"connected": 64} | keys)
