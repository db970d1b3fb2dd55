"""Samples on disk: one Parquet file for each finished block, named by the hash of its bytes.

Files are only ever added, so any number of sweeps can share a store without locks, and the name
exposes any damage.
"""

import hashlib
import logging
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mcc_ray.errors import MccRayError
from mcc_ray.files import write_atomically
from mcc_ray.results.record import Point
from mcc_ray.results.workspace import FORMAT, require_known_format
from mcc_ray.sweep.block import Rows

log = logging.getLogger(__name__)

_FORMAT_FIELD = b"mcc_ray_format"

Samples = dict[str, np.ndarray]
"""NMSE by point key, (realization, shift), NaN where it is not computed yet."""


class Store:
    """The `results` folder of a workspace."""

    def __init__(self, workspace: Path) -> None:
        self.folder = workspace / "results"

    def write(self, group: str, rows: Rows) -> None:
        """Add one block's results."""
        count, shifts = rows.nmse.shape
        point = np.repeat(rows.point.astype(np.int32), shifts)
        table = pa.table(
            {
                "point": pa.DictionaryArray.from_arrays(point, list(rows.keys)),
                "realization": np.repeat(rows.realization.astype(np.int32), shifts),
                "shift": np.tile(np.arange(shifts, dtype=np.int16), count),
                "nmse": rows.nmse.ravel(),
            },
            metadata={_FORMAT_FIELD: str(FORMAT)},
        )
        sink = pa.BufferOutputStream()
        pq.write_table(table, sink, use_dictionary=["point", "realization", "shift"])
        data = sink.getvalue().to_pybytes()
        try:
            write_atomically(self.folder / group / _file_name(data), data)
        except OSError as error:
            raise MccRayError(
                f"Cannot write results to {self.folder}: {error.strerror}. What was finished is "
                "kept: make room, then run the sweep again to resume it."
            ) from None

    def load(self, points: Iterable[Point], *, set_aside_damaged: bool = False) -> Samples:
        """Return what is stored of each point's realizations. Damaged files count as missing."""
        groups: defaultdict[str, Samples] = defaultdict(dict)
        for point in points:
            wanted = groups[point.group]
            if point.realizations > len(wanted.get(point.key, ())):
                wanted[point.key] = np.full((point.realizations, point.settings["k"]), np.nan)
        for group, wanted in groups.items():
            for path in sorted((self.folder / group).glob("[!.]*.parquet")):
                if rows := _read(path, set_aside_damaged):
                    rows.copy_into(wanted)
        return {key: nmse for wanted in groups.values() for key, nmse in wanted.items()}


def _file_name(data: bytes) -> str:
    return f"{hashlib.sha256(data).hexdigest()[:32]}.parquet"


def _read(path: Path, set_aside_damaged: bool) -> Rows | None:
    try:
        data = path.read_bytes()
    except FileNotFoundError:  # Another sweep has just set it aside.
        return None
    except OSError as error:
        raise MccRayError(f"{path}: cannot be read: {error.strerror}.") from None
    if _file_name(data) != path.name:
        log.warning("%s is damaged. Running the sweep computes its results again.", path)
        if set_aside_damaged:
            with suppress(OSError):
                path.replace(path.with_suffix(".damaged"))
        return None
    table = pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False)
    require_known_format(path, int(table.schema.metadata[_FORMAT_FIELD]))
    shifts = int(table["shift"].to_numpy().max()) + 1
    point = table["point"].combine_chunks()
    return Rows(
        keys=point.dictionary.to_pylist(),
        point=point.indices.to_numpy()[::shifts],
        realization=table["realization"].to_numpy()[::shifts],
        nmse=table["nmse"].to_numpy().reshape(-1, shifts),
    )
