"""Two or more sweeps side by side."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from mcc_ray.errors import InputError
from mcc_ray.files import Location
from mcc_ray.reporting.curves import abscissa, split
from mcc_ray.reporting.export import TABLE_SUFFIXES, destination, write_table, writing
from mcc_ray.reporting.labels import abridged, describe, interval_text, value_text
from mcc_ray.results import statistics
from mcc_ray.results.record import list_records
from mcc_ray.results.result import Result, load, verdict
from mcc_ray.results.workspace import DEFAULT_WORKSPACE
from mcc_ray.sweep.axes import SETTINGS
from mcc_ray.sweep.point import Point

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (*TABLE_SUFFIXES, ".png", ".pdf", ".svg", ".html")
_OUTCOME = (
    *("paired", "realizations", "nmse_db", "versus_nmse_db"),
    *("difference_db", "difference_db_low", "difference_db_high", "verdict"),
)
_MOST_PRINTED = 60
_LEGEND = "A negative difference means a lower error. Brackets are 95% intervals."


def compare(*sweeps: str | Result, workspace: Location = DEFAULT_WORKSPACE) -> "Comparison":
    """Compare two or more sweeps, each a name, a `NAME@ID` or a `Result`."""
    if len(sweeps) < 2:
        raise InputError(f"compare: needs two sweeps or more, not {len(sweeps)}.")
    results: list[Result] = []
    for sweep in sweeps:
        if not isinstance(sweep, str | Result):
            raise InputError(f"compare: takes names and Results, not a {type(sweep).__name__}.")
        result = load(sweep, workspace) if isinstance(sweep, str) else sweep
        if any(result.record.folder == earlier.record.folder for earlier in results):
            records = list_records(result.record.workspace)
            versions = ", ".join(each.reference for each in records if each.name == result.name)
            raise InputError(
                f"compare: {result.reference} is given twice. A name means its latest version; "
                f"this one has {versions}."
            )
        results.append(result)
    return Comparison(results)


class Comparison:
    """What differs between sweeps. Each is measured against every one given before it.

    Points are common when their settings are equal. The exception is a setting that one sweep holds
    fixed at a value which the other lacks, such as a delay spread of 30 ns against 100 ns: that is
    what is being compared, so points match across it.
    """

    def __init__(self, results: Sequence[Result]) -> None:
        self.results = dict(zip(_labels(results), results, strict=True))
        """Each sweep under its label in the tables: its name, or `NAME@ID` where names repeat."""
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
                rows[name] = [value_text(each) for each in values]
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
        The settings are those of `sweep`; `versus_` columns give those that differ.
        """
        contrasts = {name for pair in self._pairs for name in self._contrasts(*pair)}
        others = [name for name in SETTINGS if name in contrasts]
        rows = []
        for versus, label in self._pairs:
            for old, new in self._common(versus, label):
                settings = [*map(new.settings.get, SETTINGS), *map(old.settings.get, others)]
                rows.append((label, versus, *settings, *self._outcome(versus, old, label, new)))
        columns = ["sweep", "versus", *SETTINGS, *(f"versus_{n}" for n in others), *_OUTCOME]
        table = pd.DataFrame(rows, columns=columns)
        return table.astype({name: float for name in table if rows and table[name].isna().all()})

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
                f"{abridged(new[name])} against {abridged(old[name])}."
                for name in self._contrasts(versus, label)
            ]
            if any(
                a.settings == b.settings
                and a.key != b.key
                and (a.settings["pattern"], a.settings["k"]) not in self._changed_patterns
                for a, b in common
            ):
                notes.append(
                    f"{label} and {versus} have points with equal settings that were computed "
                    "differently: an estimator, a channel or the numerics changed in between."
                )
        return notes + [
            f"Pattern {name} at k = {k} has different subbands in these sweeps."
            for name, k in self._changed_patterns
        ]

    def plot(self, *, x: str | None = None) -> "Figure":
        """Return the sweeps' curves overlaid: a colour for each pattern, a dash for each sweep."""
        from mcc_ray.reporting.drawing.panels import draw_curves
        from mcc_ray.reporting.figures import require_axis

        require_axis("x", x)
        results = self.results.values()
        varying = [name for name in SETTINGS[1:] if any(name in r.varying for r in results)]
        table = pd.concat(
            [r.summary.assign(sweep=self._caption(label)) for label, r in self.results.items()],
            ignore_index=True,
        )
        shared = [name for name in varying if all(name in r.varying for r in results)]
        x = x or abscissa(table, shared or varying)
        across = [name for name in varying if name != x]
        # Panels in which sweeps meet are the point, so the rest are left out, if nothing is lost.
        panels = [rows for _, rows in split(table, across)]
        overlaid = [rows for rows in panels if rows["sweep"].nunique() > 1]
        if overlaid and pd.concat(overlaid)["sweep"].nunique() == len(results):
            table = pd.concat(overlaid)
        return draw_curves(table, x, across)

    def save(self, path: Location) -> Path:
        """Write the differences (.csv, .parquet, .mat), the figure (.png, .pdf, .svg), or .html."""
        target = destination(path, SUFFIXES)
        suffix = target.suffix.lower()
        if suffix in TABLE_SUFFIXES:
            write_table(self.differences, target)
            return target
        from mcc_ray.reporting.drawing.styles import render

        if suffix == ".html":
            data = self._html("comparison.html").encode()
        else:
            data = render(self.plot(), suffix[1:])
        with writing(target) as partial:
            partial.write_bytes(data)
        return target

    def __repr__(self) -> str:
        parts = [f"Comparison of {', '.join(r.reference for r in self.results.values())}"]
        if self.settings.empty:
            parts.append("No setting differs.")
        else:
            with pd.option_context("display.unicode.east_asian_width", True):
                table = self.settings.rename_axis(None).to_string(max_colwidth=60)
            parts.append(f"Settings that differ:\n{table}")
        for (label, versus), rows in self.differences.groupby(["sweep", "versus"], sort=False):
            with pd.option_context("display.unicode.east_asian_width", True):
                table = self._brief(rows.head(_MOST_PRINTED)).to_string(index=False)
            if len(rows) > _MOST_PRINTED:
                table += f"\n... and {len(rows) - _MOST_PRINTED:,} more; save a table to see all."
            parts.append(f"{_tally(label, versus, rows)}\n{table}")
        remarks = self.notes if self.differences.empty else [_LEGEND, *self.notes]
        return "\n\n".join([*parts, "\n".join(remarks)])

    def _repr_html_(self) -> str:
        return self._html("comparison_body.html")

    def _html(self, template: str) -> str:
        from mcc_ray.reporting import pages
        from mcc_ray.reporting.drawing.styles import render

        sections = []
        for (label, versus), rows in self.differences.groupby(["sweep", "versus"], sort=False):
            brief = self._brief(rows.head(pages.MOST_ROWS))
            sections.append((_tally(label, versus, rows), pages.grid(brief, len(rows))))
        settings = self.settings.rename_axis("").reset_index()
        return pages.page(
            template,
            title=f"Comparison of {', '.join(self.results)}",
            references=[result.reference for result in self.results.values()],
            notes=self.notes,
            figure=pages.image(render(self.plot(), "png")),
            settings=pages.grid(settings, len(settings)),
            sections=sections,
            legend=_LEGEND,
        )

    def _brief(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return one pair's differences as text, without the settings that stay the same."""
        label, versus = rows["sweep"].iloc[0], rows["versus"].iloc[0]
        names = [n for n in SETTINGS if n == "pattern" or len(self._values[label][n]) > 1]
        names += [
            f"versus_{name}"
            for name in self._contrasts(versus, label)
            if name == "pattern" or len(self._values[versus][name]) > 1
        ]
        ends = rows[["difference_db", "difference_db_low", "difference_db_high"]].to_numpy()
        return pd.DataFrame(
            {
                **{name: list(map(value_text, rows[name].tolist())) for name in names},
                **{name: [f"{v:.2f}" for v in rows[name]] for name in _OUTCOME[2:4]},
                "difference_db": [interval_text(*each, signed=True) for each in ends],
                "paired": ["yes" if paired else "no" for paired in rows["paired"]],
                "verdict": rows["verdict"].tolist(),
            }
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

    def _outcome(self, versus: str, old: Point, label: str, new: Point) -> tuple[Any, ...]:
        paired = old.draws == new.draws
        shared = min(old.realizations, new.realizations)
        values = [
            statistics.worst_quarter(self.results[sweep].nmse(point))[: shared if paired else None]
            for sweep, point in ((label, new), (versus, old))
        ]
        interval = statistics.difference(*values, paired=paired)
        merits_db = [statistics.median_interval(each).value_db for each in values]
        return paired, shared, *merits_db, *interval, verdict(interval)

    def _caption(self, label: str) -> str:
        """Return a sweep's label, with the fixed settings that set it apart."""
        everyone = self._values.values()
        apart = {
            name: self._values[label][name][0]
            for name in SETTINGS[1:]
            if all(len(each[name]) == 1 for each in everyone)
            and len({each[name][0] for each in everyone}) > 1
        }
        words = describe(apart)
        return f"{label} ({words})" if words and len(label + words) < 45 else label


def _labels(results: Sequence[Result]) -> list[str]:
    names = [result.name for result in results]
    labels = [r.name if names.count(r.name) == 1 else r.reference for r in results]
    # One version can come from two workspaces.
    return [f"{x} ({i})" if labels.count(x) > 1 else x for i, x in enumerate(labels, 1)]


def _values(result: Result) -> dict[str, list[Any]]:
    points = result.record.points
    values = {name: list(dict.fromkeys(p.settings[name] for p in points)) for name in SETTINGS}
    return {**values, "realizations": sorted({point.realizations for point in points})}


def _tally(label: str, versus: str, rows: pd.DataFrame) -> str:
    counts = rows["verdict"].value_counts()
    words = ", ".join(f"{word} at {counts.get(word, 0):,}" for word in ("better", "worse", "tied"))
    return f"{label} versus {versus}: {words} of {len(rows):,} common points."
