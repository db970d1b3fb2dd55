"""Estimators of a user's. Their process imports this module, so it imports little."""

from dataclasses import dataclass

import numpy as np

from mcc_ray import Lmmse


@dataclass
class Blind:
    """Knows nothing of the channel, and guesses around `mean`."""

    mean: float
    spread: float

    def estimate(self, observed, subbands, noise_var, link):
        shape = (*observed.shape[:2], link.band_tones, 2)
        guess = np.random.default_rng(len(observed)).normal(size=shape).view(complex)[..., 0]
        return self.mean + self.spread * guess


@dataclass
class Faulty:
    """Goes wrong at an SNR of 10 dB, but not in the trial, whose batch is one solve."""

    fault: str

    def estimate(self, observed, subbands, noise_var, link):
        band = np.ones((len(observed), 1, link.band_tones))
        if len(observed) == 1 or not (noise_var == 0.1).any():
            return band
        return {"shape": band[..., 1:], "nan": band * np.nan}[self.fault]


class Subclass(Lmmse):
    name = "subclass"
