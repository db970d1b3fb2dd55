"""How the connected users of a cell share its sounding symbols."""

import math
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np

from mcc_ray.common.checks import check_field, whole_number
from mcc_ray.common.errors import InputError
from mcc_ray.nr.frame import SYMBOLS_A_SLOT, Frame
from mcc_ray.nr.srs import Srs

MAX_CONNECTED = 4096
PATTERN_SPACING_KHZ = 30
"""The subcarrier spacing of a sweep that has patterns, and no SRS configuration to say it."""

# Table 6.4.1.4.2-1 of TS 38.211: the cyclic shifts of each comb.
_CYCLIC_SHIFTS = {2: 8, 4: 12, 8: 6}

Numbers = TypeVar("Numbers", int, np.ndarray)


class DoesNotFit(InputError):
    """A sounding has too little room for the connected users. The message says for how many."""


@dataclass(frozen=True, kw_only=True)
class Places:
    """The places of one sounding in a frame, and who takes which.

    A *place* is a slot of the period, the symbols of a sounding in it, a comb offset and a hop
    position. Different places never share a resource element. Users of one place always do, and
    differ in their cyclic shift. Places are numbered from 0, with the hop position changing
    fastest and the slot slowest. The user with index i takes place `i mod count` and shift
    `i div count`, so no place is shared until all are taken.

    The methods take a number or an array of numbers.

    Attributes:
        frame: The TDD frame.
        connected: The users who share it.
        frames: The period, in frames.
        repetition: The symbols of one sounding.
        comb: The subcarriers from one pilot to the next.
        k: The number of hop positions.
        sounding_tones: The pilots of one symbol.

    Raises:
        InputError: The frame has no room for such a sounding.
        DoesNotFit: It has none for so many users.

    Examples:
        >>> srs = Srs(c_srs=63, b_srs=0, comb=8, period_ms=2.5)
        >>> places = Places.of_srs(Frame.of("DDDSU 10:2:2"), 64, srs)
        >>> places.count, places.cyclic_shifts, places.most_users
        (16, 6, 96)
    """

    frame: Frame
    connected: int
    frames: int
    repetition: int
    comb: int
    k: int
    sounding_tones: int

    def __post_init__(self) -> None:
        check_field(self, "connected", whole_number, least=0, most=MAX_CONNECTED)
        if not self.frame.sounding_symbols:
            raise InputError(
                f"tdd: {self.frame} has no symbol to sound in. SRS takes the uplink symbols of "
                "the S slots."
            )
        if self.repetition > self.frame.sounding_symbols:
            raise InputError(
                f"repetition: {self.repetition} symbols do not fit in an S slot of tdd = "
                f'"{self.frame}", which has {self.frame.sounding_symbols} for sounding.'
            )
        if self.connected > self.most_users:
            raise DoesNotFit(
                f'connected: {self.connected:,} users do not fit. With tdd = "{self.frame}" this '
                f"sounding holds at most {self.most_users:,}. A longer period, narrower hops or "
                "fewer repetitions make room."
            )

    @classmethod
    def of_srs(cls, frame: Frame, connected: int, srs: Srs) -> Self:
        """Return the places of an SRS configuration."""
        return cls(
            frame=frame,
            connected=connected,
            frames=_frames_in("period_ms", srs.period_ms, frame, srs.subcarrier_spacing_khz),
            repetition=srs.repetition,
            comb=srs.comb,
            k=srs.k,
            sounding_tones=srs.tones // srs.k,
        )

    @classmethod
    def of_pattern(
        cls,
        frame: Frame,
        connected: int,
        *,
        k: int,
        sounding_tones: int,
        tone_spacing_khz: float,
        interval_ms: float,
    ) -> Self:
        """Return the places of a fair pattern, on subcarriers of 30 kHz and without repetition."""
        comb = round(tone_spacing_khz / PATTERN_SPACING_KHZ)
        is_whole = math.isclose(comb * PATTERN_SPACING_KHZ, tone_spacing_khz)
        if comb not in _CYCLIC_SHIFTS or not is_whole:
            raise InputError(
                "tone_spacing_khz: connected users share a comb of 2, 4 or 8 subcarriers of "
                f"{PATTERN_SPACING_KHZ} kHz, so it must be 60, 120 or 240, and not "
                f"{tone_spacing_khz:g}."
            )
        return cls(
            frame=frame,
            connected=connected,
            frames=_frames_in("interval_ms", interval_ms, frame, PATTERN_SPACING_KHZ),
            repetition=1,
            comb=comb,
            k=k,
            sounding_tones=sounding_tones,
        )

    @property
    def count(self) -> int:
        """The number of places."""
        return self.frames * len(self.frame.special_slots) * self._in_a_slot

    @property
    def cyclic_shifts(self) -> int:
        """The fewest evenly spaced cyclic shifts that give every user room."""
        most = self._most_shifts
        even = (shifts for shifts in range(1, most + 1) if most % shifts == 0)
        return next(shifts for shifts in even if shifts * self.count >= self.connected)

    @property
    def share_taken(self) -> float:
        """The share of the places that have a user."""
        return min(self.connected / self.count, 1.0)

    @property
    def most_users(self) -> int:
        """How many users could be connected."""
        return self.count * self._most_shifts

    def place_of(self, index: Numbers) -> Numbers:
        """Return the place of the user with this index."""
        return index % self.count

    def shift_of(self, index: Numbers) -> Numbers:
        """Return its shift j, which multiplies tone n by `exp(2j pi n j / cyclic_shifts)`."""
        return index // self.count

    def signalled_shift_of(self, index: Numbers) -> Numbers:
        """Return the same as RRC's `cyclicShift`, which counts all the shifts of the comb."""
        return self.shift_of(index) * (_CYCLIC_SHIFTS[self.comb] // self.cyclic_shifts)

    def hop_position(self, place: Numbers) -> Numbers:
        """Return a place's row of `Srs.orders`, or its shift in time of a pattern."""
        return place % self.k

    def comb_offset(self, place: Numbers) -> Numbers:
        """Return the first subcarrier of a place's comb."""
        return place // self.k % self.comb

    def symbol(self, place: Numbers) -> Numbers:
        """Return the first symbol of a place, from 0. A slot is filled from its end."""
        earlier = place % self._in_a_slot // (self.k * self.comb)
        return SYMBOLS_A_SLOT - (earlier + 1) * self.repetition

    def slot_offset(self, place: Numbers) -> Numbers:
        """Return the slot of a place within the period, which starts with a frame."""
        special = np.array(self.frame.special_slots)
        frame, which = divmod(place // self._in_a_slot, len(special))
        return frame * len(self.frame.slots) + special[which]

    @property
    def _in_a_slot(self) -> int:
        return self.frame.sounding_symbols // self.repetition * self.comb * self.k

    @property
    def _most_shifts(self) -> int:
        """Shifts are orthogonal only if their number divides the tones of a sounding."""
        return math.gcd(_CYCLIC_SHIFTS[self.comb], self.sounding_tones)


def _frames_in(field: str, period_ms: float, frame: Frame, subcarrier_spacing_khz: int) -> int:
    frame_ms = frame.duration_ms(subcarrier_spacing_khz)
    frames = round(period_ms / frame_ms)
    if frames < 1 or not math.isclose(frames * frame_ms, period_ms):
        raise InputError(
            f"{field}: connected users sound in the S slots, so it must be a multiple of the "
            f'{frame_ms:g} ms that tdd = "{frame}" lasts, and not {period_ms:g}.'
        )
    return frames
