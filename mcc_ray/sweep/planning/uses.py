"""What a trial asks of a user's estimator or channel model, and what it doubts in the answers."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mcc_ray.channels import draw_channels
from mcc_ray.channels.covariance import prior_of
from mcc_ray.channels.draws import require_times
from mcc_ray.channels.model_source import model_of_user
from mcc_ray.common.errors import InputError
from mcc_ray.simulation.block import Variant
from mcc_ray.simulation.estimation import Receiver
from mcc_ray.simulation.sounding import sounding_of
from mcc_ray.sweep.planning.group import Group

# Answers that differ by less than this share of their size differ only by rounding.
_ROUNDING = 1e-3


class EstimatorUse:
    """One solve of a group."""

    def __init__(self, group: Group, snr_db: float | None) -> None:
        self._group, self._snr_db, self._label = group, snr_db, group.estimator.label

    def try_on(self, estimator: Any) -> None:
        """Have it solved, and refuse a malformed answer."""
        first = np.zeros(1, int)
        block = self._group.block([Variant("", "random", None, self._snr_db)], first, first)
        self._heard = next(sounding_of(block).hear(first))
        try:
            self._answer = Receiver(estimator, self._label).estimate(self._heard)
        except InputError as error:
            raise InputError(f"{error}, in a trial with {block.describe()}.") from None

    def doubts(self, estimator: Any) -> Iterator[str]:
        """After `try_on`, yield what would spoil its figures. It is asked once more."""
        if self._answer.any() and not self._answer.imag.any():
            yield (
                f"Estimator {self._label!r} returns no complex numbers. A channel is complex, so "
                "half of its power is counted as error. Return the imaginary part too."
            )
        # The same window again, behind another, shows randomness and a batch's statistics alike.
        one = self._heard.windows
        two = replace(
            one,
            observed=np.concatenate([2 * one.observed[..., ::-1], one.observed]),
            subbands=np.repeat(one.subbands, 2, axis=0),
            noise_var=np.repeat(one.noise_var, 2),
            truth=np.repeat(one.truth, 2, axis=0),
        )
        again = Receiver(estimator, self._label).estimate(replace(self._heard, windows=two))
        if _differ(self._answer[0], again[1]):
            yield (
                f"Estimator {self._label!r} answers one input in two ways, so its figures may be "
                "too poor and will not repeat. It may draw random numbers, or depend on earlier "
                "calls or on the rest of the batch. If it is a network with dropout or batch "
                "normalization, call its eval()."
            )


class ModelUse:
    """One realization of a group."""

    def __init__(self, group: Group) -> None:
        self._scene, self._label = group.scene, group.settings["channel"]

    def try_on(self, model: Any) -> None:
        """Have it drawn, and refuse a malformed channel or covariance."""
        scene, self._answer = self._scene, self._draw(model)
        model = model_of_user(model, 0, scene.users)
        if scene.ahead_ms:
            require_times(model, scene.sampling)
        if hasattr(model, "covariance"):
            prior_of(model, scene.sampling, False, scene.prior.ahead_ms if scene.prior else 0)

    def doubts(self, model: Any) -> Iterator[str]:
        """After `try_on`, yield what would spoil its figures. It is asked once more."""
        if _differ(self._answer, self._draw(model)):
            yield (
                f"Channel model {self._label!r} gives two channels for one seed, so its results "
                "will not repeat, and are not paired. Take all random numbers from rng."
            )

    def _draw(self, model: Any) -> np.ndarray:
        scene = self._scene
        return draw_channels(model_of_user(model, 0, scene.users), scene.seed, [0], scene.sampling)


Use = EstimatorUse | ModelUse


def _differ(first: np.ndarray, second: np.ndarray) -> bool:
    first = first.astype(complex)
    return bool(np.linalg.norm(first - second) > _ROUNDING * np.linalg.norm(first))
