"""What a plan asks of each entry of a sweep's `channel`, whatever its kind."""

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

from mcc_ray.channels import Panel
from mcc_ray.channels.source import Source
from mcc_ray.nr.srs import Srs
from mcc_ray.sweep.axis_types import Applies, Axis


@dataclass(frozen=True, kw_only=True)
class Demands:
    """What the rest of a sweep asks of one entry of its `channel`.

    Attributes:
        values: Those of each axis that sets this entry, or the axis's default.
        given: The values of the axes that the sweep itself has set, by name.
        acting: The names of the axes that set any of the sweep's channels.
        srs: The sweep's configurations.
        trackers: The labels of the built-in estimators that track the radio's phase.
        has_radio_errors: Whether any point has errors of phase or timing.
    """

    values: Mapping[Axis[Any, Any], tuple[Any, ...]]
    given: Mapping[str, tuple[Any, ...]]
    acting: Collection[str]
    srs: Sequence[Srs]
    trackers: Sequence[str]
    has_radio_errors: bool

    def combinations(self) -> Iterator[dict[str, Any]]:
        """Yield every choice of `values`, by the axes' names."""
        for chosen in itertools.product(*self.values.values()):
            yield {axis.name: value for axis, value in zip(self.values, chosen, strict=True)}


class Channel(NamedTuple):
    """A source, and its values on the axes that do not apply to every channel."""

    source: Source
    settings: dict[str, Any]


@dataclass(frozen=True)
class ChannelChoice:
    """An entry of `channel`. This class takes a `Source` as it is, and its subclasses make one.

    Attributes:
        label: What the results call it.
        given: What the sweep was given: a source, a model, its name, or a `ChannelFile`.
        limits: What the receiver assumes, where that is not what the source says.
        origin: What `given` was before its files were moved, as they are for a job.
    """

    label: str
    given: Any
    limits: dict[str, float] = field(default_factory=dict)
    origin: Any = field(default=None, compare=False, repr=False)

    has_own_tones: ClassVar[bool] = False
    """Whether `tone_spacing_khz` describes it, so that an SRS configuration cannot set that."""
    is_own_code: ClassVar[bool] = False
    """Whether `given` is a user's object, which has to be packed."""
    decides: ClassVar[Mapping[str, str]] = {}
    """The axes that its drops leave no room for, each with advice on what to set instead."""
    usual_panel: ClassVar[Panel | None] = None
    """What it has in place of a line of antennas, if it cannot have that."""

    @property
    def source(self) -> Any:
        """`given`, under the name that it has in releases up to 0.3.0."""
        return self.given

    def is_set_by(self, axis: Axis[Any, Any]) -> bool:
        """Tell whether it takes its value of an axis that does not apply to every channel."""
        return axis.applies is Applies.BAND

    def channels(self, demands: Demands, notes: list[str]) -> Iterator[Channel]:
        """Yield it under each choice of its axes, and add to `notes` what was assumed or found."""
        for settings in demands.combinations():
            yield Channel(self.given, settings)

    def files(self) -> list[Path]:
        """Return the data files that a run needs for it."""
        return []

    def with_files(self, moved: Mapping[Path, Path]) -> Self:
        """Return a copy that finds some of its `files` at other paths."""
        return self
