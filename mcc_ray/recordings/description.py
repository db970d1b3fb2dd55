"""What a user says about a channel file, checked without touching the disk."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from mcc_ray.common.checks import OtherUnit, flag, real_number, refuse_other_unit, whole_number
from mcc_ray.common.errors import InputError
from mcc_ray.common.files import Location
from mcc_ray.common.ranges import MOST_VALUES, numbers_in
from mcc_ray.recordings.axis_names import FREQUENCY_AXES, axis_names, port_names

SECONDS_FOR_NS = OtherUnit("seconds", 1e9, 1e-12, 1e-4)

_TONE_ORDERS = ("ascending", "fft")
# These only choose the entries, which are hashed themselves.
_LOCATING = ("file", "variable", "axes", "pick", "delays")


@dataclass(frozen=True)
class Description:
    """The keys of a channel file. `ChannelFile` describes them."""

    file: Location | Sequence[Location]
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
    align: bool = False
    tone_order: str = "ascending"
    skip_tones: Sequence[int | str] = ()
    tap_spacing_ns: float | None = None
    delays: str | None = None
    tone_places: Sequence[int | str] = ()
    wrapped_taps: int = 0
    drop_repeats: bool = False
    files_are_users: bool = False
    port_order: Sequence[str] = ()
    offset: float | Sequence[float] = 0.0
    static: bool = False

    def __post_init__(self) -> None:
        for field in ("variable", "delays"):
            if (name := getattr(self, field)) is not None and not (isinstance(name, str) and name):
                raise InputError(f"{field}: {name!r:.60} is not the name of an array in the file.")
        file, pick = _files(self.file), _picks(self.pick)
        axes = None if self.axes is None else axis_names(self.axes, dict(pick))
        checked: dict[str, Any] = {
            "file": file,
            "axes": axes,
            "pick": pick,
            "sample_interval_ms": real_number(
                "sample_interval_ms", self.sample_interval_ms, above=0
            ),
            "align": flag("align", self.align),
            "tone_order": str(self.tone_order).strip().casefold(),
            "skip_tones": tuple(sorted(set(_places("skip_tones", self.skip_tones, least=0)))),
            "tone_places": _places("tone_places", self.tone_places, least=-(2**20)),
            "wrapped_taps": whole_number("wrapped_taps", self.wrapped_taps, least=0),
            "drop_repeats": flag("drop_repeats", self.drop_repeats),
            "files_are_users": flag("files_are_users", self.files_are_users),
            "port_order": port_names(self.port_order),
            "offset": _offset(self.offset),
            "static": flag("static", self.static),
        }
        if checked["static"] and checked["align"]:
            raise InputError("align: a static channel has no slots to align. Leave align out.")
        if checked["tone_order"] not in _TONE_ORDERS:
            raise InputError(f'tone_order: must be "ascending" or "fft", not {self.tone_order!r}.')
        if len(set(checked["tone_places"])) < len(checked["tone_places"]):
            raise InputError("tone_places: gives two tones the same place.")
        if checked["tone_places"] and checked["tone_order"] == "fft":
            raise InputError("tone_places: gives the order too, so leave out tone_order.")
        for field in ("min_delay_ns", "max_delay_ns", "max_doppler_hz"):
            if (value := getattr(self, field)) is not None:
                least = 0 if field == "max_doppler_hz" else checked.get("min_delay_ns")
                checked[field] = real_number(field, value, least=least)
        if self.tap_spacing_ns is not None:
            checked["tap_spacing_ns"] = _tap_spacing(self.tap_spacing_ns)
        for field in ("min_delay_ns", "max_delay_ns", "tap_spacing_ns"):
            refuse_other_unit(field, checked.get(field, 0), "ns", [SECONDS_FOR_NS])
        for field in ("slots_per_realization", "training_realizations"):
            if (value := getattr(self, field)) is not None:
                checked[field] = whole_number(field, value, least=1)
        for field, value in checked.items():
            object.__setattr__(self, field, value)
        if axes is not None:
            self._check_keys_of_axis()

    def _check_keys_of_axis(self) -> None:
        changed = {**self.changed_settings(), **({"delays": self.delays} if self.delays else {})}
        for key, axis, needed in (
            ("tone_order", "tone", ""),
            ("skip_tones", "tone", ""),
            ("tone_places", "tone", ""),
            ("wrapped_taps", "delay", ""),
            ("tap_spacing_ns", "delay", "the time from one tap to the next"),
            ("delays", "path", 'the name of the array of delays in seconds, such as "tau"'),
        ):
            if key in changed and axis != self.frequency_axis:
                raise InputError(f"{key}: applies only if one of the axes is {axis!r}.")
            if needed and key not in changed and axis == self.frequency_axis:
                raise InputError(f"{key}: is missing. The axis {axis!r} needs {needed}.")
        if self.port_order and "antenna" not in self.used_axes:
            raise InputError("port_order: applies only if one of the axes is 'antenna'.")

    @property
    def patterns(self) -> tuple[Path, ...]:
        """The paths and wildcards in `file`."""
        given = [self.file] if isinstance(self.file, str | os.PathLike) else self.file
        return tuple(map(Path, given))

    @property
    def name(self) -> str:
        """What results and messages call the file."""
        first, *others = self.patterns
        return f"{first.name} and {len(others)} more" if others else first.name

    @property
    def used_axes(self) -> list[str]:
        """The names of the axes that `pick` does not reduce to one entry."""
        return [name for name in self.axes or () if name not in dict(self.pick)]

    @property
    def frequency_axis(self) -> str:
        """The axis from which the tones come: "tone", "delay" or "path"."""
        return next((name for name in FREQUENCY_AXES if name in self.used_axes), "tone")

    @property
    def needs_band(self) -> bool:
        """Whether the file holds taps or paths, so that the sweep chooses the tones."""
        return self.frequency_axis != "tone"

    @property
    def complex_offset(self) -> complex:
        """`offset` as the number that is taken from each entry."""
        return complex(*np.broadcast_to(self.offset, 2))

    def changed_settings(self) -> dict[str, Any]:
        """Return the keys that enter a result's key. Leaving defaults out keeps old keys valid."""
        return {
            field.name: getattr(self, field.name)
            for field in sorted(fields(self), key=lambda field: field.name)
            if field.name not in _LOCATING and getattr(self, field.name) != field.default
        }


