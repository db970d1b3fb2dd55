"""What a search may spend, and how it shares that out."""

import math
from dataclasses import dataclass
from typing import Self

from mcc_ray.common.checks import real_number, whole_number
from mcc_ray.common.errors import InputError

DEFAULT_TIME_LIMIT_S = 60.0
LEAST_EVALUATIONS = 100
SCORES_PER_EVALUATION = 20
"""Under a budget in evaluations, the screening scores this many candidates for each of them."""


@dataclass(frozen=True)
class Budget:
    """Seconds, or evaluations, or neither. What is not limited is infinite."""

    time_limit_s: float = math.inf
    evaluations: float = math.inf

    @classmethod
    def of(
        cls, time_limit_s: float | None, evaluations: int | None, *, needs_limit: bool = True
    ) -> Self:
        """Check a user's choice. A search that `needs_limit` gets one in time, if it has none.

        Raises:
            InputError: Both are given, or one is out of range.
        """
        if time_limit_s is None and evaluations is None and not needs_limit:
            return cls()
        if evaluations is None:
            given_s = DEFAULT_TIME_LIMIT_S if time_limit_s is None else time_limit_s
            return cls(time_limit_s=real_number("time_limit_s", given_s, above=0))
        if time_limit_s is not None:
            raise InputError(
                "time_limit_s and evaluations: give one of them. A budget in evaluations repeats "
                "exactly, which a time limit would undo."
            )
        return cls(evaluations=whole_number("evaluations", evaluations, least=LEAST_EVALUATIONS))

    @property
    def is_timed(self) -> bool:
        """Whether the budget is in seconds."""
        return math.isfinite(self.time_limit_s)

    def to_dict(self) -> dict[str, float]:
        """Return the limit that is set, if any."""
        return {name: limit for name, limit in vars(self).items() if math.isfinite(limit)}
