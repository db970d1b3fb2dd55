"""What a user asks for: patterns, axes and realizations."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, Self

from mcc_ray.channels import Panel
from mcc_ray.common.checks import real_number, whole_number
from mcc_ray.common.errors import InputError, suggest
from mcc_ray.nr.srs import Srs
from mcc_ray.patterns import Design, Pattern
from mcc_ray.simulation.metrics import METRICS
from mcc_ray.sweep import values
from mcc_ray.sweep.axes import AXES, Axes
from mcc_ray.sweep.axis_types import Applies, Axis, OneOf, with_axes
from mcc_ray.sweep.choices.absent import Absent
from mcc_ray.sweep.choices.designs import Designs, design_choices
from mcc_ray.sweep.choices.panels import LINE
from mcc_ray.sweep.choices.patterns import PatternChoice, choices_by_k, pattern_choices
from mcc_ray.sweep.choices.srs import SET_BY_SRS, hops_of, srs_choices
from mcc_ray.sweep.labels import value_text

DEFAULT_PATTERNS = ("mcc", "coverage", "collinearity", "3gpp", "chirp", "random")
DEFAULT_REALIZATIONS = 200
DEFAULT_MAX_REALIZATIONS = 5000

PatternEntry = str | Path | Mapping[str, Any] | Sequence[int] | Pattern | Design | PatternChoice
SrsEntry = Mapping[str, Any] | Srs


@with_axes
class Sweep(Axes):
    """Every pattern under every combination of the axes, each with all its k shifts.

    An axis takes one value, any sequence of them, or a range such as "0:5:30". An axis of the
    channel that is left out comes from the channel file, or else has the paper's setting.
    The manual's page on sweeps describes the axes, such as `k`, `snr_db` and `interval_ms`.
    All arguments are given by name, and `dataclasses.replace` makes a changed copy.

    Attributes:
        name: What the workspace and MLflow call the sweep.
        title: The title of its figure. By default the figure says what it shows.
        patterns: Names such as "mcc" and "3gpp", `Pattern` objects, pattern files, or tables.
        srs: `Srs` objects or tables, which take the place of `patterns`, `k`, `interval_ms`,
            `tones` and `tone_spacing_khz`.
        metric: What ranks the patterns and is drawn: "nmse", or with two antennas or more "sgcs",
            "efficiency", "throughput" or "edge_throughput".
        rank_by: What competes: "pattern", any axis, or a list of them.
        realizations: The channels drawn for each point: 200, or what a file has if that is fewer.
        seed: Selects the random channels, noise and radio errors.
        precision_db: A point gets more realizations until its 95% interval is at most this wide.
        max_realizations: The cap for `precision_db`: 5,000, or what a file has if that is fewer.
        designs: For a pattern that needs the solver, such as "mcc", the `Design` of each k to use
            in place of the workspace's. `Result.sweep` and `submit` fill this in.

    Raises:
        InputError: A key is unknown or a value is wrong. The message names the key.

    Examples:
        >>> Sweep(patterns=["mcc", "3gpp"], snr_db=[0, 10], interval_ms=5).snr_db
        (0.0, 10.0)
    """

    name: str = "sweep"
    title: str | None = None
    patterns: Axis[PatternEntry | Iterable[PatternEntry], tuple[PatternChoice, ...]] = Axis(
        DEFAULT_PATTERNS,
        lambda _, given: pattern_choices(given),
        label="pattern",
        meaning="The hopping patterns to compare.",
    )
    srs: Axis[SrsEntry | Iterable[SrsEntry] | None, tuple[Srs, ...]] = Axis(
        (),
        lambda _, given: (
            () if given is None or (type(given) is tuple and not given) else srs_choices(given)
        ),
        label="configuration",
        meaning="The SRS configurations to compare.",
    )
    metric: str = "nmse"
    rank_by: str | Iterable[str] = ("pattern",)
    realizations: int | None = None
    seed: int = 0
    precision_db: float | None = None
    max_realizations: int | None = None
    designs: Axis[Mapping[str, Any] | Designs, Designs] = Axis(
        (),
        lambda _, given: design_choices(given),
        label="design",
        meaning="Solved patterns that travel with the sweep.",
    )

    def __new__(cls, *_: Any, **keys: Any) -> Self:
        for key in keys:
            if key not in KEYS:
                raise InputError(f"Sweep: unknown key {key!r}. {suggest(key, KEYS)}")
        return super().__new__(cls)

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "name": values.checked_name("name", self.name),
            "seed": whole_number("seed", values.number("seed", self.seed), least=0, most=2**53),
        }
        checked["metric"] = OneOf(tuple(METRICS)).word("metric", self.metric)
        named = (str(name).strip().casefold() for name in values.listed("rank_by", self.rank_by))
        settings = OneOf(("pattern", *AXES))
        ranked = {
            settings.word("rank_by", "pattern" if n in ("patterns", "srs") else n) for n in named
        }
        checked["rank_by"] = tuple(name for name in settings.words if name in ranked)
        if "shifts" in ranked:
            raise InputError(
                "rank_by: shifts cannot compete. It changes how the figure is measured, and not "
                "how well the channel is estimated: fewer shifts only miss the worst ones."
            )
        if self.title is not None:
            checked["title"] = values.checked_name("title", self.title)
        for key in ("realizations", "max_realizations"):
            if getattr(self, key) is not None:
                checked[key] = whole_number(key, values.number(key, getattr(self, key)), least=1)
        if self.precision_db is not None:
            precision_db = values.number("precision_db", self.precision_db)
            checked["precision_db"] = real_number("precision_db", precision_db, above=0)
        elif self.max_realizations is not None:
            raise InputError("max_realizations: is the cap for precision_db, which is not given.")
        if checked.get("realizations", 0) > checked.get("max_realizations", float("inf")):
            raise InputError("max_realizations: must be at least realizations.")
        for k in self.k:
            choices_by_k(self.patterns, k)
        for key, value in checked.items():
            object.__setattr__(self, key, value)
        self._check_derived()

    @property
    def derived(self) -> dict[str, str]:
        """The axes that follow from another key, each with that key."""
        found = dict.fromkeys(SET_BY_SRS, "srs") if self.srs else {}
        found |= {"window": "history_ms"} if all(self.history_ms) else {}
        # A line has a number of its own, but one number is no axis.
        has_own = set(self.panel) == {LINE} or (LINE in self.panel and len(self.antennas or ()) > 1)
        return found | ({} if has_own else {"antennas": "panel"})

    def _check_derived(self) -> None:
        if self.srs and self.patterns != pattern_choices(DEFAULT_PATTERNS):
            raise InputError(
                "patterns: cannot be given with srs, which brings its own. Leave it out."
            )
        ports = {panel.ports for panel in self.panel if isinstance(panel, Panel)}
        for name, setter in self.derived.items():
            given, axis = getattr(self, name), AXES[name]
            if name in self.rank_by:
                raise InputError(f"rank_by: {name} follows from {setter}. Rank by that.")
            # With srs, the spacing is still needed to describe a file.
            if name == "tone_spacing_khz" and any(c.has_own_tones for c in self.channel):
                continue
            if name == "antennas" and LINE in self.panel:
                continue
            # An axis of all channels cannot tell its default from a value that was given.
            usual = {axis.default} if axis.applies is Applies.ALWAYS else set()
            if given and set(given) != (ports if setter == "panel" else usual):
                raise InputError(
                    f"{name}: is {value_text(given)}, but {setter} sets it. Leave {name} out."
                )

    def files(self) -> list[Path]:
        """Return the channel files that a run needs. Patterns were read when the sweep was made."""
        return [path for choice in self.channel for path in choice.files()]

    def with_files(self, moved: Mapping[Path, Path]) -> Self:
        """Return a copy that finds some of its `files` at the paths that `moved` gives for them."""
        channels = []
        for choice in self.channel:
            copy = choice.with_files(moved)
            if copy is not choice:
                copy = replace(copy, origin=choice.origin or choice.given)
            channels.append(copy)
        return replace(self, channel=channels)

    def design_of(self, choice: PatternChoice, k: int) -> Design | None:
        """Return the design that the sweep brings for one of its patterns, if any."""
        designs = dict(self.designs).get(choice.asked, ())
        return next((design for design in designs if design.k == k), None)

    def with_designs(self, find: Callable[[PatternChoice, int], Design | None]) -> Self:
        """Return a copy that brings what `find` gives for a pattern and k, where it has none."""
        designs: dict[str, dict[int, Design]] = defaultdict(dict)
        of_srs = [(hops_of(srs), srs.k) for srs in self.srs if isinstance(srs.order, str)]
        for choice, k in of_srs if self.srs else itertools.product(self.patterns, self.k):
            design = choice.request(k) and (self.design_of(choice, k) or find(choice, k))
            if design:
                designs[choice.asked][k] = design
        return replace(self, designs={asked: [*by_k.values()] for asked, by_k in designs.items()})

    def require_own_code(self) -> None:
        """Refuse a saved sweep that only names one of the user's objects."""
        entries = [("estimator", choice.estimator) for choice in self.estimator]
        entries += [("channel", choice.given) for choice in self.channel]
        for key, given in entries:
            if isinstance(given, Absent):
                raise given.refusal(key)


KEYS = tuple(field.name for field in fields(Sweep))
