"""The TDD frame: which symbols carry the downlink, and which can be sounded."""

import re
from dataclasses import dataclass
from typing import Any, Self

from mcc_ray.common.errors import InputError

DEFAULT_TDD = "DDDSU 10:2:2"
SYMBOLS_A_SLOT = 14
# Release 15 lets a sounding lie only in the last six symbols of a slot.
_MOST_SOUNDING_SYMBOLS = 6
_MOST_SLOTS = 160


@dataclass(frozen=True)
class Frame:
    """Slots that repeat: downlink (D), uplink (U), and special ones (S) that switch between them.

    SRS takes the uplink symbols of the S slots, and at most the last six of each.

    Attributes:
        slots: A letter for each slot.
        downlink_symbols: Those at the start of each S slot.
        uplink_symbols: Those at its end. The rest are its guard.

    Examples:
        >>> frame = Frame.of("dddsu 10 : 2 : 2")
        >>> str(frame), frame.special_slots, frame.sounding_symbols
        ('DDDSU 10:2:2', (3,), 2)
    """

    slots: str
    downlink_symbols: int = 0
    uplink_symbols: int = 0

    @classmethod
    def of(cls, text: Any) -> Self:
        """Read the value of `tdd`, in any case and with any spacing.

        Raises:
            InputError: It describes no frame.
        """
        if isinstance(text, cls):
            return text
        parts = re.fullmatch(r"([A-Za-z\s]+)([^A-Za-z]*)", text) if isinstance(text, str) else None
        if parts is None or not parts[1].strip():
            raise InputError(
                f"tdd: {text!r:.60} is no frame. Write its slots, and then the downlink, guard "
                f'and uplink symbols of an S slot, such as "{DEFAULT_TDD}".'
            )
        slots, split = _checked_slots(parts[1]), parts[2].strip()
        if "S" in slots:
            downlink, _, uplink = _checked_split(slots, split)
            frame = cls(slots, downlink, uplink)
        elif split:
            raise InputError(f"tdd: {slots} has no S slot, so {split!r:.60} describes nothing.")
        else:
            frame = cls(slots)
        if not frame.downlink_share:
            raise InputError(f"tdd: {frame} has no downlink symbol.")
        return frame

    def __str__(self) -> str:
        if not self.special_slots:
            return self.slots
        guard = SYMBOLS_A_SLOT - self.downlink_symbols - self.uplink_symbols
        return f"{self.slots} {self.downlink_symbols}:{guard}:{self.uplink_symbols}"

    @property
    def special_slots(self) -> tuple[int, ...]:
        """The numbers of the S slots, from 0."""
        return tuple(number for number, kind in enumerate(self.slots) if kind == "S")

    @property
    def sounding_symbols(self) -> int:
        """How many symbols at the end of each S slot can be sounded."""
        return min(self.uplink_symbols, _MOST_SOUNDING_SYMBOLS)

    @property
    def downlink_share(self) -> float:
        """The share of all symbols that carry the downlink."""
        whole = SYMBOLS_A_SLOT * self.slots.count("D")
        special = self.downlink_symbols * len(self.special_slots)
        return (whole + special) / (SYMBOLS_A_SLOT * len(self.slots))

    def duration_ms(self, subcarrier_spacing_khz: int) -> float:
        """Return the time after which it repeats."""
        return len(self.slots) * 15 / subcarrier_spacing_khz


def _checked_slots(letters: str) -> str:
    slots = "".join(letters.split()).upper()
    unknown = [letter for letter in slots if letter not in "DSU"]
    if unknown:
        raise InputError(
            f"tdd: a slot is D, S or U, and not {unknown[0]}. "
            f'Write a frame such as "{DEFAULT_TDD}".'
        )
    if len(slots) > _MOST_SLOTS:
        raise InputError(f"tdd: has {len(slots):,} slots, and the limit is {_MOST_SLOTS}.")
    return slots


def _checked_split(slots: str, split: str) -> list[int]:
    numbers = re.fullmatch(r"([0-9]{1,9})\s*:\s*([0-9]{1,9})\s*:\s*([0-9]{1,9})", split)
    if numbers is None:
        raise InputError(
            "tdd: after the slots must come the downlink, guard and uplink symbols of an S slot, "
            f'as in "{slots} 10:2:2".'
        )
    symbols = [int(number) for number in numbers.groups()]
    if sum(symbols) != SYMBOLS_A_SLOT:
        raise InputError(
            f"tdd: an S slot has {SYMBOLS_A_SLOT} symbols, but {split} adds up to {sum(symbols)}."
        )
    return symbols
