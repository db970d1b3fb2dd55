"""The layout of a figure: its grid of panels, titles and legend."""

import math
import textwrap
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mcc_ray.reporting.curves import Group
from mcc_ray.reporting.drawing.styles import Chart, plain
from mcc_ray.sweep.labels import describe, value_text

MOST_PANELS = 12
_LINE_IN = 0.2
_LETTER_IN = 0.07
_Y_TITLE_IN = 2.4
_LEAST_PANEL_IN = 1.6


def frame(
    groups: list[Group],
    panel_in: tuple[float, float],
    legend: list[tuple[Line2D, str]],
    title: str,
    remarks: list[str],
    width_in: float | None,
) -> tuple[Figure, list[tuple[Axes, pd.DataFrame]]]:
    """Return a figure, and a titled panel for each group that it shows.

    The remarks stand under the title. The legend stands beside the panels, or below them if the
    figure must be `width_in` wide.
    """
    shown = groups[:MOST_PANELS]
    heading = [title, *remarks]
    if len(groups) > len(shown):
        heading.append(f"The first {len(shown)} of {len(groups):,} panels; the tables hold all.")
    columns = min(_columns(shown), int((width_in or 99) / _LEAST_PANEL_IN))
    letters = int(0.85 * (width_in or panel_in[0] * columns + 0.6) / _LETTER_IN)
    heading = [line for text in heading for line in textwrap.wrap(text, letters, max_lines=3)]
    lines = math.ceil(len(shown) / columns)
    entry_in = 0.65 + _LETTER_IN * max((len(label) for _, label in legend), default=0)
    if width_in is None:
        height = panel_in[1] * lines + _LINE_IN * len(heading)
        legend_columns = math.ceil(len(legend) / max(1, int((height - 0.7) / _LINE_IN)))
        width = panel_in[0] * columns + (legend_columns * entry_in + 0.1 if legend else 0.8)
    else:
        width = width_in
        legend_columns = max(1, int(width / entry_in))
        text_lines = len(heading) + math.ceil(len(legend) / legend_columns)
        least_in = max(1.5, _Y_TITLE_IN / lines)
        panel_in = width / columns, max(min(panel_in[1], 0.8 * width / columns), least_in)
        height = panel_in[1] * lines + _LINE_IN * text_lines
    figure = Chart(figsize=(width, height), layout="constrained")
    grid = figure.subplots(lines, columns, sharex=True, sharey=True, squeeze=False).ravel()
    for index in range(len(shown), len(grid)):
        grid[index].remove()
        grid[index - columns].tick_params(labelbottom=True)
    for axes, (settings, _) in zip(grid, shown, strict=False):
        letters = max(12, int(0.88 * panel_in[0] / _LETTER_IN))
        words = textwrap.wrap(describe(settings), letters, max_lines=4)
        axes.set_title("\n".join(plain(line, letters) for line in words))
    if heading:
        text = "\n".join(plain(line, len(line)) for line in heading)
        if groups[0][0] or width_in:  # Long names beside a narrow panel would push it out.
            figure.suptitle(text)
        else:
            grid[0].set_title(text, fontsize=10)
    if legend:
        handles, labels = zip(*legend, strict=True)
        place: Any = "outside right center" if width_in is None else "outside lower center"
        figure.legend(handles, labels, loc=place, ncols=legend_columns, columnspacing=1.0)
    return figure, [(axes, rows) for axes, (_, rows) in zip(grid, shown, strict=False)]


def _columns(groups: list[Group]) -> int:
    """Return the width of the grid: that of the fastest setting where it fills rows evenly."""
    first = groups[0][0]
    if len(first) > 1 and len(groups) > 1:
        second = groups[1][0]
        changed = [name for name in first if value_text(first[name]) != value_text(second[name])]
        fastest = (changed or list(first))[-1]
        count = len({value_text(chosen[fastest]) for chosen, _ in groups})
        if 2 <= count <= 4 and len(groups) % count == 0 and len(groups) // count <= 4:
            return count
    return {1: 1, 2: 2, 4: 2}.get(len(groups), 3 if len(groups) <= 9 else 4)


def name_axes(figure: Figure, x_title: str, y_title: str) -> None:
    """Title the axes along the bottom and the left of the grid."""
    for axes in figure.axes:
        if axes.xaxis.get_tick_params().get("labelbottom", True):
            axes.set_xlabel(x_title)
    y_title = textwrap.fill(
        y_title, int(max(_Y_TITLE_IN, 0.8 * figure.get_figheight()) / _LETTER_IN)
    )
    if len(figure.axes) == 1:
        figure.axes[0].set_ylabel(y_title)
    elif y_title:
        figure.supylabel(y_title, multialignment="center")
