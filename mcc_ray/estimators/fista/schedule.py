"""How long FISTA runs, and with what step and momentum."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

CHECK_EVERY = 25
"""Iterations between two tests for an early stop."""


@dataclass(frozen=True)
class Schedule:
    """The settings of `Fista` that both of its implementations follow."""

    iterations: int
    step_scale: float = 1.0
    restart_every: int = 0
    tolerance: float = 0.0

    def momentum(self) -> np.ndarray:
        """Return the weight of `x - x_before` after each iteration, (iteration,)."""
        return np.resize(_momentum(self.restart_every or self.iterations), self.iterations)


@lru_cache(maxsize=8)
def _momentum(iterations: int) -> np.ndarray:
    t = [1.0]
    for _ in range(iterations):
        t.append((1 + math.sqrt(1 + 4 * t[-1] ** 2)) / 2)
    return (np.array(t[:-1]) - 1) / t[1:]


def has_settled(before: np.ndarray, after: np.ndarray, tolerance: float) -> np.ndarray:
    """Tell for each (..., tone) estimate whether it moved by at most `tolerance` of its norm."""
    return np.linalg.norm(after - before, axis=-1) <= tolerance * np.linalg.norm(after, axis=-1)
