"""Merging a group's small files, and removing the rows that no sweep uses.

Both need the store's lock. Both put a new file on the disk before they remove the ones that it
replaces, so being killed at any moment leaves at worst some rows twice.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mcc_ray.common.files import sync_folders
from mcc_ray.common.unfinished import remove_leftovers
from mcc_ray.simulation.samples import Rows, is_known
from mcc_ray.workspace.record import Record
from mcc_ray.workspace.store import Store, label_of, split_label

_LARGE_FILE_BYTES = 16 << 20


def merged(parts: Sequence[Rows]) -> Rows:
    """Return the rows of one group in order of key and realization, once each, with all columns."""
    keys = sorted({key for part in parts for key in part.keys})
    places = {key: place for place, key in enumerate(keys)}
    point = np.concatenate([np.array([places[key] for key in p.keys])[p.point] for p in parts])
    realization = np.concatenate([part.realization for part in parts])
    distinct, place = np.unique(point.astype(np.int64) << 32 | realization, return_inverse=True)
    widths = {name: figures.shape[1] for part in parts for name, figures in part.columns.items()}
    columns = {name: np.full((len(distinct), widths[name]), np.nan) for name in sorted(widths)}
    places_of = np.split(place, np.cumsum([len(part.point) for part in parts])[:-1])
    for part, rows in zip(parts, places_of, strict=True):
        for name, figures in part.columns.items():
            known = is_known(figures)
            columns[name][rows[known]] = figures[known]
    every = Rows(keys, distinct >> 32, distinct & 0xFFFFFFFF, columns)
    return _selected(every, np.arange(len(distinct)))


def compact(store: Store, group: str) -> None:
    """Merge the small files of a group into few, and clear away what killed writers have left."""
    batches: list[list[Path]] = [[]]
    batch_bytes = 0
    for path in store.files(group):
        size = _size(path)
        if size < _LARGE_FILE_BYTES:
            if batch_bytes > 2 * _LARGE_FILE_BYTES:  # Bounds the memory.
                batches.append([])
                batch_bytes = 0
            batches[-1].append(path)
            batch_bytes += size
    for batch in batches:
        read = {path: store.read(path) for path in batch} if len(batch) > 1 else {}
        sound = {path: rows for path, rows in read.items() if rows}
        if sound:
            _replace(store, group, list(sound), merged(list(sound.values())))
    remove_leftovers(store.folder / group)


@dataclass
class Unused:
    """The rows of some groups that none of a workspace's sweeps uses.

    Attributes:
        solves: How many samples they hold.
        disk_bytes: About how much room they take.
    """

    solves: int = 0
    disk_bytes: float = 0.0
    _kept: dict[Path, np.ndarray] = field(default_factory=dict)
    """For each file that has such rows, whether each of its rows stays."""

    @classmethod
    def find(cls, store: Store, groups: Iterable[str], records: Iterable[Record]) -> "Unused":
        """Return what can go from `groups` if `records` are all the sweeps that remain."""
        unused, needs = cls(), _Needs(records)
        for group in set(groups) - needs.whole_groups:
            files = [(path, _outline(rows)) for path, rows in store.read_group(group)]
            counts = needs.counts({label for _, (labels, *_) in files for label in labels})
            for path, (labels, point, realization, shifts) in files:
                kept = realization < np.array([counts[label] for label in labels])[point]
                if not kept.all():
                    unused._kept[path] = kept
                    unused.solves += int((~kept).sum()) * shifts
                    unused.disk_bytes += (1 - kept.mean()) * _size(path)
        return unused

    def remove(self, store: Store) -> None:
        """Remove these rows. The store must have been locked since before they were found."""
        # What needs the least room comes first, and makes room on a full disk for the rest.
        for path, kept in sorted(self._kept.items(), key=lambda f: f[1].mean() * _size(f[0])):
            if not kept.any():
                path.unlink(missing_ok=True)
                with suppress(OSError):
                    path.parent.rmdir()
            elif rows := store.read(path):
                _replace(store, path.parent.name, [path], _selected(rows, np.flatnonzero(kept)))


class _Needs:
    """How many realizations some sweeps need of each label."""

    def __init__(self, records: Iterable[Record]) -> None:
        self.whole_groups: set[str] = set()
        self._of_label: defaultdict[str, float] = defaultdict(float)
        self._of_key: defaultdict[str, float] = defaultdict(float)
        for record in records:
            for point in record.points:
                if not point.key:  # Its pattern was still being solved, so any row may be its own.
                    self.whole_groups.add(point.group)
                count = point.realizations if record.status == "finished" else math.inf
                label = label_of(point.key, point.edition)
                self._of_label[label] = max(self._of_label[label], count)
                self._of_key[point.key] = max(self._of_key[point.key], count)

    def counts(self, labels: set[str]) -> Mapping[str, float]:
        """Return the count for each of a group's labels."""
        counts = {label: self._of_label[label] for label in labels}
        # The newest edition stays too. Otherwise a later run would go back to replaced samples.
        for key, label in {split_label(label)[0]: label for label in sorted(labels)}.items():
            counts[label] = self._of_key[key]
        return counts


def _outline(rows: Rows) -> tuple[Sequence[str], np.ndarray, np.ndarray, int]:
    return rows.keys, rows.point.copy(), rows.realization.copy(), rows.columns["nmse"].shape[1]


def _selected(rows: Rows, places: np.ndarray) -> Rows:
    used, point = np.unique(rows.point[places], return_inverse=True)
    columns = {name: figures[places] for name, figures in rows.columns.items()}
    return Rows([rows.keys[index] for index in used], point, rows.realization[places], columns)


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0


def _replace(store: Store, group: str, old: Sequence[Path], rows: Rows) -> None:
    new = store.write(group, rows)
    sync_folders(new.parent)  # A power cut must not keep the removals and lose the new name.
    for path in old:
        if path != new:
            path.unlink(missing_ok=True)
