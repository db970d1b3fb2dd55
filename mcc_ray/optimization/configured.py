"""What `configure` returns, and the files that it leaves beside the sweep that judged it."""

import json
import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import pandas as pd

from mcc_ray.common.files import write_atomically
from mcc_ray.nr.srs import Srs, arguments_of
from mcc_ray.optimization.outcome import FORMAT, Outcome
from mcc_ray.optimization.search import Search
from mcc_ray.optimization.srs_problem import FREE_ORDER, PART, SrsProblem
from mcc_ray.optimization.verdict import Gain, Verdict, judge
from mcc_ray.results.result import Result

COSTS = ("pilots_per_s", "soundings_per_s")
_KEY = 0  # Of its one search, in the mappings that `Optimized` has for each k.


@dataclass(frozen=True, repr=False)
class Configured(Outcome):
    """The SRS configuration that `configure` chose, and how it fares. Printing it gives all.

    Attributes:
        result: The choice beside its rivals, on realizations that the search never saw.
        name: What `result` calls the search's winner.
        budget: As for `Optimized`.
        history: The steps of the search, under the key 0.
        allowance: The band, the budget and the periods that were asked for.
        outside: The names in `result` of what is not within that, or cannot be signalled.
        listed: The number of configurations within it that could be simulated.
        first_round: The rows of `tried`.
        left_out: Which others could not and why, or nothing.
    """

    allowance: Mapping[str, Any]
    outside: Sequence[str]
    listed: int
    first_round: Sequence[Mapping[str, Any]]
    left_out: str = ""

    @classmethod
    def of(cls, result: Result, search: Search) -> Self:
        """Return the outcome of a finished search, and of the sweep that has judged it."""
        problem = search.problem
        assert isinstance(problem, SrsProblem)
        judged, rows = result.record.configurations, []
        name, metric = next(iter(judged)), result.metric
        level = result.summary.groupby("srs")[metric.column].mean()[name]
        least = search.first_losses.get(search.leader, math.nan)
        for entrant, loss in search.first_losses.items():
            srs = problem.candidates[entrant]
            costs = {cost: getattr(srs, cost) for cost in COSTS}
            rows.append({"srs": srs.label, **costs, "figure": level + metric.sign * (loss - least)})
        return cls(
            result,
            name,
            search.budget.to_dict(),
            {_KEY: search.history},
            asdict(problem.allowance),
            [each for each, srs in judged.items() if each == FREE_ORDER or not problem.allows(srs)],
            sum(map(problem.may_win, problem.candidates)),
            rows,
            problem.left_out,
        )

    @cached_property
    def verdicts(self) -> dict[int, Verdict]:
        """Under the key 0, that of the search's winner against the other rows of `result`."""
        return {_KEY: judge(self.result, self.name, outside=self.outside)}

    @property
    def srs(self) -> Srs:
        """The search's winner, or else a runner-up that clearly beat it on fresh realizations."""
        better = self._better
        return self.result.record.configurations[better.versus if better else self.name]

    @property
    def tried(self) -> pd.DataFrame:
        """A row for each configuration of the race's first round, with its rough `figure` there.

        That is the winner's figure in `result`, plus the row's mean difference from the winner on
        a few realizations. Some rows are beyond the budget.
        """
        return pd.DataFrame(self.first_round, columns=["srs", *COSTS, "figure"])

    @property
    def paths(self) -> dict[str, Path]:
        """By its ending, the choice as a .json file of its fields and as a MATLAB script."""
        return {end: self.result.record.folder / f"srs{end}" for end in (".json", ".m")}

    def facts(self, k: int) -> dict[str, str]:
        """Return the verdict and the choice."""
        return {"verdict": " ".join(self._sentences()), "srs": self.srs.label}

    def save(self) -> list[Path]:
        """Write the choice and the search's history, and return those files."""
        verdict, srs = self.facts(_KEY)["verdict"], self.srs
        content = {"format": FORMAT, "sweep": self.result.reference, "verdict": verdict}
        content |= {"srs": arguments_of(srs), "rrc": srs.rrc_fields()}
        write_atomically(self.paths[".json"], f"{json.dumps(content, indent=1)}\n".encode())
        comment = textwrap.fill(verdict, 96, initial_indent="% ", subsequent_indent="% ")
        write_atomically(self.paths[".m"], f"{comment}\n{srs.matlab()}\n".encode())
        return [*self.paths.values(), *super().save()]

    def _part(self, key: int) -> str:
        return PART

    @property
    def _better(self) -> Gain | None:
        verdict = self.verdicts[_KEY]
        better = (gain for gain in verdict.gains if gain.is_fair and gain.high < 0)
        return next(better, None) if verdict.is_recovered else None

    def _sentences(self) -> list[str]:
        verdict, most = self.verdicts[_KEY], self.allowance["max_pilots_per_s"]
        if not verdict.is_recovered:
            return [
                "No configuration is recommended, since none that was judged recovers the channel."
            ]
        raced = sum(row["pilots_per_s"] <= most for row in self.first_round)
        each = f", averaged over {verdict.settings:,} settings" if verdict.settings > 1 else ""
        listed = "other configurations" if self.left_out else "configurations"
        advice = " A longer search tries more." if raced < self.listed else ""
        found = [
            f"Use {self.srs.label}, which takes {self.srs.pilots_per_s:,.6g} pilots and "
            f"{self.srs.soundings_per_s:,.6g} soundings a second.",
            *filter(None, [self.left_out]),
            f"Of the {self.listed:,} {listed} that cover "
            f"{self.srs.resource_blocks} resource blocks within {most:,.6g} pilots a second, "
            f"{raced:,} were simulated.{advice}",
        ]
        fresh = f"On {verdict.realizations:,} realizations that the search never saw{each},"
        better, rivals = self._better, [gain for gain in verdict.gains if gain.is_fair]
        tied = [gain.versus for gain in rivals if gain.low <= 0]
        if better:
            found.append(
                f"{fresh} it beats the search's winner, {self.name}, by {self._text(better, -1)}."
            )
        elif tied:
            found.append(f"{fresh} it cannot be told from {' or '.join(tied)}.")
        elif rivals:
            closest = rivals[0]
            found.append(
                f"{fresh} it beats the next, {closest.versus}, by {self._text(closest, 1)}."
            )
        if verdict.unrecovered:
            found.append(
                f"Settings at which nothing is recovered ({verdict.unrecovered}) are left out."
            )
        for gain in (gain for gain in verdict.gains if gain.versus == FREE_ORDER):
            change = "add {} to" if gain.value < 0 else "take {} from"
            found.append(
                f"The best other order of hops found for k = {verdict.pattern.k}, which NR cannot "
                f"signal, would {change.format(self._text(gain, -1 if gain.value < 0 else 1))} "
                f"{self.name}."
            )
        return found

    def _text(self, gain: Gain, sign: int) -> str:
        low, high = sorted((sign * gain.low, sign * gain.high))
        interval = self.verdicts[_KEY].interval_text(Gain("", 0, low, high, False, 0))
        return f"{self.result.metric.text(sign * gain.value)} (95% interval: {interval})"

    def describe(self) -> str:
        """Return the verdict, and the choice in the terms of RRC and of MATLAB."""
        parts = ["\n".join(self._sentences())]
        if self.verdicts[_KEY].is_recovered:
            fields = (f"  {name} = {value}" for name, value in self.srs.rrc_fields().items())
            parts.append("\n".join(["In RRC's SRS-Resource (TS 38.331):", *fields]))
            parts.append(f"In MATLAB:\n{textwrap.indent(self.srs.matlab(), '  ')}")
        return "\n\n".join(parts)
