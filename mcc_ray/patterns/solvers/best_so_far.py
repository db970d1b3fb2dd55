"""The best patterns met so far in a solve, whichever method found them."""

from collections.abc import Sequence

import numpy as np

from mcc_ray.patterns import geometry
from mcc_ray.patterns.rules import FrontPoint, Rules
from mcc_ray.patterns.scores import Scores, score


class BestSoFar:
    """Scores every pattern anew, so that no search is trusted about what it found."""

    def __init__(self, wrap_frequency: bool) -> None:
        self._wrap_frequency = wrap_frequency
        self._best: dict[tuple[int, int, int, bool], Scores] = {}

    def add(self, subbands: Sequence[int] | np.ndarray) -> None:
        """Keep the pattern unless one that keeps the same rules has as good a coverage."""
        new = score(geometry.from_zero(np.array(subbands)), wrap_frequency=self._wrap_frequency)
        key = (new.radius, new.triple_lines, new.most_on_a_line, new.symmetric_triples > 0)
        if key not in self._best or new.coverage < self._best[key].coverage:
            self._best[key] = new

    def within(self, rules: Rules) -> list[Scores]:
        """Return the patterns that keep the rules."""
        return [scores for scores in self._best.values() if rules.allow(scores)]

    def best(self, rules: Rules, name: str, budget: int | None = None) -> Scores | None:
        """Return the pattern within the rules and the budget that is lowest in the named score."""
        kept = [s for s in self.within(rules) if budget is None or s.triple_lines <= budget]
        return min(kept, key=lambda scores: getattr(scores, name), default=None)

    def front(self, rules: Rules) -> tuple[FrontPoint, ...]:
        """Return each number of triple lines at which coverage improves, fewest first."""
        points: list[FrontPoint] = []
        for s in sorted(self.within(rules), key=lambda s: (s.triple_lines, s.coverage, s.radius)):
            if not points or s.coverage < points[-1].coverage:
                points.append(
                    FrontPoint(
                        triple_lines=s.triple_lines, coverage=s.coverage, subbands=s.subbands
                    )
                )
        return tuple(points)

    def to_beat(self, rules: Rules, radius: int) -> np.ndarray:
        """Return the best coverage within each (budget, radius). Some pattern must keep the rules.

        The table ends at `radius`, or at the least radius at hand if that is larger.
        """
        kept = self.within(rules)
        k = kept[0].k
        table = np.full((k * k, max(radius, min(s.radius for s in kept)) + 1), k**3)
        for s in kept:
            # Up to `radius`, all radii are as good as each other.
            corner = table[s.triple_lines :, s.radius if s.radius > radius else 0 :]
            np.minimum(corner, s.coverage, out=corner)
        return table
