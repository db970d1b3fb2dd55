"""A sweep's own run: its keys, who wins, and its files."""

import hashlib
import json
import math
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from mcc_ray.reporting.artifacts import FILES
from mcc_ray.results.gains import usual_baseline
from mcc_ray.results.intervals import interval_texts, with_ends
from mcc_ray.results.result import Result
from mcc_ray.results.tally import mean_gains, winners
from mcc_ray.tracking.content.curves import Curves
from mcc_ray.tracking.content.texts import (
    ENDS,
    common_parameters,
    gain_name,
    markdown,
    metric_names,
    parameters,
)
from mcc_ray.tracking.target import (
    CHARTS_TAG,
    IDENTITY_TAG,
    LAST_RUN_TAG,
    NOTE_TAG,
    OWNER_TAG,
)
from mcc_ray.workspace.record import Record

MOST_CURVES = 500
_MOST_CURVES_SO_FAR = 48
_MOST_COMPETITORS = 20


def identity(record: Record) -> str:
    """Return what marks this version's results. Recomputing them changes it."""
    content = [record.reference, [point.key + point.edition for point in record.points]]
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:32]


def sweep_content(record: Record) -> dict[str, Any]:
    """Return what opens a sweep's run."""
    definition = {key: value for key, value in record.definition.items() if key != "name"}
    # Tags, because parameters cannot change and a sweep may resume after an upgrade.
    tags = {f"version.{name}": version for name, version in record.versions.items()}
    tags |= parameters({OWNER_TAG: record.owner, "title": record.title})
    tags[LAST_RUN_TAG] = record.updated or datetime.now(UTC).isoformat()
    return {
        "name": record.name,
        "reference": record.reference,
        "identity": identity(record),
        "folder": str(record.folder),
        "owners": record.owners,
        "params": parameters(common_parameters(record) | definition),
        "tags": tags,
    }


def curves_so_far(result: Result) -> list[dict[str, Any]]:
    """Return the first curves of a sweep that is under way."""
    return Curves(result).first(_MOST_CURVES_SO_FAR)


def result_content(result: Result) -> dict[str, Any]:
    """Return what completes a sweep's run: its outcome, its files, and a run for each curve."""
    curves, record = Curves(result), result.record
    omissions = []
    if len(curves) > MOST_CURVES:
        omissions.append(
            f"The first {MOST_CURVES} of {len(curves):,} curves; summary.csv holds all."
        )
    if len(result.tally) > _MOST_COMPETITORS:
        omissions.append(f"The best {_MOST_COMPETITORS} have metrics here; tally.csv holds all.")
    texts = {
        "winner": result.winner,
        "lead": _lead_text(result),
        "notes": " ".join([*result.notes, *omissions]),
        "warning": " ".join(result.failures),
        LAST_RUN_TAG: record.updated,
        # MLflow shows a run's description at the top of its page.
        NOTE_TAG: markdown([*result.verdict, *omissions]),
        CHARTS_TAG: json.dumps(curves.charts()),
    }
    tags = parameters({key: text for key, text in texts.items() if text})
    paths = [record.folder / name for name in FILES]
    return {
        "curves": curves.first(MOST_CURVES),
        "files": [str(path) for path in paths if path.exists()],
        "metrics": [(name, value, 0) for name, value in _figures(result) if math.isfinite(value)],
        "tags": {IDENTITY_TAG: identity(record), **tags},
    }


def _nearest_rival(result: Result) -> int | None:
    """Return the row of the tally that is least behind the first, passing over joint winners."""
    tally = result.tally.iloc[1:]
    behind = tally[f"behind_{result.metric.suffix}"].dropna()
    beaten = behind[~tally["competitor"].isin(winners(result.contests))]
    if behind.empty:
        return None
    return int((behind if beaten.empty else beaten).idxmin())


def _lead_text(result: Result) -> str:
    """Return a text such as "mcc over chirp: 1.20 [0.80, 1.61] dB NMSE"."""
    rival, metric, tally = _nearest_rival(result), result.metric, result.tally
    if rival is None:
        return ""
    lead = interval_texts(metric, tally, f"behind_{metric.suffix}")[rival]
    names = tally["competitor"]
    return " ".join(
        filter(None, [f"{names[0]} over {names[rival]}:", lead, metric.unit, metric.label])
    )


def _figures(result: Result) -> Iterator[tuple[str, float]]:
    """Yield the metrics of the tally. Their names are the same in every sweep."""
    metric, tally = result.metric, result.tally
    rival, baseline = _nearest_rival(result), usual_baseline(result)
    if rival is not None:
        for column, end in zip(with_ends(f"behind_{metric.suffix}"), ENDS, strict=True):
            yield f"lead_{metric.suffix}{end}", float(tally[column][rival])
    rows = tally.head(_MOST_COMPETITORS).to_dict("records")
    names = metric_names(row["competitor"] for row in rows)
    for row in rows:
        name = names[row["competitor"]]
        yield f"share_first.{name}", row["first"] / row["settings"]
        yield f"share_alone.{name}", row["alone"] / row["settings"]
        yield f"average_{metric.column}.{name}", row[metric.column]
    if baseline is not None and baseline in tally["competitor"].tolist():
        stem = f"average_{gain_name(baseline, metric)}"
        for row, gain in zip(rows, mean_gains(result.contests, baseline).tolist(), strict=False):
            if row["competitor"] != baseline:
                for value, end in zip(gain, ENDS, strict=True):
                    yield f"{stem}.{names[row['competitor']]}{end}", value
