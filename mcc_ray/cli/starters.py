"""The command that writes a first sweep file."""

import re
import shlex
import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

from mcc_ray.common.errors import InputError, suggest
from mcc_ray.common.outputs import destination

_EXAMPLE_AXES = {"snr_db": "0:10:30"}
_INTRODUCTION = (
    "A sweep compares hopping patterns under every combination of the settings below. A setting "
    'takes one value, a list such as [5, 10, 20], or a range such as "0:5:30", which is '
    "start:step:stop as in MATLAB. Remove the # in front of a line to use it. The settings from "
    "metric onward are shown with their defaults."
)


def init(
    file: Annotated[Path, typer.Argument(help="The file to write, such as first.toml.")],
    bundled: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="BUNDLED",
            help="Copy this bundled sweep and its data. A bare `mcc-ray run` lists them.",
        ),
    ] = None,
) -> None:
    """Write a commented sweep file to start from. No file is ever overwritten."""
    from mcc_ray.sweep.loading import SUFFIXES

    source = None if bundled is None else _bundled(bundled)
    file = file.expanduser()
    if file.is_dir():
        raise InputError(f"{file}: is a folder. Name a file, such as {file / 'first.toml'}.")
    if not file.suffix:
        file = file.with_suffix(source.suffix if source else ".toml")
    destination(file, (source.suffix,) if source else SUFFIXES)
    if file.exists() or file.is_symlink():
        raise InputError(f"{file}: exists already, and is left as it is. Choose another name.")
    _write_new(_copies(source, file) if source else {file: _starter(file).encode()})
    start = "python" if '__name__ == "__main__"' in file.read_text("utf-8") else "mcc-ray run"
    typer.echo(f"Edit it, and then run it with: {start} {shlex.quote(str(file))}")


def _bundled(name: str) -> Path:
    from mcc_ray.sweep.loading import bundled_sweeps

    known = bundled_sweeps()
    if (source := known.get(re.sub(r"\.(toml|py)$", "", name.casefold()))) is None:
        raise InputError(f"--from: {name!r} is no bundled sweep. {suggest(name, known)}")
    return source


def _copies(source: Path, file: Path) -> dict[Path, bytes]:
    """Return the data files that a bundled sweep names, and the sweep under its new name."""
    from mcc_ray.sweep.toml_text import literal

    text = source.read_text("utf-8")
    files = {}
    for name in re.findall(r'"(data/[^"]+)"', text):
        for data in sorted(source.parent.glob(name)):
            copy, content = file.parent / data.relative_to(source.parent), data.read_bytes()
            if not copy.exists():
                files[copy] = content
            elif not copy.is_file() or copy.read_bytes() != content:
                raise InputError(f"{copy}: exists with other contents. Use another folder.")
    own_name = rf'\b(name ?= ?)"{re.escape(source.stem)}"'
    text = re.sub(own_name, lambda found: found[1] + literal(file.stem), text, count=1)
    return files | {file: text.encode()}


def _starter(file: Path) -> str:
    from mcc_ray.simulation.metrics import METRICS
    from mcc_ray.sweep.axes import AXES
    from mcc_ray.sweep.choices.patterns import NAMES
    from mcc_ray.sweep.toml_text import literal

    entries: list[tuple[str, str, Any, bool]] = [
        ("What the workspace and MLflow call this sweep.", "name", file.stem, True),
        ("The title of the figure.", "title", "Which pattern suits my channel?", False),
        (
            f"The patterns to compare: {', '.join(NAMES)}, or a file with one of your own.",
            *("patterns", ["mcc", "3gpp", "random"], True),
        ),
        (
            "The channels drawn for each point. More give narrower error bars.",
            "realizations",
            32,
            True,
        ),
        ("Add realizations until each 95% interval is this narrow.", "precision_db", 1.0, False),
        (f"What ranks: {', '.join(METRICS)}.", "metric", "nmse", False),
        ("What competes: the pattern, any axis, or a list of them.", "rank_by", "pattern", False),
        ("Another seed draws other channels and other noise.", "seed", 0, False),
    ]
    for name, axis in AXES.items():
        value = _EXAMPLE_AXES.get(name, axis.default)
        entries.append((axis.meaning, name, value, name in _EXAMPLE_AXES))
    is_python = file.suffix.lower() == ".py"
    form = "{}={}," if is_python else "{} = {}"
    body = "\n\n".join(
        f"{_comment(meaning)}\n{'' if is_set else '# '}{form.format(key, literal(value))}"
        for meaning, key, value, is_set in sorted(entries, key=lambda entry: not entry[3])
    )
    if is_python:
        body = f"from mcc_ray import Sweep\n\nsweep = Sweep(\n{textwrap.indent(body, '    ')}\n)"
    return f"{_comment(_INTRODUCTION)}\n\n{body}\n"


def _comment(text: str) -> str:
    return textwrap.fill(text, 96, initial_indent="# ", subsequent_indent="# ")


def _write_new(files: dict[Path, bytes]) -> None:
    for path, content in files.items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("xb") as opened:
                opened.write(content)
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}.") from None
        typer.echo(f"Wrote {path}")
