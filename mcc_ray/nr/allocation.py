"""What each user of a cell is told, so that all share one SRS configuration."""

from dataclasses import dataclass, replace
from typing import Self

from mcc_ray.common.checks import whole_number
from mcc_ray.common.errors import InputError
from mcc_ray.nr.frame import Frame
from mcc_ray.nr.places import Places
from mcc_ray.nr.resource import Resource
from mcc_ray.nr.srs import Srs

COLUMNS = ("slot_offset", "symbol", "comb_offset", "n_rrc", "k_f", "cyclic_shift")
"""The fields of a `Resource` in which the users differ."""

ANY_SLOT = Frame("S", downlink_symbols=8, uplink_symbols=6)
"""Stands for a frame that is not known."""


@dataclass(frozen=True)
class Allocation:
    """A configuration with its places. User u has the index u in `places`."""

    srs: Srs
    places: Places

    @classmethod
    def wherever_it_fits(cls, srs: Srs, frame: Frame, users: int) -> Self:
        """Place some users in the frame's S slots, or else in its U slots, or else in `ANY_SLOT`.

        That is for a sweep without `connected`, whose frame has restricted nothing. If there is
        too little room even so, only the users who fit are placed.
        """
        in_uplink = replace(ANY_SLOT, slots=frame.slots.replace("S", "D").replace("U", "S"))
        for each in (frame, in_uplink):
            try:
                return cls(srs, Places.of_srs(each, users, srs))
            except InputError:
                continue
        room = Places.of_srs(ANY_SLOT, 1, srs).most_users
        return cls(srs, Places.of_srs(ANY_SLOT, min(users, room), srs))

    def resource(self, user: int) -> Resource:
        """Return what one user is told, from 0 up."""
        places = self.places
        user = whole_number("user", user, least=0, most=places.connected - 1)
        place = places.place_of(user)
        return replace(
            self.srs.resource(places.hop_position(place)),
            slot_offset=int(places.slot_offset(place)),
            symbol=places.symbol(place),
            comb_offset=places.comb_offset(place),
            cyclic_shift=places.signalled_shift_of(user),
        )

    def rows(self) -> list[dict[str, int]]:
        """Return each user's number and its `COLUMNS`."""
        resources = map(self.resource, range(self.places.connected))
        return [
            {"user": user, **{name: getattr(resource, name) for name in COLUMNS}}
            for user, resource in enumerate(resources)
        ]
