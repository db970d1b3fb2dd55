"""The text that the pattern commands print."""

import shutil
import sys
from collections.abc import Sequence
from typing import Any

from mcc_ray.patterns import KINDS, Design, Pattern, Scores


def grid(subbands: Sequence[int]) -> str:
    """Return the pattern as text, with slots to the right and subbands upward."""
    k = len(subbands)
    margin = len(str(k - 1))
    width = 2 if margin + 2 * k < shutil.get_terminal_size().columns else 1
    unicode = (getattr(sys.stdout, "encoding", None) or "").casefold().startswith("utf")
    empty, pilot = "·■" if unicode else ".#"
    rows = [
        f"{f:>{margin}} " + "".join((pilot if f == s else empty).ljust(width) for s in subbands)
        for f in reversed(range(k))
    ]
    ticks = "".join(str(t).ljust(5 * width) for t in range(0, k, 5))
    return "\n".join(row.rstrip() for row in ["subband", *rows, f"{'':{margin}} {ticks}slot"])


def _listing(title: str, source: Design | Scores, more: list[tuple[str, Any]]) -> str:
    rows = [
        ("subbands", ",".join(map(str, source.subbands))),
        ("radius", source.radius),
        ("coverage", source.coverage),
        ("triple lines", source.triple_lines),
        ("symmetric triples", source.symmetric_triples),
        *more,
    ]
    table = "\n".join(f"{name:<19}{value}" for name, value in rows)
    return f"{title}, k = {source.k}\n\n{grid(source.subbands)}\n\n{table}"


def describe_scores(pattern: Pattern, scores: Scores) -> str:
    """Return what `score` prints for one pattern."""
    rows = [
        ("most on a line", scores.most_on_a_line),
        ("peak coherence", f"{scores.peak_coherence:.3f} (Welch bound {scores.welch_bound:.3f})"),
        ("fair", "yes" if scores.is_fair else "no"),
        *(("note", note) for note in pattern.notes),
    ]
    return _listing(pattern.name, scores, rows)


def describe_design(design: Design) -> str:
    """Return what `design` prints."""
    rows: list[tuple[str, Any]] = []
    if design.least_radius is not None:
        sure = "proven" if design.least_radius_proven else "best known"
        rows.append(("least radius", f"{design.least_radius} ({sure})"))
    if design.front:
        sure = "proven" if design.front_proven else "best known"
        rows.append(("budget", design.budget))
        rows.append(("front", f"{_front(design)} (budget: coverage; {sure})"))
    rows += [("relaxed", step) for step in design.relaxed or ["nothing"]]
    return _listing(design.kind, design, [*rows, ("result", verdict(design))])


def verdict(design: Design) -> str:
    """Return one line on what is proven."""
    name = "triple lines" if design.kind == "collinearity" else "coverage"
    bound = f"{name} {design.objective}, lower bound {design.lower_bound}"
    if design.proven:
        return f"proven optimal; {bound}"
    if design.gap == 0:
        return f"not proven; {bound} under these rules, but stricter ones may be feasible"
    return f"not proven; {bound}, gap {design.gap:.1%}"


def _front(design: Design) -> str:
    return ", ".join(f"{point.triple_lines}: {point.coverage}" for point in design.front)


def catalog_tables(designs: Sequence[Design]) -> str:
    """Return a Markdown table for each kind."""
    tables = []
    for kind in KINDS:
        rows = [_catalog_row(design) for design in designs if design.kind == kind]
        if rows:
            cells = [list(rows[0]), *([str(value) for value in row.values()] for row in rows)]
            widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
            cells.insert(1, ["-" * width for width in widths])
            lines = ("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells)
            tables.append(f"## {kind}\n\n" + "\n".join(lines))
    return "\n\n".join(tables)


def _catalog_row(design: Design) -> dict[str, Any]:
    row = {
        "k": design.k,
        "Radius": design.radius,
        "Coverage": design.coverage,
        "Triple lines": design.triple_lines,
        "Bound": design.lower_bound,
        "Gap": "proven" if design.proven else f"{design.gap:.1%}",
    }
    if design.kind == "coverage":
        return row | {"Least radius": "proven" if design.least_radius_proven else "best known"}
    steps = (
        step.partition(":")[0] + ("" if proven else " (time ran out)")
        for step, proven in zip(design.relaxed, design.relaxed_proven, strict=True)
    )
    row["Relaxed"] = "; ".join(steps)
    return row | {"Front": _front(design)} if design.front else row
