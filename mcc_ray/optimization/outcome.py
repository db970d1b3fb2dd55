"""What `optimize` returns, and the files that it leaves beside the sweep that judged it."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from mcc_ray.errors import InputError
from mcc_ray.files import write_atomically
from mcc_ray.optimization.checkpoint import FORMAT, require_known_format
from mcc_ray.optimization.search import Step
from mcc_ray.optimization.verdict import Verdict, judge
from mcc_ray.patterns import Pattern
from mcc_ray.patterns.pattern import schedule_csv
from mcc_ray.results.result import Result

_SUMMARY = "search.json"


@dataclass(frozen=True, repr=False)
class Optimized:
    """The patterns that `optimize` found, and how they fare. Printing it gives the verdict.

    Attributes:
        result: The found patterns beside the sweep's own, on realizations that neither the search
            nor a learned covariance saw.
        name: What `result` calls the found patterns.
        budget: The search's `time_limit_s` or `evaluations`.
        history: For each k, the steps of its search.

    Raises:
        InputError: `pattern` or `recommended` is asked for, and the sweep has several k.
    """

    result: Result
    name: str
    budget: Mapping[str, float]
    history: Mapping[int, Sequence[Step]]

    @cached_property
    def verdicts(self) -> dict[int, Verdict]:
        """For each k: the `pattern`, its `gains`, whether it `wins`, and what is `recommended`."""
        return {k: judge(self.result, self.name, k) for k in self.history}

    @property
    def patterns(self) -> dict[int, Pattern]:
        """The pattern found for each k."""
        return {k: verdict.pattern for k, verdict in self.verdicts.items()}

    @property
    def pattern(self) -> Pattern:
        """The pattern found, whether or not it wins. Raises InputError if there are several k."""
        return self._only("pattern").pattern

    @property
    def recommended(self) -> Pattern:
        """`pattern` if it clearly wins, and otherwise the best of the sweep's own patterns."""
        return self._only("recommended").recommended

    @property
    def wins(self) -> bool:
        """Whether the pattern found clearly beats every fair pattern of the sweep, at every k."""
        return all(verdict.wins for verdict in self.verdicts.values())

    @property
    def gains(self) -> pd.DataFrame:
        """A row for each k and pattern of the sweep: the gain over it, with its 95% interval.

        The gain is `gain_db`, `gain_sgcs` or `gain_efficiency`, averaged over all settings.
        """
        column = f"gain_{self.result.metric.suffix}"
        rows = [
            (k, gain.versus, gain.value, gain.low, gain.high)
            for k, verdict in self.verdicts.items()
            for gain in verdict.gains
        ]
        columns = ["k", "versus", column, f"{column}_low", f"{column}_high"]
        return pd.DataFrame(rows, columns=columns)

    @property
    def figure_path(self) -> Path:
        """The figure of the gains, as PNG."""
        return self.result.record.folder / "gain.png"

    @property
    def pattern_paths(self) -> dict[int, Path]:
        """Each k's pattern as a JSON file, which sweeps and `score` read."""
        return {k: self.result.record.folder / f"optimized-k{k}.json" for k in self.history}

    @property
    def schedule_paths(self) -> dict[int, Path]:
        """Each k's schedule as a CSV file: the subband of each user in each slot."""
        return {k: p.with_name(f"{p.stem}-schedule.csv") for k, p in self.pattern_paths.items()}

    def save(self) -> list[Path]:
        """Write the patterns, their schedules and the search's history, and return those files."""
        for k, verdict in self.verdicts.items():
            content = {"format": FORMAT, "name": self.name, "sweep": self.result.reference, "k": k}
            content |= {"base": 0, "subbands": verdict.pattern.subbands, "verdict": str(verdict)}
            write_atomically(self.pattern_paths[k], f"{json.dumps(content)}\n".encode())
            write_atomically(self.schedule_paths[k], schedule_csv(verdict.pattern))
        history = {k: list(map(vars, steps)) for k, steps in self.history.items()}
        summary = {"format": FORMAT, "name": self.name, "budget": self.budget, "history": history}
        write_atomically(path := self.result.record.folder / _SUMMARY, json.dumps(summary).encode())
        return [*self.pattern_paths.values(), *self.schedule_paths.values(), path]

    def _only(self, what: str) -> Verdict:
        if len(self.verdicts) > 1:
            raise InputError(
                f"{what}: the sweep has k = {', '.join(map(str, self.verdicts))}. "
                f"Use verdicts[k].{what}."
            )
        return next(iter(self.verdicts.values()))

    def __repr__(self) -> str:
        lines = []
        for k, verdict in self.verdicts.items():
            subbands = ",".join(map(str, verdict.pattern.subbands))
            lines += [
                str(verdict),
                f"  Subbands: {subbands}",
                f"  Pattern: {self.pattern_paths[k]}",
            ]
        return "\n".join([*lines, *self.result.failures])


def outcome_of(result: Result) -> Optimized | None:
    """Return the search that a finished sweep judged, or None if it judged none.

    Raises:
        InputError: The search's file is damaged, or from a later release.
    """
    path = result.record.folder / _SUMMARY
    if not path.exists():
        return None
    try:
        saved = json.loads(path.read_bytes())
        require_known_format(path, saved["format"])
        history = {int(k): [Step(**step) for step in own] for k, own in saved["history"].items()}
        return Optimized(result, saved["name"], saved["budget"], history)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path}: is damaged. Running `optimize` again restores it.") from None
