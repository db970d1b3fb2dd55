"""The figures, tables and report that lie beside a finished sweep's record."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path

from mcc_ray.common.outputs import write_file
from mcc_ray.reporting.export import write_table
from mcc_ray.results.result import Result
from mcc_ray.version import __version__
from mcc_ray.workspace.record import Record

TABLES = ("summary", "ranking", "differences", "by_shift")
FILES = ("figure.png", "figure.pdf", "report.html", "patterns.json", *(f"{t}.csv" for t in TABLES))
_FORMAT = 1


def write_artifacts(result: Result) -> None:
    """Write `FILES` into the sweep's folder, unless they are there and current."""
    folder = result.record.folder
    stamp = folder / "artifacts.json"
    with suppress(OSError):
        if stamp.read_bytes() == _stamp(result.record):
            return
    # Matplotlib takes longer to import than all the rest of showing a finished sweep.
    from mcc_ray.reporting.drawing.styles import fix_layout, render
    from mcc_ray.reporting.figures import plot
    from mcc_ray.reporting.report import sweep_report

    for table in TABLES:
        write_table(getattr(result, table), folder / f"{table}.csv")
    patterns = {"format": _FORMAT, "patterns": result.record.patterns}
    text = json.dumps(patterns, indent=1, ensure_ascii=False)
    write_file(folder / "patterns.json", text.encode())
    figure = plot(result)
    fix_layout(figure)
    png, pdf = (render(figure, kind, sweep=result.record.id) for kind in ("png", "pdf"))
    write_file(result.figure_path, png)
    write_file(result.figure_path.with_suffix(".pdf"), pdf)
    write_file(result.report_path, sweep_report(result, png).encode())
    write_file(stamp, _stamp(result.record))


def save_report(result: Result, path: Path) -> Path:
    """Write the report of any result, finished or not. Return the path."""
    from mcc_ray.reporting.drawing.styles import render
    from mcc_ray.reporting.figures import plot
    from mcc_ray.reporting.report import sweep_report

    return write_file(path, sweep_report(result, render(plot(result), "png")).encode())


def _stamp(record: Record) -> bytes:
    """Return what changes when the sweep does, or when one of its files is edited or cut short."""
    content = [__version__, record.name, record.title, record.metric, record.definition]
    points = list(map(vars, record.points))
    text = json.dumps([*content, points, record.patterns, record.notes], sort_keys=True)
    digest = hashlib.sha256(text.encode())
    for name in FILES:
        with (record.folder / name).open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return json.dumps({"format": _FORMAT, "digest": digest.hexdigest()}).encode()
