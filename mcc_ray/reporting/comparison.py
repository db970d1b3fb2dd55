"""Two or more sweeps side by side, as text, as a figure and as a page."""

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from mcc_ray.common.files import Location
from mcc_ray.common.outputs import FIGURE_SUFFIXES, destination, write_file
from mcc_ray.reporting.curves import abscissa, split
from mcc_ray.reporting.export import TABLE_SUFFIXES, write_table
from mcc_ray.results.comparison import ComparisonTables
from mcc_ray.results.intervals import interval_texts
from mcc_ray.sweep.axes import SETTINGS
from mcc_ray.sweep.labels import describe, value_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (*TABLE_SUFFIXES, *FIGURE_SUFFIXES, ".html")
_MOST_PRINTED = 60
_MOST_TOLD = 4
_OUTCOMES = {"better": "a lead", "tied": "a tie", "worse": "a loss"}


class Comparison(ComparisonTables):
    """What differs between sweeps. Each is measured against every one given before it.

    Points are common when their settings are equal. The exception is a setting that one sweep holds
    fixed at a value which the other lacks, such as a delay spread of 30 ns against 100 ns: that is
    what is being compared, so points match across it.

    Attributes:
        results: Each sweep under its label in the tables: its name, or `NAME@ID` if names repeat.
        metric: What the verdicts and the figure follow: that of all sweeps, or else NMSE.
    """

    def plot(self, *, x: str | None = None) -> "Figure":
        """Overlay the sweeps' curves: a colour for each pattern, and a dash for each sweep.

        Args:
            x: The setting to run along; by default the numeric one with most values.

        Returns:
            A Matplotlib figure.

        Raises:
            InputError: `x` is no axis.
        """
        from mcc_ray.reporting.drawing.panels import draw_curves
        from mcc_ray.reporting.drawing.quantities import figure_of_merit
        from mcc_ray.reporting.figures import default_title, require_axis

        require_axis("x", x)
        results = self.results.values()
        varying = [name for name in SETTINGS[1:] if any(name in r.varying for r in results)]
        table = pd.concat(
            [r.summary.assign(sweep=self._caption(label)) for label, r in self.results.items()],
            ignore_index=True,
        )
        table["entrant"] = table["pattern"]
        shared = [name for name in varying if all(name in r.varying for r in results)]
        x = x or abscissa(table, shared or varying)
        across = [name for name in varying if name != x]
        # Panels in which sweeps meet are the point, so the rest are left out, if nothing is lost.
        panels = [rows for _, rows in split(table, across)]
        overlaid = [rows for rows in panels if rows["sweep"].nunique() > 1]
        if overlaid and pd.concat(overlaid)["sweep"].nunique() == len(results):
            table = pd.concat(overlaid)
        quantity = figure_of_merit(self.metric, table)
        if len({frozenset(result.some_shifts) for result in results}) > 1:
            words = f"{self.metric.label}, over unequal shifts"
            quantity = quantity._replace(title=self.metric.titled(words))
        return draw_curves(table, x, across, quantity, title=default_title(quantity, x))

    def save(self, path: Location) -> Path:
        """Write the differences, the figure or both.

        Args:
            path: A .csv, .parquet or .mat file for the differences, a .png, .pdf or .svg file for
                the figure, or an .html file for both.

        Returns:
            The file's path.

        Raises:
            InputError: The name has another ending, or is that of a folder.
            MccRayError: The file cannot be written.
        """
        target = destination(path, SUFFIXES)
        suffix = target.suffix.lower()
        if suffix in TABLE_SUFFIXES:
            write_table(self.differences, target)
            return target
        from mcc_ray.reporting.drawing.styles import render

        if suffix == ".html":
            return write_file(target, self._html("comparison.html").encode())
        return write_file(target, render(self.plot(), suffix[1:]))

    def __repr__(self) -> str:
        parts = [f"Comparison of {', '.join(r.reference for r in self.results.values())}"]
        if self.settings.empty:
            parts.append("No setting differs.")
        else:
            with pd.option_context("display.unicode.east_asian_width", True):
                table = self.settings.rename_axis(None).to_string(max_colwidth=60)
            parts.append(f"Settings that differ:\n{table}")
        parts.append("\n".join(self._who_wins))
        for heading, brief in self._sections:
            with pd.option_context("display.unicode.east_asian_width", True):
                table = brief.head(_MOST_PRINTED).to_string(index=False)
            if len(brief) > _MOST_PRINTED:
                table += f"\n... and {len(brief) - _MOST_PRINTED:,} more; save a table to see all."
            parts.append(f"{heading}\n{table}")
        remarks = self.notes if self.differences.empty else [self._legend, *self.notes]
        return "\n\n".join([*parts, "\n".join(remarks)])

    def _repr_html_(self) -> str:
        return self._html("comparison_body.html")

    @property
    def _legend(self) -> str:
        better = "negative" if self.metric.sign > 0 else "positive"
        return (
            f"A {better} difference in {self.metric.label} is a gain, and a lead is positive. "
            "Brackets are 95% intervals."
        )

    @property
    def _who_wins(self) -> list[str]:
        """Who wins in each sweep, and the largest leads that do not last."""
        lines = [f"Winner in {label}: {winner}." for label, winner in self.winners.items()]
        lead = f"versus_lead_{self.metric.suffix}"
        table = self.leads[self.leads["versus_verdict"] == "better"]
        ended = table[table["verdict"].isin(["tied", "worse"])].sort_values(lead, ascending=False)
        groups = split(ended, ["sweep", "versus", "leader", "rival", "verdict"])
        for _, rows in groups[:_MOST_TOLD]:
            row = rows.to_dict("records")[0]
            line = f"{row['leader']}'s lead of {self.metric.text(row[lead])} over {row['rival']}"
            where = describe({name: row[name] for name in self.results[row["sweep"]].conditions})
            if where:
                line += f" at {where}"
            line += f" in {row['versus']} becomes {_OUTCOMES[row['verdict']]} in {row['sweep']}"
            if len(rows) > 1:
                line += f". So does its lead at {len(rows) - 1:,} more of the settings"
            lines.append(f"{line}.")
        if len(groups) > _MOST_TOLD:
            lines.append(f"The leads of {len(groups) - _MOST_TOLD:,} more pairs end too.")
        return lines

    @property
    def _sections(self) -> list[tuple[str, pd.DataFrame]]:
        """For each pair of sweeps, a heading and a table of text for its leads and its points."""
        sections = []
        for (label, versus), rows in self.differences.groupby(["sweep", "versus"], sort=False):
            leads = self.leads[(self.leads["sweep"] == label) & (self.leads["versus"] == versus)]
            if not leads.empty:
                heading = f"How the leads of {versus} change in {label}:"
                sections.append((heading, self._brief_leads(leads)))
            sections.append((_tally(label, versus, rows), self._brief(rows)))
        return sections

    def _brief_leads(self, rows: pd.DataFrame) -> pd.DataFrame:
        label, versus, metric = rows["sweep"].iloc[0], rows["versus"].iloc[0], self.metric
        names = [*self.results[label].conditions, "leader", "rival"]
        columns = {name: list(map(value_text, rows[name].tolist())) for name in names}
        titles = {"versus_lead": f"in {versus}", "lead": f"in {label}", "change": "change"}
        for name, title in titles.items():
            columns[title] = interval_texts(metric, rows, f"{name}_{metric.suffix}", signed=True)
        columns["becomes"] = rows["verdict"].replace(_OUTCOMES).tolist()
        return pd.DataFrame(columns)

    def _html(self, template: str) -> str:
        from mcc_ray.reporting import pages
        from mcc_ray.reporting.drawing.styles import render

        sections = [
            (heading, pages.grid(brief.head(pages.MOST_ROWS), len(brief)))
            for heading, brief in self._sections
        ]
        settings = self.settings.rename_axis("").reset_index()
        return pages.page(
            template,
            title=f"Comparison of {', '.join(self.results)}",
            references=[result.reference for result in self.results.values()],
            winners=self._who_wins,
            notes=self.notes,
            figure=pages.image(render(self.plot(), "png")),
            settings=pages.grid(settings, len(settings)),
            sections=sections,
            legend=self._legend,
            metric=self.metric,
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
        metric = self.metric
        figures, change = (metric.column, f"versus_{metric.column}"), f"difference_{metric.suffix}"
        return pd.DataFrame(
            {
                **{name: list(map(value_text, rows[name].tolist())) for name in names},
                **{name: [f"{v:{metric.style}}" for v in rows[name]] for name in figures},
                change: interval_texts(metric, rows, change, signed=True),
                "paired": ["yes" if paired else "no" for paired in rows["paired"]],
                "verdict": rows["verdict"].where(rows["recovered"], "not recovered").tolist(),
            }
        )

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


def _tally(label: str, versus: str, rows: pd.DataFrame) -> str:
    counts = rows["verdict"][rows["recovered"]].value_counts()
    words = ", ".join(f"{word} at {counts.get(word, 0):,}" for word in ("better", "worse", "tied"))
    if few := counts.get("unranked", 0):
        words += f", no verdict at {few:,}"
    if lost := (~rows["recovered"]).sum():
        words += f", neither recovers the channel at {lost:,}"
    return f"{label} versus {versus}: {words} of {len(rows):,} common points."
