"""The entries of a sweep's `patterns`."""

import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mcc_ray.common.checks import real_number
from mcc_ray.common.errors import InputError, suggest
from mcc_ray.nr.hopping import nonstandard_note, srs_pattern
from mcc_ray.patterns import KINDS, Design, Pattern, baseline, read_pattern
from mcc_ray.patterns.baselines import formula_name
from mcc_ray.patterns.designs.design import Request
from mcc_ray.patterns.reading import typed_pattern
from mcc_ray.sweep import values

NAMES = ("mcc", "coverage", "collinearity", "3gpp", "chirp", "random", "lattice-1")
_TYPED = re.compile(r"\s*\[.*\][.';\s]*|\s*\d+[\s,:;][\d\s,:;-]*", re.DOTALL)
_DESIGN_OPTIONS = ("budget", "radius", "tolerance", "wrap_frequency")


@dataclass(frozen=True)
class PatternChoice:
    """A fixed `pattern`, or else a `kind`, such as those in `NAMES`, that suits any k."""

    name: str
    kind: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    time_limit_s: float | None = None
    pattern: Pattern | None = None
    file: Path | None = None

    @property
    def asked(self) -> str:
        """The kind with its options, such as "mcc(budget=3)", whatever it is called."""
        return values.labelled(str(self.kind), self.options)

    def request(self, k: int) -> Request | None:
        """Return what the solver is asked at period k, or None if it is not needed."""
        return Request(k=k, kind=self.kind, **self.options) if self.kind in KINDS else None

    def subbands(self, k: int) -> tuple[int, ...] | None:
        """Return the pattern at period k, or None if it is drawn or needs the solver."""
        if self.kind and formula_name(self.kind):
            return baseline(self.kind, k).subbands
        return self.pattern.subbands if self.pattern else None

    def notes(self, k: int) -> list[str]:
        """Return whole sentences on what was assumed of this pattern at period k."""
        if self.pattern:
            return [f"{self.name}: {note}" for note in self.pattern.notes]
        note = nonstandard_note(k) if self.kind == "3gpp" else None
        return [note] if note else []


def pattern_choices(value: Any) -> tuple[PatternChoice, ...]:
    """Return what the value of `patterns` stands for. Pattern files are read now."""
    if isinstance(value, np.ndarray) and value.ndim == 2:
        raise InputError("patterns: write a matrix as Pattern(name=..., subbands=matrix).")
    choices = []
    for number, entry in enumerate(values.listed("patterns", value), start=1):
        choice = _choice(entry, f"pattern-{number}")
        choices.append(replace(choice, name=values.checked_name("patterns: name", choice.name)))
    return tuple(choices)


def choices_by_k(choices: Sequence[PatternChoice], k: int) -> list[PatternChoice]:
    """Return one choice for each name. Fixed patterns may share a name if their lengths differ."""
    fitting = [c for c in choices if c.pattern is None or c.pattern.k == k]
    values.require_distinct("patterns", (repr(choice.name) for choice in fitting))
    names = {choice.name for choice in fitting}
    for choice in choices:
        if choice.pattern and choice.name not in names:
            source = f" ({choice.file})" if choice.file else ""
            if choice.pattern.k == 1:
                raise InputError(
                    f"patterns: {choice.name!r}{source} has length 1, so it does not hop. "
                    f"Give a pattern of length {k}."
                )
            lengths = sorted({c.pattern.k for c in choices if c.pattern})
            advice = f"Set k = {choice.pattern.k}, or give a pattern of length {k}."
            if lengths[1:]:
                advice = (
                    f"Every name needs a pattern for each k. Set k = {lengths}, and give one "
                    'pattern of each length the same name, such as name = "mine".'
                )
            raise InputError(
                f"patterns: {choice.name!r}{source} has length {choice.pattern.k}, but k is {k}. "
                + advice
            )
    return fitting


def _choice(entry: Any, default_name: str) -> PatternChoice:
    if isinstance(entry, PatternChoice):
        return entry
    if isinstance(entry, list) and len(entry) == 1 and isinstance(entry[0], str):
        entry = entry[0]  # As --set hands on [1 3 2 4] among other patterns.
    if isinstance(entry, Design):
        entry = entry.to_pattern()
    if isinstance(entry, Pattern):
        return PatternChoice(entry.name, pattern=entry)
    if isinstance(entry, Mapping):
        return _from_table(values.lowered(entry), default_name)
    if isinstance(entry, str) and _TYPED.fullmatch(entry):
        return _choice(typed_pattern(default_name, entry), default_name)
    if isinstance(entry, str) and (entry.strip().casefold() in NAMES or not Path(entry).suffix):
        return _from_table({"kind": entry}, default_name)
    if isinstance(entry, str | Path):
        return _from_table({"file": entry}, default_name)
    if isinstance(entry, numbers.Number):
        raise InputError(
            f"patterns: {entry!r} is no pattern. Write your own as a list inside the list, or as "
            '{name = "mine", subbands = [...]}.'
        )
    return _choice(Pattern(default_name, entry), default_name)


def _from_table(table: dict[str, Any], default_name: str) -> PatternChoice:
    if isinstance(table.get("subbands"), str):
        table = values.known_keys("patterns: ", table, ("name", "subbands", "base"))
        name = values.checked_name("patterns: name", table.get("name", default_name))
        return _choice(typed_pattern(name, table["subbands"], base=table.get("base")), "")
    if "subbands" in table:
        return _choice(values.built("patterns", Pattern, {"name": default_name} | table), "")
    if "file" in table:
        file = values.absolute_path("patterns: file", table.pop("file"))
        pattern = values.built("patterns", read_pattern, {"path": file} | table)
        return PatternChoice(pattern.name, pattern=pattern, file=file)
    if "c_srs" in table:
        return _choice(values.built("patterns", srs_pattern, table), "")

    keys = ("name", "kind", *_DESIGN_OPTIONS, "time_limit_s", "subbands", "file", "c_srs")
    table = values.known_keys("patterns: ", table, keys)
    name = table.pop("name", None)
    given = table.pop("kind", name)
    spelled = str(given).strip().casefold()
    formula = formula_name(spelled)
    kind = formula or spelled
    if given is None:
        raise InputError("patterns: a table needs one of subbands, file, kind and c_srs.")
    if kind not in NAMES and not formula:
        raise InputError(f"patterns: {given!r} is no known pattern. {suggest(kind, NAMES)}")
    if table and kind not in KINDS:
        what = "a formula" if formula else "drawn"
        raise InputError(f"patterns: {kind} is {what}, not solved, so it takes no {min(table)}.")
    time_limit_s = table.pop("time_limit_s", None)
    if time_limit_s is not None:
        time_limit_s = real_number("patterns: time_limit_s", time_limit_s, above=0)
    if name is None or str(name).strip().casefold() == spelled:
        name = values.labelled(kind, table)
    return PatternChoice(name, kind, table, time_limit_s)
