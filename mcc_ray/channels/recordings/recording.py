"""An opened channel file, as realizations of mean power 1."""

import hashlib
import math
from collections.abc import Sequence

import numpy as np

from mcc_ray.arrays import Index, reading
from mcc_ray.channels.recordings.axes import AXES, locate_axes
from mcc_ray.channels.recordings.description import ChannelFile
from mcc_ray.channels.recordings.finding import open_array
from mcc_ray.channels.recordings.limits import Limits, delay_span, doppler_span
from mcc_ray.channels.sampling import Sampling
from mcc_ray.checks import real_number
from mcc_ray.errors import InputError

# Raise it whenever the same file and options would give other samples, limits or training sets.
_IDENTITY_VERSION = 1
_MOST_TRAINING = 256


class Recording:
    """A checked channel file; `ChannelFile.open` makes it. It needs no closing.

    realizations, antennas, slots, tones: its sizes, after picking and cutting.
    mean_power: the mean of |h|^2 as stored, which `read` divides out.
    identity: a hash of the array and of every option, but not of the path.
    """

    def __init__(self, source: ChannelFile) -> None:
        self.source = source
        path = self._path = source.file.absolute()
        self._stamp = self._current_stamp()
        stored = self._stored = open_array(path, source.variable)
        if not stored.is_complex:
            kind = "real-valued" if stored.dtype.kind in "biuf" else "not numeric"
            raise InputError(
                f"{path}: its array {stored.shape} is {kind} ({stored.dtype}). A channel must be "
                "complex: save real + 1j * imag."
            )
        if 0 in stored.shape:
            raise InputError(f"{path}: its array {stored.shape} is empty.")
        pick = dict(source.pick)
        named = locate_axes(path, stored.shape, source.axes, pick, matlab=stored.matlab)
        self._box = [slice(0, length, 1) for length in stored.shape]
        for name in pick.keys() & named.keys():
            self._box[named.pop(name)] = slice(pick[name], pick[name] + 1, 1)
        self._positions = [named.get(name) for name in AXES]
        sizes = [1 if axis is None else stored.shape[axis] for axis in self._positions]
        recordings, self.antennas, recorded, self.tones = sizes

        self.slots = source.slots_per_realization or recorded
        if self.slots > recorded:
            raise InputError(
                f"{path}: slots_per_realization: {self.slots} is more than its {recorded} slots."
            )
        self._pieces, self._skipped = divmod(recorded, self.slots)
        self.realizations = recordings * self._pieces
        if (source.training_realizations or 0) >= self.realizations:
            raise InputError(
                f"{path}: training_realizations: {source.training_realizations} would leave none "
                f"of its {self.realizations} realizations to evaluate."
            )
        self.mean_power, self.identity = self._scan(math.prod(sizes))
        self._spans: dict[str, tuple[float, float]] = {}

    @property
    def training(self) -> range:
        """The realizations at the end of the file from which a covariance is learned."""
        if self.realizations < 2:
            raise InputError(
                f"{self._path}: its one realization cannot be both evaluated and the training set "
                "of lmmse. Cut it into several with `slots_per_realization`."
            )
        usual = min(math.ceil(self.realizations / 4), _MOST_TRAINING)
        count = self.source.training_realizations or usual
        return range(self.realizations - count, self.realizations)

    def check(self, sampling: Sampling) -> None:
        """Raise an InputError unless the file can be sampled so."""
        for field in ("tones", "antennas"):
            if getattr(sampling, field) > getattr(self, field):
                raise InputError(
                    f"{field}: {getattr(sampling, field)} is more than the "
                    f"{getattr(self, field)} of {self._path}. Are its `axes` in the right order?"
                )
        stride = self._stride(sampling)
        if (needed := (sampling.slots - 1) * stride + 1) > self.slots:
            raise InputError(
                f"window: {sampling.slots} slots at interval_ms = {sampling.interval_ms:g} span "
                f"{needed} samples, but a realization of {self._path} has {self.slots}. The "
                f"longest window at that interval is {(self.slots - 1) // stride + 1}."
            )

    def read(self, realizations: Sequence[int], sampling: Sampling) -> np.ndarray:
        """Return (realization, antenna, slot, tone) complex64, scaled by the file's mean power.

        These are the first antennas, the first tones, and the last slots thinned to the interval.
        """
        self.check(sampling)
        numbers = np.asarray(realizations, dtype=np.int64)
        if ((numbers < 0) | (numbers >= self.realizations)).any():
            raise InputError(
                f"realizations: {self._path} has only {self.realizations}, numbered from 0."
            )
        slots = self._last_slots(sampling.slots, self._stride(sampling))
        channels = self._gather(numbers, range(sampling.antennas), slots, range(sampling.tones))
        silent = ~channels[:, :, -1].any(axis=(1, 2))
        if silent.any():
            raise self._silent(numbers[silent][0])
        return channels

    def limits(self, tone_spacing_khz: float) -> Limits:
        """Return the delay and Doppler limits: those given, and the others from the data."""
        period_ns = 1e6 / real_number("tone_spacing_khz", tone_spacing_khz, above=0)
        source = self.source
        low, high, doppler = source.min_delay_ns, source.max_delay_ns, source.max_doppler_hz
        if low is None or high is None:
            first, last = (round(share * period_ns, 3) for share in self._delay_span())
            if low is None:
                low = first if high is None else min(first, 0.0, high)
            if high is None:
                high = max(last, low)
        if doppler is None:
            doppler = round(self._doppler_span() * 1e3 / source.sample_interval_ms, 6)
        found = {"min_delay_ns": low, "max_delay_ns": high, "max_doppler_hz": doppler}
        estimated = [f"{f} = {v:.4g}" for f, v in found.items() if getattr(source, f) is None]
        notes = [f"Estimated from {self._path.name}: {', '.join(estimated)}."] if estimated else []
        if source.max_doppler_hz is None and doppler * source.sample_interval_ms > 450:
            notes.append(
                f"The Doppler spectrum of {self._path.name} fills all that its sampling can show, "
                "so the true limit may be higher. Are its `axes` in the right order?"
            )
        return Limits(**found, notes=tuple(notes))

    def _delay_span(self) -> tuple[float, float]:
        if "delay" not in self._spans:
            slots = _spread(self.slots, 4)
            bands = self._gather(*self._survey(), slots, range(self.tones))
            self._spans["delay"] = delay_span(bands.reshape(-1, self.tones))
        return self._spans["delay"]

    def _doppler_span(self) -> float:
        """Return the largest Doppler shift in cycles a slot."""
        stride = 1
        while self.slots > 1 and "doppler" not in self._spans:
            slots = self._last_slots(min(256, (self.slots - 1) // stride + 1), stride)
            series = self._gather(*self._survey(), slots, _spread(self.tones, 16))
            cycles = doppler_span(series.swapaxes(2, 3).reshape(-1, len(slots)))
            # A finely sampled channel hardly moves in so few slots: look over a longer time.
            if cycles > 1 / 32 or slots.start < stride:
                self._spans["doppler"] = (0, cycles / stride)
            stride *= 4
        return self._spans.get("doppler", (0, 0.0))[1]

    def _survey(self) -> tuple[np.ndarray, range]:
        """Return the realizations and antennas from which limits are estimated."""
        return np.array(_spread(self.realizations, 64)), _spread(self.antennas, 4)

    def _stride(self, sampling: Sampling) -> int:
        ratio = min(sampling.interval_ms / self.source.sample_interval_ms, 1e15)
        # Loose enough for a symbol's length typed to four digits, such as 0.03571 for 1/28.
        if round(ratio) < 1 or abs(ratio - round(ratio)) > min(5e-4 * ratio, 0.2):
            raise InputError(
                f"interval_ms: {sampling.interval_ms:g} is no multiple of sample_interval_ms = "
                f"{self.source.sample_interval_ms:g} of {self._path}."
            )
        return round(ratio)

    def _last_slots(self, count: int, stride: int) -> range:
        return range(self.slots - 1 - (count - 1) * stride, self.slots, stride)

    def _gather(
        self, numbers: np.ndarray, antennas: range, slots: range, tones: range
    ) -> np.ndarray:
        """Return scaled entries, (realization, antenna, slot, tone), in as few reads as fit."""
        channels = np.empty((len(numbers), len(antennas), len(slots), len(tones)), np.complex64)
        most = max(1, 2**22 // math.prod(channels.shape[1:]))
        recordings, pieces = np.divmod(numbers, self._pieces)
        for piece in np.unique(pieces):
            start = self._skipped + int(piece) * self.slots
            shifted = range(start + slots.start, start + slots.stop, slots.step)
            places = np.flatnonzero(pieces == piece)
            for run in _runs(recordings[places].tolist(), most):
                index = list(self._box)
                for axis, part in zip(
                    self._positions, (run, antennas, shifted, tones), strict=True
                ):
                    if axis is not None:
                        index[axis] = slice(part.start, part[-1] + 1, part.step)
                values = self._in_order(self._fetch(tuple(index)))
                channels[places[: len(run)]] = values * self.mean_power**-0.5
                places = places[len(run) :]
        return channels

    def _fetch(self, index: Index) -> np.ndarray:
        if self._current_stamp() != self._stamp:
            raise InputError(f"{self._path}: changed while it was in use. Run again.")
        with reading(self._path):
            return self._stored.read(index)

    def _current_stamp(self) -> tuple[int, int]:
        with reading(self._path):
            status = self._path.stat()
        return status.st_size, status.st_mtime_ns

    def _in_order(self, values: np.ndarray) -> np.ndarray:
        """Turn a piece of the stored array into (recording, antenna, slot, tone)."""
        present = [axis for axis in self._positions if axis is not None]
        shape = [1 if axis is None else values.shape[axis] for axis in self._positions]
        return np.moveaxis(values, present, range(len(present))).reshape(shape)

    def _scan(self, entries: int) -> tuple[float, str]:
        """Read everything once, refuse what no sweep could use, and return power and identity."""
        # The options left out here only choose the entries, which are hashed themselves.
        settings = {
            name: value
            for name, value in sorted(vars(self.source).items())
            if value is not None and name not in ("file", "variable", "axes", "pick")
        }
        header = (_IDENTITY_VERSION, settings, self._stored.shape, self._stored.reverse)
        digest = hashlib.sha256(repr((header, self._positions)).encode())
        energy, imaginary = 0.0, False
        audible = np.zeros((self.realizations // self._pieces, self._pieces), dtype=bool)
        for index in self._stored.blocks(tuple(self._box)):
            values = self._fetch(index)
            flat = np.ascontiguousarray(values.T if self._stored.reverse else values).ravel()
            digest.update(flat.view(np.uint8).data)
            energy += float(np.vdot(flat, flat).real)
            if not math.isfinite(energy):
                where = np.unravel_index(np.argmin(np.abs(values) < 1e140), values.shape)
                place = [int(part.start + at) for part, at in zip(index, where, strict=True)]
                raise InputError(
                    f"{self._path}: holds NaN, infinity or a number too large at {place}, counted "
                    "from 0."
                )
            imaginary = imaginary or bool(flat.imag.any())
            first, _, start, _ = (0 if a is None else index[a].start for a in self._positions)
            values = self._in_order(values)
            ends = np.arange(values.shape[2]) + (start + 1 - self._skipped)
            latest = (ends > 0) & (ends % self.slots == 0)
            heard = values[:, :, latest].any(axis=(1, 3))
            audible[first : first + len(values), ends[latest] // self.slots - 1] |= heard
        if energy / entries == 0:
            raise InputError(f"{self._path}: holds only zeros.")
        if not imaginary:
            raise InputError(f"{self._path}: is real-valued: every imaginary part is zero.")
        if not audible.all():
            raise self._silent(int(np.argmin(audible)))
        return energy / entries, digest.hexdigest()

    def _silent(self, realization: int) -> InputError:
        return InputError(
            f"{self._path}: the latest slot of realization {realization}, counted from 0, holds "
            "only zeros, so its NMSE is undefined."
        )


def _spread(length: int, most: int) -> range:
    """Return at most `most` evenly spaced positions that end at the last."""
    step = math.ceil(length / most)
    return range((length - 1) % step, length, step)


def _runs(numbers: list[int], most: int) -> list[range]:
    """Cut a list into rising, evenly spaced runs of at most `most` numbers."""
    runs: list[range] = []
    for number in numbers:
        if runs and len(last := runs[-1]) < most:
            step = number - last[-1]
            if step > 0 and (len(last) == 1 or step == last.step):
                runs[-1] = range(last.start, number + 1, step)
                continue
        runs.append(range(number, number + 1))
    return runs
