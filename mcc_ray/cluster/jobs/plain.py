"""Sweeps as JSON, which any release of Python reads on any operating system.

A pickle would not do: even a pickled path names classes that differ between them.
"""

import importlib
from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass
from pathlib import Path, PurePath
from typing import Any

import numpy as np


def encode(value: Any, own: list[Any], locate: Callable[[PurePath], str]) -> Any:
    """Return a value as plain data.

    Args:
        value: A sweep, or any part of one.
        own: Receives the objects that are neither ours nor plain, such as a user's estimator.
        locate: Returns the text by which the reader is to find a path.
    """

    def walk(item: Any) -> Any:
        kind = type(item)
        if item is None or kind in (bool, int, float, str):
            return item
        if isinstance(item, np.number | np.bool_ | np.str_) and item.dtype.kind != "c":
            return item.item()
        if isinstance(item, PurePath):
            return {"path": locate(item)}
        if kind in (list, tuple):
            return {kind.__name__: [walk(each) for each in item]}
        if kind is dict:
            return {"dict": [[walk(key), walk(each)] for key, each in item.items()]}
        if kind is np.ndarray and item.dtype.kind in "biuf":
            return {"array": [item.tolist(), item.dtype.name]}
        if is_dataclass(kind) and kind.__module__.startswith("mcc_ray."):
            state = {field.name: walk(getattr(item, field.name)) for field in fields(kind)}
            return {"ours": [kind.__module__, kind.__name__, state]}
        own.append(item)
        return {"own": len(own) - 1}

    return walk(value)


def decode(data: Any, own: Sequence[Any]) -> Any:
    """Return the value that `encode` was given, with the objects that it set aside in `own`."""
    if not isinstance(data, dict):
        return data
    ((kind, content),) = data.items()
    match kind:
        case "path":
            return Path(content)
        case "list":
            return [decode(each, own) for each in content]
        case "tuple":
            return tuple(decode(each, own) for each in content)
        case "dict":
            return {decode(key, own): decode(each, own) for key, each in content}
        case "array":
            return np.array(*content)
        case "own":
            return own[content]
    module, name, state = content
    # Its constructor has checked these fields already, and would read the client's files again.
    value = object.__new__(getattr(importlib.import_module(module), name))
    for field, each in state.items():
        object.__setattr__(value, field, decode(each, own))
    return value
