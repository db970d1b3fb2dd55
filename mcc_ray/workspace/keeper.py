"""The samples of a running sweep, in memory and on their way to the store."""

import logging
import math
import shutil
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mcc_ray.common.errors import MccRayError
from mcc_ray.common.files import sync_folders
from mcc_ray.simulation.samples import Rows, Samples, point_columns
from mcc_ray.sweep.planning.plan import Plan
from mcc_ray.sweep.planning.point import Point
from mcc_ray.workspace.compaction import Unused, compact, merged
from mcc_ray.workspace.record import Record, Status, all_records, read_record, version_id
from mcc_ray.workspace.store import Store, label_of, split_label

log = logging.getLogger(__name__)

_WRITE_EVERY_S = 2.0


def recomputation_folder(workspace: Path, sweep_id: str) -> Path:
    """Return where a sweep's new samples wait until all of them are there."""
    return workspace / "recomputing" / sweep_id[:8]


def discard(folder: Path) -> None:
    """Remove a folder, if it is there, so that nobody finds a part of it under its name."""
    if folder.exists():
        hidden = folder.with_name(f".{folder.name}")
        shutil.rmtree(hidden, ignore_errors=True)
        shutil.rmtree(folder.rename(hidden))


def begin_recomputation(plan: Plan) -> None:
    """Make the sweep's next run compute every sample afresh. It needs the sweep's lock."""
    aside = recomputation_folder(plan.workspace, version_id(plan))
    aside.mkdir(parents=True, exist_ok=True)
    discard(Store(aside).folder)


class Keeper:
    """Reads what is stored of a plan's points, and stores what comes in, many blocks to a file.

    A recomputation has a store of its own until it is complete. Its samples then enter the
    workspace as a new edition, so no reader sees a mixture, and other sweeps keep their editions.

    Args:
        plan: The sweep. The `edition` of its points is kept up to date.
        recompute: Whether to ignore what is stored, for a caller that only counts. A real one
            starts with `begin_recomputation`, and is resumed until it is complete.
        repair: Whether the workspace may be changed. It needs the sweep's lock.

    Attributes:
        samples: What is known so far, for every point that `load` has seen.
        is_recomputing: Whether the samples will replace stored ones.
    """

    def __init__(self, plan: Plan, *, recompute: bool, repair: bool) -> None:
        self.samples: Samples = {column: {} for column in plan.columns}
        self._plan = plan
        self._aside = recomputation_folder(plan.workspace, version_id(plan))
        self.is_recomputing = recompute or self._aside.exists()
        if self.is_recomputing and repair:
            log.info("Recomputing %s, to replace what is stored.", plan.sweep.name)
        self._ignores_store = recompute
        self._store = Store(self._aside if self.is_recomputing else plan.workspace, repair=repair)
        self._editions: dict[str, str] = {}
        self._unwritten: defaultdict[str, list[Rows]] = defaultdict(list)
        self._written_at_s = -math.inf

    def load(self) -> None:
        """Read what is stored of the points that have a key, unless it has been read."""
        plan = self._plan
        keyed = [point for point in plan.points if point.key]
        unseen = [
            replace(point, realizations=plan.most_realizations(point))
            for point in keyed
            if point.key not in self._editions
        ]
        if self._ignores_store:  # No sample has this edition.
            found = self._store.load(
                [replace(p, edition="none") for p in unseen], plan.sweep.metric
            )
            editions = {point.key: "" for point in unseen}
        else:
            found, editions = self._store.load_newest(unseen, plan.sweep.metric)
        self._editions |= editions
        for column, by_key in found.items():
            self.samples.setdefault(column, {}).update(by_key)
        for point in keyed:
            point.edition = "unfinished" if self.is_recomputing else self._editions[point.key]

    def add(self, group: str, rows: Rows) -> None:
        """Take a block's rows. They are written by the next `flush`."""
        for key, places in rows.by_key():
            rows.copy_into(self.samples, key, places)
        labels = [label_of(key, self._editions[key]) for key in rows.keys]
        self._unwritten[group].append(replace(rows, keys=labels))

    def flush(self, *, only_if_due: bool = False) -> None:
        """Write the rows that have come in, as one file for each group."""
        if only_if_due and time.monotonic() < self._written_at_s + _WRITE_EVERY_S:
            return
        for group in list(self._unwritten):
            self._store.write(group, merged(self._unwritten[group]))
            del self._unwritten[group]
            self._written_at_s = time.monotonic()

    def save(self, record: Record, status: Status) -> None:
        """Save the sweep's record. "finished" also completes and tidies its part of the store."""
        if status == "finished":
            self._finish(record)
            return
        earlier = read_record(record.folder) if self.is_recomputing else None
        if earlier and earlier.status == "finished":
            record.status = status  # On disk, the old results stand until the new are complete.
        else:
            record.save(status)

    def _finish(self, record: Record) -> None:
        self.flush()
        workspace = self._plan.workspace
        store = Store(workspace, repair=True) if self.is_recomputing else self._store
        groups: defaultdict[str, list[Point]] = defaultdict(list)
        for point in self._plan.points:
            groups[point.group].append(point)
        with store.locked():
            if self.is_recomputing:
                self._publish(store, list(groups))
            for group, points in groups.items():
                if self.is_recomputing or store.has_lost_files(group):
                    self._restore(store, group, points)
            # A power cut must not keep a removal below, and lose what takes its place.
            sync_folders(*(store.folder / group for group in groups), store.folder)
            record.save("finished")
            sync_folders(record.folder, record.folder.parent)
        if self.is_recomputing:
            discard(self._aside)
        revised = {point.group for point in self._plan.points if point.edition}
        try:
            if revised:
                with store.locked():
                    Unused.find(store, revised, all_records(workspace)).remove(store)
            for group in groups:
                if len(store.files(group)) > 1:
                    with store.locked():
                        compact(store, group)
        except (MccRayError, OSError) as error:
            log.warning("All results are stored, but they could not be tidied. %s", error)

    def _publish(self, store: Store, groups: Sequence[str]) -> None:
        """Copy the recomputed samples into the workspace's store, as its newest edition."""
        labels = (label for g in groups for _, rows in store.read_group(g) for label in rows.keys)
        newest = max((split_label(label)[1] for label in labels), default="")
        # The clock keeps editions apart between workspaces, but it may be behind.
        edition = f"{max(time.time_ns(), int(newest or '0', 16) + 1):016x}"
        for group in groups:
            compact(self._store, group)
            for _, rows in self._store.read_group(group):
                store.write(group, replace(rows, keys=[label_of(k, edition) for k in rows.keys]))
        for point in self._plan.points:
            point.edition = edition

    def _restore(self, store: Store, group: str, points: Sequence[Point]) -> None:
        """Write again what a deletion has removed before it could know of this sweep."""
        stored, parts = store.load(points, self._plan.sweep.metric), []
        for point in points:
            needed = self._plan.columns_of(point)
            firsts = [stored[column][point.key][: point.realizations, 0] for column in needed]
            lost = np.flatnonzero(np.isnan(firsts).any(axis=0))
            if len(lost):
                known = point_columns(self.samples, point.key, point.realizations)
                figures = {column: values[lost] for column, values in known.items()}
                label = label_of(point.key, point.edition)
                parts.append(Rows([label], np.zeros_like(lost), lost, figures))
        if parts:
            store.write(group, merged(parts))
