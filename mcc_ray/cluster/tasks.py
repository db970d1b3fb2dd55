"""The kinds of work that a sweep gives to the cluster."""

from dataclasses import dataclass
from typing import Any

from mcc_ray.patterns import DEFAULT_TIME_LIMIT_S
from mcc_ray.patterns.designs.design import Request
from mcc_ray.simulation.block import Block, Evaluated
from mcc_ray.simulation.evaluation import evaluate


@dataclass(frozen=True)
class Evaluation:
    """A task of one block, or of several small ones."""

    blocks: list[Block]

    def run(self) -> list[Evaluated]:
        """Return the results of each block."""
        return [evaluate(block) for block in self.blocks]

    def describe(self) -> str:
        """Return a phrase for a message."""
        others = f", or one of the {len(self.blocks) - 1} after it" if self.blocks[1:] else ""
        return f"the block that starts at {self.blocks[0].describe()}{others}"


@dataclass(frozen=True)
class PatternLookUp:
    """Asks a pattern actor for a design that needs no solver. The answer is None if it does.

    Unlike a solve it must be answered at once, so an actor that cannot start is soon noticed.
    """

    request: Request
    workspace: str
    allowed_s = 0.0

    def send(self) -> Any:
        """Return Ray's reference to the answer."""
        return _actor(self.request).known.remote(self.request, self.workspace)

    def describe(self) -> str:
        """Return a phrase for a message."""
        return _named(self.request)


@dataclass(frozen=True)
class PatternSolve:
    """Asks a pattern actor to have a design solved."""

    request: Request
    time_limit_s: float | None
    threads: int

    @property
    def allowed_s(self) -> float:
        """The time limit, and as much again for a solver that starts late."""
        return 2 * (self.time_limit_s or DEFAULT_TIME_LIMIT_S)

    def send(self) -> Any:
        """Return Ray's reference to the answer."""
        actor = _actor(self.request)
        return actor.solved.remote(self.request, self.time_limit_s, self.threads)

    def describe(self) -> str:
        """Return a phrase for a message."""
        return _named(self.request)


def _actor(request: Request) -> Any:
    from mcc_ray.cluster.actors import pattern_actor  # Imports Ray.

    return pattern_actor(request.k)


def _named(request: Request) -> str:
    return f"the {request.kind} pattern for k = {request.k}"
