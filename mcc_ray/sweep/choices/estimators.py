"""The entries of a sweep's `estimator` axis."""

import hashlib
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from mcc_ray.common.errors import InputError, suggest
from mcc_ray.estimators import Estimator, Fista, Greedy, Hold, Lmmse, Sbl, Wiener
from mcc_ray.estimators.needs import Needs, needs_of
from mcc_ray.sweep import values
from mcc_ray.sweep.choices.absent import Absent
from mcc_ray.user_code.proxy import Proxy

BUILT_IN: dict[str, Any] = {kind.name: kind for kind in (Fista, Greedy, Hold, Lmmse, Sbl, Wiener)}


@dataclass(frozen=True)
class EstimatorChoice:
    """An estimator, and what the results call it."""

    label: str
    estimator: Estimator

    @property
    def is_built_in(self) -> bool:
        """Whether the estimator is one of ours, as opposed to a user's class or subclass."""
        return type(self.estimator) in BUILT_IN.values()

    @property
    def needs(self) -> Needs:
        """What it declares. That of a user's estimator holds once it is a `Proxy`."""
        return needs_of(self.estimator)


def estimator_choices(value: Any) -> tuple[EstimatorChoice, ...]:
    """Return what the value of `estimator` stands for. A table with lists gives several."""
    items = [item for entry in values.listed("estimator", value) for item in _expanded(entry)]
    ours = (EstimatorChoice, *BUILT_IN.values())
    labels = iter(values.plugin_labels("estimator", [i for i in items if type(i) not in ours]))
    choices = []
    for item in items:
        if type(item) not in ours:
            item = EstimatorChoice(next(labels), item)
        elif not isinstance(item, EstimatorChoice):
            item = EstimatorChoice(values.labelled(item.name, changed_settings(item)), item)
        choices.append(item)
    values.require_distinct("estimator", (repr(choice.label) for choice in choices))
    return tuple(choices)


def identity_of(estimator: Any) -> Any:
    """Return the JSON values that stand for a built-in estimator or a `Proxy` in a key."""
    if isinstance(estimator, Proxy):
        return estimator.code.key
    # Leaving defaults out lets a later release add a setting and keep the stored results.
    return estimator.name, changed_settings(estimator)


def changed_settings(estimator: Any) -> dict[str, Any]:
    """Return the settings of a built-in estimator that differ from their defaults."""
    found = {f.name: (getattr(estimator, f.name), f.default) for f in fields(estimator) if f.init}
    changed = {name: value for name, (value, default) in found.items() if value != default}
    prior = getattr(estimator, "prior", None)
    if prior:
        arrays = (each for each in vars(prior).values() if isinstance(each, np.ndarray))
        content = b"".join(b"%a" % (each.shape,) + each.tobytes() for each in arrays)
        changed["covariance"] = hashlib.sha256(content).hexdigest()[:12]
    return changed


def _expanded(entry: Any) -> list[Any]:
    if isinstance(entry, str):
        entry = {"name": entry}
    if isinstance(entry, Mapping):
        table = values.lowered(entry)
        if "own" in table:
            absent: Any = Absent.from_table("estimator", table)
            return [EstimatorChoice(absent.own, absent)]
        if "name" not in table:
            raise InputError(f"estimator: a table needs a name, one of {', '.join(BUILT_IN)}.")
        name = table.pop("name")
        kind = BUILT_IN.get(str(name).strip().casefold())
        if kind is None:
            raise InputError(f"estimator: {name!r} is unknown. {suggest(name, BUILT_IN)}")
        axes = [values.setting(f"estimator: {key}", given) for key, given in table.items()]
        if math.prod(map(len, axes)) > values.MAX_POINTS:
            raise InputError(f"estimator: its settings make over {values.MAX_POINTS:,} points.")
        return [
            values.built("estimator", kind, dict(zip(table, chosen, strict=True)))
            for chosen in itertools.product(*axes)
        ]
    if isinstance(entry, type):
        name = entry.__name__
        raise InputError(f"estimator: {name} is a class. Give an object of it: {name}().")
    if not isinstance(entry, EstimatorChoice) and not callable(getattr(entry, "estimate", None)):
        raise InputError(
            f"estimator: {entry!r} has no method estimate(observed, subbands, noise_var, link)."
        )
    return [entry]
