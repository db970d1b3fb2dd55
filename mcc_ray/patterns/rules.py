"""The limits that a designed pattern must keep, and the points of a front within them."""

from dataclasses import dataclass

from mcc_ray.patterns.scores import Scores


@dataclass(frozen=True, kw_only=True)
class Rules:
    """The limits that a permutation must keep.

    Attributes:
        radius: The largest distance of a cell from a pilot. None means no limit.
        most_on_a_line: The most pilots on one modular line. None means no limit.
        symmetric_allowed: Whether a pilot may lie midway between two others.
        wrap_frequency: Whether such a triple may reach round the edge of the band.
    """

    radius: int | None = None
    most_on_a_line: int | None = None
    symmetric_allowed: bool = True
    wrap_frequency: bool = True

    def allow(self, scores: Scores) -> bool:
        """Whether a pattern with these scores keeps the limits."""
        return (
            scores.is_fair
            and (self.radius is None or scores.radius <= self.radius)
            and (self.most_on_a_line is None or scores.most_on_a_line <= self.most_on_a_line)
            and (self.symmetric_allowed or scores.symmetric_triples == 0)
        )


@dataclass(frozen=True, kw_only=True)
class FrontPoint:
    """One step of the trade between triple lines and coverage.

    Attributes:
        triple_lines: The budget of triple lines.
        coverage: The best coverage known within that budget.
        subbands: A pattern that has it.
    """

    triple_lines: int
    coverage: int
    subbands: tuple[int, ...]
