"""Every output on every kind of result. Metrics, axes and formats join by themselves."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.io
from typer.testing import CliRunner

from mcc_ray import Sweep, compare, export, load, load_sweeps
from mcc_ray.cli import app
from mcc_ray.reporting.artifacts import write_artifacts
from mcc_ray.reporting.export import TABLE_SUFFIXES, suffixes
from mcc_ray.simulation.metrics import METRICS
from mcc_ray.sweep.axes import AXES
from mcc_ray.sweep.planning.plan import Plan
from mcc_ray.tracking.content.sweeps import result_content
from mcc_ray.tracking.tracker import Tracker
from tests.support import compute_here

USUAL = Sweep(
    name="kind",
    patterns=["mcc", "3gpp"],
    k=4,
    tones=8,
    window=4,
    interval_ms=2.5,
    estimator="lmmse",
    realizations=6,
)
KINDS = {
    "unrecovered": {"snr_db": [-30, -20]},
    "too few": {"realizations": 3, "snr_db": [0, 10]},
    "one realization": {"realizations": 1, "antennas": 2, "metric": "efficiency"},
    "one point": {"patterns": "3gpp"},
    "some shifts": {"shifts": 2},
    "partial": {"snr_db": [0, 10]},
    "two compete": {"estimator": ["hold", "lmmse"], "rank_by": ["pattern", "estimator"]},
    "idle axis": {"channel": ["CDL-A", "TDL-A"], "azimuth_deg": [0, 30], "rank_by": "channel"},
    "network": {"channel": ["UMa", "CDL-B"], "panel": "1x2x1", "snr_db": [0, 10], "shifts": 1}
    | {"metric": "throughput", "users": 2, "connected": 100},
    **{name: {"metric": name, "antennas": 2, "users": 2, "snr_db": [0, 10]} for name in METRICS},
}
# The second value of each axis that is no number, or whose default will not do.
OTHER_VALUES = {
    "estimator": ["lmmse", "hold"],
    "channel": ["CDL-B", "TDL-A"],
    "power": ["per_tone", "total"],
    "panel": ["1x1x2", "1x2x1"],
    "history_ms": [5, 10],
    "connected": [1, 100],
    "tdd": ["DDDSU 10:2:2", "DDSUU 6:4:4"],
}


def ranked_by(axis):
    keys = {"patterns": "3gpp", "rank_by": axis, "metric": "efficiency", "antennas": 2}
    if axis == "tdd":
        keys["metric"] = "throughput"
    if axis == "history_ms":
        keys["window"] = AXES["window"].default
    usual = keys.get(axis) or AXES[axis].values_in(USUAL)[0]
    return keys | {axis: OTHER_VALUES.get(axis) or [usual, usual + 1]}


# Drawing takes a second for each, so the axes of plain numbers share one drawn case.
RANKINGS = {f"by {axis}": ranked_by(axis) for axis in AXES if axis != "shifts"}
DRAWN = {*KINDS, "by snr_db", "by panel"}


def read(path):
    """Return a table's columns. A .mat file of samples keeps the settings apart."""
    if path.suffix == ".mat":
        return {k: np.ravel(v) for k, v in scipy.io.loadmat(path, squeeze_me=True).items()}
    return (pd.read_csv if path.suffix == ".csv" else pd.read_parquet)(path)


def command(*words):
    done = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == 0
    return done.stdout


@pytest.mark.parametrize("kind", [*KINDS, *RANKINGS])
def test_every_output_works_and_holds_the_same_figures(kind, tmp_path, spares, connect):
    sweep = replace(USUAL, **(KINDS | RANKINGS)[kind])
    other = compute_here(replace(sweep, name="other", seed=1), tmp_path)
    whole = compute_here(sweep, tmp_path)
    if kind == "partial":
        more = replace(
            whole.record, points=[replace(p, realizations=9) for p in whole.record.points]
        )
        more.save("stopped")
    result = load("kind", tmp_path, partial=True)
    assert result.partial == (kind == "partial")
    metric, here = result.metric, ("--workspace", tmp_path)
    figures = result.summary[metric.column].to_numpy()
    texts = [f"{figure:{metric.style}}" for figure in figures]

    tables = {"summary": {}, "samples": {"samples": True}, "users": {"users": True}}
    for table, options in tables.items():
        expected = getattr(result, table)
        for suffix in TABLE_SUFFIXES:
            found = read(export(result, tmp_path / f"{table}{suffix}", **options))
            for column in ("realization", "shift", "user", metric.name, metric.column):
                if column in expected:
                    np.testing.assert_allclose(found[column], expected[column], rtol=1e-12)
    for suffix in set(suffixes(is_long=False)) - set(TABLE_SUFFIXES):
        path = export(result, tmp_path / f"other{suffix}")
        if suffix == ".toml":
            (again,) = load_sweeps(path)
            assert [p.key for p in Plan(again, tmp_path).points] == [
                p.key for p in whole.record.points
            ]
        else:
            written = path.read_text().replace("$-$", "-")
            assert all(text in written for text in texts)
            assert not re.search(r"-0\.0+\b|\bnan\b|\binf\b", written)

    shown = command("show", "kind", "--all", *here)
    assert all(text in shown for text in texts)
    assert result.reference in repr(result) and result.reference in result._repr_html_()
    compared = compare(other, result)
    np.testing.assert_allclose(compared.differences[metric.column], figures, rtol=1e-12)
    assert f"Winner in kind: {result.winner}." in repr(compared)
    if len(result.contests.all) < len(result.ranking):
        assert "95%" in command("show", "kind", "--versus", result.contests.names[0], *here)

    content = result_content(result)
    stem = re.compile(rf"{metric.column}(_vs_\w+)?")
    logged = {y for c in content["curves"] for name, y, _ in c["metrics"] if stem.fullmatch(name)}
    assert logged == set(figures)
    if kind not in DRAWN:
        return
    if result.partial:
        command("show", "kind", "--to", result.report_path, *here)
    else:
        write_artifacts(result)
    assert all(text in result.report_path.read_text() for text in texts)
    assert "Winner in kind" in compared.save(tmp_path / "compared.html").read_text()
    Tracker(result.record, f"sqlite:///{shared_database(tmp_path)}", spares).finish(result)
    (run,) = connect(shared_database(tmp_path)).search_runs(
        ["1"], f"params.sweep_id = '{result.record.id}' and tags.winner != ''", max_results=1
    )
    assert run.data.tags["winner"] == result.winner


def shared_database(tmp_path):
    """One for all kinds, since making its tables takes seconds."""
    return tmp_path.parent / "every-output.db"
