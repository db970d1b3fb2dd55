"""The style of each curve of a figure."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.lines import Line2D

from mcc_ray.reporting.curves import split
from mcc_ray.reporting.drawing.palette import DASHES, pattern_styles
from mcc_ray.reporting.drawing.styles import plain

_FILLS = ("full", "none", "left", "top", "right", "bottom")


class Pens:
    """The style of each curve. Where sweeps are overlaid, dash and fill tell the sweep."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.entrants = list(table["entrant"].unique())
        self.sweeps = list(table["sweep"].unique()) if "sweep" in table else []
        self.count = len(self.entrants) * max(1, len(self.sweeps))
        self._styles = pattern_styles(self.entrants)

    def style(self, entrant: str, sweep: str | None = None) -> dict[str, Any]:
        style = self._styles[entrant]._asdict()
        return style if sweep is None else style | self._sweep_style(sweep)

    def curves(self, table: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, dict[str, Any], int]]:
        """Yield each curve's rows, its style with its label, and its place among all curves."""
        for chosen, rows in split(table, ["entrant", "sweep"] if self.sweeps else ["entrant"]):
            place = self.entrants.index(chosen["entrant"])
            if self.sweeps:
                place = place * len(self.sweeps) + self.sweeps.index(chosen["sweep"])
            yield rows, self.style(**chosen) | {"label": plain(", ".join(chosen.values()))}, place

    def legend(self, *, lines: bool) -> list[tuple[Line2D, str]]:
        first = self.sweeps[0] if self.sweeps else None
        styles = [self.style(entrant, first) for entrant in self.entrants]
        styles += [{"color": "k", "marker": "o", **self._sweep_style(s)} for s in self.sweeps]
        handles = [Line2D([], [], **(s if lines else s | {"linestyle": ""})) for s in styles]
        return list(zip(handles, map(plain, self.entrants + self.sweeps), strict=True))

    def _sweep_style(self, sweep: str) -> dict[str, Any]:
        index = self.sweeps.index(sweep)
        return {"linestyle": DASHES[index % len(DASHES)], "fillstyle": _FILLS[index % len(_FILLS)]}
