"""Samples on disk: one Parquet file for each finished block, named by the hash of its bytes.

Files are only ever added, so any number of sweeps can share a store without locks, and the name
exposes any damage.
"""

import hashlib
import logging
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mcc_ray.errors import MccRayError
from mcc_ray.files import write_atomically
from mcc_ray.results.workspace import FORMAT, require_known_format
from mcc_ray.sweep.block import Rows, Samples
from mcc_ray.sweep.metrics import METRICS
from mcc_ray.sweep.point import Point

log = logging.getLogger(__name__)

_FORMAT_FIELD = b"mcc_ray_format"


class Store:
    """The `results` folder of a workspace."""

    def __init__(self, workspace: Path) -> None:
        self.folder = workspace / "results"

    def write(self, group: str, rows: Rows) -> None:
        """Add one block's results."""
        count, shifts = rows.metrics["nmse"].shape
        point = np.repeat(rows.point.astype(np.int32), shifts)
        table = pa.table(
            {
                "point": pa.DictionaryArray.from_arrays(point, list(rows.keys)),
                "realization": np.repeat(rows.realization.astype(np.int32), shifts),
                "shift": np.tile(np.arange(shifts, dtype=np.int16), count),
                **{metric: figures.ravel() for metric, figures in rows.metrics.items()},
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

    def load(
        self, points: Iterable[Point], metric: str = "nmse", *, set_aside_damaged: bool = False
    ) -> Samples:
        """Return what is stored of NMSE and of `metric`. Damaged files count as missing."""
        samples: Samples = {"nmse": {}, metric: {}}
        groups = set()
        for point in points:
            groups.add(point.group)
            for wanted in samples.values():
                if point.realizations > len(wanted.get(point.key, ())):
                    wanted[point.key] = np.full((point.realizations, point.settings["k"]), np.nan)
        for group in groups:
            for path in sorted((self.folder / group).glob("[!.]*.parquet")):
                if rows := _read(path, set_aside_damaged):
                    rows.copy_into(samples)
        return samples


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
        metrics={
            m: table[m].to_numpy().reshape(-1, shifts) for m in METRICS if m in table.column_names
        },
    )
