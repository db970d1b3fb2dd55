"""A user's channel model as a source."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from mcc_ray.channels.model_source import ModelDropper, ModelSource, places_users
from mcc_ray.channels.source import Dropper, Scene, Unforeseen
from mcc_ray.common.hashing import content_key
from mcc_ray.user_code.proxy import Proxy, opened


class OwnDropper(ModelDropper):
    """Draws from a `Proxy`, whose model runs in a process of its own."""

    @contextmanager
    def opened(self, unforeseen: Unforeseen | None = None) -> Iterator[Dropper]:
        with opened(self.model, unforeseen) as model:
            yield replace(self, model=model)


class OwnSource(ModelSource):
    """A model whose identity is the hash of its code and of the files that it reads."""

    def __init__(self, model: Proxy) -> None:
        super().__init__(model)
        self.own_code = model

    def identity(self, scene: Scene) -> Any:
        # Releases up to 0.3.0 did neither for a subclass of ours, and stored other results for it.
        marks = []
        if places_users(self.model, scene.users):
            marks.append("placed users")
        is_joint = scene.prior and scene.prior.joint and scene.sampling.antennas > 1
        if is_joint and getattr(self.model, "_has_closed_form", False):
            marks.append("joint closed form")
        return [self.model.code.key, *marks] if marks else self.model.code.key

    def draws(self, scene: Scene) -> str:
        return content_key(scene.seed, self.model.code.key)

    def dropper(self, scene: Scene, realizations: np.ndarray) -> Dropper:
        return OwnDropper(self.model, scene, self.priors(scene))

    @contextmanager
    def _running(self) -> Iterator[Any]:
        with opened(self.model) as model:
            yield model
