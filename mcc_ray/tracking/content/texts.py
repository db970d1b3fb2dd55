"""Values and names in the forms that MLflow accepts."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from mcc_ray.simulation.metrics import Metric
from mcc_ray.sweep.labels import is_missing, value_text
from mcc_ray.workspace.record import Record

ENDS = ("", ".low", ".high")
"""What ends the metrics of a figure and of its interval. Sorted by name, the figure comes first."""

_LONGEST_VALUE = 6000
_LONGEST_NAME = 80
_MARKUP = r"[\\`*_\[\]<>#|~&]"


def parameters(values: Mapping[str, Any]) -> dict[str, str]:
    """Return the values as MLflow's parameters, without those that do not apply."""
    texts = {}
    for key, value in values.items():
        if not all(map(is_missing, value if isinstance(value, list) else [value])):
            text = value_text(value)
            is_long = len(text) > _LONGEST_VALUE
            texts[key] = f"{text[: _LONGEST_VALUE - 3]}..." if is_long else text
    return texts


def common_parameters(record: Record) -> dict[str, Any]:
    """Return those that a sweep's run and its curves share."""
    return {"sweep": record.name, "sweep_id": record.id, "metric": record.metric}


def markdown(sentences: Iterable[str]) -> str:
    """Return paragraphs in which a user's names stay text."""
    return "\n\n".join(re.sub(_MARKUP, r"\\\g<0>", sentence) for sentence in sentences)


def gain_name(baseline: str, metric: Metric) -> str:
    """Return the stem of the metrics of a paired gain, such as "gain_over_3gpp_db"."""
    return f"gain_over_{metric_names([baseline])[baseline]}_{metric.suffix}"


def metric_names(names: Iterable[str]) -> dict[str, str]:
    """Return what each competitor is called inside a metric's name, which allows few signs."""
    found: dict[str, str] = {}
    for name in sorted(names):
        plain = re.sub(r"[^\w-]+", "_", name).strip("_")[:_LONGEST_NAME] or "unnamed"
        found[name] = f"{plain}_{len(found)}" if plain in found.values() else plain
    return found
