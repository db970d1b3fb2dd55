"""The third step of planning: the hashes under which results are stored.

A key covers all that determines the samples, and no name. A setting that came after the first
release is left out while it is at its default, so that stored results keep their keys.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

from mcc_ray.channels.limits import limits_in
from mcc_ray.common.hashing import content_key
from mcc_ray.sweep.axes import AXES, without_named_defaults
from mcc_ray.sweep.axis_types import KeyPart
from mcc_ray.sweep.choices.estimators import identity_of
from mcc_ray.sweep.planning.group import Group

NUMERICS = 1
"""Raise this with any change that alters samples by more than rounding: all are then recomputed."""


def with_keys(groups: Sequence[Group]) -> list[Group]:
    """Return the groups with their `key` and `draws`. Users' code must have had its trial."""
    return [replace(g, key=_group_key(g), draws=g.source.draws(g.scene)) for g in groups]


def point_key(group: str, subbands: Sequence[int] | None, snr_db: float | None) -> str:
    """Return the key of a pattern's samples in a group. None stands for the `random` pattern."""
    return content_key(group, subbands or "random", snr_db)


def _group_key(group: Group) -> str:
    link, scene, source = group.link, group.scene, group.source
    shape = link.k, *scene.sampling.shape, link.interval_ms, link.tone_spacing_khz
    # Rounded, since an estimated limit may differ in its last digits between machines.
    limits = [f"{limit:.9g}" for limit in limits_in(link).values()]
    split = source.split(scene.users) if scene.prior else None
    learned_from = split.identity if split else None
    receiver = identity_of(group.estimator.estimator)
    parts = [NUMERICS, scene.seed, shape, limits, source.identity(scene), receiver, learned_from]
    named = {
        name: value
        for name, value in without_named_defaults(group.settings).items()
        if name in AXES and AXES[name].key is KeyPart.NAMED
    }
    if group.srs:
        named |= {"ahead_ms": link.ahead_ms, "snr_gain": group.snr_gain}
    if group.shifts < link.k:
        named["shifts"] = group.shifts
    if scene.places:
        named["places"] = scene.places.count, link.cyclic_shifts
    if group.orders is not None:
        named["orders"] = hashlib.sha256(group.orders.astype("<i2").tobytes()).hexdigest()
    if group.assumed and source.limits_differ:
        named["assumed"] = sorted(group.assumed)
    return content_key(*parts, named) if named else content_key(*parts)
