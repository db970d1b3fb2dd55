"""Numba compilation with a cache that is safe on shared and read-only file systems."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.registry import cpu_target


def cpu_target_description() -> tuple[str, str, str]:
    """Return the triple, CPU name and feature list that Numba compiles for."""
    return cpu_target.target_context.codegen().magic_tuple()


def jit(function: Callable[..., Any], **options: Any) -> Any:
    """Compile `function` on first use, and keep the code for later processes where possible."""
    folder = _cache_folder()
    if folder is None:
        return numba.njit(nogil=True, **options)(function)
    # Numba reads this setting once, while it wraps the function.
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return numba.njit(nogil=True, cache=True, **options)(function)
    finally:
        numba.config.CACHE_DIR = previous


@cache
def _cache_folder() -> Path | None:
    """Return a writable folder for this CPU and this source alone.

    Numba numbers the files in a cache folder, so two kinds of CPU that fill one folder at once can
    end up with each other's code. It also misses edits to the functions of another file.
    """
    digest = hashlib.sha256(repr((cpu_target_description(), numba.__version__)).encode())
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        text = source.read_bytes()
        if b"numba" in text or b"mcc_ray.compiled" in text:
            digest.update(text)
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
