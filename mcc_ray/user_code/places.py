"""Telling a user's files from libraries, and what is in them."""

import ast
import hashlib
import re
import sys
import sysconfig
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from itertools import islice
from pathlib import Path

_INSTALLED = Path(sysconfig.get_path("stdlib")).resolve(), Path(__file__).resolve().parents[1]
_MOST_HASHED_BYTES = 256 << 20
_MOST_HASHED_MODULES = 200


@cache
def is_own(file: str) -> bool:
    """Tell whether a file or folder is no part of Python, of mcc-ray or of an installed library."""
    if re.search(r"[/\\](site|dist)-packages\b|^<frozen ", file):
        return False
    path = Path(file)
    is_ours = any(map(path.resolve().is_relative_to, _INSTALLED))
    return not is_ours and not any(p.name in _records(p.parent) for p in (path, *path.parents))


@cache
def _records(folder: Path) -> dict[str, list[str]]:
    """Return the distributions, such as "torch-2.13.0", behind each package in a folder."""
    found: dict[str, list[str]] = {}
    for record in sorted(folder.glob("*.dist-info/RECORD")):
        for name in set(re.findall(r"\n([^/,]+)", "\n" + record.read_text(errors="replace"))):
            found.setdefault(name, []).append(record.parent.stem)
    return found


@cache
def library_of(name: str) -> tuple[str, str, frozenset[str]]:
    """Return a library's release, and if it is small a hash of its modules, and those files."""
    is_ours = name in ("", "__main__", "mcc_ray", *sys.stdlib_module_names)
    spec = None if is_ours else find_spec(name)
    home = Path([*(spec.submodule_search_locations or ()), str(spec.origin)][0] if spec else ".")
    if not spec or is_own(str(home)):
        return "", "", frozenset()
    files = sorted(islice(home.rglob("*.py"), _MOST_HASHED_MODULES + 1)) or [home]
    files = [file for file in files if file.is_file() and len(files) <= _MOST_HASHED_MODULES]
    digest = hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()
    release = ", ".join(_records(home.parent).get(home.name, [f"{name}-{digest[:8]}"]))
    return release, digest, frozenset(map(str, files))


def is_input(file: str, folder: str) -> bool:
    """Tell the data of a program in `folder` from the files that libraries keep for themselves."""
    if file.endswith((".nbc", ".nbi", ".pyc")) or not is_own(file) or not stamp_of(file):
        return False
    is_near = Path(file).is_relative_to(folder)
    is_system = not is_near and file.startswith(("/dev/", "/etc/", "/proc/", "/sys/", "/usr/"))
    return not (is_system or re.search(r"/\.\w", file.removeprefix(folder)) or is_script(file))


def is_script(file: str) -> bool:
    """Tell whether a Python file makes sweeps. Its axes may be edited, so it counts by parts."""
    return file.endswith(".py") and Path(file).is_file() and b"Sweep(" in Path(file).read_bytes()


def stamp_of(file: str | Path) -> tuple[int, int] | None:
    """Return a file's size and date, or None if there is no such file."""
    with suppress(OSError, ValueError):  # Any text of the user's may come here.
        if Path(file).is_file():
            return (status := Path(file).stat()).st_size, status.st_mtime_ns
    return None


def digest_of(file: str | Path) -> str:
    """Return a hash of a file, without Python's comments. A huge one gives its size and date."""
    if (stamp := stamp_of(file)) is None or stamp[0] > _MOST_HASHED_BYTES:
        return str(stamp)
    data = Path(file).read_bytes()
    with suppress(SyntaxError, ValueError):
        data = ast.dump(ast.parse(data)).encode() if str(file).endswith(".py") else data
    return hashlib.sha256(data).hexdigest()
