"""Angles and flags are checked wherever they are given."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from mcc_ray import (
    Cdl,
    Fista,
    InputError,
    Lmmse,
    RunOptions,
    Sampling,
    Srs,
    Sweep,
    dry_run,
    read_pattern,
)
from mcc_ray.channels import covariance_of, draw_channels
from mcc_ray.common.checks import MOST_ANGLE_DEG, flag
from mcc_ray.estimators.needs import needs_of
from mcc_ray.sweep.axes import AXES

SAMPLING = Sampling(tones=8, tone_spacing_khz=240, slots=2, interval_ms=5, antennas=8)


@pytest.mark.parametrize("value", [1e18, -1e18])
@pytest.mark.parametrize("name", [name for name, axis in AXES.items() if axis.unit == "deg"])
def test_an_angle_that_rounding_would_spoil_is_refused(name, value):
    for kind in (Sweep, Cdl) if hasattr(Cdl, name) else (Sweep,):
        with pytest.raises(InputError, match=f"{name}: must be at"):
            kind(**{name: value})


def test_the_largest_angle_is_still_right():
    far, near = (
        draw_channels(Cdl(azimuth_deg=deg, direction_deg=deg), 0, [0], SAMPLING)
        for deg in (MOST_ANGLE_DEG, MOST_ANGLE_DEG % 360)
    )
    assert far == pytest.approx(near, abs=1e-5)


@pytest.mark.parametrize("value", [np.array([1, 2]), pd.Series([True]), pd.NA, [True], "no", 2])
def test_what_is_neither_true_nor_false_is_refused_by_its_name(value):
    takers = {
        "start_rb_hopping": lambda **given: Srs(c_srs=1, b_srs=1, comb=2, period_ms=5, **given),
        "predict": Fista,
        "joint": Lmmse,
        "progress": RunOptions,
        "recompute": lambda **given: dry_run([], **given),
        "transpose": lambda **given: read_pattern("any.csv", **given),
        "beams": lambda **given: covariance_of(Cdl(), SAMPLING, **given),
    }
    for name, take in takers.items():
        with pytest.raises(InputError, match=f"{name}: must be true or false"):
            take(**{name: value})


def test_an_array_among_an_estimators_attributes_is_refused():
    with pytest.raises(InputError, match="attribute beams, which must be true or false"):
        needs_of(SimpleNamespace(beams=np.eye(2)))


def test_numpys_truth_values_pass():
    assert [flag("on", value) for value in (np.True_, np.array(False), 1)] == [True, False, True]
