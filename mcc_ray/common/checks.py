"""Checks of single settings, with messages that name the field."""

import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from mcc_ray.common.errors import InputError

MOST_ANGLE_DEG = 1e6
"""Far beyond this, rounding would swallow the offsets of the rays that are added to an angle."""


class OtherUnit(NamedTuple):
    """A unit that other tools use, and the magnitudes that are plausible in it but not in ours."""

    name: str
    factor: float
    """What turns a value in this unit into ours."""
    low: float
    high: float


def real_number(
    field: str,
    value: Any,
    *,
    above: float | None = None,
    least: float | None = None,
    most: float | None = None,
) -> float:
    """Return `value` as a finite float within the bounds given."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{field}: {value!r} is not a number.")
    try:
        number = float(value) + 0.0  # Turns -0.0 into 0.0, so that both hash alike.
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise InputError(f"{field}: must be finite, not {number}.")
    if above is not None and number <= above:
        raise InputError(f"{field}: must be above {above:.12g}, not {number:.12g}.")
    if least is not None and number < least:
        raise InputError(f"{field}: must be at least {least:.12g}, not {number:.12g}.")
    if most is not None and number > most:
        raise InputError(f"{field}: must be at most {most:.12g}, not {number:.12g}.")
    return number


def whole_number(
    field: str, value: Any, *, least: int | None = None, most: int | None = None
) -> int:
    """Return `value` as an int within the bounds given. 4.0 passes; 4.5 and True do not."""
    if not real_number(field, value, least=least, most=most).is_integer():
        raise InputError(f"{field}: must be a whole number, not {value}.")
    return int(value)


def flag(field: str, value: Any) -> bool:
    """Return `value` if it is true or false; text such as "no" would otherwise count as true."""
    try:
        is_flag = value in (True, False)
    except (ValueError, TypeError, RuntimeError):  # An array or a missing value has no truth.
        is_flag = False
    if not is_flag:
        raise InputError(f"{field}: must be true or false, not {value!r}.")
    return bool(value)


def angle_deg(field: str, value: Any) -> float:
    """Return an angle in degrees, which may be many turns."""
    return real_number(field, value, least=-MOST_ANGLE_DEG, most=MOST_ANGLE_DEG)


def check_field(frozen: object, field: str, check: Callable[..., object], **bounds: float) -> None:
    """Replace a field of a frozen dataclass with what `check` makes of it."""
    object.__setattr__(frozen, field, check(field, getattr(frozen, field), **bounds))


def refuse_other_unit(field: str, value: float, unit: str, others: Sequence[OtherUnit]) -> None:
    """Refuse a value that makes sense only in the unit that MATLAB or Sionna use."""
    for other in others:
        if other.low <= abs(value) <= other.high:
            raise InputError(
                f"{field}: is in {unit}, and {value:.12g} looks like a value in {other.name}. "
                f"Did you mean {value * other.factor:.6g}?"
            )
