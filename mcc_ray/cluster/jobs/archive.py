"""What travels to the head with a job: a request, and for a run its sweeps and their files."""

import io
import json
import logging
import pickle
import pickletools
import sys
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcc_ray.errors import InputError, MccRayError
from mcc_ray.version import __version__

if TYPE_CHECKING:
    from mcc_ray.sweep.definition import Sweep

log = logging.getLogger(__name__)

FORMAT = 1
# Ray's Jobs server refuses a request above 100 MiB.
MOST_BYTES = 96 * 2**20
_REQUEST = "request.json"
_SWEEPS = "sweeps.pickle"


def pack_request(request: Mapping[str, Any], files: Mapping[str, bytes] | None = None) -> bytes:
    """Return a zip file of the request and, by their names in it, any further files."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(_REQUEST, json.dumps({"format": FORMAT, **request}))
        for name, data in (files or {}).items():
            archive.writestr(name, data)
    return buffer.getvalue()


def pack_sweeps(request: Mapping[str, Any], sweeps: Sequence["Sweep"]) -> bytes:
    """Return a parcel of the sweeps, with as many of their files as fit, the smallest first."""
    from mcc_ray.sweep.user_code.identity import dumps

    code = dumps(list(sweeps))
    modules = _own_modules(sweeps)
    room = MOST_BYTES - len(code) - sum(map(len, modules.values()))
    if room < 0:
        raise InputError(
            f"The sweep's own objects take {len(code) / 2**20:.0f} MiB, and a job carries "
            f"{MOST_BYTES / 2**20:.0f} MiB. Keep large data in a channel file on the head."
        )
    sizes = {}
    for path in dict.fromkeys(path for sweep in sweeps for path in sweep.files()):
        if path.is_file():
            sizes[path] = path.stat().st_size
        else:
            log.warning("%s is not on this machine, so it is taken as a path on the head.", path)
    files, moved = {_SWEEPS: code, **modules}, {}
    for number, path in enumerate(sorted(sizes, key=sizes.__getitem__)):
        if sizes[path] > room:
            log.warning("%s is too large to send, so it is taken as a path on the head.", path)
            continue
        room -= sizes[path]
        moved[str(path)] = name = (
            f"channel-files/{number}/{path.name}"  # Results show the file's name.
        )
        try:
            files[name] = path.read_bytes()
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    contents = {
        "mcc_ray": __version__,
        "python": _python() if _holds_bytecode(code) else None,
        "modules": sorted(modules),
        "moved": moved,
    }
    return pack_request({**request, **contents}, files)


def _own_modules(sweeps: Sequence["Sweep"]) -> dict[str, bytes]:
    """Return the source of the user's modules, for imports that run only inside their methods."""
    from mcc_ray.sweep.user_code.identity import own_modules

    sources = {}
    for name in own_modules(list(sweeps)):
        parts = name.split(".")
        for depth in range(1, len(parts) + 1):  # With the packages above it.
            file = Path(getattr(sys.modules.get(".".join(parts[:depth])), "__file__", None) or "")
            if file.suffix == ".py" and file.is_file():
                ending = "/__init__.py" if file.name == "__init__.py" else ".py"
                sources["/".join(parts[:depth]) + ending] = file.read_bytes()
    return sources


def read_request(folder: Path) -> dict[str, Any]:
    """Return the request of an unpacked parcel."""
    request = json.loads((folder / _REQUEST).read_bytes())
    if request["format"] > FORMAT:
        raise MccRayError(
            f"The job has format {request['format']}, and the cluster's mcc-ray {__version__} "
            f"reads up to format {FORMAT}. Upgrade mcc-ray on the cluster."
        )
    return request


def read_sweeps(folder: Path) -> list["Sweep"]:
    """Return the sweeps of an unpacked parcel, pointing at the files that came with them."""
    request = read_request(folder)
    if request["mcc_ray"] != __version__:
        raise MccRayError(
            f"The sweep comes from mcc-ray {request['mcc_ray']} and the cluster has {__version__}. "
            "Install the same release on both."
        )
    if request["python"] not in (None, _python()):
        raise MccRayError(
            f"The sweep holds your own code, compiled by Python {request['python']}, and the "
            f"cluster has Python {_python()}. Submit it from Python {_python()}."
        )
    try:
        # A job is a program, sent by someone who holds the cluster's token.
        sweeps = pickle.loads((folder / _SWEEPS).read_bytes())
    except ImportError as error:
        raise MccRayError(f"The sweep needs a package that the cluster lacks: {error}.") from None
    moved = {Path(old): folder / new for old, new in request["moved"].items()}
    return [sweep.with_files(moved) for sweep in sweeps]


def _python() -> str:
    return f"{sys.version_info.major}.{sys.version_info.minor}"


def _holds_bytecode(pickled: bytes) -> bool:
    """Tell whether a pickle carries functions, which only the Python that wrote it can run."""
    return any(value == "CodeType" for _, value, _ in pickletools.genops(pickled))
