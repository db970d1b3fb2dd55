"""The axes of a sweep. Checks, plans, keys, columns, labels and the manual follow from here."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from mcc_ray.channels import ChannelModel, Network, Panel
from mcc_ray.channels.panel import MAX_PORTS
from mcc_ray.common.checks import MOST_ANGLE_DEG, OtherUnit
from mcc_ray.estimators import Estimator
from mcc_ray.nr.frame import DEFAULT_TDD, Frame
from mcc_ray.nr.places import MAX_CONNECTED
from mcc_ray.patterns import MAX_K
from mcc_ray.patterns.pattern import MAX_PERIOD
from mcc_ray.recordings.channel_file import ChannelFile
from mcc_ray.sweep.axis_types import Applies, Axis, KeyPart, Numbers, OneOf, Real, Whole, with_axes
from mcc_ray.sweep.choices.channel_base import ChannelChoice
from mcc_ray.sweep.choices.channels import channel_choices
from mcc_ray.sweep.choices.estimators import EstimatorChoice, estimator_choices
from mcc_ray.sweep.choices.panels import LINE, panel_choices
from mcc_ray.sweep.values import listed

EstimatorEntry = str | Mapping[str, Any] | Estimator | EstimatorChoice
ChannelEntry = str | Mapping[str, Any] | ChannelModel | Network | ChannelFile | ChannelChoice
PanelEntry = str | Mapping[str, Any] | Panel | None

MAX_WINDOW = 1024
_SECONDS_FOR_NS = OtherUnit("seconds", 1e9, 1e-12, 1e-4)
_ANGLE = Real(least=-MOST_ANGLE_DEG, most=MOST_ANGLE_DEG)


def _radians(value_deg: float) -> str | None:
    twelfths = abs(value_deg) / (math.pi / 12)
    if 0.5 < twelfths < 24.5 and abs(twelfths - round(twelfths)) < 0.01 and value_deg % 0.25:
        return f"If that is in radians, did you mean {math.degrees(value_deg):.0f}?"
    return None


def _seconds(value_ms: float) -> str | None:
    return (
        f"If that is in seconds, did you mean {value_ms * 1e3:g}?" if 0 < value_ms < 0.1 else None
    )


def _megahertz(value_ghz: float) -> str | None:
    return f"If that is in MHz, did you mean {value_ghz / 1e3:g}?" if value_ghz > 400 else None


@with_axes
class Axes:
    """The part of `Sweep` that may take several values, in the order of the tables' columns."""

    k: Axis[Numbers, tuple[int, ...]] = Axis(
        17,
        Whole(least=2, most=MAX_K),
        label="k",
        title="Subbands k",
        meaning=f"The number of subbands, from 2 to {MAX_K}. It is also the pattern's period.",
        key=KeyPart.FORMAT_1,
    )
    snr_db: Axis[Numbers, tuple[float, ...]] = Axis(
        30.0,
        Real(least=-100, most=300),
        label="SNR",
        unit="dB",
        meaning="The channel's mean power over the noise power, on one tone.",
        key=KeyPart.POINT,
    )
    interval_ms: Axis[Numbers, tuple[float, ...]] = Axis(
        10.0,
        Real(above=0, most=1e6),
        label="interval",
        unit="ms",
        title="Sounding interval (ms)",
        meaning="The time from one sounded slot to the next.",
        key=KeyPart.FORMAT_1,
        doubt=_seconds,
    )
    window: Axis[Numbers, tuple[int, ...]] = Axis(
        10,
        Whole(least=1, most=MAX_WINDOW),
        label="window",
        unit="slots",
        meaning="How many of the latest soundings the estimator sees.",
        key=KeyPart.FORMAT_1,
    )
    estimator: Axis[EstimatorEntry | Iterable[EstimatorEntry], tuple[EstimatorChoice, ...]] = Axis(
        "fista",
        lambda _, given: estimator_choices(given),
        label="estimator",
        meaning="The receiver: wiener, greedy, fista, sbl, lmmse, hold or your own.",
        key=KeyPart.FORMAT_1,
    )
    channel: Axis[ChannelEntry | Iterable[ChannelEntry], tuple[ChannelChoice, ...]] = Axis(
        "CDL-B",
        lambda _, given: channel_choices(given),
        label="channel",
        meaning="CDL-A to CDL-E, TDL-A to TDL-E, UMa, UMi, a recording or your own model.",
        key=KeyPart.FORMAT_1,
    )
    delay_spread_ns: Axis[Numbers | None, tuple[float, ...] | None] = Axis(
        30.0,
        Real(least=0, most=1e9),
        label="delay spread",
        unit="ns",
        meaning="The RMS delay spread to which the model is scaled.",
        applies=Applies.STANDARD,
        key=KeyPart.FORMAT_1,
        other_units=[_SECONDS_FOR_NS],
    )
    speed_kmh: Axis[Numbers | None, tuple[float, ...] | None] = Axis(
        3.0,
        Real(least=0, most=1e6),
        label="speed",
        unit="km/h",
        meaning="The terminal's speed in km/h. Multiply a speed in m/s by 3.6.",
        applies=Applies.STANDARD,
        key=KeyPart.FORMAT_1,
    )
    direction_deg: Axis[Numbers | None, tuple[float, ...] | None] = Axis(
        0.0,
        _ANGLE,
        label="direction",
        unit="deg",
        meaning="The azimuth toward which the terminal moves.",
        applies=Applies.CDL,
        key=KeyPart.FORMAT_1,
        doubt=_radians,
    )
    antennas: Axis[Numbers | None, tuple[int, ...] | None] = Axis(
        1,
        Whole(least=1, most=MAX_PORTS),
        label="antennas",
        meaning="The number of antennas at the base station.",
        applies=Applies.BAND,
        key=KeyPart.FORMAT_1,
    )
    carrier_ghz: Axis[Numbers | None, tuple[float, ...] | None] = Axis(
        3.5,
        Real(above=0, most=1e4),
        label="carrier",
        unit="GHz",
        meaning="The carrier frequency, which sets the Doppler shift and a network's losses.",
        applies=Applies.CARRIER,
        key=KeyPart.FORMAT_1,
        other_units=[OtherUnit("Hz", 1e-9, 1e8, 1e13), OtherUnit("MHz", 1e-3, 10_001, 3e5)],
        doubt=_megahertz,
    )
    tones: Axis[Numbers | None, tuple[int, ...] | None] = Axis(
        408,
        Whole(least=2, most=65536),
        label="tones",
        meaning="The pilot tones in the whole band. A subband has tones / k, rounded down.",
        applies=Applies.BAND,
        key=KeyPart.FORMAT_1,
    )
    tone_spacing_khz: Axis[Numbers | None, tuple[float, ...] | None] = Axis(
        240.0,
        Real(above=0, most=1e6),
        label="tone spacing",
        unit="kHz",
        meaning="The distance between pilot tones: the subcarrier spacing times the comb.",
        applies=Applies.BAND,
        key=KeyPart.FORMAT_1,
        other_units=[OtherUnit("Hz", 1e-3, 15_000, 1e8)],
    )
    phase_error_deg: Axis[Numbers, tuple[float, ...]] = Axis(
        0.0,
        Real(least=0, most=180),
        label="phase error",
        unit="deg",
        meaning="Each sounding gets a random phase within plus or minus this, up to 180.",
        doubt=_radians,
    )
    timing_error_ns: Axis[Numbers, tuple[float, ...]] = Axis(
        0.0,
        Real(least=0, most=1e6),
        label="timing error",
        unit="ns",
        meaning="Each sounding gets a random delay within plus or minus this.",
        other_units=[_SECONDS_FOR_NS],
    )
    power: Axis[str | Iterable[str], tuple[str, ...]] = Axis(
        "per_tone",
        OneOf(("per_tone", "total")),
        label="fixed power",
        meaning=(
            '"total" puts the whole band\'s power into one sounding. A pattern gains '
            "10 log10(k) dB, and an SRS configuration its comb too."
        ),
    )
    panel: Axis[PanelEntry | Iterable[PanelEntry], tuple[Panel | str, ...]] = Axis(
        LINE,
        lambda _, given: panel_choices(given),
        label="panel",
        meaning=(
            'The array in ports, as rows x columns x polarizations: "2x8x2". It sets antennas. '
            'A network has "sector" by default.'
        ),
    )
    azimuth_deg: Axis[Numbers | None, tuple[float, ...] | None] = Axis(
        0.0,
        _ANGLE,
        label="azimuth",
        unit="deg",
        meaning="Where the user is, seen from the base station. Several stand within 60 degrees.",
        applies=Applies.CDL,
        doubt=_radians,
    )
    users: Axis[Numbers, tuple[int, ...]] = Axis(
        1,
        Whole(least=1, most=MAX_PORTS),
        label="users",
        meaning="How many are served at once, each with a channel and a shift of its own.",
    )
    ahead_ms: Axis[Numbers, tuple[float, ...]] = Axis(
        0.0,
        Real(least=0, most=1e6),
        label="time of use",
        unit="ms",
        title="Time from sounding to use (ms)",
        meaning="The time from the latest sounding to the use of the estimate.",
        doubt=_seconds,
    )
    downlink_snr_db: Axis[Numbers, tuple[float, ...]] = Axis(
        10.0,
        Real(least=-50, most=100),
        label="downlink SNR",
        unit="dB",
        meaning="The base station's whole power over a user's noise, on one tone.",
        key=KeyPart.METRIC,
    )
    precoder_tones: Axis[Numbers, tuple[int, ...]] = Axis(
        1,
        Whole(least=1, most=65536),
        label="precoder width",
        unit="tones",
        meaning="For the downlink: how many neighbouring tones share a precoder.",
        key=KeyPart.METRIC,
    )
    history_ms: Axis[Numbers, tuple[float, ...]] = Axis(
        0.0,
        Real(least=0, most=1e9),
        label="history",
        unit="ms",
        meaning="Above 0, it sets window to the soundings that fit in this time, and at least one.",
        key=KeyPart.EFFECT,
    )
    shifts: Axis[Numbers, tuple[int, ...]] = Axis(
        0,
        Whole(least=0, most=MAX_PERIOD),
        label="shifts",
        meaning="Above 0, a realization is solved at only so many of the k shifts, at random.",
        key=KeyPart.EFFECT,
    )
    connected: Axis[Numbers, tuple[int, ...]] = Axis(
        0,
        Whole(least=0, most=MAX_CONNECTED),
        label="connected users",
        meaning=(
            f"How many users share the sounding symbols, up to {MAX_CONNECTED:,}. With 0, no pilot "
            "meets another."
        ),
    )
    tdd: Axis[str | Iterable[str], tuple[str, ...]] = Axis(
        DEFAULT_TDD,
        lambda _, given: tuple(dict.fromkeys(str(Frame.of(f)) for f in listed("tdd", given))),
        label="TDD frame",
        meaning="The frame's slots, and then the downlink, guard and uplink symbols of an S slot.",
    )


AXES: dict[str, Axis[Any, Any]] = {
    name: axis for name, axis in vars(Axes).items() if isinstance(axis, Axis)
}
SETTINGS = ("pattern", *AXES, "seed")
"""What tells points apart; the first columns of every table."""
DEFAULTS: dict[str, Any] = {name: axis.default for name, axis in AXES.items()}
_LATER = {name for name, axis in AXES.items() if axis.key not in (KeyPart.FORMAT_1, KeyPart.POINT)}


def without_named_defaults(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out the axes that format 1 did not have, where they are at their defaults or idle."""
    return {
        name: value
        for name, value in settings.items()
        if name not in _LATER or value not in (None, DEFAULTS[name])
    }
