"""How fast a sweep's solves turn out to be, and the size of blocks that follows from it."""

import math
from collections import Counter

from mcc_ray.sweep.planning.group import Group

_TASKS_PER_S = 50
_MOST_TASKS_PER_S = 110  # Under half of what one driver can send and store.
_TASK_S = 2.0  # On a small cluster. An interruption loses this much on each core.
_SHORTEST_TASK_S = 0.25
_LONGEST_TASK_S = 60.0
_MOST_BLOCK_SOLVES = 200_000
_GUESSED_S_PER_EFFORT = 4e-8  # About that of FISTA.
_WORTH_A_CORE_S = 15.0
_FULL_LANES = 16  # Blocks of a multiple of this many rows leave no lane of a kernel idle.


class Pace:
    """The measured speeds, and the work that is left."""

    def __init__(self) -> None:
        self._group_rates: dict[str, float] = {}
        self._estimator_rates: dict[str, float] = {}
        """Seconds for each unit of effort, by the estimator's label."""
        self._unsent: Counter[str] = Counter()
        self._unfinished: Counter[str] = Counter()

    def note_queued(self, group: Group, solves: int) -> None:
        """Count solves that have to be done."""
        for efforts in (self._unsent, self._unfinished):
            efforts[group.estimator.label] += round(solves * group.cost.effort)

    def note_sent(self, group: Group, solves: int) -> None:
        """Count solves that were handed out."""
        self._unsent[group.estimator.label] -= round(solves * group.cost.effort)

    def note_finished(self, group: Group, solves: int, seconds: float) -> None:
        """Learn from solves that have come back."""
        label, effort = group.estimator.label, solves * group.cost.effort
        self._unfinished[label] -= round(effort)
        self._group_rates[group.key] = self._estimator_rates[label] = max(seconds, 1e-4) / effort

    def solve_s(self, group: Group) -> float | None:
        """Return the seconds of one solve, or None while the estimator has not been timed."""
        rate = self._group_rates.get(group.key) or self._estimator_rates.get(group.estimator.label)
        return rate * group.cost.effort if rate else None

    def task_s(self, cpus: int) -> float:
        """Return how long the next task should last on a cluster of this size."""
        longest_s = min(max(_TASK_S, cpus / _TASKS_PER_S), _LONGEST_TASK_S)
        shortest_s = max(_SHORTEST_TASK_S, cpus / _MOST_TASKS_PER_S)
        # Tasks shrink toward the end, so that all cores finish together.
        return min(max(self._seconds(self._unsent) / (2 * cpus), shortest_s), longest_s)

    def rows(self, group: Group, seconds: float) -> int:
        """Return the rows of a block that takes about this long."""
        if (solve_s := self.solve_s(group)) is None:
            return first_rows(group)
        rows = max(1, int(min(seconds / solve_s, _MOST_BLOCK_SOLVES) / group.shifts))
        if group.cost.run_rows > 1:
            return max(1, rows // group.cost.run_rows) * group.cost.run_rows
        return rows - rows % _FULL_LANES if rows > _FULL_LANES else rows

    def useful_cpus(self) -> int:
        """Return how many cores would each have enough to do to be worth starting."""
        return math.ceil(self._seconds(self._unfinished) / _WORTH_A_CORE_S)

    def _seconds(self, efforts: Counter[str]) -> float:
        rates = self._estimator_rates
        return sum(n * rates.get(label, _GUESSED_S_PER_EFFORT) for label, n in efforts.items())


def first_rows(group: Group) -> int:
    """Return a cautious size for blocks of an estimator whose speed is not known yet."""
    signals = group.scene.users * group.scene.sampling.antennas
    return max(group.cost.run_rows, _FULL_LANES // signals) if group.estimator.is_built_in else 1