def _files(file: Any) -> Path | tuple[Path, ...]:
    is_list = isinstance(file, Iterable) and not isinstance(file, str | bytes | Mapping)
    given = (sorted(file, key=str) if isinstance(file, set) else list(file)) if is_list else [file]
    if not given:
        raise InputError("file: the list is empty.")
    for one in given:
        if not isinstance(one, str | os.PathLike) or "\0" in str(one):
            raise InputError(f"file: {one!r:.80} is not a path.")
    paths = tuple(Path(os.path.expanduser(one)) for one in given)  # noqa: PTH111 (never raises)
    return paths if len(paths) > 1 else paths[0]


def _picks(pick: Any) -> tuple[tuple[str, int], ...]:
    try:
        given = {name.strip().casefold(): index for name, index in dict(pick or ()).items()}
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"pick: must be a table such as {{ tx = 0 }}, not {pick!r}.") from None
    for name in given.keys() & {"slot", "tone"}:
        raise InputError(f"pick: a sweep needs more than one {name}.")
    return tuple((n, whole_number(f"pick: {n}", given[n], least=0)) for n in sorted(given))


def _offset(value: Any) -> float | tuple[float, float]:
    """Read one number for both parts, or one for each. Two equal ones become one."""
    if isinstance(value, complex | np.complexfloating):
        value = value.real, value.imag
    if isinstance(value, str):
        parts = list(numbers_in("offset", value))
    else:
        parts = list(value) if isinstance(value, Iterable) else [value]
    if len(parts) not in (1, 2):
        raise InputError(f"offset: must be one number, or [real, imaginary], not {value!r:.60}.")
    real, imaginary = (real_number("offset", part) for part in (parts[0], parts[-1]))
    return real if real == imaginary else (real, imaginary)


def _places(field: str, value: Any, *, least: int) -> tuple[int, ...]:
    """Read whole numbers, and ranges such as "123:133" or "1:2:407" that include both ends."""
    places: list[int] = []
    is_list = isinstance(value, Iterable) and not isinstance(value, str)
    for entry in value if is_list else [] if value is None else [value]:
        numbers = numbers_in(field, entry) if isinstance(entry, str) else [entry]
        if isinstance(entry, str) and len(numbers) > MOST_VALUES:
            raise InputError(f"{field}: {entry!r:.60} has more than {MOST_VALUES:,} values.")
        places += [whole_number(field, number, least=least, most=2**20) for number in numbers]
    return tuple(places)


def ranges(places: Iterable[Any]) -> str:
    """Return numbers as a sweep file lists them, such as `[0, 1, "123:133", "201:2:407"]`."""
    numbers, parts, first = list(places), [], 0
    while first < len(numbers):
        last, step = first, numbers[min(first + 1, len(numbers) - 1)] - numbers[first]
        while last + 1 < len(numbers) and numbers[last + 1] - numbers[last] == step:
            last += 1
        last = last if last - first > (2 if step == 1 else 3) else first
        stride = "" if step == 1 else f"{step}:"
        text = f'"{numbers[first]}:{stride}{numbers[last]}"'
        parts.append(text if last > first else str(numbers[first]))
        first = last + 1
    return f"[{', '.join(parts)}]"


def _tap_spacing(value: Any) -> float:
    spacing_ns = real_number("tap_spacing_ns", value, above=0)
    if spacing_ns >= 1e6:
        raise InputError(
            f"tap_spacing_ns: is in ns, and {spacing_ns:.12g} looks like a sample rate in Hz. "
            f"Did you mean {1e9 / spacing_ns:.6g}?"
        )
    return spacing_ns
