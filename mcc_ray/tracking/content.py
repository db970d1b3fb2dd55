"""What MLflow is told of a sweep, as plain data."""

import hashlib
import json
import math
from typing import Any

import numpy as np
import pandas as pd

from mcc_ray.reporting.artifacts import FILES
from mcc_ray.reporting.curves import abscissa, is_scale, split
from mcc_ray.reporting.drawing.palette import pattern_styles
from mcc_ray.reporting.labels import describe, is_missing, value_text
from mcc_ray.results.record import SETTINGS, Record
from mcc_ray.results.result import Result
from mcc_ray.tracking.target import IDENTITY_TAG

MOST_CURVES = 500
_LONGEST_VALUE = 6000

# MLflow's steps are integers. These are the units that make them so, each with its number per
# unit of the setting. Intervals and carriers are seldom whole, so sweeps overlay only if all of
# them use the finer unit.
_STEP_UNITS = {
    "snr_db": {"snr_db": 1, "snr_millidb": 1e3, "snr_microdb": 1e6},
    "interval_ms": {"interval_us": 1e3, "interval_ns": 1e6},
    "delay_spread_ns": {"delay_spread_ns": 1, "delay_spread_ps": 1e3, "delay_spread_fs": 1e6},
    "speed_kmh": {"speed_kmh": 1, "speed_m_per_h": 1e3, "speed_mm_per_h": 1e6},
    "direction_deg": {"direction_deg": 1, "direction_millideg": 1e3, "direction_microdeg": 1e6},
    "carrier_ghz": {"carrier_mhz": 1e3, "carrier_khz": 1e6},
    "tone_spacing_khz": {"tone_spacing_khz": 1, "tone_spacing_hz": 1e3},
}
# Suffixes, so that the figure of merit comes first among MLflow's charts, which it sorts by name.
_SUFFIXES = {
    "nmse_db": "",
    "nmse_db_low": ".low",
    "nmse_db_high": ".high",
    "mean_nmse_db": ".mean",
    "worst_shift_nmse_db": ".worst_shift",
}


def identity(record: Record) -> str:
    """Return what marks this version's results. It is final only once every pattern is solved."""
    content = [record.reference, [point.key for point in record.points]]
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:32]


def sweep_content(record: Record) -> dict[str, Any]:
    """Return what opens a sweep's run."""
    definition = {key: value for key, value in record.definition.items() if key != "name"}
    return {
        "name": record.name,
        "reference": record.reference,
        "identity": identity(record),
        "folder": str(record.folder),
        "params": _parameters({"sweep": record.name, "sweep_id": record.id, **definition}),
        # Tags, because parameters cannot change and a sweep may resume after an upgrade.
        "tags": {f"version.{name}": version for name, version in record.versions.items()},
    }


def result_content(result: Result) -> dict[str, Any]:
    """Return what completes a sweep's run: its files, and a child run for each curve."""
    table = result.summary
    x = abscissa(table, result.varying)
    x = x if x is not None and is_scale(table[x]) else None
    groups = split(table, ["pattern", *(name for name in result.varying if name != x)])
    notes = list(result.notes)
    if len(groups) > MOST_CURVES:
        notes.append(f"The first {MOST_CURVES} of {len(groups):,} curves; summary.csv holds all.")
    steps = _step_units(x, table[x].dropna().unique()) if x else {}
    styles = pattern_styles(table["pattern"])
    curves = []
    for chosen, rows in groups[:MOST_CURVES]:
        values = {name: rows[name].unique().tolist() for name in (*SETTINGS, "realizations")}
        curves.append(
            {
                "name": describe(chosen),
                "color": styles[chosen["pattern"]].color,
                "params": _parameters(
                    {"sweep": result.name, "sweep_id": result.record.id, **values}
                ),
                "metrics": _metrics(rows, x, steps),
            }
        )
    paths = [result.record.folder / name for name in FILES]
    return {
        "curves": curves,
        "files": [str(path) for path in paths if path.exists()],
        "tags": {IDENTITY_TAG: identity(result.record)}
        | ({"notes": " ".join(notes)[:_LONGEST_VALUE]} if notes else {}),
    }


def _parameters(values: dict[str, Any]) -> dict[str, str]:
    parameters = {}
    for key, value in values.items():
        if not all(map(is_missing, value if isinstance(value, list) else [value])):
            text = value_text(value)
            is_long = len(text) > _LONGEST_VALUE
            parameters[key] = f"{text[: _LONGEST_VALUE - 3]}..." if is_long else text
    return parameters


def _step_units(setting: str, values: np.ndarray) -> dict[str, dict[float, int]]:
    """Return the step of each value by unit: the usual unit, and a finer one if need be.

    The usual unit keeps the values that are whole in it, so that they overlay other sweeps.
    """
    units = _STEP_UNITS.get(setting, {setting: 1})
    steps: dict[str, dict[float, int]] = {}
    for index, (unit, scale) in enumerate(units.items(), 1):
        rounded = {value: round(value * scale) for value in values.tolist()}
        whole = {v: step for v, step in rounded.items() if abs(v * scale - step) < 1e-6}
        if len(whole) == len(values) or index == len(units):
            steps[unit] = rounded
            break
        if index == 1:
            steps[unit] = whole
    return steps


def _metrics(
    rows: pd.DataFrame, x: str | None, steps: dict[str, dict[float, int]]
) -> list[tuple[str, float, int]]:
    """Return (name, value, step). An unbounded end is left out: MLflow would draw it at 1.8e308."""
    metrics = []
    for column, suffix in _SUFFIXES.items():
        if x is None or rows[x].isna().all():
            metrics.append((f"nmse_db{suffix}", float(rows[column].iloc[0]), 0))
        for unit, step in steps.items():
            pairs = sorted(zip(rows[x].tolist(), rows[column].tolist(), strict=True))
            metrics += [
                (f"nmse_db_vs_{unit}{suffix}", y, step[at]) for at, y in pairs if at in step
            ]
    return [metric for metric in metrics if math.isfinite(metric[1])]
