"""The docstrings' examples and the manual's Python snippets run as they are printed."""

import doctest
import importlib
import re
import sys
import types
from pathlib import Path

import pytest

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


@pytest.mark.parametrize("page", SNIPPETS)
def test_a_pages_snippets(page, tmp_path, monkeypatch):
    script = types.ModuleType("__main__")
    script.__file__ = str(tmp_path / "script.py")
    Path(script.__file__).write_text(source := "\n".join(SNIPPETS[page]))
    monkeypatch.setitem(sys.modules, "__main__", script)
    exec(compile(source, script.__file__, "exec"), vars(script))
    assert [name for name in vars(script) if not name.startswith("__")]
