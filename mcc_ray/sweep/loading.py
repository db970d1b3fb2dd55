"""Finding sweeps by a bundled name, or in a TOML or Python file."""

import contextlib
import logging
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mcc_ray.common.errors import InputError, suggest
from mcc_ray.common.files import Location, read_text
from mcc_ray.sweep import values
from mcc_ray.sweep.axes import AXES
from mcc_ray.sweep.choices.channels import channel_choices
from mcc_ray.sweep.choices.patterns import pattern_choices
from mcc_ray.sweep.definition import KEYS, Sweep
from mcc_ray.sweep.python_files import sweeps_in
from mcc_ray.sweep.toml_text import read_table, read_value

log = logging.getLogger(__name__)

SUFFIXES = (".toml", ".py")


class _OverrideError(InputError):
    """An override is at fault, and not the file."""


def bundled_sweeps() -> dict[str, Path]:
    """Return the sweep files that come with the package, by name."""
    package = Path(__file__).parents[1]
    folder = package / "bundled"
    if not folder.is_dir():  # An editable install.
        folder = package.parent / "sweeps"
    files = sorted(folder.iterdir(), key=lambda path: path.stem)
    return {path.stem: path for path in files if path.suffix in SUFFIXES}


def bundled_descriptions() -> dict[str, str]:
    """Return the first sentence of each bundled sweep's file, by name. No sweep is loaded."""
    lines = {name: read_text(path).partition("\n")[0] for name, path in bundled_sweeps().items()}
    return {name: re.split(r"(?<=[.?]) ", line.strip('#" '))[0] for name, line in lines.items()}


def load_sweeps(source: Location, overrides: Iterable[str] = ()) -> list[Sweep]:
    """Return the sweeps of a file, or of one that comes with mcc-ray.

    Args:
        source: A bundled name such as "quickstart", or a .toml or .py file. Paths inside a file
            are relative to that file.
        overrides: Changes of the form `KEY=VALUE`, as `--set` takes them. Paths in these are
            relative to the working folder.

    Returns:
        One sweep for a TOML file. For a Python file, every sweep that it assigns to a name, also
        within a list or a dict.

    Raises:
        InputError: The file or an override is wrong. The message names which, and the key.

    Examples:
        >>> (sweep,) = load_sweeps("quickstart", ["snr_db=0:15:30"])
        >>> sweep.snr_db
        (0.0, 15.0, 30.0)
    """
    path = _located(source)
    changes = _changes([overrides] if isinstance(overrides, str) else overrides)
    try:
        with contextlib.chdir(path.parent):
            if path.suffix.lower() == ".toml":
                table = values.known_keys("", read_table(path), KEYS)
                table.setdefault("name", path.stem)
                return [_changed(partial(Sweep, **table), changes)]
            return [_changed(partial(replace, sweep), changes) for sweep in sweeps_in(path)]
    except InputError as error:
        if isinstance(error, _OverrideError) or str(error).startswith(str(path)):
            raise InputError(str(error)) from None
        message = f"{source}: {error}"
        stray = re.match(r"channel: unknown key '(\w+)'", str(error))
        if stray and stray[1] in KEYS:
            message = f"{source}: {stray[1]} is a key of the sweep. Move it above [channel]."
        raise InputError(message) from None


def names_a_file(source: Location) -> bool:
    """Tell whether `load_sweeps` takes this for a sweep file or a bundled name."""
    return Path(source).suffix.lower() in SUFFIXES or str(source).casefold() in bundled_sweeps()


def carried_on(stored: Sweep, overrides: Iterable[str]) -> Sweep:
    """Return a stored sweep with changes as `--set` takes them.

    It has no file in which to add a value. So new values for an axis that it already sweeps are
    added to that axis, unless the sweep gets another name.
    """
    changes = _changes(overrides)
    axes = AXES | {key: vars(Sweep)[key] for key in ("patterns", "srs")}
    for key in [key for key in changes if key in axes and "name" not in changes]:
        had: tuple[Any, ...] = getattr(stored, key) or ()
        try:
            given = axes[key].check(axes[key], changes[key])
        except InputError as error:
            raise InputError(f"--set {error}") from None
        if len(had) > 1 and not any(value in had for value in given):
            both = [*had, *given]
            changes[key] = sorted(both) if isinstance(had[0], int | float) else both
            log.info(
                "%s keeps its %d values of %s, and gets %d more. To have the new ones alone, "
                "also give --set name=OTHER.",
                *(stored.name, len(had), key, len(given)),
            )
    return _changed(partial(replace, stored), changes)


def _changed(make: Callable[..., Sweep], changes: dict[str, Any]) -> Sweep:
    try:
        return make(**changes)
    except InputError as error:
        if str(error).partition(":")[0] in changes:
            raise _OverrideError(f"--set {error}") from None
        try:
            make()
        except InputError:
            raise error from None
        raise _OverrideError(f"--set {', '.join(changes)}: {error}") from None


def _located(source: Location) -> Path:
    path = Path(source).expanduser()
    if path.suffix.lower() in SUFFIXES:
        if not path.is_file():
            raise InputError(f"{source}: there is no such file.")
        return path.resolve()
    if found := bundled_sweeps().get(str(source).casefold()):
        return found
    if path.exists():
        raise InputError(f"{source}: a sweep file's name must end in .toml or .py.")
    known = [*bundled_sweeps(), *(file.name for file in Path().glob("*.toml"))]
    raise InputError(f"{str(source)!r} is no bundled sweep or file. {suggest(str(source), known)}")


def _changes(overrides: Iterable[str]) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    for override in overrides:
        key, equals, text = override.partition("=")
        if not equals:
            raise InputError(f"--set: {override!r} must have the form KEY=VALUE.")
        (key,) = values.known_keys("--set: ", {key: text}, KEYS)
        try:
            changes[key] = _override(key, text)
        except InputError as error:
            raise InputError(f"--set {key}: {str(error).removeprefix(f'{key}: ')}") from None
    return changes


def _override(key: str, text: str) -> Any:
    if key in ("name", "title") and not re.fullmatch(r"""\s*("[^"]*"|'[^']*')\s*""", text):
        return text
    value = read_value(text.strip())
    # Now, while their paths still start from the working folder.
    if key == "patterns":
        return pattern_choices(value)
    return channel_choices(value) if key == "channel" else value
