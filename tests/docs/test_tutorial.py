"""The tutorial runs in a real notebook kernel, at small sizes."""

import importlib.util

import nbformat
import pytest

from site_tools.tutorial import NOTEBOOK, executed

# One Ray and one MLflow process serve all its runs, where each would spend seconds on its own.
SMALL = """
realizations, search_s = 12, 2
import contextlib, mcc_ray.api.driver, mcc_ray.cluster.startup.session
kept, spares = contextlib.ExitStack(), []
kept.enter_context(mcc_ray.cluster.startup.session.ray_session(cpus=2))
mcc_ray.api.driver.spare_processes = lambda: contextlib.nullcontext(spares)
"""


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", ())]


def test_the_saved_notebook_has_its_outputs():
    saved = outputs(nbformat.read(NOTEBOOK, as_version=4))
    assert sum("image/png" in str(output.get("data")) for output in saved) >= 3
    assert "error" not in {output.output_type for output in saved}


@pytest.mark.slow
def test_it_runs_and_shows_progress_without_widgets_or_warnings(tmp_path, mlflow_database):
    assert not importlib.util.find_spec("ipywidgets")
    (tmp_path / "mcc-workspace").mkdir()
    (tmp_path / "mcc-workspace/mlflow.db").write_bytes(mlflow_database)
    shown = str(outputs(executed(tmp_path, SMALL)))
    assert "solves" in shown
    assert "Warning" not in shown and "ipywidgets" not in shown
    assert (tmp_path / "figure.pdf").exists()
