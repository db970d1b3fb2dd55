"""A sweep as plain data and as a TOML file, from which `Sweep` makes it again."""

import inspect
import os
from contextlib import suppress
from dataclasses import fields, is_dataclass
from typing import Any

from mcc_ray.sweep.choices.absent import Absent
from mcc_ray.sweep.choices.channel_base import ChannelChoice
from mcc_ray.sweep.choices.channel_files import RecordedFile
from mcc_ray.sweep.choices.channel_models import NamedModel, StandardModel
from mcc_ray.sweep.choices.channel_networks import NetworkChoice
from mcc_ray.sweep.choices.designs import design_table
from mcc_ray.sweep.choices.estimators import EstimatorChoice, changed_settings
from mcc_ray.sweep.choices.patterns import PatternChoice
from mcc_ray.sweep.definition import KEYS, Sweep
from mcc_ray.sweep.toml_text import literal, literal_key
from mcc_ray.sweep.values import labelled
from mcc_ray.user_code.proxy import Proxy


def table_of(sweep: Sweep) -> dict[str, Any]:
    """Return the sweep's keys that are not at their defaults, as values that suit JSON and TOML.

    A user's own object becomes a table that names it.
    """
    usual = Sweep()
    table: dict[str, Any] = {"name": sweep.name}
    for key in sorted(KEYS, key=lambda key: key not in ("title", "patterns", "srs")):
        if key == "designs":
            continue
        plain = _plain(getattr(sweep, key))
        is_main = key == "patterns" and not sweep.srs
        if is_main or plain != _plain(getattr(usual, key)):
            table[key] = plain
    if sweep.designs:
        table["designs"] = {asked: list(map(design_table, each)) for asked, each in sweep.designs}
    return table


def toml_of(table: dict[str, Any], heading: str) -> str:
    """Return the file for a `table_of`, under a comment of one line."""
    lines = [f"# {heading}", *(f"# It needs {need}." for need in _needs(table)), ""]
    for key, value in table.items():
        if key == "designs":
            continue
        is_list = isinstance(value, list)
        if is_list and any(isinstance(entry, dict) for entry in value):
            lines += [f"{key} = [", *(f"    {literal(entry)}," for entry in value), "]"]
        elif is_list and len(value) == 1:
            lines.append(f"{key} = {literal(value[0])}")
        else:
            lines.append(f"{key} = {literal(value)}")
    if "designs" in table:
        lines += ["", "# What the solver had found. Keep new keys above this line."]
        for asked, designs in table["designs"].items():
            for design in designs:
                lines += ["", f"[[designs.{literal_key(asked)}]]"]
                lines += [f"{key} = {literal(value)}" for key, value in design.items()]
    return "\n".join([*lines, ""])


def _needs(table: dict[str, Any]) -> list[str]:
    """Return the user's code and data that the table only names. Quotes keep each on one line."""
    needs = []
    for key in ("estimator", "channel"):
        for entry in table.get(key, ()):
            if not isinstance(entry, dict):
                continue
            model = entry["model"] if isinstance(entry.get("model"), dict) else entry
            if "own" in model:
                needs.append(f"your own {key} {literal(model['own'])}, to be given in Python")
            if "file" in entry:
                needs.append(f"the data in {literal(entry['file'])}")
    return needs


def _plain(value: Any) -> Any:
    if isinstance(value, PatternChoice):
        return _pattern(value)
    if isinstance(value, EstimatorChoice):
        return _estimator(value)
    if isinstance(value, ChannelChoice):
        return _channel(value)
    if is_dataclass(value):
        changed = (f for f in fields(value) if f.init and getattr(value, f.name) != f.default)
        return {field.name: _plain(getattr(value, field.name)) for field in changed}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value


def _pattern(choice: PatternChoice) -> Any:
    if choice.pattern:
        return {"name": choice.name, "subbands": list(choice.pattern.subbands), "base": 0}
    table = {"kind": choice.kind, **choice.options}
    if choice.time_limit_s:
        table["time_limit_s"] = choice.time_limit_s
    if choice.name != choice.asked:
        table["name"] = choice.name
    return table if len(table) > 1 else choice.kind


def _estimator(choice: EstimatorChoice) -> Any:
    estimator: Any = choice.estimator
    if not choice.is_built_in or getattr(estimator, "has_covariance", False):
        return _own(choice.label, estimator)
    settings = changed_settings(estimator)
    return {"name": estimator.name, **settings} if settings else estimator.name


def _channel(choice: ChannelChoice) -> Any:
    if isinstance(choice, RecordedFile):
        file = choice.origin or choice.given
        table = _plain(file)
        if file.pick:
            table["pick"] = dict(file.pick)
        return table if choice.label == file.name else {"name": choice.label, **table}
    if isinstance(choice, NetworkChoice):
        network = choice.given
        table = {"model": network.model, **network.changed, **choice.limits}
        if choice.label != labelled(network.name, choice.limits):
            return {"name": choice.label, **table}
        return table if len(table) > 1 else network.model
    if isinstance(choice, NamedModel):
        if choice.label == choice.given and not choice.limits:
            return choice.given
        model = choice.given
    elif isinstance(choice, StandardModel):
        model = _plain(choice.given) | {"profile": choice.given.name}
    else:
        model = _own(choice.label, choice.given)
    return {"name": choice.label, "model": model, **choice.limits}


def _own(label: str, given: Any) -> dict[str, Any]:
    if isinstance(given, Absent):
        return _plain(given)
    file = None
    if not isinstance(given, Proxy) and not type(given).__module__.startswith("mcc_ray."):
        with suppress(TypeError, OSError):  # A class from a notebook has no file.
            file = inspect.getsourcefile(type(given))
    return _plain(Absent(label, file or ""))
