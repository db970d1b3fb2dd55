import re
from dataclasses import replace

import numpy as np
import pytest

from mcc_ray import Cdl, Fista, InputError, Pattern, Sweep, design
from mcc_ray.sweep.planning.plan import Plan


def settings_of(tmp_path, **keys):
    return [p.settings for p in Plan(Sweep(**keys), tmp_path).points]


def keys_of(tmp_path, **keys):
    return [p.key for p in Plan(Sweep(**keys), tmp_path).points]


def test_defaults_are_the_papers(tmp_path):
    assert settings_of(tmp_path, patterns="mcc") == [
        {
            "pattern": "mcc",
            "k": 17,
            "snr_db": 30,
            "interval_ms": 10,
            "window": 10,
            "estimator": "fista",
            "channel": "CDL-B",
            "delay_spread_ns": 30,
            "speed_kmh": 3,
            "direction_deg": 0,
            "antennas": 1,
            "carrier_ghz": 3.5,
            "tones": 408,
            "tone_spacing_khz": 240,
            "phase_error_deg": 0,
            "timing_error_ns": 0,
            "power": "per_tone",
            "panel": "line",
            "azimuth_deg": 0,
            "users": 1,
            "connected": 0,
            "tdd": "DDDSU 10:2:2",
            "ahead_ms": 0,
            "downlink_snr_db": 10,
            "precoder_tones": 1,
            "history_ms": 0,
            "shifts": 0,
            "seed": 0,
        }
    ]


def test_every_spelling_of_a_sweep_has_the_same_keys(tmp_path):
    plain = keys_of(tmp_path, patterns=["mcc", "3gpp"], snr_db=[0, 0.3], window=[4, 6])
    spelled = keys_of(
        tmp_path,
        name="another name",
        patterns=(design(17), "3GPP"),
        snr_db=np.array([-0.0, 0.3], np.float32),
        window=range(4, 8, 2),
        k=np.int64(17),
        channel=Cdl("b"),
        estimator={"Name": "FISTA", "iterations": 500.0},
        tones=410,
    )
    assert spelled == plain
    assert keys_of(tmp_path, patterns="mcc", snr_db=0.1 + 0.2, window=4, channel="cdl-b") == [
        plain[2]
    ]


def test_a_pattern_seed_estimator_or_channel_changes_the_key(tmp_path):
    changes = [
        {},
        {"patterns": "chirp"},
        {"patterns": "random"},
        {"seed": 1},
        {"estimator": "sbl"},
        {"estimator": Fista(iterations=499)},
        {"channel": "TDL-B"},
        {"channel": {"model": "CDL-B", "max_delay_ns": 300}},
    ]
    keys = {keys_of(tmp_path, **{"patterns": "3gpp"} | change)[0] for change in changes}
    assert len(keys) == len(changes)


def test_estimator_settings_are_crossed_and_labelled(tmp_path):
    table = {"name": "fista", "iterations": [100, 500], "beams": [True, False]}
    points = settings_of(tmp_path, patterns="3gpp", estimator=[table, "hold"])
    assert [point["estimator"] for point in points] == [
        "fista(iterations=100)",
        "fista(iterations=100, beams=false)",
        "fista",
        "fista(beams=false)",
        "hold",
    ]


def test_an_axis_multiplies_only_the_channels_it_applies_to(tmp_path):
    points = settings_of(
        tmp_path, patterns="3gpp", channel=["CDL-A", "TDL-A"], direction_deg=[0, 9]
    )
    assert [point["direction_deg"] for point in points] == [0, 9, None]


def test_one_name_may_have_a_pattern_for_each_k(tmp_path):
    mine = [Pattern("mine", [0, 2, 1]), Pattern("mine", [0, 2, 1, 3])]
    assert [p["k"] for p in settings_of(tmp_path, patterns=mine, k=[3, 4])] == [3, 4]


