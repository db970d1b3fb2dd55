"""Estimators and models of a user's. Their process imports this module, so it imports little."""

from dataclasses import dataclass

import numpy as np

from mcc_ray import Cdl, Lmmse, Tdl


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


@dataclass
class Careless:
    """Repeats the latest sounding, with the fault that is its name."""

    name: str

    def estimate(self, observed, subbands, noise_var, link):
        band = np.tile(observed[:, :, -1], link.k)
        return {
            "real": band.real.astype(complex),
            "dropout": band * np.random.default_rng().random(band.shape),
            "batch norm": band / band.std(),
        }.get(self.name, band)


class Restless:
    """A channel model with random numbers of its own."""

    max_delay_ns = max_doppler_hz = 0.0

    def sample(self, rng, sampling):
        return np.exp(2j * np.pi * np.random.default_rng().random(sampling.shape))


class Subclass(Lmmse):
    name = "subclass"


class MyCdl(Cdl):
    pass


class MyTdl(Tdl):
    pass


class Fixed(Cdl):
    def __init__(self):
        super().__init__("C")


class Louder(Cdl):
    def sample(self, rng, sampling):
        return 10 * super().sample(rng, sampling)


@dataclass
class Scaled:
    """The band's first observed tone everywhere, times `gain`."""

    gain: float

    def estimate(self, observed, subbands, noise_var, link):
        return self.gain * np.repeat(observed[:, :, -1, :1], link.band_tones, axis=2)


@dataclass
class OneRay:
    """A channel model whose covariance is stated. Either part may ignore the sampling's times."""

    deaf: str = ""
    max_delay_ns = 0.0
    max_doppler_hz = 20.0

    def sample(self, rng, sampling):
        times_s = sampling.times_s - (self.deaf == "sample") * sampling.times_s[-1]
        cycles = rng.random((sampling.antennas, 1, 1)) + 20 * times_s[:, None]
        return np.exp(2j * np.pi * cycles) * np.ones(sampling.tones)

    def covariance(self, sampling, beams):
        lags_s = sampling.time_lags_s - (self.deaf == "covariance") * sampling.times_s[-1]
        return np.exp(2j * np.pi * 20 * lags_s)[:, None] * np.ones(2 * sampling.tones - 1)
