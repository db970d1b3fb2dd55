import nbformat
import pytest
from nbclient import NotebookClient

from mcc_ray.reporting.progress import ProgressDisplay


def test_a_log_gets_the_first_and_the_last_line(capsys):
    with ProgressDisplay("demo") as display:
        for solves in range(0, 2001, 500):
            display.update(solves, 2000, solves / 2000)
    lines = capsys.readouterr().err.splitlines()
    assert (lines[0], lines[-1]) == ("demo: 0 of 2,000 solves", "demo: 2,000 of 2,000 solves")


@pytest.mark.slow
def test_a_notebook_without_ipywidgets_shows_progress_and_no_warning(tmp_path):
    cell = """
import sys
sys.modules["ipywidgets"] = None  # Importing it fails, whether it is installed or not.
from mcc_ray import Sweep, run
run(Sweep(name="<b>", patterns=["3gpp", "random"], k=5, estimator="hold", realizations=8), cpus=1)
"""
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell)])
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = notebook.cells[0].outputs
    assert [output.text for output in outputs if output.output_type == "stream"] == []
    assert outputs[0].data["text/plain"] == "<b>: 80 of 80 solves"
    assert '<progress value="1.000">' in outputs[0].data["text/html"]
    assert "<b>" not in outputs[0].data["text/html"] and "<img" in outputs[1].data["text/html"]
