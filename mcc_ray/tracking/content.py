"""What MLflow is told of a sweep, as plain data."""

import hashlib
import json
import math
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mcc_ray.reporting.artifacts import FILES
from mcc_ray.reporting.curves import Group, abscissa, is_scale, split
from mcc_ray.reporting.drawing.palette import pattern_styles
from mcc_ray.results.result import Result
from mcc_ray.sweep.axes import SETTINGS
from mcc_ray.sweep.labels import (
    abridged,
    describe,
    entrant_name,
    is_missing,
    value_text,
)
from mcc_ray.tracking.target import IDENTITY_TAG, NOTE_TAG, OWNER_TAG
from mcc_ray.workspace.record import Record

MOST_CURVES = 500
_MOST_CURVES_SO_FAR = 48
_LONGEST_VALUE = 6000
_MARKUP = r"[\\`*_\[\]<>#|~&]"

# MLflow's steps are integers. For the unit that ends an axis's name, these are the units that make
# them so, each with its number per unit of the axis. Intervals and carriers are seldom whole, so
# sweeps overlay only if all of them use the finer unit.
_STEP_UNITS: dict[str, dict[str, float]] = {
    "db": {"db": 1, "millidb": 1e3, "microdb": 1e6},
    "ms": {"us": 1e3, "ns": 1e6},
    "ns": {"ns": 1, "ps": 1e3, "fs": 1e6},
    "kmh": {"kmh": 1, "m_per_h": 1e3, "mm_per_h": 1e6},
    "deg": {"deg": 1, "millideg": 1e3, "microdeg": 1e6},
    "ghz": {"mhz": 1e3, "khz": 1e6},
    "khz": {"khz": 1, "hz": 1e3},
}
# The name of each column's metric around its axis. MLflow sorts its charts by name, so suffixes
# keep a figure ahead of its interval.
_SUFFIXES = {
    "{}": "",
    "{}_low": ".low",
    "{}_high": ".high",
    "mean_{}": ".mean",
    "worst_shift_{}": ".worst_shift",
    "ideal_{}": ".ideal",
}
# Shares of white (above 0) or black, for the curves that one entrant has in one sweep.
_SHADES = (0, 0.45, -0.45, 0.25, -0.25, 0.65, -0.65)


def identity(record: Record) -> str:
    """Return what marks this version's results. It is final only once every pattern is solved."""
    content = [record.reference, [point.key + point.edition for point in record.points]]
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:32]


def sweep_content(record: Record) -> dict[str, Any]:
    """Return what opens a sweep's run."""
    definition = {key: value for key, value in record.definition.items() if key != "name"}
    # Tags, because parameters cannot change and a sweep may resume after an upgrade.
    tags = {f"version.{name}": version for name, version in record.versions.items()}
    tags |= parameters({OWNER_TAG: record.owner, "title": record.title})
    return {
        "name": record.name,
        "reference": record.reference,
        "identity": identity(record),
        "folder": str(record.folder),
        "owners": record.owners,
        "params": parameters(_common(record) | definition),
        "tags": tags,
    }


def curves_so_far(result: Result) -> list[dict[str, Any]]:
    """Return the first curves of a sweep that is under way."""
    x, groups = _groups(result)
    return _curves(result, x, groups[:_MOST_CURVES_SO_FAR])


def result_content(result: Result) -> dict[str, Any]:
    """Return what completes a sweep's run: its files, and a child run for each curve."""
    x, groups = _groups(result)
    notes = list(result.notes)
    if len(groups) > MOST_CURVES:
        notes.append(f"The first {MOST_CURVES} of {len(groups):,} curves; summary.csv holds all.")
    paths = [result.record.folder / name for name in FILES]
    # MLflow shows a run's description, as Markdown, at the top of its page.
    description = "\n\n".join(re.sub(_MARKUP, r"\\\g<0>", words) for words in result.verdict)
    texts = {
        "notes": " ".join(notes),
        "warning": " ".join(result.failures),
        NOTE_TAG: description,
    }
    tags = parameters({key: text for key, text in texts.items() if text})
    return {
        "curves": _curves(result, x, groups[:MOST_CURVES]),
        "files": [str(path) for path in paths if path.exists()],
        "tags": {IDENTITY_TAG: identity(result.record), **tags},
    }


