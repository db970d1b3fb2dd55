"""The tables that set two or more sweeps side by side."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations, compress
from typing import Any

import numpy as np
import pandas as pd

from mcc_ray.results.dependence import is_dependent
from mcc_ray.results.differences import figures_of, paired_differences, unpaired_difference
from mcc_ray.results.intervals import interval_columns, verdicts_of
from mcc_ray.results.leads import lead_columns, leads
from mcc_ray.results.result import Result
from mcc_ray.simulation.metrics import NMSE, Metric
from mcc_ray.sweep.axes import SETTINGS
from mcc_ray.sweep.labels import abridged, is_lmmse, value_text
from mcc_ray.sweep.planning.point import Point


class ComparisonTables:
    """The numbers of a `Comparison`, without its figures and pages."""

    def __init__(self, results: Sequence[Result]) -> None:
        self.results = dict(zip(_labels(results), results, strict=True))
        asked = [result.metric for result in self.results.values()]
        # Either throughput brings the other, and efficiency.
        shared = (metric for metric in asked if all(metric in each.family for each in asked))
        self.metric = next(shared, NMSE)
        self._values = {label: _values(result) for label, result in self.results.items()}
        self._subbands = {
            label: {(p["name"], p["k"]): p["subbands"] for p in result.record.patterns}
            for label, result in self.results.items()
        }

    @cached_property
    def settings(self) -> pd.DataFrame:
        """A row for each setting that differs, and a column of text for each sweep."""
        rows = {}
        for name in (*SETTINGS, "realizations"):
            values = [each[name] for each in self._values.values()]
            if len(set(map(frozenset, values))) > 1:
                rows[name] = [value_text(_shown(name, each)) for each in values]
        for name, k in self._changed_patterns:
            rows[f"subbands of {name}, k = {k}"] = [
                value_text(known.get((name, k))) for known in self._subbands.values()
            ]
        table = pd.DataFrame.from_dict(rows, orient="index", columns=list(self.results))
        return table.rename_axis("setting")

    @cached_property
    def differences(self) -> pd.DataFrame:
        """A row a common point: `difference_db` is `sweep` less `versus`, with its 95% interval.

        Where `paired`, both met the same draws, and the row is over the `realizations` they share.
        The settings are those of `sweep`; `versus_` columns give those that differ. `verdict`
        follows `metric`, and is "unranked" between figures of different `shifts`. `recovered` is
        False where no pattern of either sweep recovers the channel.
        """
        contrasts = {name for pair in self._pairs for name in self._contrasts(*pair)}
        others = [name for name in SETTINGS if name in contrasts]
        matches = [(*pair, *points) for pair in self._pairs for points in self._common(*pair)]
        table = pd.DataFrame(
            [
                (label, versus, *map(new.settings.get, SETTINGS), *map(old.settings.get, others))
                for versus, label, old, new in matches
            ],
            columns=["sweep", "versus", *SETTINGS, *(f"versus_{name}" for name in others)],
        )
        table = table.astype({n: float for n in table if matches and table[n].isna().all()})
        table["paired"] = np.array([old.draws == new.draws for *_, old, new in matches], bool)
        table["realizations"] = [
            min(old.realizations, new.realizations) for *_, old, new in matches
        ]
        for metric in dict.fromkeys([NMSE, self.metric]):
            figures, intervals = self._figures(matches, metric)
            table[metric.column], table[f"versus_{metric.column}"] = figures.T
            table = table.assign(**interval_columns(f"difference_{metric.suffix}", intervals))
        verdicts = verdicts_of(self.metric, intervals).astype(object)
        verdicts[[not _are_alike(old, new) for *_, old, new in matches]] = "unranked"
        recovered = {
            id(point)
            for result in self.results.values()
            for point in compress(result.record.points, result.contests.recovered)
        }
        is_recovered = [id(old) in recovered or id(new) in recovered for *_, old, new in matches]
        return table.assign(verdict=verdicts.tolist(), recovered=np.array(is_recovered, bool))

    @cached_property
    def winners(self) -> dict[str, str]:
        """Each sweep's `Result.winner`."""
        return {label: result.winner for label, result in self.results.items()}

    @cached_property
    def leads(self) -> pd.DataFrame:
        """A row for each lead in the sweep `versus` whose `leader` and `rival` meet in `sweep` too.

        The leads are those between the first two of each ranking, and between `3gpp` and each other
        competitor. Without `3gpp`, the one named first takes its place. `versus_lead_db` and
        `lead_db` are the leader's paired gain in each sweep, and `versus_verdict` and `verdict` say
        whether it is "better", "tied" or "worse". `change_db` is the later lead less the earlier,
        over the realizations that both have. All have 95% intervals.
        """
        rows = []
        for versus, label in self._pairs:
            old, new = self.results[versus], self.results[label]
            if old.metric is new.metric is self.metric:
                common = [pair for pair in self._common(versus, label) if _are_alike(*pair)]
                for settings, *figures in leads(old, new, common):
                    rows.append([label, versus, *map(settings.get, SETTINGS), *figures])
        return pd.DataFrame(
            rows, columns=["sweep", "versus", *SETTINGS, *lead_columns(self.metric)]
        )

    @cached_property
    def notes(self) -> list[str]:
        """How points were matched, and what to beware of."""
        notes = []
        for versus, label in self._pairs:
            common = list(self._common(versus, label))
            old, new = self._values[versus], self._values[label]
            if not common:
                apart = ", ".join(n for n in SETTINGS if not set(old[n]) & set(new[n]))
                reason = f": they share no value of {apart}" if apart else ""
                notes.append(f"{label} and {versus} have no common point{reason}.")
                continue
            notes += [
                f"{label} is compared with {versus} across {name}: "
                f"{abridged(_shown(name, new[name]))} against {abridged(_shown(name, old[name]))}."
                for name in self._contrasts(versus, label)
            ]
            notes += self._cautions(versus, label, common)
        notes += [
            f"Pattern {name} at k = {k} has different subbands in these sweeps."
            for name, k in self._changed_patterns
        ]
        if any(result.metric is not self.metric for result in self.results.values()):
            notes.append(
                f"The sweeps are compared by {self.metric.label}, since their metrics differ."
            )
        points = (point for result in self.results.values() for point in result.record.points)
        if any(is_lmmse(point.settings["estimator"]) for point in points):
            notes.append("lmmse knows the channel's statistics, which a real receiver does not.")
        lost = (~self.differences["recovered"]).sum()
        if lost:
            notes.append(
                f"At {lost:,} of {len(self.differences):,} common points neither sweep recovers "
                "the channel, so a difference there recommends nothing."
            )
        for label, result in self.results.items():
            if result.partial:
                notes.append(f"{label} is unfinished, and is compared as far as it has got.")
            if any(is_dependent(p.series, p.realizations) for p in result.record.points):
                notes.append(f"The intervals allow for {label} being cut from a recording.")
        return notes

    def _cautions(
        self, versus: str, label: str, common: Sequence[tuple[Point, Point]]
    ) -> Iterator[str]:
        """Yield what makes the differences between two sweeps mean less than they seem to."""
        if any(
            old.settings == new.settings
            and old.key != new.key
            and (old.settings["pattern"], old.settings["k"]) not in self._changed_patterns
            for old, new in common
        ):
            yield (
                f"{label} and {versus} have points with equal settings that were computed "
                "differently: an estimator, a channel or the numerics changed in between."
            )
        if not all(_are_alike(old, new) for old, new in common):
            yield (
                f"{label} and {versus} were solved at different numbers of shifts. Their figures "
                "are different statistics, so no verdict is given between them."
            )
        uneven = [
            (o, n) for o, n in common if o.draws == n.draws and o.realizations != n.realizations
        ]
        if uneven:
            shared = sorted({min(old.realizations, new.realizations) for old, new in uneven})
            yield (
                f"{label} and {versus} have different numbers of realizations. They are compared "
                f"on the {abridged(shared)} that both have, so these figures can differ from each "
                "sweep's own."
            )
        if any(old.settings["power"] == new.settings["power"] == "total" for old, new in common):
            yield from self._unequal_power(versus, label)

    def _unequal_power(self, *labels: str) -> Iterator[str]:
        """Yield how `power = "total"` gives two sweeps' terminals different powers."""
        configured = {name: self.results[name].record.configurations.values() for name in labels}
        with_srs = [name for name in labels if configured[name]]
        if len(with_srs) == 1:
            gains_db = sorted({round(10 * math.log10(s.comb), 1) for s in configured[with_srs[0]]})
            yield (
                f'With power = "total", the SRS configurations of {with_srs[0]} also have the gain '
                f"of their comb, {abridged(gains_db)} dB of SNR. A sweep with patterns has none."
            )
        widest_mhz = [max(srs.bandwidth_mhz for srs in configured[name]) for name in with_srs]
        if len(set(widest_mhz)) > 1:
            yield (
                'With power = "total", snr_db holds for the widest band of each sweep. Those are '
                f"{widest_mhz[0]:g} and {widest_mhz[1]:g} MHz, so their terminals differ in power."
            )

    @property
    def _pairs(self) -> list[tuple[str, str]]:
        return list(combinations(self.results, 2))

    @cached_property
    def _changed_patterns(self) -> list[tuple[str, int]]:
        seen = defaultdict(set)
        for known in self._subbands.values():
            for key, subbands in known.items():
                seen[key].add(tuple(subbands or ()))
        return [key for key, variants in seen.items() if len(variants) > 1]

    def _contrasts(self, versus: str, label: str) -> list[str]:
        old, new = self._values[versus], self._values[label]
        return [
            name
            for name in SETTINGS
            if 1 in (len(old[name]), len(new[name])) and not set(old[name]) & set(new[name])
        ]

    def _common(self, versus: str, label: str) -> Iterator[tuple[Point, Point]]:
        contrasts = self._contrasts(versus, label)
        names = [name for name in SETTINGS if name not in contrasts]
        earlier = defaultdict(list)
        for point in self.results[versus].record.points:
            earlier[*map(point.settings.get, names)].append(point)
        for point in self.results[label].record.points:
            for match in earlier.get(tuple(map(point.settings.get, names)), ()):
                yield match, point

    def _figures(
        self, matches: Sequence[tuple[str, str, Point, Point]], metric: Metric
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the later and the earlier figure, (match, 2), and their difference, (match, 3)."""
        values, series, paired = [], [], []
        intervals = np.empty((len(matches), 3))
        for row, (versus, label, old, new) in enumerate(matches):
            shared = min(old.realizations, new.realizations) if old.draws == new.draws else None
            for sweep, point in ((label, new), (versus, old)):
                values.append(self.results[sweep].values_of(point, metric)[:shared])
                series.append(point.series)
            if shared:
                paired.append(row)
            else:
                intervals[row] = unpaired_difference(
                    metric, values[-2], values[-1], (new.series, old.series)
                )
        pairs = [(2 * row, 2 * row + 1) for row in paired]
        intervals[paired] = paired_differences(metric, values, pairs, series)
        return figures_of(metric, values).reshape(-1, 2), intervals


def _are_alike(old: Point, new: Point) -> bool:
    """Tell whether two points' figures are one statistic: of all shifts, or of equally many."""
    is_whole = all(point.shifts == point.settings["k"] for point in (old, new))
    return is_whole or old.shifts == new.shifts


def _shown(setting: str, values: list[Any]) -> list[Any]:
    return [value or "all" for value in values] if setting == "shifts" else values


def _labels(results: Sequence[Result]) -> list[str]:
    names = [result.name for result in results]
    labels = [r.name if names.count(r.name) == 1 else r.reference for r in results]
    # One version can come from two workspaces.
    return [f"{x} ({i})" if labels.count(x) > 1 else x for i, x in enumerate(labels, 1)]


def _values(result: Result) -> dict[str, list[Any]]:
    points = result.record.points
    values = {name: list(dict.fromkeys(p.settings[name] for p in points)) for name in SETTINGS}
    return {**values, "realizations": sorted({point.realizations for point in points})}
