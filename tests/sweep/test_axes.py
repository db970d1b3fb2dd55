"""All that follows from the declaration of an axis."""

import math
import re
from dataclasses import fields
from pathlib import Path

import pytest

from mcc_ray import InputError, Sweep
from mcc_ray.sweep.axes import AXES
from mcc_ray.sweep.axis_types import KeyPart, OneOf
from mcc_ray.sweep.planning.plan import Plan

PLAIN = [name for name in AXES if name not in ("estimator", "channel")]


def point_of(tmp_path, **keys):
    (point,) = Plan(Sweep(patterns="3gpp", **{"antennas": 32} | keys), tmp_path).points
    return point


def other_value(axis):
    special = {"panel": "2x8x2", "history_ms": 109, "shifts": 5, "tdd": "DSU 6:4:4"}
    if axis.name in special:
        return special[axis.name]
    return axis.check.words[-1] if isinstance(axis.check, OneOf) else axis.default + 20


@pytest.mark.parametrize("name", PLAIN)
def test_an_axis_changes_the_key_unless_it_is_at_its_default(name, tmp_path):
    axis, plain = AXES[name], point_of(tmp_path, antennas=None if name == "antennas" else 32)
    assert point_of(tmp_path, **{name: axis.default}) == plain
    changed = point_of(tmp_path, **{name: other_value(axis)})
    assert changed.settings == plain.settings | {name: other_value(axis)}
    # That history holds the default window.
    assert (changed.key == plain.key) == (axis.key is KeyPart.METRIC or name == "history_ms")
    assert changed.draws == plain.draws


def manual_row(name):
    axis = AXES[name]
    default = f'`"{axis.default}"`' if isinstance(axis.default, str) else f"{axis.default:g}"
    return f"| `{name}` | {default} | {axis.applies.value} | {axis.meaning} |"


def test_the_manual_lists_every_axis_and_key():
    manual = (Path(__file__).parents[2] / "docs/sweeps.md").read_text()
    table = "\n".join(map(manual_row, AXES))
    assert table in manual, f"docs/sweeps.md needs this table:\n{table}"
    assert [f.name for f in fields(Sweep) if f"| `{f.name}` |" not in manual] == []


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"delay_spread_ns": 30e-9}, "in seconds. Did you mean 30?"),
        ({"timing_error_ns": [0, 5e-9]}, "in seconds. Did you mean 5?"),
        ({"carrier_ghz": 3.5e9}, "in Hz. Did you mean 3.5?"),
        ({"carrier_ghz": 28_000}, "in MHz. Did you mean 28?"),
        ({"tone_spacing_khz": 30e3}, "in Hz. Did you mean 30?"),
        ({"phase_error_deg": 181}, "phase_error_deg: must be at most 180"),
        ({"power": "totl"}, "Did you mean 'total'?"),
        ({"metric": "gcs"}, "Did you mean 'sgcs'?"),
        ({"metric": "sgcs", "antennas": [1, 2]}, "sgcs needs two antennas or more"),
    ],
)
def test_a_wrong_value_is_refused_with_a_hint(keys, message, tmp_path):
    with pytest.raises(InputError, match=re.escape(message)):
        Plan(Sweep(**keys), tmp_path)


@pytest.mark.parametrize(
    ("keys", "meant"),
    [
        ({"interval_ms": 5e-3}, "5"),
        ({"direction_deg": math.pi / 2}, "90"),
        ({"phase_error_deg": 3.14}, "180"),
        ({"carrier_ghz": 3500}, "3.5"),
        ({"interval_ms": 0.125, "direction_deg": range(7), "phase_error_deg": 0.5}, None),
    ],
)
def test_a_value_that_may_be_in_another_unit_gets_a_note(keys, meant, tmp_path):
    notes = " ".join(Plan(Sweep(patterns="3gpp", **keys), tmp_path).notes())
    assert re.findall(r"did you mean (.*?)\?", notes) == ([meant] if meant else [])


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"ue_antennas": 2}, "Each terminal has one antenna"),
        ({"terminals": 2}, "Did you mean 'users'"),
        ({"rank_by": "seed"}, "The seed only draws other channels"),
        ({"mobility": 2}, "Known: "),
    ],
)
def test_a_near_spelling_that_means_something_else_is_not_offered(keys, advice):
    with pytest.raises(InputError, match=advice):
        Sweep(**keys)
