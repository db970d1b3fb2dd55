"""Settings in words, with their units."""

from collections.abc import Mapping, Sequence
from typing import Any

_WORDS = {
    "k": ("k", ""),
    "snr_db": ("SNR", "dB"),
    "interval_ms": ("interval", "ms"),
    "window": ("window", "slots"),
    "delay_spread_ns": ("delay spread", "ns"),
    "speed_kmh": ("speed", "km/h"),
    "direction_deg": ("direction", "deg"),
    "carrier_ghz": ("carrier", "GHz"),
    "tone_spacing_khz": ("tone spacing", "kHz"),
}
_AXIS_TITLES = {"k": "Subbands k", "interval_ms": "Sounding interval (ms)"}
NOT_APPLICABLE = "n/a"


def is_missing(value: Any) -> bool:
    """Tell whether a setting does not apply: None in a record, NaN in a table."""
    return value is None or value != value


def value_text(value: Any) -> str:
    """Return a setting's value, or a list of them, without needless digits."""
    if isinstance(value, list | tuple):
        return ", ".join(map(value_text, value))
    if is_missing(value):
        return NOT_APPLICABLE
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def axis_title(setting: str) -> str:
    """Return a title such as "Delay spread (ns)"."""
    word, unit = _WORDS.get(setting, (setting, ""))
    return _AXIS_TITLES.get(setting, word[0].upper() + word[1:] + (f" ({unit})" if unit else ""))


def describe(settings: Mapping[str, Any]) -> str:
    """Return a phrase such as "CDL-B, SNR 10 dB", leaving out what does not apply."""
    parts = []
    for setting, value in settings.items():
        word, unit = _WORDS.get(setting, (setting, ""))
        if setting in ("pattern", "estimator", "channel"):
            parts.append(value_text(value))
        elif setting in ("antennas", "tones") and not is_missing(value):
            parts.append(f"{value_text(value)} {setting[:-1] if value == 1 else setting}")
        elif not is_missing(value):
            parts.append(f"{'k =' if setting == 'k' else word} {value_text(value)} {unit}".strip())
    return ", ".join(parts)


def interval_text(value_db: float, low_db: float, high_db: float, *, signed: bool = False) -> str:
    """Return an estimate with its interval, such as "-3.92 [-4.10, -3.71]"."""
    style = "+.2f" if signed else ".2f"
    bounds = "unbounded" if high_db == float("inf") else f"{low_db:{style}}, {high_db:{style}}"
    return f"{value_db:{style}} [{bounds}]"


def abridged(values: Sequence[Any], most: int = 12) -> str:
    """Return a list's text, with its middle left out if it is long."""
    if len(values) <= most:
        return value_text(values)
    return f"{value_text(values[:3])}, ..., {value_text(values[-1])} ({len(values)} values)"
