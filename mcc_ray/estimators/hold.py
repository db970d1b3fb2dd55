"""The practical baseline: keep what was last seen."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mcc_ray.common.errors import InputError, suggest
from mcc_ray.estimators.base import checked_windows
from mcc_ray.estimators.link import Link

_UNSEEN = ("zero", "nearest")


@dataclass(frozen=True, kw_only=True)
class Hold:
    """Each subband's latest observation, noise included, antenna by antenna.

    Attributes:
        unseen: What a subband gets that the window never sounded. "zero" is the channel's mean,
            and costs that subband's whole power. "nearest" repeats the nearest tone that was
            sounded, the lower one in a tie.

    Raises:
        InputError: If `unseen` is neither of these.
    """

    name: ClassVar[str] = "hold"

    unseen: str = "zero"

    def __post_init__(self) -> None:
        unseen = str(self.unseen).casefold()
        if unseen not in _UNSEEN:
            raise InputError(f"unseen: {self.unseen!r} is no choice. {suggest(unseen, _UNSEEN)}")
        object.__setattr__(self, "unseen", unseen)

    def estimate(
        self, observed: np.ndarray, subbands: np.ndarray, noise_var: np.ndarray, link: Link
    ) -> np.ndarray:
        """Estimate the latest slot's channel, with the arrays of `Estimator.estimate`."""
        observed, subbands, _ = checked_windows(observed, subbands, noise_var, link)
        batch, antennas, slots, width = observed.shape
        held = np.zeros((batch, antennas, link.k, width), np.result_type(observed, np.complex64))
        seen = np.zeros((batch, link.k), dtype=bool)
        entries = np.arange(batch)
        for slot in range(slots):
            held[entries, :, subbands[:, slot]] = observed[:, :, slot]
            seen[entries, subbands[:, slot]] = True
        held = held.reshape(batch, antennas, link.band_tones)
        if self.unseen == "nearest":
            tones = np.arange(link.band_tones)
            for band, subbands_seen in zip(held, seen, strict=True):
                known = tones[np.repeat(subbands_seen, width)]
                band[...] = band[:, known[np.searchsorted((known[:-1] + known[1:]) / 2, tones)]]
        return held
