"""A sweep's samples, as tables."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcc_ray.results import dependence, notebook, tally, verdicts
from mcc_ray.results.contests import Contests
from mcc_ray.results.pairing import varied_settings
from mcc_ray.results.tables import (
    PointSamples,
    TablePart,
    points_so_far,
    sharing_columns,
    srs_columns,
)
from mcc_ray.simulation.metrics import METRICS, NMSE, Ends, Metric
from mcc_ray.simulation.samples import Samples, is_known
from mcc_ray.sweep.definition import Sweep
from mcc_ray.sweep.labels import entrant_name
from mcc_ray.sweep.planning.point import Point
from mcc_ray.workspace.recall import sweep_table
from mcc_ray.workspace.record import Record

log = logging.getLogger(__name__)


class Result:
    """A sweep's samples and statistics, as `run` and `load` return them.

    Every table is a pandas DataFrame that starts with the points' settings. The columns of NMSE are
    always there, and those of the sweep's own metric. Either throughput brings the other, and
    efficiency. Where the sweep has `rank_by`, read its axes for "pattern" below.

    Args:
        record: What the workspace remembers of the sweep.
        samples: For each column of the store and each point's key, a (realization, shift) array,
            or one of (realization, user).
        computed: How many of these solves were made just now.
        sweep: The sweep with the user's own objects, if it has just been run.

    Attributes:
        record: What the workspace remembers of the sweep.
        metric: What ranks the patterns and is drawn. Its `name` is the sweep's `metric`.
        computed: The number of solves that this run made.
        reused: The number of solves that it found stored.
        partial: Whether the sweep is unfinished. Every table then has a column `partial`.
        mlflow_url: The page that shows it, if this run has logged it to a server.
    """

    def __init__(
        self, record: Record, samples: Samples, computed: int = 0, sweep: Sweep | None = None
    ) -> None:
        self.record = record
        self.metric = METRICS[record.metric]
        self.computed = computed
        self.reused = record.solves - computed
        self.partial = False
        self.mlflow_url: str | None = None
        self._sweep, self._whole_record = sweep, record
        self._stored = PointSamples(record.points, samples)
        self._shortfall: list[str] = []

    @classmethod
    def so_far(cls, record: Record, samples: Samples) -> "Result | None":
        """Return an unfinished sweep as far as it has got, or None if it has no samples yet.

        Each point keeps its realizations up to the first that is missing, so that they still pair.
        """
        points = points_so_far(record.points, samples, METRICS[record.metric])
        if not points:
            return None
        result = cls(replace(record, points=points), samples)
        result.partial, result._whole_record = True, record
        result._shortfall = [verdicts.shortfall(result.record, record)]
        return result

    @property
    def name(self) -> str:
        """The sweep's name."""
        return self.record.name

    @property
    def reference(self) -> str:
        """`NAME@ID`, which addresses this version of the sweep."""
        return self.record.reference

    @property
    def sweep(self) -> Sweep:
        """A sweep that gives this result again, with the designs that it used.

        A result that was loaded only names your own estimators and channel models. Put them back
        with `dataclasses.replace(result.sweep, estimator=...)`.
        """
        return self._sweep or Sweep(**sweep_table(self._whole_record))

    @property
    def metrics(self) -> list[Metric]:
        """The metrics that the tables hold, with NMSE first and the sweep's own last."""
        return self.metric.family

    @cached_property
    def verdict(self) -> list[str]:
        """Sentences that say which pattern is best, and where none recovers the channel."""
        return [
            *self._shortfall,
            *verdicts.winners(self.contests, self.conditions),
            *self._same_patterns,
            *self.failures,
            *verdicts.informed_receiver(self.contests),
        ]

    @cached_property
    def winner(self) -> str:
        """The pattern that is first at every ranked setting, and clearly best on average.

        Otherwise a phrase, such as "mcc and chirp, jointly", "a tie of all 4", "depends on the
        setting" or "not ranked".
        """
        return tally.winner_text(self.contests, self.tally)

    @cached_property
    def tally(self) -> pd.DataFrame:
        """A row for each `competitor`, over the `settings` at which it is ranked; the best first.

        `first` counts those at which it is best or tied for best, and `alone` those at which it
        clearly beats all others. `nmse_db` is its figure averaged over them. `behind_db` is its
        paired gap to the first row, averaged likewise, with a 95% interval.
        """
        return tally.tally_table(self.contests)

    @cached_property
    def failures(self) -> list[str]:
        """Sentences that say where no pattern recovers the channel, and what is known of why."""
        return verdicts.failures(self.contests, self.conditions)

    @property
    def notes(self) -> list[str]:
        """What was assumed, and what to beware of. The `failures` are among them."""
        own = [*self._shortfall, *self._same_patterns, *self.failures]
        own += verdicts.dependent_pieces(self.record.points, self._independent)
        own += verdicts.some_shifts(self.metric, self.some_shifts)
        own += verdicts.unequal_terms(self.contests, self._varied)
        own += self._unknown_users
        return [*own, *self.record.notes]

    @property
    def figure_path(self) -> Path:
        """The finished sweep's main figure as PNG; a PDF lies beside it."""
        return self.record.folder / "figure.png"

    @property
    def report_path(self) -> Path:
        """The finished sweep's self-contained HTML report."""
        return self.record.folder / "report.html"

    @cached_property
    def varying(self) -> list[str]:
        """The settings, other than the pattern, that differ between points.

        Those that only follow from another are left out, such as `antennas` from `panel`.
        """
        return self.record.varying

    @cached_property
    def conditions(self) -> list[str]:
        """The settings that differ between points and do not compete. Each choice has a ranking."""
        return self.record.conditions

    @property
    def some_shifts(self) -> set[int]:
        """The numbers of shifts at which points were solved, where that is not at all k."""
        return {p.shifts for p in self.record.points if p.shifts < p.settings["k"]}

    def entrants(self, table: pd.DataFrame) -> list[str]:
        """Return what the ranking calls each row of one of the tables."""
        rank_by = self.record.rank_by
        return [entrant_name(row, rank_by) for row in table[rank_by].to_dict("records")]

    def nmse(self, point: Point) -> np.ndarray:
        """Return the NMSE of one of `record.points` in linear units, (realization, shift)."""
        return self.samples_of(point, NMSE)

    def samples_of(self, point: Point, metric: Metric) -> np.ndarray:
        """Return one of `metrics` for one of `record.points`, linear, (realization, shift)."""
        return self._stored.of_solves(point, metric)

    def values_of(self, point: Point, metric: Metric) -> np.ndarray:
        """Return what the metric's statistic is taken of: (realization,) or (realization, user)."""
        return self._stored.values(point, metric)

    def trait_of(self, point: Point, name: str) -> np.ndarray:
        """Return a column of `users` such as "indoor", (realization, user). NaN if it has none."""
        return self._stored.trait(point, name)

    def ends_of(self, points: Sequence[Point], metric: Metric) -> Ends:
        """Return the linear figures of exact estimates and of blind ones, each (point,)."""
        ends = [self._stored.ends(point, metric) for point in points]
        return Ends(*np.array(ends, float).reshape(-1, 2).T)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row a point: the figure of merit `nmse_db` with its 95% interval, and two others.

        `mean_nmse_db` is the mean over all realizations and shifts. `worst_shift_nmse_db` is the
        median over realizations of each one's worst shift. `independent_realizations` is less than
        `realizations` for pieces of a recording. `recovered` is False where no pattern recovers
        the channel under these settings. `ideal_efficiency` is what exact estimates would give.
        An SRS configuration also has `srs`, which repeats its name, `pilots_per_s`,
        `soundings_per_s` and `bandwidth_mhz`, and its efficiency times that as `rate_mbit_s`.
        With `connected`, `cyclic_shifts` are those in use, and `places_taken` is a share.
        """
        points = self.record.points
        columns: dict[str, Any] = {"realizations": [point.realizations for point in points]}
        for metric in self.metrics:
            columns |= self._stored.summary(metric, self._values[metric])
            if not metric.ends:
                columns[f"ideal_{metric.column}"] = metric.scale(self.ends_of(points, metric).ideal)
        columns["independent_realizations"] = self._independent
        if self.record.configurations:
            columns |= srs_columns(points, self.record.configurations, columns)
        if any(point.settings["connected"] for point in points):
            columns |= sharing_columns(points, self.record.configurations)
        return self._table(range(len(points)), columns)

    @cached_property
    def by_shift(self) -> pd.DataFrame:
        """A row a point and shift: the figure over all realizations, with its 95% interval.

        A point that is solved at only some `shifts` has no rows.
        """
        return self._table(*self._stored.by_shift(self.metrics))

    @cached_property
    def samples(self) -> pd.DataFrame:
        """A row a solve: `realization`, `shift`, and each of `metrics` in linear units."""
        return pd.concat(self.iter_samples(), ignore_index=True)

    def iter_samples(self, rows: int = 250_000) -> Iterator[pd.DataFrame]:
        """Yield `samples` in pieces of at most `rows` rows, for sweeps too large to hold."""
        for part in self._stored.solves(self._measured, rows):
            yield self._table(*part).drop(columns="recovered")

    @cached_property
    def users(self) -> pd.DataFrame:
        """A row for each point, `realization` and served `user`.

        Each of `metrics` is the user's mean over the shifts, in linear units. Whatever else the
        channel tells of its users follows. The figures are NaN for a cell's realizations that a
        release before 0.4.0 has computed, and `notes` then says how to get them.
        """
        return pd.concat(self.iter_users(), ignore_index=True)

    def iter_users(self, rows: int = 250_000) -> Iterator[pd.DataFrame]:
        """Yield `users` in pieces of at most `rows` rows, for sweeps too large to hold."""
        for note in self._unknown_users:
            log.warning("%s", note)
        for part in self._stored.users(self._measured, rows):
            yield self._table(*part).drop(columns="recovered")

    @cached_property
    def differences(self) -> pd.DataFrame:
        """A row for each ordered pair of patterns under the same settings.

        `difference_db` is the NMSE of `pattern` less that of `versus` over the realizations they
        share, and `difference_sgcs` and `difference_efficiency` likewise. `verdict` is "better",
        "worse" or "tied" by the sweep's metric, or "unranked" below six realizations. It
        recommends nothing where `recovered` is False.
        """
        return self._table(*self.contests.differences())

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """A row a point, the best figure first in each `contest`, or choice of settings.

        `rank` is one more than the number of patterns that are clearly better. `verdict` is "best"
        for a pattern that clearly beats all others, "tied" for one that none clearly beats, and
        "worse" otherwise. `tied_with` names those that the data cannot tell from this one.
        `behind_db` and `behind_sgcs` say by how much it is worse than the best figure. A pattern is
        "unranked", with rank 1, for the reason in `why_unranked`: no pattern recovers the channel,
        there are fewer than six realizations, or it has no rival. A point to which one of the
        swept axes does not apply has a row at each value of that axis.
        """
        return self._table(*self._ranking)

    @cached_property
    def standings(self) -> pd.DataFrame:
        """What the outputs show: `ranking` in the order of rank, with the columns of `summary`.

        Each row has its contest's `conditions`, and its row of `summary` as `point`.
        """
        points, _ = self._ranking
        others = self.summary.columns.difference(self.ranking.columns, sort=False)
        figures = self.summary[others].take(points).reset_index(drop=True)
        table = pd.concat([self.ranking, figures], axis=1).assign(point=points)
        for name in self.conditions:
            shared = [contest.settings.get(name) for contest in self.contests.all]
            table[name] = pd.Series(shared).take(table["contest"]).reset_index(drop=True)
        return table.sort_values(["contest", "rank"], kind="stable", ignore_index=True)

    @property
    def _measured(self) -> list[Metric]:
        return [metric for metric in self.metrics if not metric.figures_of]

    @cached_property
    def _ranking(self) -> TablePart:
        return self.contests.ranking()

    @cached_property
    def _varied(self) -> dict[str, tuple[str, ...]]:
        return varied_settings(self._whole_record)

    @cached_property
    def _same_patterns(self) -> list[str]:
        return verdicts.same_patterns(self.record.patterns)

    @cached_property
    def _values(self) -> dict[Metric, list[np.ndarray]]:
        points = self.record.points
        return {m: [self.values_of(p, m) for p in points] for m in self.metrics}

    @cached_property
    def contests(self) -> Contests:
        """What the rankings and differences are made from."""
        ends = self.ends_of(self.record.points, self.metric)
        return Contests(self.record, self._varied, self._values, self.metric, ends)

    @cached_property
    def _independent(self) -> np.ndarray:
        values = map(dependence.by_realization, self._values[self.metric])
        pairs = zip(values, self.record.points, strict=True)
        return np.array([round(dependence.independent_count(v, p.series)) for v, p in pairs])

    @cached_property
    def _unknown_users(self) -> list[str]:
        cells = (point for point in self.record.points if point.users > 1)
        lacking = [~is_known(self._stored.of_users(point, self.metric)) for point in cells]
        return verdicts.unknown_users(lacking)

    def _table(self, points: Sequence[int] | np.ndarray, columns: dict[str, Any]) -> pd.DataFrame:
        indices = np.asarray(points, dtype=int)
        if "recovered" not in columns:
            columns = columns | {"recovered": self.contests.recovered[indices]}
        settings = self._stored.settings.take(indices).reset_index(drop=True)
        table = pd.concat([settings, pd.DataFrame(columns)], axis=1)
        return table.assign(partial=True) if self.partial else table

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_sweep": None}  # A user's object in it may have no pickle.

    def _brief(self) -> pd.DataFrame:
        return notebook.brief(self.standings, [*self.record.rank_by, *self.conditions], self.metric)

    def __repr__(self) -> str:
        counts = f"{self.computed:,} solves computed, {self.reused:,} reused"
        return "\n".join([f"Result {self.reference}: {counts}", str(self._brief()), *self.verdict])

    def _repr_html_(self) -> str:
        figure = None if self.partial else self.figure_path
        return notebook.as_html(self.reference, self.verdict, figure, self._brief(), self.notes)
