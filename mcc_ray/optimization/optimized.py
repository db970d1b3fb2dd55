"""What `optimize` returns, and the files that it leaves beside the sweep that judged it."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from mcc_ray.common.errors import InputError
from mcc_ray.common.files import write_atomically
from mcc_ray.optimization.outcome import FORMAT, Outcome
from mcc_ray.optimization.pattern_problem import part_of
from mcc_ray.optimization.verdict import Verdict, judge
from mcc_ray.patterns import Pattern
from mcc_ray.patterns.pattern import schedule_csv
from mcc_ray.results.verdicts import informed_receiver


@dataclass(frozen=True, repr=False)
class Optimized(Outcome):
    """The patterns that `optimize` found, and how they fare. Printing it gives the verdict.

    Attributes:
        result: What was found beside its rivals, on realizations that neither the search nor a
            learned covariance saw.
        name: What `result` calls it.
        budget: The search's `time_limit_s` or `evaluations`.
        history: For each k, the steps of its search.

    Raises:
        InputError: `pattern` or `recommended` is asked for, and the sweep has several k.
    """

    @cached_property
    def verdicts(self) -> dict[int, Verdict]:
        """For each k: the `pattern`, its `gains`, whether it `wins`, and what is `recommended`."""
        return {k: judge(self.result, self.name, k=k) for k in self.history}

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

    def facts(self, k: int) -> dict[str, str]:
        """Return the verdict and the subbands at one k."""
        verdict = self.verdicts[k]
        return {"verdict": str(verdict), "subbands": ",".join(map(str, verdict.pattern.subbands))}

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
        return [*self.pattern_paths.values(), *self.schedule_paths.values(), *super().save()]

    def _part(self, key: int) -> str:
        return part_of(key)

    def _only(self, what: str) -> Verdict:
        if len(self.verdicts) > 1:
            raise InputError(
                f"{what}: the sweep has k = {', '.join(map(str, self.verdicts))}. "
                f"Use verdicts[k].{what}."
            )
        return next(iter(self.verdicts.values()))

    def describe(self) -> str:
        """Return each verdict, with the subbands and the pattern's file."""
        lines = []
        for k, path in self.pattern_paths.items():
            facts = self.facts(k)
            lines += [facts["verdict"], f"  Subbands: {facts['subbands']}", f"  Pattern: {path}"]
        return "\n".join([*lines, *informed_receiver(self.result.contests)])
