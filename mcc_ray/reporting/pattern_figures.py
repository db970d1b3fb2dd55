"""Figures of patterns: the grid, the distance map, the front and the ambiguity map."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mcc_ray.common.checks import whole_number
from mcc_ray.common.errors import InputError
from mcc_ray.patterns import Design, Pattern, ambiguity_map, distance_map, score
from mcc_ray.reporting.drawing.styles import Chart, house_style, legible

_BLUE, _VERMILION = "#0072B2", "#D55E00"
_COLUMNS = 4

Patterns = Pattern | Design | Sequence[Pattern | Design]


def patterns_figure(patterns: Patterns) -> Figure:
    """Draw the patterns side by side, with a filled square for each pilot.

    Args:
        patterns: A Pattern or a Design, or a list of them.

    Returns:
        A Matplotlib figure with a panel for each pattern.

    Raises:
        InputError: The list is empty.
    """
    with _side_by_side(patterns, "The subband sounded in each slot") as (figure, panels):
        for axes, pattern in panels:
            scores = score(pattern)
            pilots = np.arange(pattern.k)[:, None] == pattern.subbands
            axes.imshow(
                pilots, cmap=ListedColormap(["white", _BLUE]), origin="lower", vmin=0, vmax=1
            )
            _grid(axes, pattern.k)
            lines = f"{scores.triple_lines} triple lines"
            if scores.most_on_a_line > 3:
                lines = f"{scores.most_on_a_line} on a line"
            _title(axes, pattern, f"coverage {scores.coverage}, radius {scores.radius}, {lines}")
    return figure


def distance_figure(patterns: Patterns) -> Figure:
    """Draw each cell's distance to its nearest pilot, on one colour scale.

    Args:
        patterns: A Pattern or a Design, or a list of them.

    Returns:
        A Matplotlib figure with a panel for each pattern.

    Raises:
        InputError: The list is empty.
    """
    with _side_by_side(patterns, "Distance to the nearest pilot so far") as (figure, panels):
        largest = max(distance_map(pattern).max() for _, pattern in panels)
        for axes, pattern in panels:
            distances = distance_map(pattern)
            image = axes.imshow(distances, cmap="cividis", origin="lower", vmin=0, vmax=largest)
            axes.scatter(range(pattern.k), pattern.subbands, s=3000 / pattern.k**2, color="white")
            _grid(axes, pattern.k, ruled=False)
            _title(axes, pattern, f"coverage {distances.sum()}, radius {distances.max()}")
        ticks = MaxNLocator(integer=True)
        figure.colorbar(image, ax=figure.axes, label="Subbands plus slots", ticks=ticks, shrink=0.8)
    return figure


def ambiguity_figure(patterns: Patterns, *, tones: int = 408) -> Figure:
    """Draw the delay-Doppler ambiguity of one period of each pattern.

    Args:
        patterns: A Pattern or a Design, or a list of them.
        tones: The number of tones in the whole band.

    Returns:
        A Matplotlib figure with a panel for each pattern.

    Raises:
        InputError: The list is empty, or there are fewer tones than subbands.
    """
    with _side_by_side(patterns, "Ambiguity in delay and Doppler") as (figure, panels):
        for axes, pattern in panels:
            k = pattern.k
            width = whole_number("tones", tones, least=k) // k
            # In resolution cells: k delays reach the first null of a subband's own response.
            points = min(16 * k, 800) + 1
            delays, dopplers = np.linspace(-k, k, points), np.linspace(-k / 2, k / 2, points)
            kernel = ambiguity_map(
                pattern, subband_tones=width, delays=delays / (k * width), dopplers=dopplers / k
            )
            image = axes.imshow(
                kernel.T, origin="lower", extent=(-k, k, -k / 2, k / 2), aspect=2, vmin=0, vmax=1
            )
            axes.set(xlabel="Delay (resolution cells)", ylabel="Doppler (resolution cells)")
            _title(axes, pattern, f"{k} subbands of {width} tones")
        figure.colorbar(image, ax=figure.axes, label="Correlation", shrink=0.8)
    return figure


def front_figure(design: Design) -> Figure:
    """Draw the best coverage against the budget of triple lines, and mark the design on it.

    Args:
        design: A design of the kind "mcc".

    Returns:
        A Matplotlib figure.

    Raises:
        InputError: The design is of another kind, and so has no front.
    """
    if not design.front:
        raise InputError(f"kind: only mcc has a front; {design.kind} does not.")
    with house_style():
        figure = Chart(figsize=(5.2, 3.6), layout="constrained")
        axes = figure.subplots()
        budgets = [point.triple_lines for point in design.front]
        coverages = [point.coverage for point in design.front]
        axes.step(
            [*budgets, budgets[-1] + 2], [*coverages, coverages[-1]], where="post", color=_BLUE
        )
        label = "Proven optimum" if design.front_proven else "Best known"
        axes.plot(budgets, coverages, "o", color=_BLUE, label=label)
        chosen = (design.triple_lines, design.coverage)
        axes.plot(*chosen, "o", ms=13, mfc="none", mew=2, color=_VERMILION, label="Chosen")
        if design.lower_bound < design.coverage:
            axes.axhline(design.lower_bound, color="0.4", linestyle="--", label="Lower bound")
        axes.set(xlabel="Budget (lines with three pilots)", ylabel="Coverage (sum of distances)")
        figure.suptitle("Best coverage for each budget of triple lines")
        axes.set_title(f"mcc with {design.k} subbands, radius at most {design.rules.radius}")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.margins(0.08)
        axes.grid(color="0.9")
        axes.legend()
    return figure


@contextmanager
def _side_by_side(
    patterns: Patterns, title: str
) -> Iterator[tuple[Figure, list[tuple[Axes, Pattern]]]]:
    items = [patterns] if isinstance(patterns, Pattern | Design) else patterns
    given = [item.to_pattern() if isinstance(item, Design) else item for item in items]
    if not given:
        raise InputError("patterns: there is none to draw.")
    rows = math.ceil(len(given) / _COLUMNS)
    columns = math.ceil(len(given) / rows)
    with house_style(pattern.name for pattern in given):
        figure = Chart(figsize=(3.1 * columns + 0.6, 3.3 * rows + 0.3), layout="constrained")
        figure.suptitle(title)
        panels = [figure.add_subplot(rows, columns, i + 1) for i in range(len(given))]
        for axes in panels:
            axes.spines[:].set_visible(True)
        yield figure, list(zip(panels, given, strict=True))


def _title(axes: Axes, pattern: Pattern, details: str) -> None:
    name = textwrap.fill(legible(pattern.name), 36, max_lines=2, placeholder="...")
    unfair = "" if pattern.is_fair else " (unfair)"
    axes.set_title(f"{name}{unfair}\n{details}", parse_math=False)


def _grid(axes: Axes, k: int, ruled: bool = True) -> None:
    axes.set(xlabel="Slot", ylabel="Subband")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True))
    if ruled and k <= 100:
        edges = np.arange(k + 1) - 0.5
        axes.hlines(edges, -0.5, k - 0.5, color="0.85", linewidth=0.5)
        axes.vlines(edges, -0.5, k - 0.5, color="0.85", linewidth=0.5)
