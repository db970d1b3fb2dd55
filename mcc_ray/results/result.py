"""A finished sweep, as tables."""

import base64
import html
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcc_ray.errors import InputError
from mcc_ray.files import Location
from mcc_ray.results import statistics
from mcc_ray.results.record import Record, find_record, list_records
from mcc_ray.results.store import Store
from mcc_ray.results.workspace import DEFAULT_WORKSPACE
from mcc_ray.sweep.axes import SETTINGS
from mcc_ray.sweep.block import Samples
from mcc_ray.sweep.point import Point

_CHANNEL_NUMBERS = ("delay_spread_ns", "speed_kmh", "direction_deg", "carrier_ghz")


class Result:
    """A sweep's samples and statistics. Every table starts with the points' settings.

    `computed` and `reused` count the solves that this run made, and those it found stored.
    """

    def __init__(self, record: Record, samples: Samples, computed: int = 0) -> None:
        self.record = record
        self.computed = computed
        self.reused = record.solves - computed
        self._samples = samples

    @property
    def name(self) -> str:
        """The sweep's name."""
        return self.record.name

    @property
    def reference(self) -> str:
        """`NAME@ID`, which addresses this version of the sweep."""
        return self.record.reference

    @property
    def notes(self) -> list[str]:
        """What was assumed, and what to beware of."""
        return self.record.notes

    @property
    def figure_path(self) -> Path:
        """The main figure as PNG; a PDF lies beside it."""
        return self.record.folder / "figure.png"

    @property
    def report_path(self) -> Path:
        """The self-contained HTML report."""
        return self.record.folder / "report.html"

    @cached_property
    def varying(self) -> list[str]:
        """The settings, other than the pattern, that differ between points."""
        return [name for name in SETTINGS[1:] if self._settings[name].nunique() > 1]

    def nmse(self, point: Point) -> np.ndarray:
        """Return a point's samples in linear units, (realization, shift)."""
        return self._samples["nmse"][point.key][: point.realizations]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row a point: the figure of merit `nmse_db` with its 95% interval, and two others.

        `mean_nmse_db` is the mean over all realizations and shifts. `worst_shift_nmse_db` is the
        median over realizations of each one's worst shift.
        """
        rows = []
        for point in self.record.points:
            nmse = self.nmse(point)
            merit = statistics.median_interval(statistics.worst_quarter(nmse))
            others = statistics.decibels(np.array([nmse.mean(), np.median(nmse.max(axis=1))]))
            rows.append((point.realizations, *merit, *others))
        columns = ["realizations", *_interval("nmse_db"), "mean_nmse_db", "worst_shift_nmse_db"]
        return self._table(range(len(rows)), rows, columns)

    @cached_property
    def by_shift(self) -> pd.DataFrame:
        """A row a point and shift: the median NMSE over realizations, with its 95% interval."""
        indices, rows = [], []
        for index, point in enumerate(self.record.points):
            for shift, nmse in enumerate(self.nmse(point).T):
                indices.append(index)
                rows.append((shift, *statistics.median_interval(nmse)))
        return self._table(indices, rows, ["shift", *_interval("nmse_db")])

    @cached_property
    def samples(self) -> pd.DataFrame:
        """A row a solve: `realization`, `shift`, and `nmse` in linear units."""
        return pd.concat(self.iter_samples(), ignore_index=True)

    def iter_samples(self, rows: int = 250_000) -> Iterator[pd.DataFrame]:
        """Yield `samples` in pieces of at most `rows` rows, for sweeps too large to hold."""
        arrays = [self.nmse(point).ravel() for point in self.record.points]
        starts = np.cumsum([0, *map(len, arrays)])
        shifts = self._settings["k"].to_numpy()
        for first in range(0, starts[-1], rows):
            solves = np.arange(first, min(first + rows, starts[-1]))
            points = np.searchsorted(starts, solves, side="right") - 1
            realization, shift = np.divmod(solves - starts[points], shifts[points])
            nmse = [
                arrays[index][max(first - starts[index], 0) : first + rows - starts[index]]
                for index in range(points[0], points[-1] + 1)
            ]
            yield (
                self._settings.take(points)
                .reset_index(drop=True)
                .assign(realization=realization, shift=shift, nmse=np.concatenate(nmse))
            )

    @cached_property
    def differences(self) -> pd.DataFrame:
        """A row for each ordered pair of patterns under the same settings.

        `difference_db` is `pattern` less `versus` over the realizations they share, so negative
        means that `pattern` is better. `verdict` is "better", "worse" or "tied".
        """
        points = self.record.points
        indices, rows = [], []
        for (i, j), interval in sorted(self._pairs.items()):
            shared = min(points[i].realizations, points[j].realizations)
            indices.append(i)
            rows.append((points[j].settings["pattern"], shared, *interval, verdict(interval)))
        columns = ["versus", "realizations", *_interval("difference_db"), "verdict"]
        return self._table(indices, rows, columns)

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """A row a point, by rank and then by NMSE under each choice of settings.

        `rank` is one more than the number of patterns that are clearly better. `verdict` is "best"
        for a pattern that clearly beats all others, "tied" for one that none clearly beats, and
        "worse" otherwise. `tied_with` names those that the data cannot tell from this one, and
        `behind_db` is the paired difference from the first row.
        """
        merit_db = self.summary["nmse_db"].to_numpy()
        names = self.summary["pattern"].tolist()
        indices, rows = [], []
        for contest in self._contests:
            order = sorted(contest, key=lambda index: merit_db[index])
            verdicts = {i: {j: verdict(self._pairs[i, j]) for j in order if j != i} for i in order}
            ranks = {i: 1 + [*verdicts[i].values()].count("worse") for i in order}
            order.sort(key=ranks.__getitem__)
            for i in order:
                tied = [names[j] for j, outcome in verdicts[i].items() if outcome == "tied"]
                standing = "worse" if ranks[i] > 1 else "tied" if tied else "best"
                behind = self._pairs.get((i, order[0]), (0.0, 0.0, 0.0))
                indices.append(i)
                rows.append((merit_db[i], ranks[i], standing, ", ".join(tied), *behind))
        columns = ["nmse_db", "rank", "verdict", "tied_with", *_interval("behind_db")]
        return self._table(indices, rows, columns)

    @cached_property
    def _contests(self) -> list[list[int]]:
        """The indices of points that differ in their pattern alone."""
        contests = defaultdict(list)
        for index, point in enumerate(self.record.points):
            contests[tuple(point.settings[name] for name in SETTINGS[1:])].append(index)
        return list(contests.values())

    @cached_property
    def _pairs(self) -> dict[tuple[int, int], statistics.Interval]:
        pairs = {}
        for contest in self._contests:
            values = [statistics.worst_quarter(self.nmse(self.record.points[i])) for i in contest]
            for (a, b), interval in statistics.paired_differences(values).items():
                pairs[contest[a], contest[b]] = interval
        return pairs

    @cached_property
    def _settings(self) -> pd.DataFrame:
        table = pd.DataFrame([point.settings for point in self.record.points], columns=SETTINGS)
        return table.astype(dict.fromkeys(_CHANNEL_NUMBERS, float))

    def _table(self, points: Sequence[int], rows: list[Any], columns: list[str]) -> pd.DataFrame:
        settings = self._settings.take(list(points)).reset_index(drop=True)
        return settings.join(pd.DataFrame(rows, columns=columns))

    def _brief(self) -> pd.DataFrame:
        return self.summary[["pattern", *self.varying, "realizations", *_interval("nmse_db")]]

    def __repr__(self) -> str:
        counts = f"{self.computed:,} solves computed, {self.reused:,} reused"
        return f"Result {self.reference}: {counts}\n{self._brief().round(2)}"

    def _repr_html_(self) -> str:
        parts = [f"<h4>{html.escape(self.reference)}</h4>"]
        if self.figure_path.exists():
            image = base64.b64encode(self.figure_path.read_bytes()).decode()
            parts.append(f'<img alt="NMSE" width="640" src="data:image/png;base64,{image}">')
        parts.append(self._brief().round(2).to_html(index=False, max_rows=60))
        parts += [f"<p>{html.escape(note)}</p>" for note in self.notes]
        # The classes keep a notebook from typesetting dollar signs in users' names.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def verdict(difference: statistics.Interval) -> str:
    """Return "better" or "worse" where an NMSE difference's interval excludes 0, else "tied"."""
    return "better" if difference.high_db < 0 else "worse" if difference.low_db > 0 else "tied"


def _interval(column: str) -> list[str]:
    return [column, f"{column}_low", f"{column}_high"]


def load(name: str, workspace: Location = DEFAULT_WORKSPACE) -> Result:
    """Return the finished sweep `NAME@ID`, or the version of `NAME` that was run most recently."""
    record = find_record(workspace, name)
    samples = Store(record.workspace).load(record.points, record.metric)
    missing = sum(
        np.isnan(samples[record.metric][p.key][: p.realizations]).sum() for p in record.points
    )
    if missing or record.status != "finished":
        raise InputError(
            f"Sweep {record.reference} is not complete: {record.solves - missing:,} of "
            f"{record.solves:,} solves are stored. Run it again to finish it."
        )
    return Result(record, samples)


def list_sweeps(workspace: Location = DEFAULT_WORKSPACE) -> pd.DataFrame:
    """Return a row for each version of each sweep, the one run most recently last."""
    return pd.DataFrame(
        [
            (r.name, r.reference, r.current_status(), len(r.points), r.solves, r.updated)
            for r in list_records(workspace)
        ],
        columns=["name", "reference", "status", "points", "solves", "updated"],
    )
