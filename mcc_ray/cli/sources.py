"""What the argument SWEEP of a command stands for: a file, a bundled name or a stored sweep."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from mcc_ray.common.errors import InputError, suggest

if TYPE_CHECKING:
    from mcc_ray.sweep.definition import Sweep


def sweeps_of(
    source: str,
    overrides: list[str] | None,
    workspace: str,
    elsewhere: Callable[[], list["Sweep"]] = list,
) -> list["Sweep"]:
    """Return the sweeps, with the changes of `--set`.

    `elsewhere` is asked for them if the name means nothing in the workspace.
    """
    from mcc_ray.sweep.loading import bundled_sweeps, carried_on, load_sweeps, names_a_file

    if names_a_file(source):
        return load_sweeps(source, overrides or ())
    from mcc_ray.workspace.names import NoSuchSweepError
    from mcc_ray.workspace.recall import stored_sweeps
    from mcc_ray.workspace.record import list_records

    try:
        stored = stored_sweeps(workspace, source)
    except NoSuchSweepError:
        if Path(source).exists():
            return load_sweeps(source)  # Says what is wrong with that file's name.
        stored = elsewhere()
    if not stored:
        known = [*bundled_sweeps(), *(file.name for file in Path().glob("*.toml"))]
        known += [record.name for record in list_records(workspace)]
        raise InputError(
            f"{source!r} is no bundled sweep or file, and no stored sweep. {suggest(source, known)}"
        )
    return [carried_on(sweep, overrides or ()) for sweep in stored]


def only_sweep(source: str, overrides: list[str] | None, workspace: str, command: str) -> "Sweep":
    """Return the sweep for a command that takes just one."""
    sweep, *others = sweeps_of(source, overrides, workspace)
    if others:
        names = ", ".join(each.name for each in (sweep, *others))
        raise InputError(f"{source}: holds several sweeps ({names}), and {command} takes one.")
    return sweep
