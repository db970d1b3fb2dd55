"""A result as Python's prompt and a notebook show it."""

import base64
import html
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from mcc_ray.results.intervals import with_ends
from mcc_ray.simulation.metrics import Metric


def brief(standings: pd.DataFrame, settings: Sequence[str], metric: Metric) -> pd.DataFrame:
    """Return these settings and the main figures of `Result.standings`."""
    figure = with_ends(metric.column)
    columns = [*settings, "realizations", *figure]
    columns += [name for name in ("pilots_per_s", "rate_mbit_s") if name in standings]
    if not standings["recovered"].all():
        columns.append("recovered")
    table = standings.set_index("point").rename_axis(None)
    return table[columns].round(dict.fromkeys(figure, metric.decimals))


def as_html(
    title: str, verdict: list[str], figure: Path | None, table: pd.DataFrame, notes: list[str]
) -> str:
    """Return these parts in their order, with the figure if its PNG file is there."""
    parts = [f"<h4>{html.escape(title)}</h4>"]
    parts += [f"<p><strong>{html.escape(line)}</strong></p>" for line in verdict]
    if figure and figure.exists():
        image = base64.b64encode(figure.read_bytes()).decode()
        parts.append(f'<img alt="The figure" width="640" src="data:image/png;base64,{image}">')
    parts.append(table.to_html(index=False, max_rows=60))
    parts += [f"<p>{html.escape(note)}</p>" for note in notes if note not in verdict]
    # The classes keep a notebook from typesetting dollar signs in users' names.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
