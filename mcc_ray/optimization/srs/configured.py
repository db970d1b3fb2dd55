"""What `configure` returns, and the files that it leaves beside the sweep that judged it."""

import json
import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import pandas as pd

from mcc_ray.common.files import write_atomically
from mcc_ray.nr.allocation import ANY_SLOT, Allocation
from mcc_ray.nr.rrc import srs_config
from mcc_ray.nr.scripts import matlab_script, srsran_settings
from mcc_ray.nr.srs import Srs, arguments_of
from mcc_ray.optimization.outcome import FORMAT, Outcome
from mcc_ray.optimization.srs import wording
from mcc_ray.optimization.srs.cell import Cell
from mcc_ray.optimization.srs.problem import FRONT, PART
from mcc_ray.optimization.srs.pruning import ALTERNATIVES
from mcc_ray.optimization.srs.tournament import Tournament
from mcc_ray.optimization.verdict import Verdict, judge
from mcc_ray.results.intervals import with_ends
from mcc_ray.results.result import Result
from mcc_ray.results.verdicts import informed_receiver

COSTS = ("pilots_per_s", "soundings_per_s")
_KEY = 0  # Of its one search, in the mappings that `Optimized` has for each k.
_WIDTH = 96


@dataclass(frozen=True, repr=False)
class Configured(Outcome):
    """The SRS configuration that `configure` chose, and how it fares. Printing it gives all.

    Attributes:
        result: The choice beside its rivals, on realizations that the search never saw.
        name: What `result` calls the search's winner.
        budget: The `time_limit_s` or `evaluations` that were given, if any.
        history: The steps of the search, under the key 0.
        allowance: The band and the other limits that were asked for.
        outside: The names in `result` of what is not within them, or cannot be signalled.
        listed: The number of configurations within them that could be simulated.
        first_round: The rows of `tried`.
        left_out: Which others could not and why, or nothing.
        cell: The frame, the users and the power control.
        own: The names in `result` of the sweep's own configurations.
        class_winners: The race's best "of Release 15" and "without hopping", by name. It is None
            where the limits allow no such configuration.
        share_searched: 1, or less if the time limit cut the search.
    """

    allowance: Mapping[str, Any]
    outside: Sequence[str]
    listed: int
    first_round: Sequence[Mapping[str, Any]]
    left_out: str = ""
    cell: Mapping[str, Any] = field(default_factory=dict)
    own: Sequence[str] = ()
    class_winners: Mapping[str, str | None] = field(default_factory=dict)
    share_searched: float = 1.0

    @classmethod
    def of(cls, result: Result, search: Tournament) -> Self:
        """Return the outcome of a search, and of the sweep that has judged its finalists."""
        problem, metric = search.problem, result.metric
        judged, rows = result.record.configurations, []
        name = next(iter(judged))
        level = result.summary.groupby("srs")[metric.column].mean()[name]
        least = search.first_losses.get(search.finalists[0], math.nan)
        for entrant, loss in search.first_losses.items():
            srs = problem.candidates[entrant]
            costs = {cost: getattr(srs, cost) for cost in COSTS}
            rows.append({"srs": srs.label, **costs, "figure": level + metric.sign * (loss - least)})
        winners: dict[str, str | None] = {}
        for kind, is_of_kind in ALTERNATIVES.items():
            best = [problem.as_judged(each).label for each in search.standings.get(kind, [])]
            if best and best[0] in judged:
                winners[kind] = best[0]
            elif not any(map(is_of_kind, problem.allowed)):
                winners[kind] = None
        return cls(
            result,
            name,
            search.budget.to_dict(),
            {_KEY: search.history},
            asdict(problem.allowance),
            [each for each, srs in judged.items() if not problem.allows(srs)],
            len(problem.allowed),
            rows,
            problem.left_out,
            asdict(problem.cell),
            [srs.label for srs in problem.own],
            winners,
            search.share,
        )

    @cached_property
    def verdicts(self) -> dict[int, Verdict]:
        """Under the key 0, that of the search's winner against the other rows of `result`."""
        return {_KEY: judge(self.result, self.name, outside=self.outside)}

    @property
    def srs(self) -> Srs:
        """The search's winner, or else a rival that clearly beat it on fresh realizations."""
        verdict = self.verdicts[_KEY]
        better = [gain.versus for gain in verdict.gains if gain.is_fair and gain.high < 0]
        name = better[0] if better and verdict.is_recovered else self.name
        return self.result.record.configurations[name]

    @property
    def alternatives(self) -> dict[str, Srs]:
        """The best "of Release 15" and the best "without hopping", unless `srs` is such a one."""
        judged, chosen = self.result.record.configurations, self.srs
        winners = self.class_winners.items()
        return {
            kind: judged[name] for kind, name in winners if name and not ALTERNATIVES[kind](chosen)
        }

    @property
    def allocation(self) -> pd.DataFrame:
        """A row for each connected user, or without `connected` for each served one.

        It has `user`, `slot_offset`, the first `symbol`, `comb_offset`, `n_rrc`, `k_f`, and
        `cyclic_shift` as RRC counts it. All count from 0, and slot 0 is the first of the frame.
        """
        return pd.DataFrame(self._allocation.rows())

    def rrc(self, user: int = 0) -> dict[str, Any]:
        """Return a user's whole `SRS-Config` of TS 38.331, in ASN.1's JSON encoding rules.

        Args:
            user: A row of `allocation`.

        Raises:
            InputError: There is no such user.
        """
        return srs_config(self._allocation.resource(user), self._cell.p0_dbm, self._cell.alpha)

    @property
    def front(self) -> pd.DataFrame:
        """Cell against edge throughput for all that was judged, with the best for the cell first.

        Each is a mean over the settings. A row is `on_front` if it is within the limits, and no
        other such row is better at both. With any other metric the table is empty.
        """
        columns = [column for name in FRONT for column in with_ends(name)]
        if self.result.metric.name not in FRONT:
            return pd.DataFrame(columns=["srs", *columns, "on_front"])
        table = self.result.summary.groupby("srs", sort=False, as_index=False)[columns].mean()
        table = table.sort_values(list(FRONT), ascending=False, ignore_index=True)
        edge = table[FRONT[1]].where(~table["srs"].isin(self.outside), -math.inf)
        return table.assign(on_front=edge > edge.cummax().shift(fill_value=-math.inf))

    @property
    def tried(self) -> pd.DataFrame:
        """A row for each configuration of the race's first round, with its rough `figure` there.

        That is the winner's figure in `result`, plus the row's difference from the winner on a few
        realizations. Some rows may be beyond the budget.
        """
        return pd.DataFrame(self.first_round, columns=["srs", *COSTS, "figure"])

    @property
    def paths(self) -> dict[str, Path]:
        """By its ending: the choice as .json, a MATLAB script, .m, and `allocation` as .csv."""
        return {end: self.result.record.folder / f"srs{end}" for end in (".json", ".m", ".csv")}

    def facts(self, k: int) -> dict[str, str]:
        """Return the verdict and the choice."""
        return {"verdict": " ".join(self._sentences()), "srs": self.srs.label}

    def save(self) -> list[Path]:
        """Write the choice and the search's history, and return those files."""
        verdict = self.facts(_KEY)["verdict"]
        content = {"format": FORMAT, "sweep": self.result.reference, "verdict": verdict}
        content |= {"srs": arguments_of(self.srs), "capabilities": self.srs.capabilities}
        content |= {"rrc": self.rrc(), "allocation": self._allocation.rows()}
        comment = textwrap.fill(verdict, _WIDTH, initial_indent="% ", subsequent_indent="% ")
        script = matlab_script(self._allocation.resource(0), self.allowance["resource_blocks"])
        texts = {
            ".json": f"{json.dumps(content, indent=1)}\n",
            ".m": f"{comment}\n% This is user 0. {self._assumptions()}\n{script}\n",
            ".csv": self.allocation.to_csv(index=False, lineterminator="\n"),
        }
        for ending, text in texts.items():
            write_atomically(self.paths[ending], text.encode())
        return [*self.paths.values(), *super().save()]

    def describe(self) -> str:
        """Return the verdict, the front, and what the network is to be told."""
        parts = ["\n".join(self._sentences())]
        if not self.verdicts[_KEY].is_recovered:
            return parts[0]
        if len(self.front):
            parts.append(wording.front_table(self.front, self.outside))
        config = textwrap.fill(json.dumps(self.rrc()), _WIDTH, break_on_hyphens=False)
        heading = f"The SRS-Config of user 0 (TS 38.331). {self._assumptions()}"
        parts.append(f"{heading}\n{textwrap.indent(config, '  ')}")
        if self.srs.k == 1:
            parts.append(self._srsran())
        if self.paths[".csv"].exists():  # Earlier releases did not write it.
            parts.append(f"Each user's settings: {self.paths['.csv']}\nMATLAB: {self.paths['.m']}")
        return "\n\n".join(parts)

    @property
    def _cell(self) -> Cell:
        return Cell(**self.cell)

    @cached_property
    def _allocation(self) -> Allocation:
        return self._cell.allocation(self.srs)

    def _part(self, key: int) -> str:
        return PART

    def _assumptions(self) -> str:
        cell = self._cell
        text = f'Its slot is one of tdd = "{cell.tdd}".'
        if self._allocation.places.frame == ANY_SLOT:
            text = (
                f'No uplink slot of tdd = "{cell.tdd}" has this period, so set the slot yourself.'
            )
        return text if cell.is_network else f"{text} Power control was not simulated."

    def _srsran(self) -> str:
        places, resource = self._allocation.places, self._allocation.resource(0)
        settings = srsran_settings(resource, places.frame.sounding_symbols, places.cyclic_shifts)
        if settings is None:
            return "srsRAN cannot sound like this. It has combs 2 and 4, and up to 6 cyclic shifts."
        heading = "For srsRAN 25.10. These settings follow its source, and were not run:"
        return f"{heading}\n{textwrap.indent(settings, '  ')}"

    def _sentences(self) -> list[str]:
        verdict, srs = self.verdicts[_KEY], self.srs
        found = [wording.cut_short(self.share_searched)] if self.share_searched < 1 else []
        if not verdict.is_recovered:
            return [*found, wording.NOTHING_RECOVERED]
        if srs.label != self.name:
            verdict = judge(self.result, srs.label, outside=self.outside)
        most = self.allowance["max_pilots_per_s"] or math.inf
        raced = sum(row["pilots_per_s"] <= most for row in self.first_round)
        found += wording.choice(srs, self._allocation.places)
        found += filter(None, [self.left_out])
        found.append(wording.extent(self.listed, raced, srs, is_all=not self.left_out))
        found += wording.evidence(verdict, self.name, self.own)
        found += wording.alternatives(verdict, self.alternatives)
        lacking = (kind for kind, name in self.class_winners.items() if name is None)
        found += (f"No configuration {kind} is within the limits." for kind in lacking)
        found += wording.free_order(self.verdicts[_KEY], self.result.record.configurations)
        return [*found, *informed_receiver(self.result.contests)]
