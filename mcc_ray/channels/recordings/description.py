"""The description of a user's channel file."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcc_ray.channels.recordings.axes import hint
from mcc_ray.checks import real_number, whole_number
from mcc_ray.errors import InputError, suggest

if TYPE_CHECKING:
    from mcc_ray.channels.recordings.recording import Recording


@dataclass(frozen=True)
class ChannelFile:
    """Frequency responses in a .npy, .npz, HDF5 or MATLAB file. Only `open` touches the disk.

    variable: the array's name, such as "H" or "results.H". Needed if several are complex.
    axes: a name for each axis in order, as the array's author saw them: "realization", "antenna",
        "slot" and "tone", or any other name that `pick` lists. Axes of length 1 need none.
    sample_interval_ms: the time from one slot of the file to the next.
    max_delay_ns, min_delay_ns, max_doppler_hz: where paths lie. Estimated if left out.
    pick: the index, from 0, to use on an axis, such as `{"tx": 0}`. Kept as sorted pairs.
    slots_per_realization: cut each recording into realizations of this many slots.
    training_realizations: how many realizations at the end are the training set of `lmmse`. By
        default a quarter, rounded up, and at most 256.
    """

    file: Path
    _: KW_ONLY
    variable: str | None = None
    axes: Sequence[str] | None = None
    sample_interval_ms: float
    max_delay_ns: float | None = None
    min_delay_ns: float | None = None
    max_doppler_hz: float | None = None
    pick: Mapping[str, int] | Sequence[tuple[str, int]] = ()
    slots_per_realization: int | None = None
    training_realizations: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.file, str | os.PathLike) or "\0" in str(self.file):
            raise InputError(f"file: {self.file!r} is not a path.")
        if self.variable is not None and not (isinstance(self.variable, str) and self.variable):
            raise InputError(f"variable: {self.variable!r} is not a name.")
        axes = None if self.axes is None else _axis_names(self.axes)
        checked: dict[str, Any] = {
            "file": Path(os.path.expanduser(self.file)),  # noqa: PTH111 (never raises)
            "axes": axes,
            "pick": _picks(self.pick, axes),
            "sample_interval_ms": real_number(
                "sample_interval_ms", self.sample_interval_ms, above=0
            ),
        }
        for field in ("min_delay_ns", "max_delay_ns", "max_doppler_hz"):
            if (value := getattr(self, field)) is not None:
                least = 0 if field == "max_doppler_hz" else checked.get("min_delay_ns")
                checked[field] = real_number(field, value, least=least)
        for field in ("slots_per_realization", "training_realizations"):
            if (value := getattr(self, field)) is not None:
                checked[field] = whole_number(field, value, least=1)
        for field, value in checked.items():
            object.__setattr__(self, field, value)

    def open(self) -> "Recording":
        """Check the whole file in one pass of bounded memory, and return a reader for it."""
        from mcc_ray.channels.recordings.recording import Recording

        return Recording(self)


def _axis_names(axes: Any) -> tuple[str, ...]:
    if isinstance(axes, str):
        axes = axes.replace(",", " ").split()
    given = list(axes) if isinstance(axes, Iterable) and not isinstance(axes, Mapping | set) else []
    if not given or not all(isinstance(name, str) for name in given):
        raise InputError(f'axes: must be a list of names such as ["slot", "tone"], not {axes!r}.')
    names = tuple(name.strip().casefold() for name in given)
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"axes: {name!r} occurs twice.")
    if "tone" not in names:
        offers = "".join(text for text in map(hint, names) if text.endswith("'tone'?"))
        raise InputError(f"axes: one of {list(names)} must be 'tone'.{offers}")
    return names


def _picks(pick: Any, axes: tuple[str, ...] | None) -> tuple[tuple[str, int], ...]:
    try:
        given = {name.strip().casefold(): index for name, index in dict(pick or ()).items()}
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"pick: must be a table such as {{ tx = 0 }}, not {pick!r}.") from None
    for name in given:
        if name in ("slot", "tone"):
            raise InputError(f"pick: a sweep needs more than one {name}.")
        if axes is not None and name not in axes:
            raise InputError(f"pick: {name!r} is not among the axes. {suggest(name, axes)}")
    return tuple((n, whole_number(f"pick: {n}", given[n], least=0)) for n in sorted(given))
