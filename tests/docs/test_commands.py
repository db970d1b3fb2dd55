"""The commands that the manual prints exist, and its pages can be followed in one folder."""

import re
import shlex
from pathlib import Path

import pytest
import typer.main

from mcc_ray.cli import app

ROOT = Path(__file__).parents[2]
PAGES = {
    path.name: path.read_text() for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
BLOCKS = {
    name: "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)) for name, text in PAGES.items()
}
LINES = [
    line.removeprefix("mcc-ray ")
    for block in BLOCKS.values()
    for line in block.replace("\\\n", "").splitlines()
    if line.startswith("mcc-ray ") and "--help" not in line
]


@pytest.mark.parametrize("line", LINES)
def test_a_command_has_these_options(line):
    name, *arguments = shlex.split(line, comments=True)
    assert not typer.main.get_command(app).commands[name].make_context(name, arguments).args


def test_no_two_examples_start_from_the_same_name():
    stems = re.findall(r"mcc-ray init (\w+)\.", "".join(PAGES.values()))
    assert len(stems) == len(set(stems)) > 4
