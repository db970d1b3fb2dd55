"""Reading the values that users write for a sweep's keys."""

import inspect
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Set
from itertools import islice
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from mcc_ray.common.errors import InputError, suggest
from mcc_ray.common.ranges import numbers_in

MAX_POINTS = 100_000
_LONGEST_NAME = 200


T = TypeVar("T")


def listed(field: str, value: Any) -> list[Any]:
    """Return one value, or any sequence of them, as a list that is not empty."""
    if isinstance(value, np.ndarray):
        if sum(length > 1 for length in value.shape) > 1:
            raise InputError(f"{field}: must be a flat list, not an array of shape {value.shape}.")
        value = value.ravel()[: MAX_POINTS + 1]
        # By way of text, or a float32 0.1 would turn into 0.10000000149.
        value = (value.astype(str).astype(float) if value.dtype.kind == "f" else value).tolist()
    is_plugin = hasattr(value, "estimate") or hasattr(value, "max_delay_ns")
    if is_plugin or isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        return [value]
    values = list(islice(value, MAX_POINTS + 1))
    if not values:
        raise InputError(f"{field}: is empty. Give at least one value.")
    if len(values) > MAX_POINTS:
        raise InputError(f"{field}: has more values than a sweep may have points, {MAX_POINTS:,}.")
    return sorted(values, key=_natural_order) if isinstance(value, Set) else values


def numbers(field: str, value: Any) -> list[Any]:
    """Return the values of a numeric axis, reading text as MATLAB would.

    Args:
        field: The key, for messages.
        value: A number, text such as `"10"`, `"0:5:30"` or `"[0 10 20]"`, or a sequence of these.

    Returns:
        A list that is not empty. Entries that were no text are left for the caller to check.

    Raises:
        InputError: Text is not made of numbers and ranges, or a range looks mistyped.

    Examples:
        >>> numbers("snr_db", "[-5 0:10:30]")
        [-5, 0, 10, 20, 30]
    """
    found: list[Any] = []
    for entry in listed(field, value):
        found += numbers_in(field, entry) if isinstance(entry, str) else [entry]
        if len(found) > MAX_POINTS:
            break
    return listed(field, found)


def number(field: str, value: Any) -> Any:
    """Return the value of a key that takes one number, which may be quoted.

    Args:
        field: The key, for messages.
        value: Anything but text is returned as it is, for the caller to check.

    Raises:
        InputError: Text does not hold exactly one number.
    """
    if not isinstance(value, str):
        return value
    first, *others = numbers(field, value)
    if others:
        raise InputError(f"{field}: takes one number, and {value!r} stands for several.")
    return first


def setting(field: str, value: Any) -> list[Any]:
    """Return the values of an estimator's setting: `numbers`, except that words stay words."""
    found: list[Any] = []
    for entry in listed(field, value):
        is_numeric = isinstance(entry, str) and re.match(r"[\s\[+\u2212.-]*\d", entry)
        found += numbers(field, entry) if is_numeric else [entry]
    return found


def _natural_order(value: Any) -> tuple[float, str]:
    return (value, "") if isinstance(value, int | float) else (0, str(value))


def checked_name(field: str, name: Any) -> str:
    """Return a name for tables and figures. It may be any printable text."""
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"{field}: must be text that is not blank, not {name!r}.")
    if any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name):
        raise InputError(f"{field}: {name!r} holds a control character.")
    if len(name) > _LONGEST_NAME:
        raise InputError(f"{field}: must be at most {_LONGEST_NAME} characters long.")
    return name.strip()


def known_keys(where: str, table: Mapping[Any, Any], known: Collection[str]) -> dict[str, Any]:
    """Return `table` with its keys in lower case, or suggest the right key for an unknown one."""
    folded: dict[str, Any] = {}
    for key, value in table.items():
        name = str(key).strip().casefold()
        if name not in known:
            raise InputError(f"{where}unknown key {key!r}. {suggest(name, known)}")
        if name in folded:
            raise InputError(f"{where}the key {name!r} is given twice.")
        folded[name] = value
    return folded


def built(field: str, factory: Callable[..., T], table: Mapping[str, Any]) -> T:
    """Return `factory(**table)`, where a wrong or missing key is an error about `field`."""
    parameters = inspect.signature(factory).parameters
    table = known_keys(f"{field}: ", table, parameters)
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in table:
            raise InputError(f"{field}: the key {name!r} is missing.")
    try:
        for name, value in table.items():
            if re.fullmatch(
                r"(<class ')?(int|float)('>| \| None)?", str(parameters[name].annotation)
            ):
                table[name] = number(name, value)
        return factory(**table)
    except InputError as error:
        if str(error).startswith((field, field.removesuffix("s") + " ")):
            raise
        raise InputError(f"{field}: {error}") from None


def lowered(table: Mapping[Any, Any]) -> dict[str, Any]:
    """Return `table` with its keys in lower case, to see what kind of entry it is."""
    return {str(key).strip().casefold(): value for key, value in table.items()}


def absolute_path(field: str, path: Any) -> Path:
    """Return a user's path, fixed against the present working folder."""
    if not isinstance(path, str | Path) or not str(path).strip() or "\0" in str(path):
        raise InputError(f"{field}: {path!r} is not a file name.")
    found = Path(path).expanduser().absolute()
    # A sweep written on Windows.
    portable = Path(str(found).replace("\\", "/"))
    return portable if portable != found and portable.exists() and not found.exists() else found


def require_distinct(field: str, labels: Iterable[str]) -> None:
    """Refuse two entries that the results could not tell apart."""
    seen = set()
    for label in labels:
        if label in seen:
            raise InputError(f"{field}: two entries are called {label}. Give each its own name.")
        seen.add(label)


def labelled(name: str, settings: Mapping[str, Any]) -> str:
    """Return a label such as `fista(iterations=100)`, or the bare name without settings."""

    def text(value: Any) -> str:
        if isinstance(value, bool):
            return str(value).lower()
        return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)

    inside = ", ".join(f"{key}={text(value)}" for key, value in settings.items())
    return f"{name}({inside})" if inside else name


def plugin_labels(field: str, objects: list[Any]) -> list[str]:
    """Return labels for users' objects: `name` or the class, with attributes where they clash."""
    names = [getattr(item, "name", None) or type(item).__name__ for item in objects]
    labels = []
    for name, item in zip(names, objects, strict=True):
        attributes = getattr(item, "__dict__", {}) if names.count(name) > 1 else {}
        shown = {
            key: value
            for key, value in attributes.items()
            if isinstance(value, Real | str) and key != "name" and key[0] != "_"
        }
        labels.append(checked_name(f"{field}: name", labelled(str(name), shown)))
    return labels
