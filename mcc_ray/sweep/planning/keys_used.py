"""The keys that a user's unchanged files have given, to notice one that differs in every run."""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from mcc_ray.common.files import require_format, write_atomically
from mcc_ray.common.hashing import content_key
from mcc_ray.sweep.labels import abridged
from mcc_ray.user_code.packing import Code

FORMAT = 1
_MOST_KEYS = 1000


def of_new_key(workspace: Path, label: str, code: Code) -> Iterator[str]:
    """Yield a sentence if another process has made another object from the same files."""
    last = _read(_path(workspace, label, code))
    if not last or code.key in last["keys"] or last["process"] == code.origin.process:
        return
    names = [name for name, now in code.origin.values.items() if last["values"].get(name) != now]
    where = f" It differs in {abridged(names)}." if names else ""
    yield (
        f"{label} is not the same as in the last run, although your code has not changed, so its "
        f"results are computed again.{where} If you did not intend that, look for random numbers "
        "without a seed, untrained weights or a clock."
    )


def note_key(workspace: Path, label: str, code: Code) -> None:
    """Remember that results are stored under this code's key."""
    if not code.origin.script:  # A notebook's cells may have been edited.
        return
    path = _path(workspace, label, code)
    keys = [key for key in _read(path).get("keys", []) if key != code.key]
    content = {"format": FORMAT, "keys": [code.key, *keys][:_MOST_KEYS]}
    content |= {"process": code.origin.process, "values": code.origin.values}
    write_atomically(path, json.dumps(content).encode())


def _read(path: Path) -> dict[str, Any]:
    """Return nothing for a damaged file, since only a note depends on it."""
    try:
        stored = json.loads(path.read_bytes())
        version = int(stored["format"])
        content = {"keys": list(stored["keys"]), "values": dict(stored["values"])}
        content["process"] = stored["process"]
    except (OSError, ValueError, KeyError, TypeError):
        return {}
    require_format(path, version, FORMAT)
    return content


def _path(workspace: Path, label: str, code: Code) -> Path:
    """It is named by all of the key but the values that the program has made."""
    files_key = replace(code, digest=code.origin.script, counted={}).key
    return workspace / "keys-used" / f"{content_key(label, files_key)}.json"
