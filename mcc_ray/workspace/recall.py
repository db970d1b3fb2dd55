"""From a record back to the keys of its sweep."""

import re
import tempfile
from pathlib import Path
from typing import Any

from mcc_ray.channels import MODEL_NAMES
from mcc_ray.common.errors import InputError
from mcc_ray.common.files import Location
from mcc_ray.patterns.baselines import formula_name
from mcc_ray.sweep.axes import AXES
from mcc_ray.sweep.choices.estimators import BUILT_IN
from mcc_ray.sweep.definition import KEYS, Sweep
from mcc_ray.sweep.planning.plan import Plan
from mcc_ray.sweep.saving import table_of, toml_of
from mcc_ray.sweep.toml_text import read_value
from mcc_ray.workspace.names import find_records
from mcc_ray.workspace.record import Record


def sweep_table(record: Record) -> dict[str, Any]:
    """Return the keys from which `Sweep` makes the record's sweep again.

    Formats 1 to 3 kept only labels. What those spell is accepted if it gives the same results.

    Raises:
        InputError: It does not.
    """
    if record.sweep_table is not None:
        return record.sweep_table
    try:
        table = _from_labels(record)
        sweep = Sweep(**table)
        has_own = any("own" in entry for entry in (*table["estimator"], *table["channel"]))
        if has_own or _keys_of(sweep) == sorted(point.key for point in record.points):
            return table_of(sweep)
    except InputError:
        pass
    raise InputError(
        f"{record.reference} was saved by mcc-ray {record.versions['mcc-ray']}, which kept too "
        "little to make this sweep again. Run it once from its own file, and all of it is kept."
    )


def stored_sweeps(workspace: Location, name: str) -> list[Sweep]:
    """Return the sweeps of the records that `find_records` finds."""
    return [Sweep(**sweep_table(record)) for record in find_records(workspace, name)]


def sweep_file(record: Record) -> bytes:
    """Return the record's sweep as a TOML file. It raises what `sweep_table` does."""
    # Not the name, which might be long, and stands in the first key.
    heading = f"The sweep with the id {record.id}. Run it with: mcc-ray run FILE"
    return toml_of(sweep_table(record), heading).encode(errors="replace")


def _keys_of(sweep: Sweep) -> list[str]:
    with tempfile.TemporaryDirectory() as empty:
        return sorted(point.key for point in Plan(sweep, Path(empty)).points)


def _from_labels(record: Record) -> dict[str, Any]:
    table: dict[str, Any] = {"title": record.title, "metric": record.metric}
    table |= {key: value for key, value in record.definition.items() if key in KEYS}
    for name, axis in AXES.items():
        given = [value for value in table.pop(name, []) if value is not None]
        is_main = name in ("estimator", "channel")
        if is_main or (given not in ([], [axis.default]) and name not in record.derived):
            table[name] = given
    table["estimator"] = list(map(_estimator, table["estimator"]))
    table["channel"] = list(map(_channel, table["channel"]))
    if "panel" in table:
        table["panel"] = list(map(_panel, table["panel"]))
    del table["patterns"]
    if record.configurations:
        return table | {"srs": list(record.configurations.values())}
    patterns: list[Any] = []
    designs: dict[str, list[Any]] = {}
    for entry in record.patterns:
        pattern = _pattern(entry)
        if pattern not in patterns:
            patterns.append(pattern)
        if entry["design"] and "kind" in pattern:
            designs.setdefault(entry["name"], []).append(entry["design"])
    return table | {"patterns": patterns, "designs": designs}


def _unlabelled(label: str) -> tuple[str, dict[str, Any]]:
    """Undo `labelled`: "fista(iterations=100)" gives the name and its settings."""
    parts = re.fullmatch(r"([\w-]+)\((\w+=[\w.+-]+(?:, \w+=[\w.+-]+)*)\)", label)
    if not parts:
        return label, {}
    pairs = (pair.split("=") for pair in parts[2].split(", "))
    return parts[1], {key: read_value(text) for key, text in pairs}


def _estimator(label: str) -> dict[str, Any]:
    name, settings = _unlabelled(label)
    if name in BUILT_IN and "covariance" not in settings:
        return {"name": name, **settings}
    return {"own": label}


def _channel(label: str) -> dict[str, Any]:
    name, limits = _unlabelled(label)
    return {"model": name, **limits} if name in MODEL_NAMES else {"own": label}


def _panel(label: str) -> Any:
    size, settings = _unlabelled(label)
    if not settings:
        return size
    return dict(zip(("rows", "columns", "polarizations"), size.split("x"), strict=False)) | settings


def _pattern(entry: dict[str, Any]) -> dict[str, Any]:
    name, design = entry["name"], entry["design"]
    kind, options = _unlabelled(name)
    if entry["subbands"] is None:
        return {"name": name, "kind": design["kind"] if design else "random"}
    if formula_name(name) or (design and design["kind"] == kind):
        return {"kind": kind, **options}
    return {"name": name, "subbands": entry["subbands"], "base": 0}
