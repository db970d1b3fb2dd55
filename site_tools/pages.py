"""Gathers the site's pages: the manual's own, the README, the tutorial and the references."""

import importlib
import inspect
import re
import shutil
from pathlib import Path
from typing import Any

import typer.main
import yaml
from nbconvert import MarkdownExporter

from mcc_ray.cli import app

ROOT = Path(__file__).parents[1]
SETTINGS = ROOT / "mkdocs.yml"
PACKAGES = ("mcc_ray", "mcc_ray.patterns", "mcc_ray.channels", "mcc_ray.estimators")
FIGURES = "mcc_ray.reporting.pattern_figures"


def gather(folder: Path) -> None:
    """Fill `folder` with the manual, and the pages that have no Markdown file of their own."""
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(ROOT / "docs", folder)
    notebook = ROOT / "docs/tutorial.ipynb"
    tutorial, resources = MarkdownExporter().from_filename(str(notebook))
    readme = (ROOT / "README.md").read_text().replace("(docs/", "(")
    pages = {
        "index.md": readme.replace("(tutorial.ipynb", "(tutorial.md"),
        "tutorial.md": f"{tutorial}\n\n[Download this page as a notebook]({notebook.name}).\n",
        "api.md": api_reference(),
        "commands.md": command_reference(),
        **resources["outputs"],
    }
    for name, content in pages.items():
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    # Zensical checks links, but not that every page can be reached.
    listed = set(re.findall(r"\w+\.md", str(yaml.safe_load(SETTINGS.read_text())["nav"])))
    if odd := listed ^ {page.name for page in folder.glob("*.md")}:
        raise SystemExit(f"{SETTINGS.name}: nav and the pages differ in {', '.join(sorted(odd))}.")


def api_reference() -> str:
    """Return a page that has mkdocstrings describe each public function and class once."""
    lines, seen = ["# Python reference"], set()
    for package in PACKAGES:
        module = importlib.import_module(package)
        lines.append(f"## `{package}`")
        for name in sorted(module.__all__, key=str.casefold):
            item = getattr(module, name)
            is_definition = inspect.isclass(item) or inspect.isfunction(item)
            if is_definition and item.__module__.startswith("mcc_ray") and item not in seen:
                seen.add(item)
                lines.append(f"::: {item.__module__}.{item.__name__}")
    lines += [f"## `{FIGURES}`", f"::: {FIGURES}\n    options: {{show_root_heading: false}}"]
    return "\n\n".join(lines)


def command_reference() -> str:
    """Return a page of what `--help` prints for each command."""
    group: Any = typer.main.get_command(app)
    top = group.context_class(group, info_name="mcc-ray", terminal_width=88)
    lines = ["# Command reference", f"```text\n{top.get_help()}\n```"]
    for name, command in group.commands.items():
        text = command.context_class(command, info_name=name, parent=top).get_help()
        lines += [f"## {name}", f"```text\n{text}\n```"]
    return "\n\n".join(lines)


if __name__ == "__main__":
    gather(ROOT / "build/pages")
