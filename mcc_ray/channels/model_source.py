"""A channel model as a source. Its users have one level, and each draws a channel of its own."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mcc_ray.channels.covariance import covariance_of, prior_of
from mcc_ray.channels.draws import draw_channels
from mcc_ray.channels.limits import Limits, limits_in
from mcc_ray.channels.models import Cdl, Tdl
from mcc_ray.channels.priors import Prior, space_bytes
from mcc_ray.channels.sampling import Sampling
from mcc_ray.channels.source import Drop, Dropper, Scene, Source, User, prior_bytes
from mcc_ray.common.hashing import content_key

# These stand in every key, at fixed places. Any other setting enters it as an axis.
_KEYED = ("delay_spread_ns", "speed_kmh", "direction_deg", "carrier_ghz")


def places_users(model: Any, users: int) -> bool:
    """Tell whether each of so many users gets a model of its own."""
    return users > 1 and hasattr(model, "for_user")


def model_of_user(model: Any, user: int, users: int) -> Any:
    """Return the model from which a user draws. Those who are not served stand with one who is."""
    return model.for_user(user % users, users) if places_users(model, users) else model


@dataclass(frozen=True)
class ModelDropper(Dropper):
    """Draws from a model. It has a prior for each user, one for all of them, or none."""

    model: Any
    scene: Scene
    priors: Sequence[Prior]

    def drop(self, realization: int) -> Drop:
        return Drop(partial(self._user, realization))

    @property
    def nbytes(self) -> int:
        return prior_bytes(self.priors)

    def _user(self, realization: int, number: int) -> User:
        model = model_of_user(self.model, number, self.scene.users)

        def channel(sampling: Sampling) -> np.ndarray:
            return draw_channels(model, self.scene.seed, [realization], sampling, user=number)[0]

        prior = self.priors[number % len(self.priors)] if self.priors else None
        return User(channel=channel, prior=prior)


class ModelSource(Source):
    """What the standard's models and a user's own have in common."""

    def __init__(self, model: Any) -> None:
        self.model, self.limits = model, Limits(**limits_in(model))
        self._priors: dict[Scene, list[Prior]] = {}

    def covariance(self, sampling: Sampling, beams: bool) -> np.ndarray:
        with self._running() as model:
            return covariance_of(model, sampling, beams=beams)

    def priors(self, scene: Scene) -> list[Prior]:
        """Return those of a `ModelDropper`. They serve all drops, and so are made once."""
        if scene.prior is None:
            return []
        if scene not in self._priors:
            with self._running() as model:
                users = range(self._prior_count(scene))
                models = (model_of_user(model, user, scene.users) for user in users)
                form = vars(scene.prior)
                self._priors[scene] = [prior_of(each, scene.sampling, **form) for each in models]
        return self._priors[scene]

    def priors_size(self, scene: Scene) -> int:
        size = super().priors_size(scene)
        if scene.prior and getattr(self.model, "_has_closed_form", False):
            paths = self.model._paths_in_space if scene.prior.joint else 0
            size = space_bytes(paths, scene.sampling, scene.prior.beams)
        return size * self._prior_count(scene)

    def _prior_count(self, scene: Scene) -> int:
        return scene.users if places_users(self.model, scene.users) else 1

    @contextmanager
    def _running(self) -> Iterator[Any]:
        yield self.model


class StandardSource(ModelSource):
    """CDL or TDL. Their realizations pair whatever the speed or the delay spread is."""

    def __init__(self, model: Cdl | Tdl) -> None:
        super().__init__(model)
        self.standard_model = model

    def identity(self, scene: Scene) -> Any:
        return [self.model.name, *(getattr(self.model, name, None) for name in _KEYED)]

    def draws(self, scene: Scene) -> str:
        return content_key(scene.seed, self.model.name)

    def dropper(self, scene: Scene, realizations: np.ndarray) -> Dropper:
        return ModelDropper(self.model, scene, self.priors(scene))
