"""How a table of points falls into curves, for the figures and for MLflow alike."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

# Among settings with equally many values, the earlier one makes the more natural abscissa.
_PREFERRED = ("snr_db", "interval_ms", "window", "k")

Group = tuple[dict[str, Any], pd.DataFrame]


def is_scale(column: pd.Series) -> bool:
    """Tell whether a setting is a quantity, so that a line may join its values."""
    return column.name != "seed" and pd.api.types.is_numeric_dtype(column) and column.notna().any()


def abscissa(table: pd.DataFrame, varying: Sequence[str]) -> str | None:
    """Return the setting to run along: the numeric one with most values, else any that varies."""

    def merit(name: str) -> tuple[bool, bool, int, int]:
        column = table[name]
        place = _PREFERRED.index(name) if name in _PREFERRED else len(_PREFERRED)
        return is_scale(column), column.notna().all(), column.nunique(), -place

    return max(varying, key=merit, default=None)


def split(table: pd.DataFrame, settings: Sequence[str]) -> list[Group]:
    """Return each choice of `settings` with its rows, in order of first appearance."""
    if not settings:
        return [({}, table)]
    groups = table.groupby(list(settings), dropna=False, sort=False)
    return [(dict(zip(settings, values, strict=True)), rows) for values, rows in groups]
