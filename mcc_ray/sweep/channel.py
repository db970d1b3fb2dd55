"""One of a sweep's channels, with all its settings fixed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Channel:
    """What a group needs to know of its model or recording."""

    settings: dict[str, Any]
    """`channel`, and each axis that does not apply to all channels: None where it does not."""
    source: Any
    """A standard model, a `Recording`, or a `Proxy`, whose key replaces the next two."""
    identity: Any
    """JSON values that determine its realizations, for the key."""
    draws: str
    """Equal for channels that are made from the same random draws."""
    limits: dict[str, float]
    """The delays and Dopplers that the receiver expects."""
    hazards: Sequence[str] = ()
    """See `Point.hazards`."""
    series: Sequence[int] = ()
    """See `Point.series`."""