def test_replace_keeps_the_rest():
    sweep = Sweep(patterns=["mcc", [0, 2, 1, 3]], k=4, estimator=["hold", Fista(iterations=3)])
    assert replace(replace(sweep, seed=5), seed=0) == sweep


def test_notes_flag_unfair_patterns_and_aliasing(tmp_path):
    notes = " ".join(Plan(Sweep(interval_ms=[40, 80]), tmp_path).notes())
    assert "chirp is not fair at k = 17" in notes
    assert "an interval of 80 ms" in notes
    assert "an interval of 40 ms" not in notes


def test_notes_tell_which_pattern_counts_from_which_base(tmp_path):
    patterns = [{"name": "a", "subbands": [0, 2, 1]}, {"name": "b", "subbands": [1, 2, 3]}]
    first, second = Plan(Sweep(k=3, patterns=patterns), tmp_path).notes()
    assert first.startswith("a: Subbands were taken to count from 0")
    assert second.startswith("b: Subbands were taken to count from 1")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"snr": 3}, "Did you mean 'snr_db'"),
        ({"realisations": 3}, "Did you mean 'realizations'"),
        ({"SNR_dB": 3}, "Did you mean 'snr_db'"),
        ({"snr_db": []}, "snr_db: is empty"),
        ({"snr_db": [0, np.nan]}, "snr_db: must be finite"),
        ({"snr_db": np.inf}, "snr_db: must be finite"),
        ({"snr_db": "high"}, "snr_db: 'high' is not a number"),
        ({"snr_db": np.zeros((2, 2))}, "snr_db: must be a flat list"),
        ({"snr_db": range(10**12)}, "snr_db: has more values"),
        ({"window": 2.5}, "window: must be a whole number"),
        ({"window": True}, "window: True is not a number"),
        ({"k": 69}, "k: must be at most 68"),
        ({"tones": 16}, "tones: 16 tones cannot be cut into k = 17"),
        ({"realizations": 0}, "realizations: must be at least 1"),
        ({"realizations": 10**9}, "the limit is 1,000,000,000"),
        ({"snr_db": range(200), "window": range(1, 200)}, "the limit is 100,000"),
        ({"max_realizations": 9}, "max_realizations: is the cap for precision_db"),
        ({"name": " "}, "name: must be text"),
        ({"patterns": "mmc"}, "Did you mean 'mcc'"),
        ({"patterns": ["mcc", "MCC"]}, "two entries are called 'mcc'"),
        ({"patterns": [[0, 2, 1, 3]]}, "has length 4, but k is 17"),
        ({"patterns": [{"c_srs": 63, "b_srs": 0}]}, "has length 1, so it does not hop"),
        ({"patterns": [0, 2, 1, 3]}, "patterns: 0 is no pattern"),
        ({"patterns": {"kind": "mcc", "budget": 3}}, "budget: 3 is proven out of reach"),
        ({"patterns": {"kind": "chirp", "budget": 3}}, "takes no budget"),
        ({"patterns": "absent.csv"}, "absent.csv"),
        ({"estimator": "lmse"}, "Did you mean 'lmmse'"),
        ({"estimator": {"name": "fista", "iteration": 5}}, "Did you mean 'iterations'"),
        ({"estimator": Fista}, "Fista is a class"),
        ({"estimator": len}, "has no method estimate"),
        ({"channel": "CDL-F"}, "channel: 'CDL-F'"),
        ({"channel": "h.mat"}, "Name a file with a table"),
        ({"channel": {"file": "h.mat"}}, "'sample_interval_ms' is missing"),
        ({"channel": "TDL-A", "direction_deg": [0, 90]}, "direction_deg: cannot be swept"),
        ({"antennas": 1024, "window": 1000}, "antennas, window and tones"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(keys, message, tmp_path):
    with pytest.raises(InputError, match=re.escape(message)):
        Plan(Sweep(**keys), tmp_path)
    assert not list(tmp_path.iterdir())
