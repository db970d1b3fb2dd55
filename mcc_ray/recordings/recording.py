"""An opened channel file, as realizations of mean power 1."""

import copy
import hashlib
import math
from collections import deque
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from mcc_ray.arrays import Stored
from mcc_ray.channels.covariance import Examples
from mcc_ray.channels.learned_prior import Reader
from mcc_ray.channels.limits import Limits
from mcc_ray.channels.panel import Panel
from mcc_ray.channels.sampling import Sampling
from mcc_ray.common.checks import real_number, whole_number
from mcc_ray.common.errors import InputError
from mcc_ray.recordings import pieces
from mcc_ray.recordings.axis_names import PORT_AXES, ports_in_file
from mcc_ray.recordings.description import Description
from mcc_ray.recordings.diagnosis.findings import Findings, diagnose
from mcc_ray.recordings.finding import matching_files
from mcc_ray.recordings.layout import Layout
from mcc_ray.recordings.slots import AlignedSlots, Slots
from mcc_ray.recordings.survey import (
    Survey,
    centring_shift,
    delay_span,
    even_runs,
    largest_shift,
    spread,
)
from mcc_ray.recordings.timing import window_slots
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
        users: The number of users in each, which is 1 unless the axes or the files name users.
        antennas: The number of antennas.
        panel: Their arrangement, if the file has the axes "row", "column" or "polarization".
        slots: The number of slots in a realization.
        tones: The number of tones, without those cut at the edges.
        tone_step: How many of the file's tone spacings lie between them: 2 for a comb of 2.
        series: How many consecutive realizations each unbroken recording gives, in their order.
            Realizations of one series are not independent.
        mean_power: The mean of |h|^2 as stored, without empty recordings. `read` divides it out.
            All users share that scale, so they keep their relative power.
        identity: A hash of the arrays and of every option, but not of the paths.
    """

    def __init__(self, source: Description, band: Band | None = None) -> None:
        self.source, self._band = source, band or Band(408, 240)
        paths = [path.absolute() for path in matching_files(source.patterns)]
        self._name = str(paths[0]) if len(paths) == 1 else source.name
        recent: deque[Stored] = deque(maxlen=2)
        self._files: list[Slots] = []
        for path in paths:
            layout = Layout(path, source, self._band, recent)
            first = self._files[0].layout if self._files else layout
            if (layout.antennas, layout.tones) != (first.antennas, first.tones):
                raise InputError(
                    f"{path}: has {layout.antennas} antennas and {layout.tones} tones, but "
                    f"{first.path.name} has {first.antennas} and {first.tones}. The files of one "
                    "channel must have one layout."
                )
            if layout.ports != first.ports:
                raise InputError(f"{path}: has other rows or columns than {first.path.name}.")
            self._files.append(AlignedSlots(layout) if source.align else Slots(layout))
        if not any(file.heard_slots for file in self._files):
            raise InputError(f"{self._name}: holds only zeros.")
        self.antennas, self.tones = first.antennas, first.tones
        self.panel = Panel(*first.ports[::-1]) if first.ports else None
        self.tone_step = first.order.step if first.order else 1
        cut = self._pieces = pieces.cut(self._files, source)
        self.realizations, self.users = cut.numbers.shape
        self.slots, self.series = cut.slots, pieces.run_lengths(cut.drop)
        if source.static and self.slots > 1:
            raise InputError(
                f"{self._name}: static: a realization has {self.slots} slots, and only one can be "
                "held. Leave static out, or hold each slot with slots_per_realization = 1."
            )
        if (source.training_realizations or 0) >= self.realizations:
            raise InputError(
                f"{self._name}: training_realizations: {source.training_realizations} would leave "
                f"none of its {self.realizations} realizations to evaluate."
            )
        self._aligned = [file for file in self._files if isinstance(file, AlignedSlots)]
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
        shape = len(self._pieces.start), self.antennas, self.slots, self.tones
        return Survey(self._gather, shape, self.users)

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
        usual = min(math.ceil(self.realizations / 4), math.ceil(_MOST_TRAINING / self.users))
        count = self.source.training_realizations or usual
        return range(self.realizations - count, self.realizations)

    def _examples(self, sampling: Sampling) -> tuple[Reader, range]:
        self.check(sampling)  # A window that the file lacks is the first thing to report.
        realization = self._pieces.realization
        first = int(realization.searchsorted(self.training.start))
        return partial(self._read_pieces, sampling=sampling), range(first, len(realization))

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
            InputError: The file has too few of them, its slots do not fall on those times, or its
                ports are not those of the panel.
        """
        for field in ("tones", "antennas"):
            if getattr(sampling, field) > getattr(self, field):
                raise InputError(
                    f"{field}: {getattr(sampling, field)} is more than the "
                    f"{getattr(self, field)} of {self._name}. Are its `axes` in the right order?"
                )
        self._check_spacing(sampling.tone_spacing_khz)
        self._ports(sampling.panel)
        self._slots(sampling)

    def read(self, realizations: Sequence[int], sampling: Sampling, user: int = 0) -> np.ndarray:
        """Return the first antennas, the first tones, and the last slots thinned to the interval.

        Args:
            realizations: Their numbers, from 0, in any order.
            sampling: The tones, antennas and window that are wanted.
            user: Whose channel is wanted, from 0. It is zero where that user has no path.

        Returns:
            (realization, antenna, slot, tone) complex64, scaled by the file's mean power. In an
            aligned file, each realization has the mean power 1.

        Raises:
            InputError: The file cannot be sampled so, lacks a realization or the user, or has
                changed.
        """
        self.check(sampling)
        numbers = np.asarray(realizations, dtype=np.int64)
        if ((numbers < 0) | (numbers >= self.realizations)).any():
            raise InputError(
                f"realizations: {self._name} has only {self.realizations}, numbered from 0."
            )
        user = whole_number("user", user, least=0, most=self.users - 1)
        return self._read_pieces(self._pieces.numbers[numbers, user], sampling)

    def _read_pieces(self, numbers: Sequence[int] | np.ndarray, sampling: Sampling) -> np.ndarray:
        """Return (piece, antenna, slot, tone), with zeros for `NO_PATH`."""
        numbers = np.asarray(numbers, dtype=np.int64)
        has_path = numbers != pieces.NO_PATH
        heard, slots = numbers[has_path], self._slots(sampling)
        is_earlier = slots[-1] < self.slots - 1
        tones = range(0, sampling.tones * self._thinning, self._thinning)
        found = self._gather(heard, range(sampling.antennas), slots, tones, is_causal=is_earlier)
        silent = heard[~found[:, :, -1].any(axis=(1, 2))]
        if len(silent) and not is_earlier:
            raise InputError(
                f"{self._name}: the latest slot of realization "
                f"{self._pieces.realization[silent[0]]}, counted from 0, holds only zeros on the "
                "tones and antennas in use, so its NMSE is undefined."
            )
        channels = np.zeros((len(numbers), *sampling.shape), np.complex64)
        channels[has_path] = found[:, self._ports(sampling.panel)]  # A static slot is repeated.
        return channels

    def _latest_bands(self, numbers: np.ndarray) -> np.ndarray:
        """Return a few tones of each piece's last slot, (piece, antenna as stored, tone)."""
        latest = range(self.slots - 1, self.slots)
        found = self._gather(numbers, range(self.antennas), latest, spread(self.tones, 16))
        return found[:, :, 0].astype(complex)

    def _slots(self, sampling: Sampling) -> range:
        if self.source.static:
            return range(1)
        return window_slots(sampling, self.slots, self.source.sample_interval_ms, self._name)

    def _ports(self, panel: Panel | None) -> np.ndarray | slice:
        """Return where the ports of a sweep's panel lie among the file's antennas."""
        if panel and self.panel and panel.shape != self.panel.shape:
            raise InputError(
                f"panel: is {panel.name}, but by its `axes`, the rows, columns and polarizations "
                f"of {self._name} are {self.panel.name}."
            )
        order = self.source.port_order
        if not order:
            return slice(None)
        if panel is None or panel.ports != self.antennas:
            raise InputError(
                f"port_order: needs a panel with the {self.antennas} ports of {self._name}. Set "
                "the sweep's panel to their rows x columns x polarizations."
            )
        for name, length in zip(PORT_AXES, panel.shape, strict=True):
            if length > 1 and name not in order:
                raise InputError(f"port_order: lacks {name!r}, of which {panel.name} has {length}.")
        return ports_in_file(order, panel.shape)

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

    def _gather(
        self,
        numbers: np.ndarray,
        antennas: range,
        slots: range,
        tones: range,
        is_causal: bool = False,
    ) -> np.ndarray:
        """Return scaled entries, (piece, antenna, slot, tone), in as few reads as fit.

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
