"""Runs the tutorial in an empty folder. As a program, it saves the new outputs in the notebook."""

import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from traitlets.config import Config

NOTEBOOK = Path(__file__).parents[1] / "docs/tutorial.ipynb"


def executed(folder: Path, sizes: str = "") -> nbformat.NotebookNode:
    """Return the notebook after running it. `sizes` is code that follows its cell of sizes."""
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    (cell,) = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ()))
    cell.source = f"{cell.source}\n{sizes}".strip()
    NotebookClient(
        notebook,
        timeout=900,
        record_timing=False,
        coalesce_streams=True,
        resources={"metadata": {"path": folder}},
        config=Config({"KernelManager": {"transport": "ipc", "ip": str(folder / "kernel")}}),
    ).execute()
    return notebook


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        text = nbformat.writes(executed(Path(scratch).resolve()))
        NOTEBOOK.write_text(text.replace(f"{Path(scratch).resolve()}/", "") + "\n")
