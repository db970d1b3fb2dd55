"""Bringing a sweep from the head's workspace to a client that can reach only the Jobs server.

Ray Jobs has no download, but the same server hands out files from a node's log folder. So a short
job zips the sweep into pieces there, the client reads them one by one and stops the job, and the
job removes them.
"""

import io
import shutil
import signal
import time
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path, PurePosixPath

import numpy as np

from mcc_ray.cluster.jobs.client import WORKSPACE_KEY, JobsClient, head_path
from mcc_ray.cluster.jobs.errands import answer, errand
from mcc_ray.common.errors import InputError, MccRayError
from mcc_ray.common.files import disk_advice, read_stored, write_atomically
from mcc_ray.simulation.metrics import METRICS
from mcc_ray.workspace.folder import create_workspace
from mcc_ray.workspace.names import find_records
from mcc_ray.workspace.record import Record, read_record
from mcc_ray.workspace.store import Store

PIECE_BYTES = 16 * 2**20
_OFFER_LIFETIME_S = 3600
_ATTEMPTS = 3
_ROUNDING = 2e-3  # 0.01 dB. Estimators work in single precision, on other kernels on other CPUs.
# With the receipts, deleting a copy would delete the original's runs in MLflow.
_STAYING = ("run.lock", "tracking.json")


def download(
    names: Sequence[str], address: str | None, workspace: str | None, into: Path, *, partial: bool
) -> list[tuple[str, str]]:
    """Copy sweeps from the head's workspace into a local one.

    Args:
        names: Each is the name of one of your own sweeps, `NAME@ID`, or a job's id.
        address: The cluster's Jobs server.
        workspace: The head's workspace; by default its own.
        into: The local workspace.
        partial: Whether a sweep that is not finished is copied too, or refused.

    Returns:
        For each sweep, `NAME@ID` and its status on the head.
    """
    client = JobsClient(address)
    jobs = [job for job in map(client.find, names) if job]
    if workspace is None and jobs:
        workspace = (jobs[0].get("metadata") or {}).get(WORKSPACE_KEY)
    request = {"names": list(names), "workspace": head_path(workspace), "partial": partial}
    try:
        with errand(client, "fetch", request) as reply:
            create_workspace(into)
            for piece in reply.content["pieces"]:
                unpack_piece(_download(client, reply.node_id, f"{reply.job_id}/{piece}"), into)
    except InputError as error:
        for job in jobs:
            if repr(job["submission_id"]) in str(error) and job["status"] != "SUCCEEDED":
                name, state = job["submission_id"], job["status"].lower()
                raise InputError(f"Job {name} has no result. Its state is {state}.") from None
        raise
    return [(reference, status) for reference, status in reply.content["sweeps"]]


def take_in(arrived: Sequence[Record], workspace: Path) -> None:
    """Copy downloaded sweeps into a workspace, unless that would replace a different result."""
    for record in arrived:
        here = read_record(workspace / "sweeps" / record.folder.name)
        if here and here.status == "finished" and _differ(here, record):
            raise InputError(
                f"{workspace} already has {record.reference}, with other results than the "
                "cluster's, so nothing was fetched. To keep both, fetch it --into another "
                f"workspace. To replace yours, first run: mcc-ray delete {record.id}"
            )
    create_workspace(workspace)
    for path, data in files_of(arrived):
        _write(workspace, path.relative_to(arrived[0].workspace).parts, data)


def _differ(first: Record, second: Record) -> bool:
    """Tell whether two records' samples differ by more than two machines' rounding would."""
    shapes = ([(p.key, p.realizations) for p in record.points] for record in (first, second))
    if next(shapes) != next(shapes):
        return True
    ours, theirs = (Store(r.workspace).load(r.points, r.metric) for r in (first, second))
    for point in first.points:
        column = METRICS[first.metric].gauge(point.settings).column
        old, new = (each[column][point.key][: point.realizations] for each in (ours, theirs))
        known = ~np.isnan(old)
        if known.any() and not np.allclose(old[known], new[known], rtol=_ROUNDING, atol=0):
            return True
    return False


def offer(workspace: Path, names: Sequence[str], folder: Path, *, partial: bool) -> None:
    """On the head: keep the sweeps' pieces in `folder` until SIGTERM, or for an hour."""
    try:
        records = [r for name in names for r in find_records(workspace, name, only_own=True)]
    except InputError as error:  # The client has taken the advice to look on the cluster.
        raise InputError(str(error).partition(" If it ran on a cluster")[0]) from None
    found = [(record.reference, record.current_status()) for record in records]
    for reference, status in found:
        if status != "finished" and not partial:  # It must not replace a finished copy.
            raise InputError(
                f"Sweep {reference} is {status}, not finished. With --address, `show` and `export` "
                "give it as far as it has got."
            )
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        folder.mkdir(mode=0o700)
        pieces = list(write_pieces(records[0].workspace, files_of(records), folder))
        answer({"sweeps": found, "pieces": pieces})
        time.sleep(_OFFER_LIFETIME_S)
    except KeyboardInterrupt:
        pass
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def files_of(records: Sequence[Record]) -> Iterator[tuple[Path, bytes]]:
    """Yield the sweeps' files with their contents. Records, which make them visible, come last."""
    # Read first, or a sweep that finishes meanwhile would arrive as finished, with samples missing.
    last = {path: path.read_bytes() for path in {r.folder / "sweep.json" for r in records}}
    seen = set(last)
    groups = {r.workspace / "results" / point.group for r in records for point in r.points}
    places = [(group, "[!.]*.parquet") for group in sorted(groups)]
    places += [(folder, "**/[!.]*") for folder in dict.fromkeys(r.folder for r in records)]
    for folder, pattern in places:
        is_whole = False
        while not is_whole:
            is_whole = True
            paths = {path for path in folder.glob(pattern) if path.name not in _STAYING} - seen
            for path in sorted(paths):
                seen.add(path)
                try:
                    if not path.is_dir():
                        yield path, read_stored(path)
                except FileNotFoundError:  # Compaction has moved its samples into a new file.
                    is_whole = False
                except OSError as error:
                    raise MccRayError(f"{path}: cannot be read: {error.strerror}.") from None
    yield from last.items()


def write_pieces(
    workspace: Path,
    files: Iterable[tuple[Path, bytes]],
    folder: Path,
    piece_bytes: int = PIECE_BYTES,
) -> Iterator[str]:
    """Zip the files, in order, into pieces of about `piece_bytes`, and yield the pieces' names."""
    waiting = iter(files)
    number, file = 0, next(waiting, None)
    while file:
        number, size = number + 1, 0
        with zipfile.ZipFile(folder / f"{number}.zip", "w") as piece:
            while file and size < piece_bytes:
                path, data = file
                piece.writestr(path.relative_to(workspace).as_posix(), data)
                size, file = size + len(data), next(waiting, None)
        yield f"{number}.zip"


def unpack_piece(piece: zipfile.ZipFile, workspace: Path) -> None:
    """Write a piece's files into the workspace, each one whole or not at all."""
    for name in piece.namelist():
        parts = PurePosixPath(name).parts
        may_escape = ".." in parts or "\\" in name or ":" in name
        if len(parts) < 3 or parts[0] not in ("results", "sweeps") or may_escape:
            raise MccRayError(f"The cluster sent {name!r}, which is no part of a sweep.")
        _write(workspace, parts, piece.read(name))


def _write(workspace: Path, parts: Sequence[str], data: bytes) -> None:
    try:
        write_atomically(workspace.joinpath(*parts), data)
    except OSError as error:
        raise MccRayError(f"Cannot write to {workspace}: {disk_advice(error)}") from None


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
