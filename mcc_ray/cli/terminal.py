"""Plain tables for the terminal."""

from collections.abc import Sequence

import typer
from rich.cells import cell_len


def echo_table(rows: Sequence[Sequence[str]]) -> None:
    """Print rows of text in aligned columns. Nothing is cut, wrapped or read as markup."""
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (cell + " " * (n - cell_len(cell)) for cell, n in zip(row, widths, strict=True))
        typer.echo("  ".join(cells).rstrip())
