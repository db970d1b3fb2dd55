"""How the connected users of a group or a point share the sounding symbols."""

from collections.abc import Mapping
from typing import Any

from mcc_ray.common.errors import InputError
from mcc_ray.nr.frame import Frame
from mcc_ray.nr.places import Places
from mcc_ray.nr.srs import Srs


def places_of(settings: Mapping[str, Any], srs: Srs | None) -> Places | None:
    """Return the places under these settings, or None if no pilots meet.

    Raises:
        InputError: Fewer are connected than served, or the frame cannot hold such a sounding.
        DoesNotFit: It cannot hold so many users.
    """
    connected, users = settings["connected"], settings["users"]
    if not connected:
        return None
    if connected < users:
        raise InputError(
            f"connected: {connected} is fewer than the {users} users who are served, and those "
            "are among the connected. Give at least as many, or 0 for pilots that never meet."
        )
    frame = Frame.of(settings["tdd"])
    if srs:
        return Places.of_srs(frame, connected, srs)
    return Places.of_pattern(
        frame,
        connected,
        k=settings["k"],
        sounding_tones=settings["tones"] // settings["k"],
        tone_spacing_khz=settings["tone_spacing_khz"],
        interval_ms=settings["interval_ms"],
    )
