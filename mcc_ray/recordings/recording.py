"""An opened channel file, as realizations of mean power 1."""

import copy
import hashlib
import math
from collections import deque
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mcc_ray.arrays import Stored
from mcc_ray.channels.covariance import Examples
from mcc_ray.channels.limits import Limits
from mcc_ray.channels.sampling import Sampling
from mcc_ray.common.checks import real_number
from mcc_ray.common.errors import InputError
from mcc_ray.recordings import pieces
from mcc_ray.recordings.description import Description
from mcc_ray.recordings.diagnosis.findings import Findings, diagnose
from mcc_ray.recordings.finding import matching_files
from mcc_ray.recordings.layout import Layout
from mcc_ray.recordings.survey import (
    Survey,
    centring_shift,
    delay_span,
    even_runs,
    largest_shift,
    last_slots,
)
from mcc_ray.recordings.tones import Band

_MOST_TRAINING = 256


class Recording(Examples):
    """A checked channel file; `ChannelFile.open` makes it. It needs no closing.

    Args:
        source: The `ChannelFile`.
        band: The tones to compute from taps or paths; by default 408, 240 kHz apart.

    Attributes:
        source: The `ChannelFile`.
        realizations: The number of realizations, after picking and cutting.
        antennas: The number of antennas.
        slots: The number of slots in a realization.
        tones: The number of tones, without those cut at the edges.
        tone_step: How many of the file's tone spacings lie between them: 2 for a comb of 2.
        series: How many consecutive realizations each unbroken recording gives, in their order.
            Realizations of one series are not independent.
        mean_power: The mean of |h|^2 as stored, without empty recordings. `read` divides it out.
        identity: A hash of the arrays and of every option, but not of the paths.
    """

    def __init__(self, source: Description, band: Band | None = None) -> None:
        self.source, self._band = source, band or Band(408, 240)
        paths = [path.absolute() for path in matching_files(source.patterns)]
        self._name = str(paths[0]) if len(paths) == 1 else source.name
        recent: deque[Stored] = deque(maxlen=2)
        self._files: list[pieces.Slots] = []
        for path in paths:
            layout = Layout(path, source, self._band, recent)
            first = self._files[0].layout if self._files else layout
            if (layout.antennas, layout.tones) != (first.antennas, first.tones):
                raise InputError(
                    f"{path}: has {layout.antennas} antennas and {layout.tones} tones, but "
                    f"{first.path.name} has {first.antennas} and {first.tones}. The files of one "
                    "channel must have one layout."
                )
            self._files.append((pieces.AlignedSlots if source.align else pieces.Slots)(layout))
        self.antennas, self.tones = first.antennas, first.tones
        self.tone_step = first.order.step if first.order else 1
        cut = self._pieces = pieces.cut(self._files, source)
        self.slots, self.realizations, self.series = cut.slots, len(cut.start), cut.series
        if (source.training_realizations or 0) >= self.realizations:
            raise InputError(
                f"{self._name}: training_realizations: {source.training_realizations} would leave "
                f"none of its {self.realizations} realizations to evaluate."
            )
        self._aligned = [file for file in self._files if isinstance(file, pieces.AlignedSlots)]
        self._shift, self._thinning = 0.0, 1
        if self._aligned:
            self._anchors = pieces.anchors(self._aligned, cut)
            self._shift = centring_shift(self.survey.dopplers)
            del self.survey  # It was fitted without that shift.
        entries = sum(file.heard_slots for file in self._files) * self.antennas * self.tones
        self.mean_power = sum(file.layout.energy for file in self._files) / entries
        parts = [file.layout.digest for file in self._files]
        if cut.moved:
            parts.append(f"cut {pieces.VERSION}, shifted {self._shift:.9g}")
        self.identity = hashlib.sha256(repr(parts).encode()).hexdigest() if parts[1:] else parts[0]

    @cached_property
    def survey(self) -> Survey:
        """The delay profile and the Doppler spectrum, which are fitted when first asked for."""
        return Survey(self._gather, (self.realizations, self.antennas, self.slots, self.tones))

    @cached_property
    def findings(self) -> Findings:
        """What the data show about the radio and the layout, with notes and hazards."""
        return diagnose(self._files, self._pieces, self.source, self._band)

    @property
    def training(self) -> range:
        """The realizations at the end of the file from which a covariance is learned."""
        if self.realizations < 2:
            raise InputError(
                f"{self._name}: its one realization cannot be both evaluated and the training set "
                "of lmmse. Cut it into several with `slots_per_realization`."
            )
        usual = min(math.ceil(self.realizations / 4), _MOST_TRAINING)
        count = self.source.training_realizations or usual
        return range(self.realizations - count, self.realizations)

    def _thinned(self, step: int) -> "Recording":
        """Return a copy that reads every so many tones, as a comb does."""
        thinned = copy.copy(self)
        thinned._thinning, thinned.tones = step, -(-self.tones // step)
        if step > 1:
            thinned.identity += f" thinned by {step}"
        return thinned

    def check(self, sampling: Sampling) -> None:
        """Make sure that the file can be sampled so.

        Args:
            sampling: The tones, antennas and window that are wanted. A realization ends at time 0,
                so a negative `ahead_ms` moves the window back.

        Raises:
            InputError: The file has too few of them, or its slots do not fall on those times.
        """
        for field in ("tones", "antennas"):
            if getattr(sampling, field) > getattr(self, field):
                raise InputError(
                    f"{field}: {getattr(sampling, field)} is more than the "
                    f"{getattr(self, field)} of {self._name}. Are its `axes` in the right order?"
                )
        self._check_spacing(sampling.tone_spacing_khz)
        step_ms = self.source.sample_interval_ms
        if not (stride := _stride(sampling.interval_ms, step_ms)):
            raise InputError(
                f"interval_ms: {sampling.interval_ms:g} is no multiple of sample_interval_ms = "
                f"{step_ms:g} of {self._name}.{self._other_unit(sampling)}"
            )
        if (needed := (sampling.slots - 1) * stride + 1) > self.slots:
            raise InputError(
                f"window: {sampling.slots} slots at interval_ms = {sampling.interval_ms:g} span "
                f"{needed} samples, but a realization of {self._name} has {self.slots}. The "
                f"longest window at that interval is {(self.slots - 1) // stride + 1}."
                + self._other_unit(sampling)
            )
        room_ms, back = (self.slots - needed) * step_ms, _stride(-sampling.ahead_ms, step_ms)
        if sampling.ahead_ms and not 0 < back <= self.slots - needed:
            raise InputError(
                f"ahead_ms: {self._name} cannot give the channel {abs(sampling.ahead_ms):g} ms "
                f"after the window. That must be a multiple of its sample_interval_ms = "
                f"{step_ms:g}, and this window leaves room for {room_ms:g} ms."
            )

    def read(self, realizations: Sequence[int], sampling: Sampling) -> np.ndarray:
        """Return the first antennas, the first tones, and the last slots thinned to the interval.

        Args:
            realizations: Their numbers, from 0, in any order.
            sampling: The tones, antennas and window that are wanted.

        Returns:
            (realization, antenna, slot, tone) complex64, scaled by the file's mean power. In an
            aligned file, each realization has the mean power 1.

        Raises:
            InputError: The file cannot be sampled so, lacks a realization, or has changed.
        """
        self.check(sampling)
        numbers = np.asarray(realizations, dtype=np.int64)
        if ((numbers < 0) | (numbers >= self.realizations)).any():
            raise InputError(
                f"realizations: {self._name} has only {self.realizations}, numbered from 0."
            )
        step_ms = self.source.sample_interval_ms
        back = _stride(-sampling.ahead_ms, step_ms)
        slots = last_slots(
            self.slots - back, sampling.slots, _stride(sampling.interval_ms, step_ms)
        )
        tones = range(0, sampling.tones * self._thinning, self._thinning)
        where = range(sampling.antennas), slots, tones
        channels = self._gather(numbers, *where, is_causal=back > 0)
        silent = ~channels[:, :, -1].any(axis=(1, 2))
        if silent.any() and not back:
            raise InputError(
                f"{self._name}: the latest slot of realization {numbers[silent][0]}, counted from "
                "0, holds only zeros on the tones and antennas in use, so its NMSE is undefined."
            )
        return channels

    def limits(self, tone_spacing_khz: float) -> Limits:
        """Return the delay and Doppler limits: those given, and the others from the data.

        Args:
            tone_spacing_khz: The distance between the tones that are read. It scales the delays.

        Raises:
            InputError: The spacing is no positive number.
        """
        period_ns = 1e6 / real_number("tone_spacing_khz", tone_spacing_khz, above=0)
        self._check_spacing(tone_spacing_khz)
        source = self.source
        low, high, doppler = source.min_delay_ns, source.max_delay_ns, source.max_doppler_hz
        if low is None or high is None:
            first, last = (round(share * period_ns, 3) for share in delay_span(self.survey.delays))
            if low is None:
                low = first if high is None else min(first, 0.0, high)
            if high is None:
                high = max(last, low)
        if doppler is None:
            doppler = round(
                largest_shift(self.survey.dopplers) * 1e3 / source.sample_interval_ms, 6
            )
        found = {"min_delay_ns": low, "max_delay_ns": high, "max_doppler_hz": doppler}
        estimated = [f"{f} = {v:.4g}" for f, v in found.items() if getattr(source, f) is None]
        notes = [f"Estimated from {source.name}: {', '.join(estimated)}."] if estimated else []
        is_full = source.max_doppler_hz is None and doppler * source.sample_interval_ms > 450
        if is_full and not self.findings.warnings:
            notes.append(
                f"The Doppler spectrum of {source.name} fills all that its sampling can show, so "
                "the true limit may be higher."
            )
        return Limits(**found, notes=tuple(notes))

    def _check_spacing(self, tone_spacing_khz: float) -> None:
        if self.source.needs_band and tone_spacing_khz != self._band.tone_spacing_khz:
            raise InputError(
                f"tone_spacing_khz: {self._name} was opened for {self._band.tone_spacing_khz:g} "
                f"kHz. Open it with tone_spacing_khz={tone_spacing_khz:g}."
            )

    def _other_unit(self, sampling: Sampling) -> str:
        """Return a hint if the window would fit, were the sample interval in another unit."""
        given = self.source.sample_interval_ms
        for unit, meant, is_plausible in (
            ("a time in seconds", given * 1e3, given <= 0.1),
            ("a rate in Hz", 1e3 / given, given >= 100),
        ):
            stride = _stride(sampling.interval_ms, meant)
            if is_plausible and stride and (sampling.slots - 1) * stride < self.slots:
                return f" If sample_interval_ms = {given:g} is {unit}: did you mean {meant:.6g}?"
        return ""

    def _gather(
        self,
        numbers: np.ndarray,
        antennas: range,
        slots: range,
        tones: range,
        is_causal: bool = False,
    ) -> np.ndarray:
        """Return scaled entries, (realization, antenna, slot, tone), in as few reads as fit.

        If `is_causal`, no dead slot is filled in from a slot later than `slots`.
        """
        channels = np.empty((len(numbers), len(antennas), len(slots), len(tones)), np.complex64)
        most = max(1, 2**22 // math.prod(channels.shape[1:]))
        cut = self._pieces
        files, recordings, starts = cut.file[numbers], cut.recording[numbers], cut.start[numbers]
        for file, start in sorted(set(zip(files.tolist(), starts.tolist(), strict=True))):
            shifted = range(start + slots.start, start + slots.stop, slots.step)
            places = np.flatnonzero((files == file) & (starts == start))
            if self._aligned:
                turns = np.exp(2j * np.pi * self._shift * (self.slots - 1 - np.c_[slots]))
                stop = shifted[-1] + 1 if is_causal else None
                for at in places:
                    where = recordings[at], antennas, shifted, self._anchors[numbers[at]], stop
                    channels[at] = self._aligned[file].read(*where)[..., tones] * turns
                continue
            for run in even_runs(recordings[places].tolist(), most):
                values = self._files[file].layout.read(run, antennas, shifted, tones)
                channels[places[: len(run)]] = values * self.mean_power**-0.5
                places = places[len(run) :]
        return channels


def _stride(time_ms: float, sample_interval_ms: float) -> int:
    """Return the samples in this time, or 0 if that is no whole number from 1 up."""
    ratio = min(time_ms / sample_interval_ms, 1e15)
    # Loose enough for a symbol's length typed to four digits, such as 0.03571 for 1/28.
    return round(ratio) if abs(ratio - round(ratio)) <= min(5e-4 * ratio, 0.2) else 0
