"""A named hopping pattern, and the rules by which users' numbers become one."""

import re
import unicodedata
from collections.abc import Mapping, Set
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcc_ray.common.checks import whole_number
from mcc_ray.common.errors import InputError
from mcc_ray.common.ranges import numbers_in

MAX_PERIOD = 1024


@dataclass(frozen=True, init=False)
class Pattern:
    """A named hopping pattern: `subbands[t]` is sounded in slot t, and the list repeats.

    Args:
        name: The name in tables and figures.
        subbands: k numbers; text in MATLAB's notation, such as "[1:2:17 2:2:16]"; or a k-by-k
            matrix of zeros and ones with a row for each subband and a column for each slot.
        base: Whether the numbers count from 0 or from 1. Without it, a 0 among them means 0, a k
            means 1, and anything else is refused.

    Attributes:
        name: The name.
        subbands: The subband of each slot, counted from 0.
        notes: What was assumed in reading the numbers.
        resource_blocks: The width of the band that it hops over, if it comes from the standard.

    Raises:
        InputError: The name is blank, or the numbers are no pattern.

    Examples:
        >>> Pattern("odd first", "[1:2:5 2:2:4]").subbands
        (0, 2, 4, 1, 3)
    """

    name: str
    subbands: tuple[int, ...]
    notes: tuple[str, ...] = field(default=(), init=False, compare=False, repr=False)
    resource_blocks: int | None = field(default=None, init=False, compare=False, repr=False)

    def __init__(self, name: str, subbands: Any, *, base: int | None = None) -> None:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"pattern name: must be text that is not blank, not {name!r}.")
        if any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name):
            raise InputError(f"pattern name: {name!r} holds a control character.")
        if isinstance(subbands, str) and re.fullmatch(r"\s*\[[^;]*\];?\s*|.*:.*", subbands):
            subbands = numbers_in(f"pattern {name!r}", subbands)
        values, notes = to_subbands(f"pattern {name!r}", subbands, base)
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "subbands", values)
        object.__setattr__(self, "notes", notes)

    @property
    def k(self) -> int:
        """The period, which is also the number of subbands and of users."""
        return len(self.subbands)

    @property
    def is_fair(self) -> bool:
        """Whether each subband is sounded once a period, so that no two users collide."""
        return len(set(self.subbands)) == self.k

    def schedule(self) -> np.ndarray:
        """Return the subband of each user in each slot, (slot, user). User s has shift s."""
        slots = np.arange(self.k)
        return np.array(self.subbands)[(slots[:, None] + slots) % self.k]


def noted(pattern: Pattern, *notes: str, resource_blocks: int | None = None) -> Pattern:
    """Return `pattern` with these notes, and this width."""
    copy = Pattern(pattern.name, pattern.subbands, base=0)
    object.__setattr__(copy, "notes", notes)
    object.__setattr__(copy, "resource_blocks", resource_blocks)
    return copy


def schedule_csv(pattern: Pattern) -> bytes:
    """Return the pattern's schedule as a CSV file, with a row for each slot."""
    rows: list[list[object]] = [["slot", *(f"user_{user}" for user in range(pattern.k))]]
    rows += [[slot, *row] for slot, row in enumerate(pattern.schedule().tolist())]
    return "".join(",".join(map(str, row)) + "\n" for row in rows).encode()


def subbands_of(pattern: Any) -> np.ndarray:
    """Return the subbands, (slot,), of a Pattern, a Design, or whatever a Pattern accepts."""
    if hasattr(pattern, "subbands"):
        return np.array(pattern.subbands)
    return np.array(to_subbands("subbands", pattern, None)[0])


def to_subbands(
    where: str, given: Any, base: int | None, *, transpose: bool = False
) -> tuple[tuple[int, ...], tuple[str, ...]]:
    """Return the subbands counted from 0, and what was assumed. Errors begin with `where`."""
    if base is not None:
        base = whole_number(f"{where}: base", base, least=0, most=1)
    if isinstance(given, str | bytes | Mapping | Set) or not np.iterable(given):
        raise InputError(f"{where}: subbands must be a list of numbers, not {given!r:.60}.")
    try:
        array = np.array(given if hasattr(given, "__len__") else list(given), dtype=object)
    except ValueError:
        raise InputError(f"{where}: the rows differ in length.") from None
    array = np.atleast_1d(array.squeeze())
    if array.ndim > 2 or array.shape[0] != array.shape[-1]:
        shape = " by ".join(map(str, array.shape))
        raise InputError(f"{where}: must be one row, one column or a square matrix, not {shape}.")
    k = len(array)
    if not 1 <= k <= MAX_PERIOD:
        raise InputError(f"{where}: needs 1 to {MAX_PERIOD} slots, but has {k}.")
    if array.ndim == 2:
        row, column = ("slot", "subband") if transpose else ("subband", "slot")
        note = f"The matrix was read with a row for each {row} and a column for each {column}."
        return _from_matrix(where, array.T if transpose else array), (note,)
    if any(isinstance(value, list | tuple) for value in array):
        raise InputError(f"{where}: the rows differ in length.")
    values = [whole_number(f"{where}: entry {i + 1}", value) for i, value in enumerate(array)]
    notes: tuple[str, ...] = ()
    if base is None:
        base = _infer_base(where, values)
        notes = (f"Subbands were taken to count from {base}, since they include {base * k}.",)
    for i, value in enumerate(values):
        if not base <= value < k + base:
            raise InputError(
                f"{where}: entry {i + 1} is {value}, but {k} slots allow only subbands "
                f"{base} to {k + base - 1}."
            )
    return tuple(value - base for value in values), notes


def _infer_base(where: str, values: list[int]) -> int:
    k = len(values)
    if min(values) <= 0:
        return 0
    if max(values) >= k:
        return 1
    raise InputError(
        f"{where}: holds neither 0 nor {k}, so its subbands may count from 0 or from 1. "
        "Set base to 0 or 1."
    )


def _from_matrix(where: str, matrix: np.ndarray) -> tuple[int, ...]:
    ones = np.asarray(matrix == 1)
    wrong = np.argwhere(~ones & (matrix != 0))
    if len(wrong):
        row, column = wrong[0]
        raise InputError(
            f"{where}: a matrix may hold only 0 and 1, but slot {column + 1} of subband "
            f"{row + 1} is {matrix[row, column]!r}."
        )
    for column, count in enumerate(ones.sum(axis=0)):
        if count != 1:
            advice = " Is it transposed?" if (ones.sum(axis=1) == 1).all() else ""
            raise InputError(
                f"{where}: each slot of a matrix needs a single 1, but slot {column + 1} "
                f"has {count}.{advice}"
            )
    return tuple(ones.argmax(axis=0).tolist())
