"""A recording as a source. `Pieces.cells` says who shares a cell."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from mcc_ray.channels.covariance import covariance_of, prior_of
from mcc_ray.channels.limits import Limits
from mcc_ray.channels.panel import Panel
from mcc_ray.channels.priors import Prior
from mcc_ray.channels.sampling import Sampling
from mcc_ray.channels.seats import seats_of
from mcc_ray.channels.source import Drop, Dropper, Scene, Source, Split, User, prior_bytes
from mcc_ray.common.errors import InputError
from mcc_ray.common.hashing import content_key
from mcc_ray.recordings.diagnosis import cell_doubts
from mcc_ray.recordings.pieces import NO_PATH, run_lengths
from mcc_ray.recordings.recording import Recording

_MOST_BLOCK_BYTES = 16 << 20


@dataclass(frozen=True)
class RecordedDropper(Dropper):
    """The part of a file that one block needs, so that no worker has to open the file.

    Attributes:
        rows: For a realization and the number of a user that is heard in it, a row of `channels`.
        channels: (row, antenna, slot, tone). If the scene looks ahead, the time of use follows the
            window as one more slot.
        has_path: (row,).
        prior: What was learned from the file's training set, if the scene asks for it.
    """

    rows: Mapping[tuple[int, int], int]
    channels: np.ndarray
    has_path: np.ndarray
    prior: Prior | None

    def drop(self, realization: int) -> Drop:
        return Drop(partial(self._user, realization))

    @property
    def nbytes(self) -> int:
        return self.channels.nbytes + prior_bytes([self.prior] if self.prior else [])

    def _user(self, realization: int, number: int) -> User:
        row = self.rows[realization, number]
        recorded = self.channels[row]

        def channel(sampling: Sampling) -> np.ndarray:
            return recorded[:, -1:] if sampling.ahead_ms else recorded[:, : sampling.slots]

        return User(channel=channel, prior=self.prior, has_path=bool(self.has_path[row]))


class RecordedSource(Source):
    """An opened file whose tones are `tone_spacing_khz` apart. The driver does all the reading."""

    def __init__(self, recording: Recording, tone_spacing_khz: float, limits: Limits) -> None:
        self.limits, self.hazards = limits, recording.findings.hazards
        self._recording, self._spacing_khz = recording, tone_spacing_khz
        self._whole_identity = recording.identity
        self._priors: dict[Scene, Prior] = {}
        self._cells = cache(recording._pieces.cells)
        self._doubts: dict[tuple[int, Panel | None, str], list[str]] = {}

    def identity(self, scene: Scene) -> Any:
        return self._with_cells(self._recording.identity, scene.users)

    def draws(self, scene: Scene) -> str:
        if self._recording.users > 1:  # A realization is the same drop under every load.
            return content_key(self._whole_identity, self._realizations(scene.users)[0].tolist())
        if scene.users == 1:
            return self._whole_identity
        return content_key(self._with_cells(self._whole_identity, scene.users), scene.users)

    def dropper(self, scene: Scene, realizations: np.ndarray) -> Dropper:
        heard = [
            (realization, number)
            for realization in realizations.tolist()
            for number in sorted({n for seat in seats_of(scene, realization) for n in seat.turns})
        ]
        pieces = self._pieces_of(np.array(heard), scene.users)
        channels = self._recording._read_pieces(pieces, _window(scene))
        if scene.ahead_ms:
            truth = self._recording._read_pieces(pieces, replace(scene.sampling, slots=1))
            channels = np.concatenate([channels, truth], axis=2)
        if scene.prior and scene not in self._priors:
            self._priors[scene] = prior_of(self._recording, scene.sampling, **vars(scene.prior))
        rows = {each: row for row, each in enumerate(heard)}
        return RecordedDropper(rows, channels, pieces != NO_PATH, self._priors.get(scene))

    def most_in_block(self, scene: Scene) -> float:
        cell_bytes = 8 * scene.users * scene.cyclic_shifts * math.prod(scene.sampling.shape)
        return max(1, _MOST_BLOCK_BYTES // cell_bytes)

    def count(self, users: int) -> float:
        return len(self._cells(users))

    def split(self, users: int) -> Split:
        training = self._recording.training
        first, last = self._realizations(users)
        cells = range(int(first.searchsorted(training.start)), len(first))
        return Split(int(last.searchsorted(training.start)), cells, (training.start, training.stop))

    def series(self, users: int) -> Sequence[int]:
        # A cell belongs to the drop of its first user.
        lengths = run_lengths(self._recording._pieces.drop[self._realizations(users)[0]])
        return lengths if max(lengths, default=0) > 1 else ()

    def on_comb(self, tones: int, tone_spacing_khz: float, label: str) -> Source | None:
        recording = self._recording
        if recording.source.needs_band:
            is_its_band = (recording.tones, self._spacing_khz) == (tones, tone_spacing_khz)
            return self if is_its_band else None
        step, rest = divmod(tone_spacing_khz, self._spacing_khz)
        if rest or math.ceil(recording.tones / step) < tones:
            raise InputError(
                f"needs {tones} tones {tone_spacing_khz:g} kHz apart, which are not among the "
                f"{recording.tones} tones of {label}, {self._spacing_khz:g} kHz apart."
            )
        thinned = RecordedSource(recording._thinned(int(step)), tone_spacing_khz, self.limits)
        thinned._whole_identity = self._whole_identity
        return thinned

    def check(self, scene: Scene, label: str) -> list[str]:
        recording, panel = self._recording, scene.sampling.panel
        if panel and panel.ports != recording.antennas:
            raise InputError(
                f"panel: {panel.name} has {panel.ports} ports, but {label} has "
                f"{recording.antennas} antennas."
            )
        if 1 < recording.users < scene.users:
            raise InputError(f"users: {scene.users} is more than the {recording.users} of {label}.")
        if recording.users > 1 and not self.count(scene.users):
            raise InputError(f"users: none of the first {scene.users} of {label} has a path.")
        recording.check(_window(scene))
        if (scene.users, panel, label) not in self._doubts:
            found = list(self._doubts_of_cell(scene.users, panel, label))
            self._doubts[scene.users, panel, label] = found
        doubts = list(self._doubts[scene.users, panel, label])
        if scene.ahead_ms and recording.source.align:
            doubts.append(
                f"align fits each slot's gain, phase and timing to the whole of {label}, later "
                "slots included. So it is easier to predict than it would have been for the radio."
            )
        if scene.cyclic_shifts > 1:
            if self.count(scene.users) == 1:
                raise InputError(
                    f"connected: users who share a place are taken from other realizations, and "
                    f"{label} has only one."
                )
            doubts.append(
                f"On {label}, the users who share a place are borrowed from other realizations. "
                "The intervals do not allow for that reuse."
            )
        return doubts

    def covariance(self, sampling: Sampling, beams: bool) -> np.ndarray:
        return covariance_of(self._recording, sampling, beams=beams)

    def _pieces_of(self, heard: np.ndarray, users: int) -> np.ndarray:
        """Return the pieces for rows of a cell's and a user's number.

        Users who are not served are borrowed from the following cells, but never from their own.
        """
        cells, (cell, number) = self._cells(users), heard.T
        rounds, user = np.divmod(number, users)
        steps = np.where(rounds > 0, 1 + (rounds - 1) % max(1, len(cells) - 1), 0)
        return cells[(cell + steps) % len(cells), user]

    def _realizations(self, users: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the first and the last of the file's realizations in each cell, (cell,) each."""
        cells, realization = self._cells(users), self._recording._pieces.realization
        first = np.where(cells == NO_PATH, len(realization), cells).min(axis=1)
        return realization[first], realization[cells.max(axis=1)]

    def _with_cells(self, identity: str, users: int) -> Any:
        """Add a mark if realizations that cannot be scored change who shares a cell."""
        recording, cells = self._recording, self._cells(users)
        in_a_row = np.arange(recording.realizations // users * users)
        if recording.users > 1 or np.array_equal(cells.ravel(), in_a_row):
            return identity
        return [identity, "the file's own cells"]

    def _doubts_of_cell(self, users: int, panel: Panel | None, label: str) -> Iterator[str]:
        recording, cells = self._recording, self._cells(users)
        pieces, source, read = recording._pieces, recording.source, recording._latest_bands
        by_layout = list(cell_doubts.of_users(recording._files, pieces, source, users, label))
        yield from by_layout
        if recording.users > 1 and users > 1:
            yield from cell_doubts.of_likeness(read, pieces.numbers, label)
        elif not by_layout:  # Or it would say the same again.
            yield from cell_doubts.of_likeness(read, cells, label)
        yield from cell_doubts.of_missing_users(pieces, cells, label)
        if panel:
            yield from cell_doubts.of_port_order(read, pieces, source, panel, label)
        else:
            yield from cell_doubts.of_a_line(recording.panel, label)


def _window(scene: Scene) -> Sampling:
    """A realization ends at the time of use, so the window moves back to leave room."""
    return replace(scene.sampling, ahead_ms=-scene.ahead_ms)
