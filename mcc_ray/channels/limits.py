"""The delays and Doppler shifts within which a receiver expects a channel's paths."""

from dataclasses import dataclass
from typing import Any

LIMIT_NAMES = ("min_delay_ns", "max_delay_ns", "max_doppler_hz")


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Where paths are expected.

    Attributes:
        min_delay_ns: The least delay, which may be negative.
        max_delay_ns: The largest delay.
        max_doppler_hz: The largest Doppler shift in either direction.
        notes: A sentence for whatever was estimated.
    """

    min_delay_ns: float
    max_delay_ns: float
    max_doppler_hz: float
    notes: tuple[str, ...] = ()


def limits_in(holder: Any) -> dict[str, Any]:
    """Return those of a model, a link or a `Limits` by name. A model may lack the least delay."""
    return {name: getattr(holder, name, 0.0) for name in LIMIT_NAMES}
