"""The array of one file, seen as (recording, antenna, slot, tone)."""

import hashlib
import math
import weakref
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from mcc_ray.arrays import Index, Stored, reading
from mcc_ray.arrays.folding import Fold, folded, read_folded
from mcc_ray.arrays.hdf5 import open_for_writing
from mcc_ray.common.errors import InputError
from mcc_ray.recordings.axis_names import AXES, PORT_AXES, locate_axes
from mcc_ray.recordings.description import Description
from mcc_ray.recordings.finding import open_array
from mcc_ray.recordings.survey import even_runs, spread
from mcc_ray.recordings.tones import Band, ToneOrder, path_delays

# Raise it whenever the same file and options would give other samples, limits or training sets.
_IDENTITY_VERSION = 1
_BATCH_ENTRIES = 2**19

SlotReader = Callable[[range], np.ndarray]
"""Returns some slots of one recording, (antenna, slot, tone)."""


class Layout:
    """One checked file. A *recording* is one user's unbroken series of slots in it.

    Attributes:
        recordings, antennas, slots, tones: Its sizes, after picking.
        users: So many consecutive recordings are the users of one drop.
        ports: The lengths of its axes (polarization, column, row), if it has any of them.
        picked: The lengths of the axes from which `pick` leaves entries out, by name.
        stored_mean, stored_power: The means of the entries that are not skipped, and of |entry|^2.
        order: How the file's tones are arranged, or None if they are used as they are.
        digest: A hash of the entries and of every option, but not of the path.
        energy: The sum of |h|^2.
        slot_energies: The same for each slot, (recording, slot).
    """

    def __init__(self, path: Path, source: Description, band: Band, recent: deque[Stored]) -> None:
        """Check the file. Only the arrays in `recent` stay loaded, however many files there are."""
        self.path, self._source, self._band, self._recent = path, source, band, recent
        self._open = partial(open_array, path, source.variable, iq="iq" in source.used_axes)
        self._loaded: Callable[[], Stored | None] = lambda: None
        stored = self._stored()
        files = [path, *stored.linked]
        is_held = not open_for_writing().isdisjoint(one.resolve() for one in files)
        self._watched = [] if is_held else files
        self._stamps = self._current_stamps()
        _check_entries(path, stored, "iq" in source.used_axes)
        pick = dict(source.pick)
        named = locate_axes(path, stored.shape, source.axes, pick, matlab=stored.matlab)
        self._box = [slice(0, length, 1) for length in stored.shape]
        self.picked = {name: stored.shape[named[name]] for name in pick if name in named}
        for name in self.picked:
            self._box[named[name]] = slice(pick[name], pick[name] + 1, 1)
        _check_cells(path, stored, named, self._box)
        used = {name: axis for name, axis in named.items() if name not in pick}
        self._iq = used.get("iq")
        if "iq" in source.used_axes:
            if self._iq is None or stored.shape[self._iq] != 2:
                raise InputError(f"{path}: axes: 'iq' must have the length 2 in {stored.shape}.")
            self._box[self._iq] = slice(0, 1, 1)
        self._folds, self._reading = _folds(used, stored.shape, source.frequency_axis)
        self.recordings, self.antennas, self.slots, self._places = (f.size for f in self._folds)
        lengths = {name: stored.shape[axis] for name, axis in used.items()}
        self.users = lengths.get("user", 1)
        ports = tuple(lengths.get(name, 1) for name in PORT_AXES)
        self.ports = ports if max(ports) > 1 else None

        self.order: ToneOrder | None = None
        self._delays_s: np.ndarray | None = None
        self._unrepeated: np.ndarray | None = None
        if source.delays:
            antennas = {named.get("antenna"), *self._folds[1].axes}
            delays_s = path_delays(path, source.delays, stored.shape, named, antennas)
            self._delays_s = self._folded_delays(delays_s)
        elif source.tap_spacing_ns:
            if (wrapped := source.wrapped_taps) > self._places:
                raise InputError(f"{path}: wrapped_taps: {wrapped} is more than its taps.")
            taps = np.roll(np.arange(self._places) - wrapped, -wrapped)
            self._delays_s = taps[None, None, None] * (source.tap_spacing_ns * 1e-9)
        elif source.skip_tones or source.tone_places or source.tone_order == "fft":
            self.order = ToneOrder(source, self._places, path)
        self.tones = band.tones if source.needs_band else self._places
        self.slot_energies = np.zeros((self.recordings, self.slots))
        self._scan(stored)
        if self.order:
            self.tones = self.order.tones
            self.order.learn(self.sample(16, 2, 32))
        if source.drop_repeats:
            self._drop_repeats()
        if self.order or source.needs_band or source.drop_repeats:
            self.slot_energies = np.zeros((self.recordings, self.slots))
            for recording, read in self.each_recording():
                for slots in self.stretches():
                    self.slot_energies[recording, slots] = _power(read(slots)).sum(axis=(0, 2))
            self.energy = float(self.slot_energies.sum())

    def read(
        self, recordings: range, antennas: range, slots: range, tones: range | None = None
    ) -> np.ndarray:
        """Return (recording, antenna, slot, tone) complex128, by default with all tones."""
        tones = tones or range(self.tones)
        if self._unrepeated is None:
            return self._read(recordings, antennas, slots, tones)
        found = []
        for one in recordings:
            runs = even_runs(self._unrepeated[one, slots].tolist(), len(slots))
            parts = [self._read(range(one, one + 1), antennas, run, tones) for run in runs]
            found.append(np.concatenate(parts, axis=2))
        return np.concatenate(found)

    def sample(self, *most: int) -> np.ndarray:
        """Return (snapshot, place) as stored, of at most so many recordings, antennas and slots."""
        some = map(spread, (self.recordings, self.antennas, self.slots), most, (self.users, 1, 1))
        return self._entries(*some, range(self._places)).reshape(-1, self._places)

    def _read(self, recordings: range, antennas: range, slots: range, tones: range) -> np.ndarray:
        if not self.order and self._delays_s is None:
            return self._entries(recordings, antennas, slots, tones)
        most = max(1, _BATCH_ENTRIES // (len(antennas) * self._width(len(slots))))
        parts = []
        for some in (recordings[at : at + most] for at in range(0, len(recordings), most)):
            values = self._entries(some, antennas, slots, range(self._places))
            if self.order:
                values = self.order.arranged(values)
            elif (delays_s := self._delays_s) is not None:
                for axis, part in enumerate((some, antennas, slots)):
                    delays_s = delays_s.take(part, axis) if delays_s.shape[axis] > 1 else delays_s
                if self._source.delays:  # A negative delay marks a path that is not used.
                    values = values * (delays_s >= 0)
                values = self._band.responses(values, delays_s)
            parts.append(values[..., tones])
        return np.concatenate(parts)

    def each_recording(self) -> Iterator[tuple[int, SlotReader]]:
        """Yield each recording's number and a reader. Short recordings are fetched together."""
        antennas = range(self.antennas)
        most = _BATCH_ENTRIES // (self.antennas * self._width(self.slots))
        for first in range(0, self.recordings, max(1, most)):
            some = range(self.recordings)[first : first + max(1, most)]
            if not most:
                yield first, lambda slots, one=some: self.read(one, antennas, slots)[0]  # type: ignore[misc]
                continue
            for number, held in zip(
                some, self.read(some, antennas, range(self.slots)), strict=True
            ):
                yield number, partial(held.take, axis=1)

    def stretches(self) -> Iterator[range]:
        """Cut a recording's slots into ranges that are small enough to read at once."""
        most = max(1, _BATCH_ENTRIES // (self.antennas * max(self.tones, self._places)))
        return (range(self.slots)[at : at + most] for at in range(0, self.slots, most))

    def _drop_repeats(self) -> None:
        """Keep the slots that differ from the one before, and as many in each recording."""
        is_new = np.ones((self.recordings, self.slots), bool)
        for recording, read in self.each_recording():
            for slots in self.stretches():
                first = max(0, slots.start - 1)
                is_new[recording, first + 1 : slots.stop] = ~repeats(read(range(first, slots.stop)))
        self.slots = int(is_new.sum(axis=1).min())
        self._unrepeated = np.array([np.flatnonzero(row)[-self.slots :] for row in is_new])

    def _width(self, slots: int) -> int:
        """Return how many numbers it takes to compute so many slots of one antenna."""
        return max(slots, self._places if self._source.delays else 0) * max(
            self.tones, self._places
        )

    def _entries(self, *parts: range) -> np.ndarray:
        return read_folded(self._fetch, tuple(self._box), self._folds, parts)

    def _stored(self) -> Stored:
        if (stored := self._loaded()) is None:
            self._recent.append(stored := self._open())
            self._loaded = weakref.ref(stored)
        return stored

    def _fetch(self, index: Index) -> np.ndarray:
        if self._current_stamps() != self._stamps:
            raise InputError(f"{self.path}: changed while it was in use. Run again.")
        with reading(self.path):
            if self._iq is None:
                values = self._stored().read(index)
            else:
                both = (*index[: self._iq], slice(0, 2, 1), *index[self._iq + 1 :])
                values, second = np.split(self._stored().read(both), 2, axis=self._iq)
                values.imag = second.real
        if self._source.offset:
            values -= self._source.complex_offset
        return values

    def _current_stamps(self) -> list[tuple[int, int]]:
        stamps = []
        for path in self._watched:
            with reading(path):
                status = path.stat()
            stamps.append((status.st_size, status.st_mtime_ns))
        return stamps

    def _folded_delays(self, delays_s: np.ndarray) -> np.ndarray:
        """Fold delays that broadcast against the stored array, so that they still broadcast."""
        box = [b if n > 1 else slice(1) for b, n in zip(self._box, delays_s.shape, strict=True)]
        delays_s = delays_s[tuple(box)]
        shape = np.array(delays_s.shape)
        for fold in self._folds:
            if any(shape[axis] > 1 for axis in fold.axes):
                shape[list(fold.axes)] = fold.lengths
        return folded(np.broadcast_to(delays_s, shape), self._folds)

    def _scan(self, stored: Stored) -> None:
        """Read everything once in the order of storage, and refuse what no sweep could use."""
        header = (_IDENTITY_VERSION, self._source.changed_settings(), stored.shape, stored.reverse)
        digest = hashlib.sha256(repr((header, self._reading)).encode())
        if self._delays_s is not None:
            digest.update(repr(self._band).encode() + self._delays_s.tobytes())
            if self._delays_s.shape[2] > 1:
                digest.update(b"delays by slot")
        if self.order and self.order.step > 1:
            digest.update(f"step {self.order.step}".encode())
        skipped = np.isin(range(self._places), self._source.skip_tones)
        self.energy, total, imaginary = 0.0, 0j, False
        for index in stored.blocks(tuple(self._box)):
            values = self._fetch(index)
            recordings, _, slots, places = (fold.numbers(index) for fold in self._folds)
            if skipped.any():
                np.moveaxis(values, self._folds[3].axes, 0)[skipped[places]] = 0
            flat = np.ascontiguousarray(values.T if stored.reverse else values).ravel()
            digest.update(flat.view(np.uint8).data)
            self.energy += float(np.vdot(flat, flat).real)
            if not math.isfinite(self.energy):
                where = np.unravel_index(np.argmin(np.abs(values) < 1e140), values.shape)
                place = [int(part.start + at) for part, at in zip(index, where, strict=True)]
                raise InputError(
                    f"{self.path}: holds NaN, infinity or a number too large at {place}, counted "
                    "from 0. If that tone is junk, list it in `skip_tones`. If that slot was lost, "
                    "save it as zeros and set align = true. A user without a path needs zeros too."
                )
            imaginary = imaginary or bool(flat.imag.any())
            total += flat.sum()
            energies = folded(_power(values), self._folds).sum(axis=(1, 3))
            self.slot_energies[np.ix_(recordings, slots)] += energies
            del values, flat  # Or two blocks would be held while the next is read.
        entries = self.slot_energies.size * self.antennas * max(1, int((~skipped).sum()))
        self.stored_mean, self.stored_power = total / entries, self.energy / entries
        # Among files that are users, one may be a user without a path.
        if not (self.stored_power or self._source.files_are_users):
            raise InputError(f"{self.path}: holds only zeros.")
        if self.stored_power and not imaginary:
            raise InputError(f"{self.path}: is real-valued: every imaginary part is zero.")
        self.digest = digest.hexdigest()


def repeats(slots: np.ndarray) -> np.ndarray:
    """Tell which of (antenna, slot, tone), the first aside, copy the one before. Zeros do not."""
    # Tones that are computed from equal entries may differ by rounding.
    return _power(np.diff(slots, axis=1)).sum((0, 2)) < 1e-24 * _power(slots[:, 1:]).sum((0, 2))


def _folds(
    used: dict[str, int], shape: tuple[int, ...], frequency: str
) -> tuple[list[Fold], list[object]]:
    """Join the axes at these positions into (recording, antenna, slot, place).

    Returns:
        The folds, and what stands for them in the digest. The names of users and of a panel's axes
        appear there only if the file has them, which keeps old keys valid.
    """
    folds = []
    for names in (("realization", "user"), ("antenna", *PORT_AXES), ("slot",), (frequency,)):
        axes = tuple(used[name] for name in names if name in used)
        folds.append(Fold(axes, tuple(shape[axis] for axis in axes)))
    plain = [used.get(name) for name in ("realization", "antenna", "slot", frequency)]
    further = [(name, used[name]) for name in ("user", *PORT_AXES) if name in used]
    return folds, [*plain, *further]


def _power(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def _check_entries(path: Path, stored: Stored, iq: bool) -> None:
    said = f"{path}: its array {stored.shape}"
    if not stored.is_complex and stored.dtype.kind not in "biuf":
        raise InputError(f"{said} is not numeric ({stored.dtype}).")
    if stored.is_complex and iq:
        raise InputError(f"{said} is complex already, so no axis can be 'iq'.")
    if not (stored.is_complex or iq):
        raise InputError(
            f"{said} is real-valued ({stored.dtype}). A channel must be complex: save real + 1j * "
            'imag, or give the name "iq" to the axis that holds the two parts.'
        )
    if not stored.size:
        raise InputError(f"{said} is empty.")


def _check_cells(path: Path, stored: Stored, named: dict[str, int], box: list[slice]) -> None:
    for name, axis in named.items():
        if stored.least_shape and box[axis].stop > (least := stored.least_shape[axis]):
            remedy = "Save cells of one size."
            if name == "antenna" or name not in AXES:
                remedy += f" To use only the first entry, set pick = {{ {name} = 0 }}."
            raise InputError(
                f"{path}: its cells differ in size: the axis {name!r} has from {least} to "
                f"{stored.shape[axis]} entries. {remedy}"
            )
