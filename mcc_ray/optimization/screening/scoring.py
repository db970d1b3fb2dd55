"""The closed-form score of SRS configurations, each of which has a band and a period of its own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np
from threadpoolctl import threadpool_limits

from mcc_ray.channels import Cdl, Limits, Sampling, Tdl, covariance_of
from mcc_ray.channels.limits import limits_in
from mcc_ray.channels.priors import flat_covariance
from mcc_ray.optimization.problem import Entrant, Screened, Setting
from mcc_ray.optimization.screening.closed_form import Scenario, windows_of
from mcc_ray.simulation.block import shifts_of
from mcc_ray.simulation.metrics import decibels


@dataclass(frozen=True)
class LoneAntenna:
    """One antenna of one user under one of a sweep's settings.

    Attributes:
        channel: A standard model, or the limits that a channel's power fills evenly.
        sampling: Its window, with the time of use as `ahead_ms`.
        k: The number of subbands.
        shifts: (shift,), those that are scored.
        noise_var: That of a sounded tone.
    """

    channel: Cdl | Tdl | Limits
    sampling: Sampling
    k: int
    shifts: np.ndarray
    noise_var: float

    @classmethod
    def of(cls, setting: Setting, shifts: int, is_flat: bool) -> Self:
        """Take the source's standard model if it has one, unless `is_flat`."""
        group = setting.group
        model = None if is_flat else group.source.standard_model
        return cls(
            model or Limits(**limits_in(group.link)),
            replace(group.scene.sampling, antennas=1, panel=None, ahead_ms=group.link.ahead_ms),
            group.link.k,
            shifts_of(group.settings | {"shifts": shifts}, np.zeros(1))[0],
            setting.noise_var,
        )

    def errors_db(self, orders: np.ndarray) -> np.ndarray:
        """Return the expected error of (order, slot) hops, averaged over the shifts, (order,)."""
        window = _covariance(self.channel, replace(self.sampling, ahead_ms=0))
        ahead = _covariance(self.channel, self.sampling)
        sounded = windows_of(orders, self.shifts, self.sampling.slots)
        scenario = Scenario.of(window, self.k, self.noise_var, ahead, sounded)
        return decibels(scenario.errors(orders, self.shifts).mean(axis=1))


def score_orders_db(antennas: Sequence[LoneAntenna], orders: Sequence[Sequence[int]]) -> np.ndarray:
    """Return each order's expected error, averaged over some settings, (order,)."""
    return np.mean([antenna.errors_db(np.array(orders)) for antenna in antennas], axis=0)


@dataclass(frozen=True)
class Scoring:
    """A task: score some candidates, each with its hops under some of its settings."""

    candidates: Mapping[Entrant, tuple[Sequence[LoneAntenna], tuple[int, ...]]]
    number: int

    def describe(self) -> str:
        """Return what a message calls this task."""
        return "the screening of SRS configurations"

    def run(self) -> Screened:
        """Return every score."""
        with threadpool_limits(1):
            found = {
                entrant: float(score_orders_db(antennas, [subbands])[0])
                for entrant, (antennas, subbands) in self.candidates.items()
            }
        return Screened(found, len(found))


@lru_cache(maxsize=16)
def _covariance(channel: Cdl | Tdl | Limits, sampling: Sampling) -> np.ndarray:
    if isinstance(channel, Limits):
        return flat_covariance(channel, sampling)
    return covariance_of(channel, sampling, beams=False)