def _common(record: Record) -> dict[str, Any]:
    return {"sweep": record.name, "sweep_id": record.id, "metric": record.metric}


def _groups(result: Result) -> tuple[str | None, list[Group]]:
    """Return the axis that the curves run along, if any, and each curve's rows."""
    table = result.summary
    x = abscissa(table, result.conditions)
    x = x if x is not None and is_scale(table[x]) else None
    return x, split(table, [*result.record.rank_by, *(n for n in result.conditions if n != x)])


def _curves(result: Result, x: str | None, groups: list[Group]) -> list[dict[str, Any]]:
    steps = _step_units(x, result.summary[x].dropna().unique()) if x else {}
    styles = pattern_styles(result.entrants(result.summary))
    drawn: Counter[str] = Counter()
    curves = []
    for chosen, rows in groups:
        entrant = entrant_name(chosen, result.record.rank_by)
        values = {name: rows[name].unique().tolist() for name in (*SETTINGS, "realizations")}
        curves.append(
            {
                "name": describe(chosen),
                "color": _shaded(styles[entrant].color, _SHADES[drawn[entrant] % len(_SHADES)]),
                "params": parameters(_common(result.record) | values),
                "metrics": _metrics(result, rows, x, steps),
                "tags": _lost_points(rows, x, result.record.noun),
            }
        )
        drawn[entrant] += 1
    return curves


def _shaded(color: str, share: float) -> str:
    end = 255 if share > 0 else 0
    parts = (round(part + abs(share) * (end - part)) for part in bytes.fromhex(color[1:]))
    return f"#{bytes(parts).hex().upper()}"


def _lost_points(rows: pd.DataFrame, x: str | None, noun: str) -> dict[str, str]:
    if rows["recovered"].all():
        return {}
    lost = rows.loc[~rows["recovered"], x].dropna().tolist() if x else []
    where = f" at {x} = {abridged(lost)}" if lost else ""
    return {"warning": f"No {noun} recovers the channel{where}. The sweep's run gives the cause."}


def parameters(values: Mapping[str, Any]) -> dict[str, str]:
    """Return the values as MLflow's parameters, without those that do not apply."""
    texts = {}
    for key, value in values.items():
        if not all(map(is_missing, value if isinstance(value, list) else [value])):
            text = value_text(value)
            is_long = len(text) > _LONGEST_VALUE
            texts[key] = f"{text[: _LONGEST_VALUE - 3]}..." if is_long else text
    return texts


def _step_units(setting: str, values: np.ndarray) -> dict[str, dict[float, int]]:
    """Return the step of each value by unit: the usual unit, and a finer one if need be.

    The usual unit keeps the values that are whole in it, so that they overlay other sweeps.
    """
    stem, _, given = setting.rpartition("_")
    finer = {f"{stem}_{unit}": scale for unit, scale in _STEP_UNITS.get(given, {}).items()}
    units = finer or {setting: 1, f"{setting}_millionths": 1e6}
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
    result: Result, rows: pd.DataFrame, x: str | None, steps: dict[str, dict[float, int]]
) -> list[tuple[str, float, int]]:
    """Return (name, value, step). An unbounded end is left out: MLflow would draw it at 1.8e308."""
    names = {
        form.format(metric.column): (metric.column, suffix)
        for metric in result.metrics
        for form, suffix in _SUFFIXES.items()
    }
    metrics = []
    for column, (name, suffix) in (names | {"recovered": ("recovered", "")}).items():
        if column not in rows or (column == "recovered" and rows[column].all()):
            continue
        values = rows[column].astype(float).tolist()
        if x is None or rows[x].isna().all():
            metrics.append((f"{name}{suffix}", values[0], 0))
        for unit, step in steps.items():
            pairs = sorted(zip(rows[x].tolist(), values, strict=True))
            metrics += [(f"{name}_vs_{unit}{suffix}", y, step[at]) for at, y in pairs if at in step]
    return [metric for metric in metrics if math.isfinite(metric[1])]
