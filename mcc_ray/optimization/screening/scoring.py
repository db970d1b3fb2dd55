"""The expected error of LMMSE under any sounding, which puts SRS configurations in order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from mcc_ray.channels import Cdl, Sampling, Tdl
from mcc_ray.channels.covariance import prior_of
from mcc_ray.channels.priors import Paths
from mcc_ray.estimators import Link
from mcc_ray.estimators.lmmse.filters import PathFilters
from mcc_ray.estimators.window_tables import path_basis
from mcc_ray.optimization.problem import Entrant, Screened, Setting
from mcc_ray.simulation.block import noise_variance, shifts_of
from mcc_ray.simulation.metrics import decibels

# These bound a score's time. A longer window is scored by its latest slots.
_MOST_OBSERVATIONS, _MOST_PATHS = 256, 96
# A subband's direction is left out if all soundings together hold this share of the noise in it.
_FAINT = 0.05
_LEAST_NOISE = 1e-8


@dataclass(frozen=True)
class Sounding:
    """One antenna of one user under one of a sweep's settings."""

    link: Link
    sampling: Sampling
    subbands: tuple[int, ...]
    shifts: Sequence[int]
    noise_var: float
    model: Cdl | Tdl | None
    """None stands for a channel that fills the link's delays and Dopplers evenly."""

    @classmethod
    def of(
        cls, setting: Setting, subbands: tuple[int, ...], shifts: int, is_flat: bool
    ) -> "Sounding":
        """Take the setting's own model if it is a standard one, unless `is_flat`."""
        group, source = setting.group, setting.group.channel.source
        return cls(
            group.link,
            replace(group.sampling, antennas=1, panel=None),
            subbands,
            shifts_of(group.settings | {"shifts": shifts}, np.zeros(1))[0].tolist(),
            max(noise_variance(setting.point.settings["snr_db"], group.snr_gain), _LEAST_NOISE),
            source if type(source) in (Cdl, Tdl) and not is_flat else None,
        )

    def error_db(self) -> float:
        """Return the expected error at the time of use over the power, averaged over the shifts."""
        link, paths = self.link, self._paths()
        basis, powers = path_basis(paths, link.subband_tones)
        rank = max(1, int(np.sum(powers * self.sampling.slots > _FAINT * self.noise_var)))
        slots = min(self.sampling.slots, max(1, _MOST_OBSERVATIONS // rank))
        filters = PathFilters(paths, link, basis[:, -rank:])
        overlaps = filters.band @ filters.band.conj().T / link.band_tones
        errors = []
        for shift in self.shifts:
            sounded = np.take(self.subbands, np.arange(1 - slots, 1) + shift, mode="wrap")
            ((weights, cross),) = filters.of(sounded, self.noise_var)
            errors.append(1 - np.sum(weights @ cross.conj().T * overlaps).real)
        return float(decibels(np.mean(errors)))

    def _paths(self) -> Paths:
        link, sampling = self.link, self.sampling
        if self.model:
            paths = prior_of(self.model, sampling, False, link.ahead_ms)
            assert isinstance(paths, Paths)
            return paths
        cells = (link.max_delay_ns - link.min_delay_ns) * link.band_tones * link.tone_spacing_khz
        count = min(2 + math.ceil(2e-6 * cells), _MOST_PATHS)
        delays_s = np.linspace(link.min_delay_ns, link.max_delay_ns, count) * 1e-9
        now, later = (
            np.sinc(2 * link.max_doppler_hz * (sampling.time_lags_s + ahead_s))[:, None].repeat(
                count, 1
            )
            for ahead_s in (0, link.ahead_ms * 1e-3)
        )
        return Paths(sampling, delays_s, np.full((1, count), 1 / count), now, later)


@dataclass(frozen=True)
class Scoring:
    """A task: score some candidates, each by the mean over its soundings."""

    candidates: dict[Entrant, list[Sounding]]
    number: int = 0

    def describe(self) -> str:
        """Return what a message calls this task."""
        return "the screening of SRS configurations"

    def run(self) -> Screened:
        """Return every score."""
        with threadpool_limits(1):
            scores_db = {
                entrant: float(np.mean([each.error_db() for each in soundings]))
                for entrant, soundings in self.candidates.items()
            }
        return Screened(scores_db, len(scores_db))
