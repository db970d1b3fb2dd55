"""How a table of points falls into curves, for the figures and for MLflow alike."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from mcc_ray.results.result import Result
from mcc_ray.sweep.axes import DEFAULTS
from mcc_ray.sweep.labels import describe, is_lmmse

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


def fixed_settings(table: pd.DataFrame, result: Result) -> str:
    """Return the channel, the estimator and k, and whatever else is held away from its default."""
    fixed = {n: table[n].iloc[0] for n in DEFAULTS if table[n].nunique(dropna=False) == 1}
    main: dict[str, Any] = {n: fixed[n] for n in ("channel", "estimator", "k") if n in fixed}
    if "pattern" not in result.record.rank_by and table["pattern"].nunique() == 1:
        main["pattern"] = table["pattern"].iloc[0]
    if "downlink_snr_db" in result.metric.axes:  # With two SNRs, both are always named.
        main |= {name: fixed[name] for name in ("snr_db", "downlink_snr_db") if name in fixed}
    changed = {name: value for name, value in fixed.items() if value != DEFAULTS[name]}
    shown = {n: value for n, value in (main | changed).items() if n not in result.record.derived}
    phrases = {name: describe({name: value}) for name, value in shown.items()}
    if phrases.get("snr_db") and "downlink_snr_db" in result.metric.axes:
        phrases["snr_db"] = f"uplink {phrases['snr_db']}"
    return ", ".join(filter(None, phrases.values()))


def informed_remarks(table: pd.DataFrame) -> list[str]:
    """Return what a figure or a caption says of `lmmse`, if any row of the table has it."""
    if any(map(is_lmmse, table["estimator"].unique())):
        return ["lmmse knows the channel's statistics."]
    return []
