"""A point of a sweep."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mcc_ray.simulation.block import shift_count


@dataclass
class Point:
    """One pattern under one choice of every axis."""

    settings: dict[str, Any]
    """A value for each of `SETTINGS`; None where an axis does not apply to the channel."""
    key: str
    """Hash of everything that determines this point's samples. Empty until its pattern is known."""
    group: str
    """The same without pattern and SNR. Points of a group share blocks and a store folder."""
    draws: str
    """Equal for points whose realizations are the same random draws, so that they pair."""
    realizations: int
    hazards: Sequence[str] = ()
    """Sentences on what may keep the channel from being recovered, the likeliest first."""
    series: Sequence[int] = ()
    """The lengths of the runs of realizations that are consecutive pieces of one recording.

    They may add up to more than `realizations`. Empty where all realizations are independent.
    """
    edition: str = ""
    """Tells recomputed samples from those that they replaced. Empty for the first ones."""

    @property
    def shifts(self) -> int:
        """The solves of one realization."""
        return shift_count(self.settings)

    @property
    def users(self) -> int:
        """Those who are served in each solve."""
        return self.settings["users"]


def follows(points: Sequence[Point], setting: str, others: Sequence[str]) -> bool:
    """Tell whether points that agree in the `others` always agree in this setting too."""
    seen: dict[tuple[Any, ...], Any] = {}
    return all(
        seen.setdefault(tuple(map(point.settings.get, others)), value) == value
        for point in points
        for value in [point.settings[setting]]
    )
