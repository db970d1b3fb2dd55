"""Bringing a sweep from the head's workspace to a client that can reach only the Jobs server.

Ray Jobs has no download, but the same server hands out files from a node's log folder. So a short
job zips the sweep into pieces there, the client reads them one by one and stops the job, and the
job removes them.
"""

import io
import json
import os
import secrets
import shutil
import signal
import time
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any

from mcc_ray.cluster.jobs.archive import pack_request
from mcc_ray.cluster.jobs.client import ENDED, JobsClient
from mcc_ray.errors import InputError, MccRayError
from mcc_ray.files import write_atomically

PIECE_BYTES = 16 * 2**20
_OFFER = "mcc-ray offers "
_OFFER_LIFETIME_S = 3600
_START_TIMEOUT_S = 600
_ATTEMPTS = 3


def fetch(
    name: str,
    *,
    address: str | None = None,
    into: str | os.PathLike[str],
    workspace: str | None = None,
) -> None:
    """Copy a finished sweep, figures included, from the head into the local workspace `into`.

    `name` is the sweep's name or `NAME@ID`, and `workspace` is the head's, as given to `submit`.
    """
    from mcc_ray.results.workspace import create_workspace, open_workspace

    target = open_workspace(into)
    client = JobsClient(address)
    job_id = f"mcc-ray-fetch-{secrets.token_hex(8)}"
    request = {"action": "offer", "job": job_id, "name": name, "workspace": workspace}
    client.start(job_id, pack_request(request), {}, {})
    try:
        node_id, pieces = _await_offer(client, job_id)
        create_workspace(target)
        for piece in pieces:
            unpack_piece(_download(client, node_id, f"{job_id}/{piece}"), target)
    finally:
        with suppress(MccRayError):  # Left alone, the offer expires.
            client.stop(job_id)


def offer(workspace: Path, name: str, folder: Path) -> None:
    """On the head: keep a sweep's pieces in `folder` until SIGTERM, or for an hour."""
    from mcc_ray.results.record import find_record

    record = find_record(workspace, name)
    if record.status != "finished":  # Its record must not replace a finished one on the client.
        raise InputError(f"Sweep {record.reference} is {record.current_status()}, not finished.")
    groups = sorted({point.group for point in record.points})
    results = (record.workspace / "results" / group for group in groups)
    files = [path for group in results for path in sorted(group.glob("[!.]*.parquet"))]
    files += [path for path in sorted(record.folder.rglob("[!.]*")) if path.suffix != ".lock"]
    files.sort(key=lambda path: path.name == "sweep.json")  # Last: it makes the sweep visible.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        folder.mkdir(mode=0o700)
        print(_OFFER + json.dumps(list(write_pieces(record.workspace, files, folder))), flush=True)
        time.sleep(_OFFER_LIFETIME_S)
    except KeyboardInterrupt:
        pass
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def write_pieces(
    workspace: Path, files: Iterable[Path], folder: Path, piece_bytes: int = PIECE_BYTES
) -> Iterator[str]:
    """Zip the files, in order, into pieces of about `piece_bytes`, and yield the pieces' names."""
    waiting = [path for path in files if path.is_file()][::-1]
    number = 0
    while waiting:
        number, size = number + 1, 0
        with zipfile.ZipFile(folder / f"{number}.zip", "w", strict_timestamps=False) as piece:
            while waiting and size < piece_bytes:
                path = waiting.pop()
                with suppress(FileNotFoundError):  # A running sweep may have just replaced it.
                    size += path.stat().st_size
                    piece.write(path, path.relative_to(workspace))
        yield f"{number}.zip"


def unpack_piece(piece: zipfile.ZipFile, workspace: Path) -> None:
    """Write a piece's files into the workspace, each one whole or not at all."""
    for name in piece.namelist():
        parts = PurePosixPath(name).parts
        if len(parts) < 3 or parts[0] not in ("results", "sweeps") or ".." in parts or "\\" in name:
            raise MccRayError(f"The cluster sent {name!r}, which is no part of a sweep.")
        try:
            write_atomically(workspace.joinpath(*parts), piece.read(name))
        except OSError as error:
            raise MccRayError(f"Cannot write to {workspace}: {error.strerror}.") from None


def _await_offer(client: JobsClient, job_id: str) -> tuple[str, list[str]]:
    """Return the node that holds the pieces, and their names."""
    deadline = time.monotonic() + _START_TIMEOUT_S
    while time.monotonic() < deadline:
        details = client.details(job_id)
        if details["status"] in ENDED:
            raise _failure(details)
        if details["status"] == "RUNNING":
            for line in client.log(job_id).splitlines(keepends=True):
                if line.startswith(_OFFER) and line.endswith("\n"):
                    return details["driver_node_id"], json.loads(line.removeprefix(_OFFER))
        time.sleep(0.2)
    raise MccRayError(f"The cluster did not hand over the sweep within {_START_TIMEOUT_S} s.")


def _failure(details: dict[str, Any]) -> MccRayError:
    cause = (details.get("message") or "").strip().rpartition("\n")[2]
    kind = InputError if details.get("driver_exit_code") == 2 else MccRayError
    return kind(f"On the head: {cause.removeprefix('Error: ')}")


def _download(client: JobsClient, node_id: str, name: str) -> zipfile.ZipFile:
    cause: object = "it arrives damaged"
    for attempt in range(_ATTEMPTS):
        time.sleep(attempt)
        try:
            piece = zipfile.ZipFile(io.BytesIO(client.log_file(node_id, name)))
            if piece.testzip() is None:
                return piece
        except (MccRayError, zipfile.BadZipFile) as error:
            cause = error
    raise MccRayError(f"A piece of the sweep could not be fetched: {cause}")
