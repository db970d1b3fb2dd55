"""A group: the points that share their drops, and the blocks that are cut from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mcc_ray.channels.source import Scene, Source, Split
from mcc_ray.estimators import Link
from mcc_ray.nr.srs import Srs
from mcc_ray.simulation.block import Block, Variant, shift_count
from mcc_ray.simulation.metrics import Gauge, Metric, usual_gauges
from mcc_ray.sweep.choices.estimators import EstimatorChoice
from mcc_ray.sweep.planning.costs import Cost
from mcc_ray.user_code.proxy import Proxy


@dataclass(frozen=True, kw_only=True)
class Group:
    """The points of a sweep that differ only in pattern, SNR and the metric's own axes.

    Attributes:
        settings: Its value on each of the other axes, or None where one does not apply.
        source: Where its drops come from.
        scene: What it asks of the source.
        link: As in `Block`.
        assumed: As in `Block`.
        snr_gain: As in `Block`.
        estimator: A built-in one or a `Proxy`, with its label.
        metric: The sweep's.
        own_settings: Each choice of the SNR and the metric's own axes, with None for those that
            its drops decide.
        srs: The configuration that has set its band and its interval, if any.
        cost: That of its solves.
        key: A hash of all that determines the samples, but the pattern and the SNR.
        draws: Equal for groups whose realizations pair. Both are empty until `with_keys`.
    """

    settings: dict[str, Any]
    source: Source
    scene: Scene
    link: Link
    assumed: Mapping[str, float]
    snr_gain: float
    estimator: EstimatorChoice
    metric: Metric
    own_settings: Sequence[Mapping[str, Any]]
    srs: Srs | None
    cost: Cost
    key: str = ""
    draws: str = ""

    @property
    def shifts(self) -> int:
        """The solves of one realization."""
        return shift_count(self.settings)

    @property
    def snrs_db(self) -> list[float | None]:
        """Those of its points."""
        return list(dict.fromkeys(each["snr_db"] for each in self.own_settings))

    @property
    def highest_snr_db(self) -> float:
        """The highest of them, or 0 if its drops decide them."""
        return max(snr_db or 0 for snr_db in self.snrs_db)

    @cached_property
    def asked(self) -> list[Gauge]:
        """The sweep's metric under each choice of its own axes."""
        return list(dict.fromkeys(map(self.metric.gauge, self.own_settings)))

    @cached_property
    def needed(self) -> list[Gauge]:
        """What the tables of its points are made from, one for each column of the store."""
        gauges = (m.gauge(each) for m in self.metric.family for each in self.own_settings)
        return list({gauge.column: gauge for gauge in gauges}.values())

    @property
    def gauges(self) -> list[Gauge]:
        """All that a worker measures."""
        return list(dict.fromkeys([*usual_gauges(self.scene.sampling.antennas), *self.needed]))

    @cached_property
    def orders(self) -> np.ndarray | None:
        """As in `Block`."""
        if self.scene.places and self.srs and self.srs.order is None:
            return self.srs.orders.astype(np.int16)
        return None

    @property
    def split(self) -> Split | None:
        """The realizations that its source sets aside for learning, unless it has fresh ones."""
        return self.source.split(self.scene.users)

    @property
    def available(self) -> float:
        """How many realizations can be judged. Those from which a prior is learned cannot."""
        split = self.split if self.scene.prior else None
        return split.judged if split else self.source.count(self.scene.users)

    @property
    def codes(self) -> list[str]:
        """The keys of the user's own estimator and channel model, where it has them."""
        parts = self.estimator.estimator, self.source.own_code
        return [part.code.key for part in parts if isinstance(part, Proxy)]

    def block(self, points: Sequence[Variant], point: np.ndarray, realization: np.ndarray) -> Block:
        """Return a block of these rows, or of the first ones if its source cannot send more.

        `point` indexes `points`. It and `realization` are (row,).
        """
        firsts = np.sort(np.unique(realization, return_index=True)[1])
        most = self.source.most_in_block(self.scene)
        rows = firsts[int(most)] if len(firsts) > most else len(realization)
        used, point = np.unique(point[:rows], return_inverse=True)
        return Block(
            group=self.key,
            settings=self.settings,
            scene=self.scene,
            dropper=self.source.dropper(self.scene, np.unique(realization[:rows])),
            link=self.link,
            assumed=self.assumed,
            snr_gain=self.snr_gain,
            orders=self.orders,
            hears_others=self.estimator.needs.hears_others,
            estimator=self.estimator.estimator,
            gauges=self.gauges,
            points=[points[index] for index in used],
            point=point,
            realization=realization[:rows],
        )
