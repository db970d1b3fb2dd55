"""A user's channel file: its keys, the files that it stands for, and opening it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from mcc_ray.recordings.description import Description
from mcc_ray.recordings.finding import linked_files, matching_files
from mcc_ray.recordings.recording import Recording
from mcc_ray.recordings.tones import Band


@dataclass(frozen=True)
class ChannelFile(Description):
    """Channels in .npy, .npz, HDF5 or MATLAB files. Making one does not touch the disk.

    Args:
        file: A path, a wildcard such as "walk-*.mat", or a list of either. All files must have
            one layout.
        variable: The array's name, such as "H", or "packets.csi" for a field of each cell or
            struct. It is needed if several arrays are complex.
        axes: A name for each axis in order, as the array's author saw them: "realization",
            "user", "antenna" or else "row", "column" and "polarization", "slot", "iq", one of
            "tone", "delay" and "path", or any other name that `pick` lists. Axes of length 1 need
            none.
        sample_interval_ms: The time from one slot of the file to the next.
        max_delay_ns: The largest delay of any path. It is estimated if left out.
        min_delay_ns: The least delay. It is estimated if left out.
        max_doppler_hz: The largest Doppler shift. It is estimated if left out.
        pick: The index, from 0, to use on an axis, such as `{"tx": 0}`. Kept as sorted pairs.
        slots_per_realization: Cuts each recording into realizations of this many slots.
        training_realizations: How many realizations at the end are the training set of `lmmse`.
            By default a quarter, rounded up, and no more than hold 256 users.
        align: Whether to remove each slot's own phase, timing and gain, and fill in dead slots.
        tone_order: "ascending", or "fft" if the first tone in the file is the carrier.
        skip_tones: The places of null or junk tones in the file, from 0. "3:5" means 3, 4 and 5.
        tap_spacing_ns: The time from one tap to the next along the axis "delay".
        delays: The name of the array with the delays in seconds along the axis "path".
        tone_places: The true place of each tone in the file, in tone spacings, if they are uneven.
        wrapped_taps: How many taps at the end are negative delays, as after an inverse FFT.
        drop_repeats: Whether to drop each slot that is a copy of the one before it.
        files_are_users: Whether each file holds another user of the same cells.
        port_order: How the axis "antenna" counts through the sweep's panel, with what changes
            fastest last. By default it is `["polarization", "column", "row"]`.
        offset: What was added to the real and the imaginary part of every entry, such as 0.5 where
            they were scaled into 0 to 1. It is subtracted. Give two numbers if the parts differ.
        static: Whether a realization is one snapshot, which is then held over any window.

    Raises:
        InputError: A key has a wrong value, or does not suit the axes.

    Examples:
        >>> import numpy as np
        >>> np.save("h.npy", np.full((30, 48), 1 + 1j))
        >>> source = ChannelFile(
        ...     "h.npy", axes=["slot", "tone"], sample_interval_ms=5, slots_per_realization=10
        ... )
        >>> recording = source.open()
        >>> recording.realizations, recording.slots, recording.tones
        (3, 10, 48)
    """

    def open(self, *, tones: int = 408, tone_spacing_khz: float = 240.0) -> Recording:
        """Check all the data in bounded memory, align it if asked to, and return a reader.

        Args:
            tones: The number of tones to compute from taps or paths. Other files ignore it.
            tone_spacing_khz: The distance between those tones.

        Returns:
            The opened file.

        Raises:
            InputError: A file cannot be read, or does not agree with the keys.
        """
        return Recording(self, Band(tones, tone_spacing_khz))

    def files(self) -> list[Path]:
        """Return every file that a run reads: those that `file` matches, then the linked ones.

        Raises:
            InputError: A file is named twice, or a linked file is missing.
        """
        return list(dict.fromkeys([*matching_files(self.patterns), *self.linked_files()]))

    def linked_files(self) -> list[Path]:
        """Return the files behind HDF5's external links, virtual datasets and raw storage.

        They are found only where they keep their place relative to the file that names them.

        Raises:
            InputError: A file is named twice, or a linked file is missing.
        """
        found = (linked_files(path, self) for path in matching_files(self.patterns))
        return list(dict.fromkeys(path for paths in found for path in paths))

    def with_files(self, moved: Mapping[Path, Path]) -> Self:
        """Return a copy that finds its files elsewhere, in the same order.

        Args:
            moved: The new path for some of `files()`. With none, wildcards are just spelled out,
                which must happen before a sweep leaves this machine.

        Raises:
            InputError: A file is named twice.
        """
        paths = matching_files(self.patterns)
        return replace(self, file=[moved.get(path, path) for path in paths])
