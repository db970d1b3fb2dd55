"""The rules by which configurations are left out of the race. docs/configure.md states them."""

from collections.abc import Callable, Sequence

from mcc_ray.nr.srs import Srs
from mcc_ray.optimization.srs.cell import Cell

_ROOMY_LOAD = 0.5
_MOST_CYCLES = 3

ALTERNATIVES: dict[str, Callable[[Srs], bool]] = {
    "of Release 15": lambda srs: srs.release == 15,
    "without hopping": lambda srs: srs.k == 1,
}
"""The kinds of configuration whose best stands beside the answer."""


def pruned(allowed: Sequence[Srs], cell: Cell, window_ms: Callable[[Srs], float]) -> list[Srs]:
    """Return those that could be the best of all, or the best of one of the `ALTERNATIVES`.

    Args:
        allowed: Configurations that fit the cell.
        cell: Its connected users.
        window_ms: How far the receiver looks back under a configuration.
    """
    fresh = _at_short_periods(allowed, cell)
    kinds = [fresh, *(list(filter(is_of_kind, fresh)) for is_of_kind in ALTERNATIVES.values())]
    kept = {srs for kind in kinds for srs in _with_short_cycles(kind, cell, window_ms)}
    return [srs for srs in allowed if srs in kept]


def _at_short_periods(allowed: Sequence[Srs], cell: Cell) -> list[Srs]:
    """A longer period of the same sounding only buys room, so stop once there is plenty."""
    kept, roomy = [], set()
    for srs in sorted(allowed, key=lambda srs: srs.period_ms):
        sounding = srs.subbands, srs.comb, srs.repetition
        if sounding not in roomy:
            kept.append(srs)
        if cell.load(srs) <= _ROOMY_LOAD:
            roomy.add(sounding)
    return kept


def _with_short_cycles(
    kind: Sequence[Srs], cell: Cell, window_ms: Callable[[Srs], float]
) -> list[Srs]:
    """Leave out those whose window sees little of the band, unless all the roomy ones are alike."""

    def cycle_ms(srs: Srs) -> float:
        return srs.k * srs.period_ms

    roomy = [srs for srs in kind if cell.load(srs) <= _ROOMY_LOAD]
    if not roomy:
        return list(kind)
    shortest_ms = min(map(cycle_ms, roomy))
    return [srs for srs in kind if cycle_ms(srs) <= _MOST_CYCLES * max(window_ms(srs), shortest_ms)]
