"""Settings in words, with the labels and units of the axis table."""

from collections.abc import Mapping, Sequence
from typing import Any

from mcc_ray.estimators import Lmmse
from mcc_ray.sweep.axes import AXES

NOT_APPLICABLE = "n/a"


def is_missing(value: Any) -> bool:
    """Tell whether a setting does not apply: None in a record, NaN in a table."""
    return value is None or value != value


def value_text(value: Any) -> str:
    """Return a setting's value, or a list of them, without needless digits."""
    if isinstance(value, list | tuple):
        return ", ".join(map(value_text, value))
    if is_missing(value):
        return NOT_APPLICABLE
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def abridged(values: Sequence[Any], most: int = 12) -> str:
    """Return a list's text, with its middle left out if it is long."""
    if len(values) <= most:
        return value_text(values)
    return f"{value_text(values[:3])}, ..., {value_text(values[-1])} ({len(values)} values)"


def label(setting: str) -> str:
    """Return what a sentence calls a setting, such as "delay spread"."""
    return AXES[setting].label if setting in AXES else setting


def axis_title(setting: str) -> str:
    """Return a title such as "Delay spread (ns)"."""
    return AXES[setting].title if setting in AXES else setting.capitalize()


def describe(settings: Mapping[str, Any]) -> str:
    """Return a phrase such as "CDL-B, SNR 10 dB", leaving out what does not apply.

    A setting may have a list of values.
    """
    given = ((name, value) for name, value in settings.items() if not is_missing(value))
    return ", ".join(_phrase(name, value) for name, value in given)


def entrant_name(settings: Mapping[str, Any], rank_by: Sequence[str]) -> str:
    """Return what a ranking calls a point, such as "mcc" or "sbl, interval 5 ms"."""
    return describe({name: settings[name] for name in rank_by}) or NOT_APPLICABLE


def _phrase(setting: str, value: Any) -> str:
    text = abridged(value) if isinstance(value, list) else value_text(value)
    word, axis = label(setting), AXES.get(setting)
    if axis is None:
        return text if setting in ("pattern", "entrant") else f"{word} {text}"
    if isinstance(axis.default, str):  # The name of a channel or an estimator speaks for itself.
        return text if setting in ("channel", "estimator") else f"{word} {text}"
    if setting == "shifts" and text == "0":
        return "all shifts"
    if axis.unit:
        return f"{word} {text} {axis.unit}"
    if word.endswith("s"):  # Things that are counted, such as antennas.
        return f"{text} {word[:-1] if text == '1' else word}"
    return f"{word} = {text}"


def is_lmmse(estimator: str) -> bool:
    """Tell whether a label is that of the receiver which is told the channel's statistics."""
    return estimator.partition("(")[0] == Lmmse.name
