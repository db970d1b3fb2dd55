"""The figures that workers measure, in the columns under which they are stored.

Each measured column, such as "nmse", has a figure for each solve: (realization, shift). With
several users it has a twin for their means over the shifts: (realization, user). The users' traits
have columns of that shape too. NaN stands for what is not known.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

USER_PREFIX, TRAIT_PREFIX = "user:", "trait:"

Samples = dict[str, dict[str, np.ndarray]]
"""By column and by a point's key. A column of users appears only once something is known of it."""

Columns = Mapping[str, np.ndarray]
"""By column, the figures of some realizations of one point, or of the rows of a block."""


@dataclass(frozen=True)
class Rows:
    """Some results of one group. A row is one realization of one point.

    Attributes:
        keys: Those of the points.
        point: (row,), an index into `keys`.
        realization: (row,).
        columns: (row, shift) or (row, user) for each column that was measured.
    """

    keys: Sequence[str]
    point: np.ndarray
    realization: np.ndarray
    columns: dict[str, np.ndarray]

    def by_key(self) -> Iterator[tuple[str, np.ndarray]]:
        """Yield each key with the places of its rows."""
        order = np.argsort(self.point, kind="stable")
        ends = np.searchsorted(self.point[order], np.arange(1, len(self.keys)))
        yield from zip(self.keys, np.split(order, ends), strict=True)

    def copy_into(self, samples: Samples, key: str, places: np.ndarray) -> None:
        """Copy the rows at these places to one point's samples, as far as those have room."""
        room = len(samples["nmse"][key])
        places = places[self.realization[places] < room]
        for column, figures in self.columns.items():
            is_wanted = key in samples.get(column.removeprefix(USER_PREFIX), ())
            if is_wanted or column.startswith(TRAIT_PREFIX):
                by_key = samples.setdefault(column, {})
                if key not in by_key:
                    by_key[key] = np.full((room, figures.shape[1]), np.nan)
                known = places[is_known(figures[places])]  # Not every sweep measures all.
                by_key[key][self.realization[known]] = figures[known]


def is_known(figures: np.ndarray) -> np.ndarray:
    """Tell which rows of a column were measured. In those, a user without a path may be NaN."""
    return ~np.isnan(figures).all(axis=1)


def is_of_users(column: str) -> bool:
    """Tell whether a column is (realization, user), and not (realization, shift)."""
    return column.startswith((USER_PREFIX, TRAIT_PREFIX))


def point_columns(samples: Samples, key: str, realizations: int) -> Columns:
    """Return the first realizations of one point."""
    return {name: by_key[key][:realizations] for name, by_key in samples.items() if key in by_key}


def by_user(columns: Columns, column: str, users: int) -> np.ndarray:
    """Return each user's mean over the shifts of a measured column, (realization, user)."""
    of_solves = columns[column]
    if users == 1:
        return of_solves.mean(axis=1, keepdims=True)
    stored = columns.get(USER_PREFIX + column)
    return np.full((len(of_solves), users), np.nan) if stored is None else stored
