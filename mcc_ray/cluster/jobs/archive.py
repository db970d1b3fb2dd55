"""What travels to the head with a job: a request, and for a run its sweeps and their files."""

import io
import json
import logging
import os
import pickle
import sys
import zipfile
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PurePath
from typing import TYPE_CHECKING, Any

from mcc_ray.common.errors import InputError, MccRayError
from mcc_ray.version import __version__, other_release

if TYPE_CHECKING:
    from mcc_ray.sweep.definition import Sweep

log = logging.getLogger(__name__)

FORMAT = 2
# Ray's Jobs server refuses a request above 100 MiB.
MOST_BYTES = 96 * 2**20
_ENTRY_BYTES = 1000  # Allows for a file's name, in the zip file and in the request.
_REQUEST = "request.json"
_CODE = "code.pickle"


def pack_request(request: Mapping[str, Any], files: Mapping[str, bytes] | None = None) -> bytes:
    """Return a zip file of the request and, by their names in it, any further files."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(
            _REQUEST, json.dumps({"format": FORMAT, "mcc_ray": __version__, **request})
        )
        for name, data in (files or {}).items():
            archive.writestr(name, data)
    return buffer.getvalue()


def pack_sweeps(request: Mapping[str, Any], sweeps: Sequence["Sweep"]) -> bytes:
    """Return a parcel of the sweeps, with as many of their channels as fit, the smallest first.

    Raises:
        InputError: A file cannot be read, or the user's own objects are too large.
    """
    from mcc_ray.cluster.jobs.plain import encode
    from mcc_ray.sweep.axes import AXES

    sweeps = [_sendable(sweep) for sweep in sweeps]
    channels = [
        replace(sweep, channel=[c]).files()
        for sweep in sweeps
        for c in AXES["channel"].values_in(sweep)
    ]
    here = {path for paths in channels for path in paths if path.is_file()}
    own: list[list[Any]] = [[] for _ in sweeps]

    def locate(path: PurePath) -> str:
        # Windows puts its drive before a path that was meant for the head.
        return path.as_posix().removeprefix("" if path in here else path.drive)

    plain = [encode(sweep, objects, locate) for sweep, objects in zip(sweeps, own, strict=True)]
    files = {}
    if any(own):
        files[_CODE] = pickle.dumps(own)
    room = MOST_BYTES - sum(map(len, files.values())) - len(json.dumps(plain))
    if room < 0:
        raise InputError(
            f"The sweep's own objects take {(MOST_BYTES - room) / 2**20:.0f} MiB, and a job "
            f"carries {MOST_BYTES / 2**20:.0f} MiB. Keep large data in a channel file on the head."
        )
    names = _names_in_parcel(_fitting(channels, room))
    for path, name in names.items():
        try:
            files[name] = path.read_bytes()
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    contents = {
        "python": _python() if any(own) else None,
        "sweeps": plain,
        "moved": {locate(path): name for path, name in names.items()},
    }
    return pack_request({**request, **contents}, files)


def _sendable(sweep: "Sweep") -> "Sweep":
    """Return the sweep with its wildcards spelled out, and the user's objects packed."""
    from mcc_ray.sweep.planning.trial import packed, proxies_of, try_out

    if not proxies_of(sweep):  # No plan has tried them, so only what their imports read is known.
        try_out(sweep := packed(sweep), [], None)
    return sweep.with_files({})


def _fitting(channels: list[list[Path]], room: int) -> set[Path]:
    """Choose the files to send. Those of a channel go together, as one may refer to another."""
    sizes = {p: p.stat().st_size + _ENTRY_BYTES for paths in channels for p in paths if p.is_file()}
    chosen: set[Path] = set()
    distinct = dict.fromkeys(tuple(paths) for paths in channels if paths)
    for paths in sorted(distinct, key=lambda paths: sum(sizes.get(path, 0) for path in paths)):
        absent = [path for path in paths if path not in sizes]
        size = sum(sizes.get(path, 0) for path in set(paths) - chosen)
        if not absent and size <= room:
            chosen.update(paths)
            room -= size
            continue
        others = f", with the {len(paths) - 1} other files of its channel," if paths[1:] else ""
        why = "is not on this machine" if absent else "is too large to send"
        log.warning(
            "%s %s, so it%s is taken as a path on the head.", (absent or paths)[0], why, others
        )
    return chosen


def _names_in_parcel(paths: set[Path]) -> dict[Path, str]:
    """Keep the files' names, which results show, and their places relative to each other."""
    drives = defaultdict(list)
    for path in sorted(paths):
        drives[path.anchor].append(path)
    names = {}
    for number, members in enumerate(drives.values()):
        normal = [Path(os.path.normpath(path)) for path in members]
        top = os.path.commonpath([path.parent for path in normal])
        for path, place in zip(members, normal, strict=True):
            names[path] = f"channel-files/{number}/{place.relative_to(top).as_posix()}"
    return names


def read_request(folder: Path) -> dict[str, Any]:
    """Return the request of an unpacked parcel.

    Raises:
        MccRayError: It comes from another release, which this one could misread.
    """
    request = json.loads((folder / _REQUEST).read_bytes())
    # A list or a fetch needs only the same format, but a sweep the same numerics too.
    release = request.get("mcc_ray", "0.1.0" if request["format"] == 1 else "0.2.0")
    if request["format"] != FORMAT or ("sweeps" in request and release != __version__):
        raise MccRayError(other_release(release, __version__))
    return request


def read_sweeps(folder: Path) -> list["Sweep"]:
    """Return the sweeps of an unpacked parcel, pointing at the files that came with them.

    Raises:
        MccRayError: The cluster's mcc-ray, Python or packages do not suit them.
    """
    from mcc_ray.cluster.jobs.plain import decode

    request = read_request(folder)
    if request["python"] not in (None, _python()):
        raise MccRayError(
            f"The sweep holds your own code, compiled by Python {request['python']}, and the "
            f"cluster has Python {_python()}. Submit it from Python {_python()}."
        )
    own: list[Sequence[Any]] = [()] * len(request["sweeps"])
    if request["python"]:
        # A job is a program, sent by someone who holds the cluster's token.
        own = pickle.loads((folder / _CODE).read_bytes())
    moved = {Path(old): folder / new for old, new in request["moved"].items()}
    sweeps = map(decode, request["sweeps"], own)
    return [sweep.with_files(moved) if moved else sweep for sweep in sweeps]


def _python() -> str:
    return f"{sys.version_info.major}.{sys.version_info.minor}"
