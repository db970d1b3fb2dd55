"""The entries of a sweep's `srs`."""

from collections.abc import Mapping
from typing import Any

from mcc_ray.common.errors import InputError
from mcc_ray.nr.srs import Srs
from mcc_ray.sweep import values
from mcc_ray.sweep.choices.patterns import PatternChoice

SET_BY_SRS = ("k", "interval_ms", "tones", "tone_spacing_khz")


def srs_choices(value: Any) -> tuple[Srs, ...]:
    """Return what the value of `srs` stands for."""
    choices = tuple(dict.fromkeys(map(_choice, values.listed("srs", value))))
    values.require_distinct(
        "srs", (repr(values.checked_name("srs: name", c.label)) for c in choices)
    )
    return choices


def settings_of(srs: Srs) -> dict[str, Any]:
    """Return the axes that a configuration sets."""
    given = srs.k, srs.period_ms, srs.tones, srs.tone_spacing_khz
    return dict(zip(SET_BY_SRS, given, strict=True))


def hops_of(srs: Srs) -> PatternChoice:
    """Return a configuration's order of hops, under the configuration's label."""
    if isinstance(srs.order, str):
        return PatternChoice(srs.label, kind=srs.order)
    return PatternChoice(srs.label, pattern=srs.pattern)


def _choice(entry: Any) -> Srs:
    if isinstance(entry, Mapping):
        return values.built("srs", Srs, entry)
    if not isinstance(entry, Srs):
        raise InputError(
            f"srs: {entry!r:.60} is no configuration. Write a table such as "
            "{c_srs = 63, b_srs = 1, comb = 8, period_ms = 10}."
        )
    return entry
