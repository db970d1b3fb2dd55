"""Reading sweeps from a Python file, which gets its own helpers."""

import importlib
import re
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType

from mcc_ray.common.errors import InputError
from mcc_ray.common.files import read_text
from mcc_ray.sweep.definition import Sweep
from mcc_ray.user_code.places import is_own, stamp_of
from mcc_ray.user_code.program import (
    NOTE,
    SCRIPT,
    Importer,
    Program,
    loading,
    only_modules,
    own_modules,
)

_STARTED_NS = time.time_ns()
_lent_folders: list[str] = []


def sweeps_in(path: Path) -> list[Sweep]:
    """Run a file, and return every sweep that it assigns to a name, also in a list or a dict."""
    data = path.read_bytes()
    declares_encoding = re.match(rb"(.*\n)?\s*#.*coding[:=]", data)
    try:
        source = data if declares_encoding else read_text(path)
        with _sweep_module(path) as module:
            exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f"line {frame.lineno}: " for frame in frames if frame.filename == str(path)]
        if isinstance(error, InputError) and not lines:
            raise
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"{path}: {''.join(lines[-1:])}{cause}") from None
    found: dict[int, Sweep] = {}
    for name, value in vars(module).items():
        members = value.values() if isinstance(value, dict) else value
        for member in members if isinstance(value, list | tuple | dict) else [value]:
            if isinstance(member, Sweep) and not name.startswith("_"):
                found[id(member)] = member
    if not found:
        raise InputError(f"{path}: defines no sweep. Assign one: sweep = Sweep(...).")
    return list(found.values())


def refuse_while_loading(function: str) -> None:
    """Raise `InputError` if a sweep file calls `function`, such as "run", while it is only read."""
    if file := loading.get():
        raise InputError(
            f"{function}() is called while {Path(file).name} is being loaded, where it would "
            "ignore the command's options. Nothing was computed. Put the call under "
            f'`if __name__ == "__main__":`, or remove it.'
        )


@contextmanager
def _sweep_module(path: Path) -> Iterator[ModuleType]:
    """Yield an empty module to run a sweep file in, with its folder first on the import path."""
    script, importer, shared = ModuleType(SCRIPT), Importer(is_own), own_modules()
    script.__file__ = str(path)
    importlib.invalidate_caches()
    for name, module in shared.items():
        neighbour = PathFinder.find_spec(name, [str(path.parent)]) if "." not in name else None
        is_edited = (stamp_of(module.__file__ or "") or (0, 0))[1] > _STARTED_NS
        if is_edited or (neighbour and neighbour.origin != module.__file__):
            shared = {}  # The file gets its own copy of all, since each may hold parts of this one.
    with only_modules(shared | {SCRIPT: script}):
        before = [entry for entry in sys.path if entry not in _lent_folders]
        sys.path[:] = [str(path.parent), *before]
        sys.meta_path.insert(0, importer)
        token = loading.set(str(path))
        try:
            yield script
            program = Program(script)
            for name in program.modules.keys() - shared.keys():
                setattr(program.modules[name], NOTE, program)
        finally:
            loading.reset(token)
            sys.meta_path.remove(importer)
            # Until the next load, so that the caller can use methods that import something.
            _lent_folders[:] = [entry for entry in sys.path if entry not in before]
            sys.path[:] = before + _lent_folders
