"""Samples on disk: Parquet files in a folder for each group, each named by the hash of its bytes.

A file never changes, and its name exposes any damage. Reading and adding files needs no lock,
because compaction removes a file only after another one holds its rows.

A row's `point` column has a *label*: the point's key, followed by a dot and the edition if the
samples were recomputed. Editions sort by age.

A file has a line for each solve. A column of the users holds a list with an entry for each, in the
line of a realization's first shift. So a realization is stored whole or not at all.
"""

import hashlib
import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock, Timeout

from mcc_ray.common.errors import MccRayError
from mcc_ray.common.files import disk_advice, read_stored, require_format, write_atomically
from mcc_ray.simulation.metrics import METRICS
from mcc_ray.simulation.samples import Rows, Samples, is_of_users
from mcc_ray.sweep.planning.point import Point
from mcc_ray.workspace.folder import FORMAT

log = logging.getLogger(__name__)

_FORMAT_FIELD = b"mcc_ray_format"
_PLACES = ["point", "realization", "shift"]


def label_of(key: str, edition: str) -> str:
    """Return what the `point` column holds for one edition of a point's samples."""
    return f"{key}.{edition}" if edition else key


def split_label(label: str) -> tuple[str, str]:
    """Return the key and the edition."""
    key, _, edition = label.partition(".")
    return key, edition


class Store:
    """The `results` folder of a workspace.

    Args:
        workspace: The folder that holds it.
        repair: Whether damaged files are renamed when they are met, so that they are met once.
    """

    def __init__(self, workspace: Path, *, repair: bool = False) -> None:
        self.folder = workspace / "results"
        self._repair = repair
        self._used: defaultdict[str, set[str]] = defaultdict(set)

    def files(self, group: str) -> list[Path]:
        """Return the files that a group has just now."""
        return sorted((self.folder / group).glob("[!.]*.parquet"))

    def write(self, group: str, rows: Rows) -> Path:
        """Add rows, whose keys are labels, as one file, and return its path.

        Raises:
            MccRayError: If the disk refuses them.
        """
        data = _encoded(rows)
        path = self.folder / group / _file_name(data)
        try:
            try:
                write_atomically(path, data)
            except FileNotFoundError:  # A deletion has just removed the empty folder.
                write_atomically(path, data)
        except OSError as error:
            advice = disk_advice(error)
            raise MccRayError(f"Cannot write results to {self.folder}: {advice}") from None
        self._used[group].add(path.name)
        return path

    def read(self, path: Path) -> Rows | None:
        """Return a file's rows, or None if it is gone or damaged."""
        try:
            data = read_stored(path)
        except FileNotFoundError:
            return None
        except OSError as error:
            raise MccRayError(f"{path}: cannot be read: {error.strerror}.") from None
        if _file_name(data) == path.name:
            self._used[path.parent.name].add(path.name)
            return _decoded(path, data)
        log.warning("%s is damaged. Running the sweep computes its results again.", path)
        if self._repair:
            with suppress(OSError):
                path.replace(path.with_suffix(".damaged"))
        return None

    def read_group(self, group: str) -> Iterator[tuple[Path, Rows]]:
        """Yield files that hold all of a group's rows, even while it is being compacted."""
        tried: set[Path] = set()
        while untried := [path for path in self.files(group) if path not in tried]:
            for path in untried:
                rows = self.read(path)
                if rows:
                    yield path, rows
                if rows or path.exists():  # A name that has gone may come back.
                    tried.add(path)

    def has_lost_files(self, group: str) -> bool:
        """Tell whether a file of the group that this object has read or written is gone."""
        return not self._used[group] <= {path.name for path in self.files(group)}

    def load(self, points: Iterable[Point], metric: str = "nmse") -> Samples:
        """Return what is stored of NMSE, `metric` and the traits, in each point's own edition."""
        return self._load(list(points), metric, newest=False)[0]

    def load_newest(self, points: Iterable[Point], metric: str) -> tuple[Samples, dict[str, str]]:
        """Return the newest edition of each point's samples, and those editions by key."""
        return self._load(list(points), metric, newest=True)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the lock under which files are removed, and sweeps are marked as finished."""
        lock = FileLock(self.folder.with_suffix(".lock"))
        try:
            lock.acquire(timeout=10)
        except Timeout:
            log.warning("Waiting for another process, which holds %s.", lock.lock_file)
            lock.acquire()
        try:
            yield
        finally:
            lock.release()

    def _load(
        self, points: Sequence[Point], metric: str, *, newest: bool
    ) -> tuple[Samples, dict[str, str]]:
        rooms: dict[str, int] = {}
        for point in points:  # Points with one key may differ in their realizations.
            rooms[point.key] = max(rooms.get(point.key, 0), point.realizations)
        samples: Samples = {"nmse": {}}
        for point in points:
            for column in METRICS[metric].stored_columns(point.settings):
                by_key = samples.setdefault(column, {})
                if point.key not in by_key:
                    by_key[point.key] = np.full((rooms[point.key], point.shifts), np.nan)
        editions = {point.key: "" if newest else point.edition for point in points}
        for group in dict.fromkeys(point.group for point in points):
            for _, rows in self.read_group(group):
                for label, places in rows.by_key():
                    key, edition = split_label(label)
                    if key not in samples["nmse"]:
                        continue
                    if newest and edition > editions[key]:
                        editions[key] = edition
                        for wanted in samples.values():
                            if key in wanted:
                                wanted[key][:] = np.nan
                    if edition == editions[key]:
                        rows.copy_into(samples, key, places)
        return samples, editions


def _file_name(data: bytes) -> str:
    return f"{hashlib.sha256(data).hexdigest()[:32]}.parquet"


def _encoded(rows: Rows) -> bytes:
    count, shifts = rows.columns["nmse"].shape
    point = np.repeat(rows.point.astype(np.int32), shifts)
    arrays = {
        "point": pa.DictionaryArray.from_arrays(point, list(rows.keys)),
        "realization": np.repeat(rows.realization.astype(np.int32), shifts),
        "shift": np.tile(np.arange(shifts, dtype=np.int16), count),
    }
    for column, figures in rows.columns.items():
        arrays[column] = figures.ravel()
        if is_of_users(column):
            begun = -(-np.arange(count * shifts + 1) // shifts)  # The rows before each solve.
            offsets = (begun * figures.shape[1]).astype(np.int32)
            arrays[column] = pa.ListArray.from_arrays(offsets, arrays[column])
    table, sink = pa.table(arrays, metadata={_FORMAT_FIELD: str(FORMAT)}), pa.BufferOutputStream()
    pq.write_table(table, sink, use_dictionary=_PLACES, write_statistics=False)
    return bytes(sink.getvalue().to_pybytes())


def _decoded(path: Path, data: bytes) -> Rows:
    table = pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False)
    require_format(path, int(table.schema.metadata[_FORMAT_FIELD]), FORMAT)
    shifts = int(table["shift"].to_numpy().max()) + 1
    point, columns = table["point"].combine_chunks(), {}
    for column in table.drop_columns(_PLACES).column_names:
        figures = table[column].combine_chunks().flatten() if is_of_users(column) else table[column]
        columns[column] = figures.to_numpy().reshape(len(table) // shifts, -1)
    return Rows(
        keys=point.dictionary.to_pylist(),
        point=point.indices.to_numpy()[::shifts],
        realization=table["realization"].to_numpy()[::shifts],
        columns=columns,
    )
