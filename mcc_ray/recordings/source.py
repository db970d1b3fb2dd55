"""A recording as a source. A cell is consecutive realizations of the file, one for each user."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mcc_ray.channels.covariance import covariance_of, prior_of
from mcc_ray.channels.limits import Limits
from mcc_ray.channels.priors import Prior
from mcc_ray.channels.sampling import Sampling
from mcc_ray.channels.source import Drop, Dropper, Scene, Source, Split, User, prior_bytes
from mcc_ray.common.errors import InputError
from mcc_ray.common.hashing import content_key
from mcc_ray.recordings.recording import Recording

_MOST_BLOCK_BYTES = 16 << 20


@dataclass(frozen=True)
class RecordedDropper(Dropper):
    """The part of a file that one block needs, so that no worker has to open the file.

    Attributes:
        realizations: (realization,), rising.
        channels: (realization, user, antenna, slot, tone). If the scene looks ahead, the time of
            use follows the window as one more slot.
        prior: What was learned from the file's training set, if the scene asks for it.
    """

    realizations: np.ndarray
    channels: np.ndarray
    prior: Prior | None

    def drop(self, realization: int) -> Drop:
        return Drop(partial(self._user, int(self.realizations.searchsorted(realization))))

    @property
    def nbytes(self) -> int:
        return self.channels.nbytes + prior_bytes([self.prior] if self.prior else [])

    def _user(self, place: int, number: int) -> User:
        recorded = self.channels[place, number]

        def channel(sampling: Sampling) -> np.ndarray:
            return recorded[:, -1:] if sampling.ahead_ms else recorded[:, : sampling.slots]

        return User(channel=channel, prior=self.prior)


class RecordedSource(Source):
    """An opened file whose tones are `tone_spacing_khz` apart. The driver does all the reading."""

    def __init__(self, recording: Recording, tone_spacing_khz: float, limits: Limits) -> None:
        self.limits, self.hazards = limits, recording.findings.hazards
        self._recording, self._spacing_khz = recording, tone_spacing_khz
        self._whole_identity = recording.identity
        self._priors: dict[Scene, Prior] = {}

    def identity(self, scene: Scene) -> Any:
        return self._recording.identity

    def draws(self, scene: Scene) -> str:
        if scene.users == 1:
            return self._whole_identity
        return content_key(self._whole_identity, scene.users)

    def dropper(self, scene: Scene, realizations: np.ndarray) -> Dropper:
        numbers = (realizations[:, None] * scene.users + np.arange(scene.users)).ravel().tolist()
        channels = self._recording.read(numbers, _window(scene))
        if scene.ahead_ms:
            truth = self._recording.read(numbers, replace(scene.sampling, slots=1))
            channels = np.concatenate([channels, truth], axis=2)
        if scene.prior and scene not in self._priors:
            self._priors[scene] = prior_of(self._recording, scene.sampling, **vars(scene.prior))
        cells = channels.reshape(len(realizations), scene.users, *channels.shape[1:])
        return RecordedDropper(realizations, cells, self._priors.get(scene))

    def most_in_block(self, scene: Scene) -> float:
        cell_bytes = 8 * scene.users * math.prod(scene.sampling.shape)
        return max(1, _MOST_BLOCK_BYTES // cell_bytes)

    def count(self, users: int) -> float:
        return self._recording.realizations // users

    def split(self, users: int) -> Split:
        pieces = self._recording.training
        cells = range(math.ceil(pieces.start / users), pieces.stop // users)
        return Split(pieces.start // users, cells, (pieces.start, pieces.stop))

    def series(self, users: int) -> Sequence[int]:
        # A cell belongs to the recording of its first user.
        ends = np.unique(-(-np.cumsum(self._recording.series, dtype=int) // users))
        lengths = tuple(np.diff(ends, prepend=0).tolist())
        return lengths if max(lengths) > 1 else ()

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
        recording.check(_window(scene))
        doubts = []
        if scene.users > 1 and max(recording.series) > 1:
            doubts.append(
                f"The users of a cell are consecutive pieces of {label}, so they may all be one "
                "terminal at one spot, whom no precoder can tell apart."
            )
        if scene.ahead_ms and recording.source.align:
            doubts.append(
                f"align fits each slot's gain, phase and timing to the whole of {label}, later "
                "slots included. So it is easier to predict than it would have been for the radio."
            )
        return doubts

    def covariance(self, sampling: Sampling, beams: bool) -> np.ndarray:
        return covariance_of(self._recording, sampling, beams=beams)


def _window(scene: Scene) -> Sampling:
    """A realization ends at the time of use, so the window moves back to leave room."""
    return replace(scene.sampling, ahead_ms=-scene.ahead_ms)
