"""What a user asks for: patterns, axes and realizations."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

from mcc_ray.channels import ChannelFile
from mcc_ray.checks import real_number, whole_number
from mcc_ray.errors import InputError, suggest
from mcc_ray.patterns import MAX_K
from mcc_ray.sweep import values
from mcc_ray.sweep.choices.channels import channel_choices
from mcc_ray.sweep.choices.estimators import estimator_choices
from mcc_ray.sweep.choices.patterns import NAMES, choices_by_k, pattern_choices

DEFAULT_REALIZATIONS = 200
DEFAULT_MAX_REALIZATIONS = 5000
# These apply only to some channels, so a sweep tells whether they were given.
CHANNEL_DEFAULTS: dict[str, float] = {
    "delay_spread_ns": 30.0,
    "speed_kmh": 3.0,
    "direction_deg": 0.0,
    "antennas": 1,
    "carrier_ghz": 3.5,
    "tones": 408,
    "tone_spacing_khz": 240.0,
}

_NUMBERS: dict[str, Callable[[str, Any], float]] = {
    "k": partial(whole_number, least=2, most=MAX_K),
    "snr_db": partial(real_number, least=-100, most=300),
    "interval_ms": partial(real_number, above=0, most=1e6),
    "window": partial(whole_number, least=1, most=1024),
    "delay_spread_ns": partial(real_number, least=0, most=1e9),
    "speed_kmh": partial(real_number, least=0, most=1e6),
    "direction_deg": real_number,
    "antennas": partial(whole_number, least=1, most=1024),
    "carrier_ghz": partial(real_number, above=0, most=1e4),
    "tones": partial(whole_number, least=2, most=65536),
    "tone_spacing_khz": partial(real_number, above=0, most=1e6),
}


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """Every pattern under every combination of the axes, each with all its k shifts.

    An axis is one value or any sequence of them. None leaves it to the channel file, or else to
    the paper's setting in `CHANNEL_DEFAULTS`; `realizations` is then 200, or all that a file has.
    With `precision_db`, a point gets more realizations, up to `max_realizations`, until its 95%
    interval is at most that wide. `dataclasses.replace` makes a changed copy.
    """

    name: str = "sweep"
    patterns: Any = NAMES
    k: Any = 17
    snr_db: Any = 30
    interval_ms: Any = 10
    window: Any = 10
    estimator: Any = "fista"
    channel: Any = "CDL-B"
    delay_spread_ns: Any = None
    speed_kmh: Any = None
    direction_deg: Any = None
    antennas: Any = None
    carrier_ghz: Any = None
    tones: Any = None
    tone_spacing_khz: Any = None
    realizations: int | None = None
    seed: int = 0
    precision_db: float | None = None
    max_realizations: int | None = None

    def __new__(cls, *_: Any, **keys: Any) -> Self:
        for key in keys:
            if key not in KEYS:
                raise InputError(f"Sweep: unknown key {key!r}. {suggest(key, KEYS)}")
        return super().__new__(cls)

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "name": values.checked_name("name", self.name),
            "seed": whole_number("seed", self.seed, least=0, most=2**53),
        }
        for axis, check in _NUMBERS.items():
            if getattr(self, axis) is not None or axis not in CHANNEL_DEFAULTS:
                given = (check(axis, value) for value in values.listed(axis, getattr(self, axis)))
                # Twelve digits, so that 0.1 + 0.2 finds the results stored for 0.3.
                checked[axis] = tuple(dict.fromkeys(type(v)(f"{v:.12g}") for v in given))
        for key in ("realizations", "max_realizations"):
            if getattr(self, key) is not None:
                checked[key] = whole_number(key, getattr(self, key), least=1)
        if self.precision_db is not None:
            checked["precision_db"] = real_number("precision_db", self.precision_db, above=0)
        elif self.max_realizations is not None:
            raise InputError("max_realizations: is the cap for precision_db, which is not given.")
        if checked.get("realizations", 0) > checked.get("max_realizations", float("inf")):
            raise InputError("max_realizations: must be at least realizations.")
        checked["patterns"] = pattern_choices(self.patterns)
        checked["estimator"] = estimator_choices(self.estimator)
        checked["channel"] = channel_choices(self.channel)
        for k in checked["k"]:
            choices_by_k(checked["patterns"], k)
        for key, value in checked.items():
            object.__setattr__(self, key, value)

    def files(self) -> list[Path]:
        """Return the channel files that a run needs. Patterns were read when the sweep was made."""
        return [c.source.file for c in self.channel if isinstance(c.source, ChannelFile)]

    def with_files(self, moved: Mapping[Path, Path]) -> Self:
        """Return a copy that finds some of its `files` at other paths."""
        channels = [
            replace(c, source=replace(c.source, file=moved[c.source.file]))
            if isinstance(c.source, ChannelFile) and c.source.file in moved
            else c
            for c in self.channel
        ]
        return replace(self, channel=channels)


KEYS = tuple(field.name for field in fields(Sweep))
