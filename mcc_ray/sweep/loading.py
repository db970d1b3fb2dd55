"""Finding sweeps by a bundled name, or in a TOML or Python file."""

import contextlib
import re
import sys
import tomllib
import traceback
import types
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from mcc_ray.errors import InputError, suggest
from mcc_ray.files import read_text
from mcc_ray.results.workspace import Location
from mcc_ray.sweep import values
from mcc_ray.sweep.choices.channels import channel_choices
from mcc_ray.sweep.choices.patterns import pattern_choices
from mcc_ray.sweep.definition import KEYS, Sweep

_SUFFIXES = (".toml", ".py")
# Not "__main__", so that a script which ends by running its sweep can be loaded too.
_MODULE = "mcc_ray_sweep_file"


def bundled_sweeps() -> dict[str, Path]:
    """Return the sweep files that come with the package, by name."""
    package = Path(__file__).parents[1]
    folder = package / "bundled"
    if not folder.is_dir():  # An editable install.
        folder = package.parent / "sweeps"
    return {path.stem: path for path in sorted(folder.iterdir()) if path.suffix in _SUFFIXES}


def load_sweeps(source: Location, overrides: Iterable[str] = ()) -> list[Sweep]:
    """Return the sweeps of a bundled name or a file, changed by any `KEY=VALUE` overrides.

    Paths in a file are relative to that file, and paths in overrides to the working folder.
    """
    path = _located(source)
    changes = _changes(overrides)
    try:
        with contextlib.chdir(path.parent):
            if path.suffix.lower() == ".toml":
                table = values.known_keys("", _read_toml(path), KEYS)
                table.setdefault("name", path.stem)
                return [Sweep(**table | changes)]
            return [replace(sweep, **changes) for sweep in _run_python(path)]
    except InputError as error:
        if str(error).startswith(str(path)):
            raise
        raise InputError(f"{source}: {error}") from None


def _located(source: Location) -> Path:
    path = Path(source).expanduser()
    if path.suffix.lower() in _SUFFIXES:
        if not path.is_file():
            raise InputError(f"{source}: there is no such file.")
        return path.resolve()
    if found := bundled_sweeps().get(str(source).casefold()):
        return found
    if path.exists():
        raise InputError(f"{source}: a sweep file's name must end in .toml or .py.")
    known = [*bundled_sweeps(), *(file.name for file in Path().glob("*.toml"))]
    raise InputError(f"{str(source)!r} is no bundled sweep or file. {suggest(str(source), known)}")


def _read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"at line (\d+)", str(error))
        shown = f": {text.split(chr(10))[int(line[1]) - 1].strip():.100}" if line else "."
        raise InputError(f"{path}: is not valid TOML. {error}{shown}") from None
    if not table:
        raise InputError(f"{path}: is empty.")
    return table


def _run_python(path: Path) -> list[Sweep]:
    data = path.read_bytes()
    declares_encoding = re.match(rb"(.*\n)?\s*#.*coding[:=]", data)
    module = types.ModuleType(_MODULE)
    module.__file__ = str(path)
    # As for a script, its neighbours can be imported, also later by code that it defines.
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    sys.modules[_MODULE] = module
    try:
        source = data if declares_encoding else read_text(path)
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f"line {frame.lineno}: " for frame in frames if frame.filename == str(path)]
        if isinstance(error, InputError) and not lines:
            raise
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"{path}: {''.join(lines[-1:])}{cause}") from None
    finally:
        # With its module gone, the file's classes travel to the workers whole.
        del sys.modules[_MODULE]
    found: dict[int, Sweep] = {}
    for name, value in vars(module).items():
        members = value.values() if isinstance(value, dict) else value
        for member in members if isinstance(value, list | tuple | dict) else [value]:
            if isinstance(member, Sweep) and not name.startswith("_"):
                found[id(member)] = member
    if not found:
        raise InputError(f"{path}: defines no sweep. Assign one: sweep = Sweep(...).")
    return list(found.values())


def _changes(overrides: Iterable[str]) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    for override in overrides:
        key, equals, text = override.partition("=")
        if not equals:
            raise InputError(f"--set: {override!r} must have the form KEY=VALUE.")
        (key,) = values.known_keys("--set: ", {key: text}, KEYS)
        value = _value(text.strip())
        changes[key] = text if key == "name" and not isinstance(value, str) else value
    for key, choices in (("patterns", pattern_choices), ("channel", channel_choices)):
        if key in changes:
            changes[key] = choices(changes[key])
    return changes


def _value(text: str) -> Any:
    """Read a TOML value. A shell eats quotes, so bare words and bare lists count as well."""
    for candidate in (text, f"[{text}]" if "," in text else text):
        with contextlib.suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(f"value = {candidate}")["value"]
    if "{" in text:
        raise InputError(f"--set: {text} is not valid TOML. Text inside a table needs quotes.")
    if "," in text or text.startswith("["):
        return [_value(part.strip()) for part in text.strip("[]").split(",") if part.strip()]
    with contextlib.suppress(ValueError):
        return float(text)  # Such as .5, which TOML does not allow.
    return text
