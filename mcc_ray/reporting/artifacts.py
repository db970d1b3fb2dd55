"""The figures, tables and report that lie beside a finished sweep's record."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path

from mcc_ray.common.errors import InputError
from mcc_ray.common.outputs import write_file
from mcc_ray.reporting.export import write_table
from mcc_ray.results.gains import usual_baseline
from mcc_ray.results.result import Result
from mcc_ray.version import __version__
from mcc_ray.workspace.recall import sweep_file
from mcc_ray.workspace.record import Record

TABLES = ("summary", "ranking", "differences", "by_shift", "tally")
# By the `x` of `plot`. Only a sweep of throughput has them.
_OF_USERS = {"throughput": "users.png", "coupling_loss_db": "users_by_loss.png"}
# A sweep without rivals has no gain, and an old one may not be known well enough for a sweep file.
_OPTIONAL = ("gain.png", "sweep.toml", *_OF_USERS.values())
FILES = (
    *("figure.png", "figure.pdf", "report.html", "patterns.json", *_OPTIONAL),
    *(f"{table}.csv" for table in TABLES),
)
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
    gain_png = _gain_png(result)
    if gain_png:
        write_file(folder / "gain.png", gain_png)
    of_users = _users_pngs(result)
    for x, content in of_users.items():
        write_file(folder / _OF_USERS[x], content)
    with suppress(InputError):
        write_file(folder / "sweep.toml", sweep_file(result.record))
    write_file(result.report_path, sweep_report(result, png, gain_png, of_users).encode())
    write_file(stamp, _stamp(result.record))


def save_report(result: Result, path: Path, versus: str | None = None) -> Path:
    """Write the report of any result, finished or not. Return the path."""
    from mcc_ray.reporting.drawing.styles import render
    from mcc_ray.reporting.figures import plot
    from mcc_ray.reporting.report import sweep_report

    png = render(plot(result), "png")
    report = sweep_report(result, png, _gain_png(result, versus), _users_pngs(result))
    return write_file(path, report.encode())


def _users_pngs(result: Result) -> dict[str, bytes]:
    from mcc_ray.reporting.drawing.styles import render
    from mcc_ray.reporting.figures import figures_of_users, plot

    return {x: render(plot(result, x=x), "png") for x in figures_of_users(result)}


def _gain_png(result: Result, versus: str | None = None) -> bytes | None:
    from mcc_ray.reporting.drawing.styles import render
    from mcc_ray.reporting.figures import plot

    baseline = versus or usual_baseline(result)
    return None if baseline is None else render(plot(result, versus=baseline), "png")


def _stamp(record: Record) -> bytes:
    """Return what changes when the sweep does, or when one of its files is edited or cut short."""
    content = [
        __version__,
        record.name,
        record.title,
        record.metric,
        record.definition,
        record.sweep_table,
    ]
    points = list(map(vars, record.points))
    text = json.dumps([*content, points, record.patterns, record.notes], sort_keys=True)
    digest = hashlib.sha256(text.encode())
    for name in FILES:
        if name in _OPTIONAL and not (record.folder / name).exists():
            continue
        with (record.folder / name).open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return json.dumps({"format": _FORMAT, "digest": digest.hexdigest()}).encode()
