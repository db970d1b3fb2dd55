"""What it takes to declare an axis of a sweep."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from enum import Enum, auto
from typing import Any, Generic, TypeVar, dataclass_transform

from mcc_ray.common.checks import OtherUnit, real_number, refuse_other_unit, whole_number
from mcc_ray.common.errors import InputError, suggest
from mcc_ray.sweep import values

Given = TypeVar("Given")
Checked = TypeVar("Checked")

Numbers = float | str | Iterable[float | str]
"""One number, any sequence of them, or text such as "0:5:30"."""


@dataclass_transform(kw_only_default=True)
def with_axes(cls: type[Given]) -> type[Given]:
    """Make a frozen dataclass. If mypy knew that it is frozen, it would mistype inherited axes."""
    return dataclass(frozen=True, kw_only=True)(cls)


class Applies(Enum):
    """The channels on which an axis has an effect. The values are the words of the manual."""

    ALWAYS = "all channels"
    BAND = "models; a file may set it"
    CARRIER = "CDL, TDL and networks"
    STANDARD = "CDL and TDL"
    CDL = "CDL"


class KeyPart(Enum):
    """How an axis enters the key under which results are stored."""

    NAMED = auto()
    """By name and value, unless it is at its default, so that a new axis keeps the old keys."""
    FORMAT_1 = auto()
    """Through the link, the channel or the estimator, at its fixed place in every key."""
    POINT = auto()
    """Beside the pattern, because points that differ only in these two share their channels."""
    EFFECT = auto()
    """Through what it changes in a group, so that values with the same effect share results."""
    METRIC = auto()
    """Not at all. It selects a column of the store, so its values share their solves."""


@dataclass(eq=False)
class Axis(Generic[Given, Checked]):
    """A field of `Sweep` that takes `Given`, and holds it as a tuple of checked values."""

    default: Any
    check: Callable[["Axis[Any, Any]", Any], tuple[Any, ...]]
    _: KW_ONLY
    label: str
    """What a sentence calls it, such as "delay spread"."""
    meaning: str
    """A sentence or two for the manual and the starter file."""
    unit: str = ""
    title: str = ""
    """What a figure's axis calls it, where that is not the label with its unit."""
    applies: Applies = Applies.ALWAYS
    key: KeyPart = KeyPart.NAMED
    other_units: Sequence[OtherUnit] = ()
    doubt: Callable[[Any], str | None] = lambda value: None
    """Returns a remark on a value that is allowed, but may have been meant in another unit."""
    name: str = field(default="", init=False)

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name
        self.title = self.title or self.label[0].upper() + self.label[1:] + (
            f" ({self.unit})" if self.unit else ""
        )

    def __get__(self, sweep: Any, owner: Any = None) -> Checked:
        if sweep is not None:
            return vars(sweep)[self.name]
        # The dataclass asks for the default. None tells a channel's axis that was not given.
        return self.default if self.applies is Applies.ALWAYS else None  # type: ignore[return-value]

    def __set__(self, sweep: Any, value: Given) -> None:
        left_out = value is None and self.applies is not Applies.ALWAYS
        vars(sweep)[self.name] = None if left_out else self.check(self, value)

    def values_in(self, sweep: Any) -> tuple[Any, ...]:
        """Return the sweep's values on this axis, or the default where it leaves them open."""
        return getattr(sweep, self.name) or (self.default,)


@dataclass(frozen=True, kw_only=True)
class Real:
    """The check of an axis of numbers within bounds."""

    above: float | None = None
    least: float | None = None
    most: float | None = None

    def __call__(self, axis: Axis[Any, Any], given: Any) -> tuple[float, ...]:
        checked = []
        for value in values.numbers(axis.name, given):
            refuse_other_unit(axis.name, real_number(axis.name, value), axis.unit, axis.other_units)
            number = real_number(
                axis.name, value, above=self.above, least=self.least, most=self.most
            )
            # Twelve digits, so that 0.1 + 0.2 finds the results stored for 0.3.
            checked.append(float(f"{number:.12g}"))
        return tuple(dict.fromkeys(checked))


@dataclass(frozen=True, kw_only=True)
class Whole:
    """The check of an axis of whole numbers within bounds."""

    least: int
    most: int

    def __call__(self, axis: Axis[Any, Any], given: Any) -> tuple[int, ...]:
        checked = (
            whole_number(axis.name, value, least=self.least, most=self.most)
            for value in values.numbers(axis.name, given)
        )
        return tuple(dict.fromkeys(checked))


@dataclass(frozen=True)
class OneOf:
    """The check of an axis of words."""

    words: tuple[str, ...]

    def __call__(self, axis: Axis[Any, Any], given: Any) -> tuple[str, ...]:
        checked = (self.word(axis.name, value) for value in values.listed(axis.name, given))
        return tuple(dict.fromkeys(checked))

    def word(self, key: str, value: Any) -> str:
        """Return the word that `value` spells, in any case."""
        word = str(value).strip().casefold()
        if word not in self.words:
            raise InputError(f"{key}: {value!r} is unknown. {suggest(word, self.words)}")
        return word
