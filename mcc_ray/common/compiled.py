"""Numba compilation with a cache that is safe on shared and read-only file systems."""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.registry import cpu_target

_IMPORT = re.compile(r"^ *(?:from|import) ([\w.]+)(?: import (\([^)]*|.*))?", re.MULTILINE)


def cpu_target_description() -> tuple[str, str, str]:
    """Return the triple, CPU name and feature list that Numba compiles for."""
    return cpu_target.target_context.codegen().magic_tuple()


def jit(function: Callable[..., Any], **options: Any) -> Any:
    """Compile `function` on first use, and keep the code for later processes where possible."""
    compiled = numba.njit(nogil=True, **options)(function)
    if folder := _cache_folder(function.__module__, Path(function.__code__.co_filename)):
        # Numba reads this setting once, while it makes the cache.
        previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        with suppress(RuntimeError):  # It has found no place at all.
            kept = _Cache(function)
            if Path(kept.cache_path).is_relative_to(folder):  # Any other would miss edits.
                compiled._cache = kept
        numba.config.CACHE_DIR = previous
    return compiled


class _Cache(FunctionCache):
    """Numba's cache, with a damaged file or a full disk costing only the time to compile."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:
            # The code goes before its index, as a new index would use the same file names.
            with suppress(OSError):
                for path in sorted(Path(self.cache_path).glob(f"{self._impl.filename_base}.*")):
                    path.unlink(missing_ok=True)
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


@cache
def _cache_folder(module: str, source: Path) -> Path | None:
    """Return a writable folder for this CPU, this module, and all that it imports of its package.

    Numba numbers the files in a cache folder, so two kinds of CPU that fill one folder at once can
    end up with each other's code. It also misses edits to the functions of another file.
    """
    digest = hashlib.sha256(repr((cpu_target_description(), numba.__version__)).encode())
    root, modules = source.parents[module.count(".")], [module]
    for name in modules:  # It grows.
        stem = root.joinpath(*name.split("."))
        for path in filter(Path.is_file, (stem.with_suffix(".py"), stem / "__init__.py")):
            digest.update(text := path.read_bytes())
            for origin, names in _IMPORT.findall(text.decode()):
                if origin.partition(".")[0] == module.partition(".")[0]:
                    found = origin, *(f"{origin}.{each}" for each in re.findall(r"\w+", names))
                    modules += [each for each in found if each not in modules]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for base in filter(None, [os.environ.get("NUMBA_CACHE_DIR"), user_cache]):
        folder = Path(base) / "mcc-ray" / digest.hexdigest()[:16]
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None
