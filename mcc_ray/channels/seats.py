"""Who is heard on the pilots of each served user in one realization."""

from typing import NamedTuple

import numpy as np

from mcc_ray.channels.draws import SEAT_STREAM, seeds_of
from mcc_ray.channels.source import Scene


class Seat(NamedTuple):
    """A served user's place.

    Attributes:
        hop_position: Which of the k orders of hops it follows.
        turns: For each user on the place, by rising number, the served one included: the cycles by
            which its cyclic shift advances from tone to tone, once the served one's is divided out.
    """

    hop_position: int
    turns: dict[int, float]

    @property
    def first(self) -> int:
        """The lowest number on the place. The noise and the neighbours there are drawn for it."""
        return next(iter(self.turns))


def seats_of(scene: Scene, realization: int) -> list[Seat]:
    """Return each served user's seat.

    The connected users take the places in a random order. Without any, user u is alone at the hop
    position u.
    """
    places = scene.places
    if places is None:
        return [Seat(user % scene.k, {user: 0.0}) for user in range(scene.users)]
    rng = np.random.default_rng(seeds_of(scene.seed, SEAT_STREAM, realization, 0))
    indices = rng.permutation(places.connected)
    place, shift, shifts = places.place_of(indices), places.shift_of(indices), places.cyclic_shifts
    seats = []
    for user in range(scene.users):
        together = np.flatnonzero(place == place[user])
        turns = (shift[together] - shift[user]) % shifts / shifts
        hop_position = int(places.hop_position(place[user]))
        seats.append(Seat(hop_position, dict(zip(together.tolist(), turns.tolist(), strict=True))))
    return seats
