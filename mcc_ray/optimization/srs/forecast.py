"""What `configure` will try, and roughly how long that takes."""

import time
from contextlib import closing
from dataclasses import dataclass
from typing import Self

import numpy as np

from mcc_ray.common.child import Child
from mcc_ray.common.errors import MccRayError, RemoteError
from mcc_ray.optimization.race import Round
from mcc_ray.optimization.srs.tournament import Tournament
from mcc_ray.simulation.evaluation import Stopwatch

_PATIENCE_S, _TIMING_S = 30, 2
# Which candidates are timed, by their place in the order of size, for as long as there is time.
_QUANTILES = (0.5, 0.9, 0.1, 0.7, 0.3)


@dataclass(frozen=True)
class SearchForecast:
    """The size of a search, and its time on this machine. Printing it gives one line.

    Attributes:
        allowed: The configurations within the limits.
        raced: Those of them that are not pruned.
        cpus: The cores that the times assume.
        search_s: The time for what is left of the race, or None if it could not be timed.
        judging_s: The same for the judging.
        time_limit_s: That of the search.
        failure: Why it could not be timed.
    """

    allowed: int
    raced: int
    cpus: int
    search_s: float | None
    judging_s: float | None
    time_limit_s: float
    failure: str = ""

    @classmethod
    def of(cls, search: Tournament, cpus: int) -> Self:
        """Time a few candidates in another process, and scale that up."""
        problem = search.problem
        raced = sum(map(problem.allowance.affords, problem.candidates.values()))
        counts, limit_s = (len(problem.allowed), raced, cpus), search.budget.time_limit_s
        try:
            each_s = _evaluation_s(search) / cpus
        except (MccRayError, RemoteError, ChildProcessError) as error:
            return cls(*counts, None, None, limit_s, str(error))
        planned = sum(stage.trials * stage.entrants for stage in search.stages)
        judged = problem.judged(list(problem.candidates)[: search.most_finalists])
        rows = len(judged.srs) * len(problem.settings) * (judged.realizations or 0)
        return cls(*counts, (1 - search.share) * planned * each_s, rows * each_s, limit_s)

    def __str__(self) -> str:
        text = f"Of {self.allowed:,} configurations, {self.raced:,} will race."
        if self.search_s is None or self.judging_s is None:
            return f"{text} The time is unknown, since a trial of one ended with: {self.failure}"
        cores = "1 core" if self.cpus == 1 else f"{self.cpus} cores"
        text += (
            f" On {cores}, searching takes about {_rounded(self.search_s)}, and judging about "
            f"{_rounded(self.judging_s)}."
        )
        if self.search_s > self.time_limit_s:
            text += f" The time limit will cut the search after {self.time_limit_s:g} s."
        return text


def _evaluation_s(search: Tournament) -> float:
    """Return the mean time of some candidates of different sizes on one trial."""
    problem = search.problem
    by_size = sorted(problem.candidates, key=lambda e: problem.entry(e, 0)[0].group.cost.effort)
    timed_s: list[float] = []
    with closing(Child(Stopwatch, _PATIENCE_S, is_quiet=True)) as child:
        for quantile in _QUANTILES:
            heat = Round.first(problem, [by_size[int(quantile * len(by_size))]], 1).heat(1, {})
            assert heat
            timed_s.append(child.call("solve_s", heat.block) * heat.block.solves)
            if len(timed_s) == 1:  # Imports and compilation are behind us.
                began_s = time.monotonic() - timed_s[0]
            if time.monotonic() - began_s > _TIMING_S:
                break
    return float(np.mean(timed_s))


def _rounded(seconds: float) -> str:
    if seconds < 100:
        return f"{max(1, float(f'{seconds:.1g}')):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.0f} h"
