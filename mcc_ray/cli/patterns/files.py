"""The figures and the schedule that the pattern commands write."""

from collections.abc import Sequence
from pathlib import Path

import typer

from mcc_ray.common.checks import whole_number
from mcc_ray.common.outputs import FIGURE_SUFFIXES, destination, write_file
from mcc_ray.patterns import Design, Pattern
from mcc_ray.patterns.pattern import schedule_csv


def checked_files(
    names: dict[str, str | None], k: int, tones: int, inputs: Sequence[str] = ()
) -> dict[str, Path]:
    """Return each kind of file that is wanted. Refuse now what would fail after a long solve."""
    if names["ambiguity"] is not None:
        whole_number("--tones", tones, least=k, most=100_000)
    files: dict[str, Path] = {}
    for kind, name in names.items():
        if name is not None:
            suffixes = (".csv",) if kind == "schedule" else FIGURE_SUFFIXES
            files[kind] = destination(name, suffixes, [*inputs, *files.values()])
    return files


def write_files(
    files: dict[str, Path], patterns: Sequence[Pattern], tones: int, design: Design | None = None
) -> None:
    """Write what `checked_files` returned. Only a design has a front."""
    for kind, path in files.items():
        if kind == "schedule":
            data = schedule_csv(patterns[0])
        else:
            from mcc_ray.reporting import pattern_figures as figures
            from mcc_ray.reporting.drawing.styles import render

            if kind == "front" and design:
                figure = figures.front_figure(design)
            elif kind == "ambiguity":
                figure = figures.ambiguity_figure(patterns, tones=tones)
            elif kind == "distance":
                figure = figures.distance_figure(patterns)
            else:
                figure = figures.patterns_figure(patterns)
            data = render(figure, path.suffix[1:].lower(), dpi=150)
        typer.echo(f"Wrote {write_file(path, data)}", err=True)
