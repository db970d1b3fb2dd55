"""The docstrings' examples and the manual's Python snippets run as they are printed."""

import doctest
import importlib
import re
import sys
import types
from pathlib import Path

import pytest

from mcc_ray import inspect_file, load, score

ROOT = Path(__file__).parents[2]
MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted((ROOT / "mcc_ray").rglob("*.py"))
    if ">>> " in path.read_text()
]
SNIPPETS = {
    path.name: blocks
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if (blocks := re.findall(r"^```python\n(.*?)^```", path.read_text(), re.MULTILINE | re.DOTALL))
}

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("shared_ray", "empty_folder")]


@pytest.fixture
def empty_folder(tmp_path, monkeypatch, mlflow_database):
    """It holds only MLflow's empty tables, which take some seconds to make."""
    (tmp_path / "mcc-workspace").mkdir()
    (tmp_path / "mcc-workspace/mlflow.db").write_bytes(mlflow_database)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", MODULES)
def test_a_modules_examples(name):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    failed, tried = doctest.testmod(importlib.import_module(name), optionflags=flags)
    assert tried and not failed


def channels_shows_the_shapes_in_its_comments(names, printed):
    assert names.channels.shape == (8, 16, 10, 408)
    assert names.covariance.shape == (16, 19, 815)


def compare_ranks_and_writes_for_a_paper(names, printed):
    assert printed.count("step 5") == 2 == printed.count("mcc")
    assert Path("table.tex").read_text().count("step 5") == 1
    assert Path("figure.pdf").read_bytes().startswith(b"%PDF")


def optimize_finds_a_fair_pattern(names, printed):
    assert sorted(names.best.pattern.subbands) == list(range(8))
    assert "k = 8: the pattern found" in printed and "gain_db_low" in printed


def patterns_meets_its_budget(names, printed):
    assert score(names.best.to_pattern()).triple_lines <= 27
    assert printed == f"{names.best.subbands} True 1.0\n"


def receivers_ranks_its_own_and_streams_examples(names, printed):
    assert set(load("shrunk").ranking["estimator"]) == {"Shrunk", "hold"}
    examples = re.findall(
        r"^\((\d+), 1, 10, 24\) \(\1, 10\) \(\1, 1, 408\)$", printed, re.MULTILINE
    )
    assert sum(map(int, examples)) == 20 * 17


def recordings_writes_a_file_that_needs_aligning(names, printed):
    found = inspect_file("log.npy", axes=["slot", "tone"], sample_interval_ms=5)
    assert found.recording.source.align


def srs_compares_at_equal_pilots(names, printed):
    assert load("sweep").summary["pilots_per_s"].tolist() == [2400, 2400]
    assert names.partial.label in printed


# What the text around each page's snippets says of them.
CLAIMS = {
    "channels.md": channels_shows_the_shapes_in_its_comments,
    "compare.md": compare_ranks_and_writes_for_a_paper,
    "optimize.md": optimize_finds_a_fair_pattern,
    "patterns.md": patterns_meets_its_budget,
    "receivers.md": receivers_ranks_its_own_and_streams_examples,
    "recordings.md": recordings_writes_a_file_that_needs_aligning,
    "srs.md": srs_compares_at_equal_pilots,
}


@pytest.mark.parametrize("page", sorted(SNIPPETS.keys() | CLAIMS.keys()))
def test_a_pages_snippets_do_what_it_says(page, tmp_path, monkeypatch, capsys):
    script = types.ModuleType("__main__")
    script.__file__ = str(tmp_path / "script.py")
    source = "\n".join(SNIPPETS[page])
    Path(script.__file__).write_text(source)
    monkeypatch.setitem(sys.modules, "__main__", script)
    exec(compile(source, script.__file__, "exec"), vars(script))
    CLAIMS[page](script, capsys.readouterr().out)
