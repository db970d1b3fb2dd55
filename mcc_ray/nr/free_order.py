"""The `order` of an SRS configuration: hops in an order that NR cannot signal."""

from typing import Any

from mcc_ray.common.errors import InputError, suggest
from mcc_ray.patterns.baselines import BASELINES, baseline, formula_name
from mcc_ray.patterns.designs.design import KINDS
from mcc_ray.patterns.pattern import Pattern, to_subbands

Order = str | tuple[int, ...]
"""A pattern's name, or subbands that count from 0."""


def checked_order(given: Any, k: int) -> Order:
    """Return the usual spelling of a name, or the subbands of a pattern or a list.

    A list counts from 0 if it holds a 0, and from 1 if it holds k, as in a `Pattern`.
    """
    if k == 1:
        raise InputError("order: this configuration has one subband, so its hops have no order.")
    if isinstance(given, str) and "[" not in given:
        return _checked_name(given)
    if isinstance(given, str):
        given = Pattern("order", given)
    subbands = tuple(map(int, given.subbands)) if hasattr(given, "subbands") else _from_list(given)
    if len(subbands) != k:
        raise InputError(f"order: has {len(subbands)} hops, but this configuration has {k}.")
    if 0 not in subbands:  # Saved as a list, it would not tell from where it counts.
        raise InputError("order: must sound the lowest subband at least once.")
    return subbands


def subbands_in(order: Order, k: int) -> tuple[int, ...]:
    """Return the subbands of an order that is given or has a formula."""
    if not isinstance(order, str):
        return order
    if formula_name(order):
        return baseline(order, k).subbands
    raise InputError(
        f"order: the subbands of {order!r} are only chosen when a sweep runs. To fix them now, "
        "give a Pattern or a list as the order."
    )


def _checked_name(given: str) -> str:
    name = formula_name(given) or given.strip().casefold()
    known = (*KINDS, *BASELINES, "random", "lattice-1")
    if name not in known and not formula_name(name):
        raise InputError(f"order: {given!r:.60} is no known pattern. {suggest(name, known)}")
    return name


def _from_list(given: Any) -> tuple[int, ...]:
    try:
        return to_subbands("order", given, None)[0]
    except InputError as error:  # An order has no `base` to set.
        advice = "It must sound the lowest subband at least once."
        raise InputError(str(error).replace("Set base to 0 or 1.", advice)) from None
