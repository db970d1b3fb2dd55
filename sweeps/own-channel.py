"""A channel model of your own. It needs a `sample` method and the limits of its paths."""

from dataclasses import dataclass

import numpy as np

from mcc_ray import Sampling, Sweep


@dataclass
class FewPaths:
    """Equally strong paths of random delay, Doppler and direction."""

    paths: int
    max_delay_ns: float = 200.0
    max_doppler_hz: float = 10.0

    def sample(self, rng: np.random.Generator, sampling: Sampling) -> np.ndarray:
        """Return one realization of mean power 1, (antenna, slot, tone)."""
        delay, doppler, direction, phase = rng.random((4, self.paths, 1, 1, 1))
        cycles = (
            phase
            + np.cos(np.pi * direction) / 2 * np.arange(sampling.antennas)[:, None, None]
            + np.cos(np.pi * doppler) * self.max_doppler_hz * sampling.times_s[:, None]
            - delay * self.max_delay_ns * 1e-9 * sampling.frequencies_hz
        )
        return np.exp(2j * np.pi * cycles).sum(axis=0) / np.sqrt(self.paths)


sweep = Sweep(
    name="own-channel",
    title="Hopping patterns on a channel model of your own",
    patterns=["mcc", "3gpp"],
    channel=[FewPaths(paths=3), FewPaths(paths=12), "TDL-B"],
    realizations=16,
)
