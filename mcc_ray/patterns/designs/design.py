"""What is asked of the solver, and what it answers."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from mcc_ray.common.checks import flag, real_number, whole_number
from mcc_ray.common.errors import InputError, suggest
from mcc_ray.common.files import require_format
from mcc_ray.patterns.geometry import triple_line_bound
from mcc_ray.patterns.pattern import Pattern
from mcc_ray.patterns.rules import FrontPoint, Rules
from mcc_ray.patterns.scores import Scores, score

KINDS = ("mcc", "coverage", "collinearity")
MAX_K = 68
DEFAULT_TIME_LIMIT_S = 120.0
DEFAULT_TOLERANCE = 0.01
FORMAT = 2
_LISTS = ("subbands", "relaxed", "relaxed_proven")


@dataclass(frozen=True)
class Request:
    """Everything that defines a design problem. `design` explains the fields."""

    k: int
    kind: str = "mcc"
    budget: int | None = None
    radius: int | None = None
    tolerance: float = DEFAULT_TOLERANCE
    wrap_frequency: bool = True

    def __post_init__(self) -> None:
        k = whole_number("k", self.k, least=2)
        if k > MAX_K:
            raise InputError(
                f"k: patterns are designed up to {MAX_K}, the longest hopping period in "
                f"TS 38.211, not for {k}."
            )
        kind = str(self.kind).strip().casefold()
        if kind not in KINDS:
            raise InputError(f"kind: {self.kind!r} is unknown. {suggest(kind, KINDS)}")
        checked: dict[str, Any] = {
            "k": k,
            "kind": kind,
            "tolerance": real_number("tolerance", self.tolerance, least=0, most=1),
            "wrap_frequency": flag("wrap_frequency", self.wrap_frequency) or kind == "coverage",
        }
        if self.budget is not None:
            if kind != "mcc":
                raise InputError(f"budget: only mcc has one; {kind} does not.")
            checked["budget"] = whole_number("budget", self.budget, least=0, most=10**6)
        if self.radius is not None:
            if kind == "collinearity":
                raise InputError("radius: collinearity ignores distances, so it takes none.")
            checked["radius"] = whole_number("radius", self.radius, least=1, most=10**6)
        if checked["tolerance"] != DEFAULT_TOLERANCE and (kind != "mcc" or "budget" in checked):
            raise InputError("tolerance: it only chooses the budget of mcc when none is given.")
        for field, value in checked.items():
            object.__setattr__(self, field, value)


@dataclass(frozen=True, kw_only=True)
class Design:
    """A solved pattern, its scores, and what is known about it.

    Attributes:
        k: The period.
        kind: "mcc", "coverage" or "collinearity".
        subbands: The subband of each slot, counted from 0.
        radius: The largest distance of a cell from a pilot.
        coverage: The sum of those distances.
        triple_lines: The number of modular lines with three pilots or more.
        symmetric_triples: The number of triples with one pilot midway between the others.
        proven: Whether the pattern meets `lower_bound`, and the least radius, each relaxation
            and the choice of budget are proven too.
        lower_bound: No pattern within `rules` and `budget` has less coverage or, for
            `collinearity`, fewer triple lines.
        relaxed: A sentence for each rule that was loosened.
        rules: The limits that were held.
        relaxed_proven: For each sentence of `relaxed`, whether the step is proven to be needed.
        budget: For `mcc`, the most triple lines that were allowed.
        least_radius: The least radius known for any permutation, unless a radius was asked for.
        least_radius_proven: Whether no permutation has a smaller one.
        front: For `mcc`, each budget at which coverage improves.
        front_proven: Whether the whole front is optimal.
        solve_s: The wall time of the solve, without compilation.
        cpu_s: Its CPU time.
    """

    k: int
    kind: str
    subbands: tuple[int, ...]
    radius: int
    coverage: int
    triple_lines: int
    symmetric_triples: int
    proven: bool
    lower_bound: int
    relaxed: tuple[str, ...]
    rules: Rules
    relaxed_proven: tuple[bool, ...] = ()
    budget: int | None = None
    least_radius: int | None = None
    least_radius_proven: bool = False
    front: tuple[FrontPoint, ...] = ()
    front_proven: bool = False
    solve_s: float = 0.0
    cpu_s: float = 0.0

    def __post_init__(self) -> None:
        if not self.relaxed_proven:
            object.__setattr__(self, "relaxed_proven", (self.proven,) * len(self.relaxed))

    @property
    def objective(self) -> int:
        """The score that was minimized."""
        return self.triple_lines if self.kind == "collinearity" else self.coverage

    @property
    def gap(self) -> float:
        """The share of the objective by which a better pattern could at most be lower."""
        return 1 - self.lower_bound / self.objective if self.objective else 0.0

    def to_pattern(self, name: str | None = None) -> Pattern:
        """Return the pattern, by default named after its kind."""
        return Pattern(self.kind if name is None else name, self.subbands, base=0)

    def to_dict(self) -> dict[str, Any]:
        """Return the design as plain JSON values, with the version of the format."""
        data: dict[str, Any] = {"format": FORMAT} | asdict(self)
        data["front"] = [point | {"subbands": list(point["subbands"])} for point in data["front"]]
        return data | {name: list(data[name]) for name in _LISTS}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Design":
        """Return the design that `to_dict` gave, in this release or an earlier one.

        Raises:
            InputError: A field is malformed, or the subbands do not have the scores given.
        """
        try:
            values = dict(data)
            version = whole_number("design: format", values.pop("format"), least=1)
            require_format("design", version, FORMAT)
            values["rules"] = Rules(**values["rules"])
            values["front"] = tuple(
                FrontPoint(**point | {"subbands": tuple(point["subbands"])})
                for point in values["front"]
            )
            if version == 1:  # It gave the cause of a relaxation only in these fixed words.
                values["relaxed_proven"] = [": proven infeasible " in s for s in values["relaxed"]]
            values |= {name: tuple(values[name]) for name in _LISTS}
            found = cls(**values)
            intact = len(found.relaxed) == len(found.relaxed_proven)
            intact &= _is_intact(found, found.rules)
            intact &= all(_is_intact(point, found.rules) for point in found.front)
        except InputError:
            raise
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"design: a field is missing or malformed ({error}).") from None
        if not intact:
            raise InputError("design: its subbands do not have the scores or keep the rules given.")
        return found


def _is_intact(part: Design | FrontPoint, rules: Rules) -> bool:
    scores = score(Pattern("design", part.subbands, base=0), wrap_frequency=rules.wrap_frequency)
    stated = (getattr(part, name, value) == value for name, value in score_fields(scores).items())
    return rules.allow(scores) and all(stated)


def score_fields(scores: Scores) -> dict[str, Any]:
    """Return the fields of a Design that follow from its subbands."""
    names = ("k", "subbands", "radius", "coverage", "triple_lines", "symmetric_triples")
    return {name: getattr(scores, name) for name in names}


def choose(front: Sequence[FrontPoint], request: Request) -> FrontPoint | None:
    """Return the best point within the budget, or else the first within tolerance of the best."""
    if request.budget is not None:
        within = [point for point in front if point.triple_lines <= request.budget]
        return within[-1] if within else None
    enough = front[-1].coverage * (1 + request.tolerance) + 1e-9
    return next(point for point in front if point.coverage <= enough)


def on_front(whole: Design, request: Request) -> Design | None:
    """Answer `request` from the front of an `mcc` design that was solved without a budget.

    Return None if the budget is below all that is known but might yet be reached.
    """
    point = choose(whole.front, request)
    if point is None:
        fewest = triple_line_bound(whole.k, whole.rules.most_on_a_line)
        if whole.front_proven or (request.budget or 0) < fewest:
            raise budget_refusal(request, whole.front[0].triple_lines, proven=True)
        return None
    scores = score(point, wrap_frequency=whole.rules.wrap_frequency)
    return replace(
        whole,
        **score_fields(scores),
        budget=point.triple_lines if request.budget is None else request.budget,
        lower_bound=point.coverage if whole.front_proven else whole.lower_bound,
    )


def budget_refusal(request: Request, least: int, *, proven: bool) -> InputError:
    """Return the error for a budget that no pattern at hand keeps."""
    if proven:
        return InputError(
            f"budget: {request.budget} is proven out of reach for k = {request.k} at this radius. "
            f"The least known is {least}."
        )
    return InputError(
        f"budget: time ran out before a pattern for k = {request.k} with at most {request.budget} "
        f"triple lines was found; one may exist. The least known is {least}."
    )


def radius_refusal(request: Request, least: int, *, proven: bool) -> InputError:
    """Return the error for a radius that no permutation at hand keeps."""
    if proven:
        return InputError(
            f"radius: {request.radius} is proven out of reach for k = {request.k}. "
            f"The least known is {least}."
        )
    return InputError(
        f"radius: time ran out before a pattern for k = {request.k} within {request.radius} was "
        f"found; one may exist. The least known is {least}."
    )
