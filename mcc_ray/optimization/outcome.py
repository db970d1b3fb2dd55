"""What any search leaves beside the sweep that judged it."""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import pandas as pd

from mcc_ray.common.files import write_atomically
from mcc_ray.optimization.resumable import Step
from mcc_ray.optimization.verdict import Verdict
from mcc_ray.results.result import Result

SUMMARY = "search.json"
FORMAT = 1
"""That of the summary, and of the files that hold what was found."""


@dataclass(frozen=True, repr=False)
class Outcome(ABC):
    """What a search found, and how that fares. Printing it gives the verdict."""

    result: Result
    name: str
    budget: Mapping[str, float]
    history: Mapping[int, Sequence[Step]]

    @property
    @abstractmethod
    def verdicts(self) -> dict[int, Verdict]:
        """For each key of `history`: the `pattern`, its `gains`, and whether it `wins`."""

    @abstractmethod
    def facts(self, k: int) -> dict[str, str]:
        """Return one search's verdict and winner as text, for MLflow."""

    @abstractmethod
    def _part(self, key: int) -> str:
        """Return the `Problem.part` of the search that has this key in `history`."""

    @abstractmethod
    def describe(self) -> str:
        """Return the verdict, and what was found in full."""

    @property
    def parts(self) -> dict[str, int]:
        """The key in `history` and `verdicts` of each search, by its name in MLflow."""
        return {self._part(key): key for key in self.history}

    def __repr__(self) -> str:
        return "\n".join([self.describe(), *self.result.failures])

    @property
    def wins(self) -> bool:
        """Whether what was found clearly beats every rival that could be used instead."""
        return all(verdict.wins for verdict in self.verdicts.values())

    @property
    def gains(self) -> pd.DataFrame:
        """A row for each k and rival: the gain over it, with its 95% interval.

        The gain is `gain_db`, `gain_sgcs` or `gain_efficiency`, averaged over all settings.
        """
        column = f"gain_{self.result.metric.suffix}"
        rows = [
            (verdict.pattern.k, gain.versus, gain.value, gain.low, gain.high)
            for verdict in self.verdicts.values()
            for gain in verdict.gains
        ]
        columns = ["k", "versus", column, f"{column}_low", f"{column}_high"]
        return pd.DataFrame(rows, columns=columns)

    @property
    def figure_path(self) -> Path:
        """The search's figure, as PNG."""
        return self.result.record.folder / "gain.png"

    def save(self) -> list[Path]:
        """Write what was found and the search's history, and return those files."""
        saved: dict[str, Any] = {f.name: getattr(self, f.name) for f in fields(self)[1:]}
        saved["history"] = {k: list(map(vars, steps)) for k, steps in self.history.items()}
        path = self.result.record.folder / SUMMARY
        write_atomically(path, json.dumps({"format": FORMAT, **saved}).encode())
        return [path]
