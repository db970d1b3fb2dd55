"""Two sources and two metrics that the product does not have, added as a developer would."""

from dataclasses import dataclass, replace

import numpy as np

from mcc_ray import Tdl
from mcc_ray.channels import Limits, draw_channels
from mcc_ray.channels.covariance import prior_of
from mcc_ray.channels.limits import limits_in
from mcc_ray.channels.model_source import ModelDropper, ModelSource
from mcc_ray.channels.source import Drop, Dropper, Scene, Source, User
from mcc_ray.common.statistics import Mean, Percentile
from mcc_ray.simulation.metrics import EFFICIENCY

EDGE = replace(EFFICIENCY, name="edge", label="edge rate", statistic=Percentile(10))
MEAN_RATE = replace(EFFICIENCY, name="rate", label="rate", statistic=Mean())


def model_of(realization, user):
    """Every third realization has a wide delay spread, and odd users are fast."""
    return Tdl("A", delay_spread_ns=20 if realization % 3 else 150, speed_kmh=3 + 6 * (user % 2))


def loss_db(realization, user):
    return np.random.default_rng([realization, user]).uniform(0, 15)


class Town(Source):
    """Unequal users. A neighbour is heard on the pilots of user 1."""

    limits = Limits(**limits_in(model_of(0, 1)))
    limits_differ = True

    def identity(self, scene):
        return "town"

    def dropper(self, scene, realizations):
        return TownDropper(scene)


@dataclass
class TownDropper(Dropper):
    scene: Scene

    def drop(self, realization):
        scene = self.scene

        def user(number):
            model, loss = model_of(realization, number), loss_db(realization, number)
            return User(
                channel=lambda s: draw_channels(model, scene.seed, [realization], s, user=number)[
                    0
                ],
                uplink_gain=10 ** (-loss / 10),
                downlink_gain=10 ** (-loss / 20),
                limits=Limits(**limits_in(model)),
                prior=scene.prior and prior_of(model, scene.sampling, **vars(scene.prior)),
                traits={"loss_db": loss},
            )

        return Drop(user, neighbours=lambda number: 0.02 if number == 1 else 0)


class AsItIs(ModelSource):
    """A test's own model, which runs in this process. That is far quicker than as a user's code."""

    def identity(self, scene):
        return repr(self.model)

    def dropper(self, scene, realizations):
        return ModelDropper(self.model, scene, self.priors(scene))
