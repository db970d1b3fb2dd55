"""An experiment's two shared views: the columns and charts that MLflow's own pages open with.

MLflow keeps each in a tag of the experiment, as the state of its page. The layout is that of MLflow
3.18, and a browser test shows whether another release still reads it.

There are two because MLflow loads a hundred runs at a time. The table of who wins asks for sweeps
only, so that no sweep's curves can push another out of it.
"""

import base64
import json
import time
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from mcc_ray.sweep.axes import AXES
from mcc_ray.tracking.target import (
    CHARTS_TAG,
    CURVES_VIEW,
    FOLDER_TAG,
    OWNER_TAG,
    VERSION_TAG,
    VIEW_TAG_PREFIX,
    WINNERS_VIEW,
    view_path,
)

DESCRIPTION_START = "[Who wins]("
FIGURES, GAINS = "figures", "gains"

_LONGEST_TAG = 5000  # What MLflow's column for it holds.
_ALL_RUNS = 1000
_OTHERS = "others"
# MLflow sorts them by these titles, and cuts those of over 40 letters.
_SECTIONS = {
    FIGURES: "Figure and rank (equal ranks tie)",
    GAINS: "Paired gain (clear where .low is above 0)",
    _OTHERS: "Model metrics",  # MLflow puts all other metrics under this name.
}
_NO_SETTINGS = ("sweep", "sweep_id")
_NAME_PX, _SETTING_PX = 170, 105


class Card(NamedTuple):
    """A chart that a sweep asks for: its section, its metric, and whether it has lines or bars."""

    section: str
    metric: str
    is_line: bool


class Listed(NamedTuple):
    """What MLflow has of a sweep's run."""

    params: Mapping[str, str]
    tags: Mapping[str, str]


def description(experiment: str) -> str:
    """Return the Markdown that stands above the runs of the experiment with this id."""
    return (
        f"{DESCRIPTION_START}{view_path(experiment)}) lists the sweeps, with 95% intervals. In "
        f"[Curves]({view_path(experiment, CURVES_VIEW)}), expand sweeps or Load more; the step is "
        "the swept value.\n\n"
        "A winner is first at every setting of its sweep, and a lead is averaged over them. The "
        "unit of a step ends the metric's name. Curves have the colours of the list on the left."
    )


def view_tags(sweeps: Sequence[Listed]) -> dict[str, str]:
    """Return the tags that hold the views of an experiment with these sweeps, the latest first."""
    listed = (chart for sweep in sweeps for chart in json.loads(sweep.tags.get(CHARTS_TAG, "[]")))
    charts = list(dict.fromkeys(Card(*chart) for chart in listed))
    settings = {f"params.`{name}`": _SETTING_PX for name in _differing(sweeps)}
    marks = {f"tags.`{VERSION_TAG}`": 80, f"tags.`{OWNER_TAG}`": 90}
    winners = _columns({"tags.`winner`": 265, "tags.`lead`": 330} | settings | marks)
    winners["searchFilter"] = f"tags.`{FOLDER_TAG}` != ''"
    curves = _columns({"tags.`winner`": 215, "tags.`standing`": 250} | settings | marks)
    # A chart that finds no room here is still made by MLflow, in the last section.
    while charts and len(_saved("Curves", curves | _charts(charts))) > _LONGEST_TAG:
        charts.pop()
    return {
        VIEW_TAG_PREFIX + WINNERS_VIEW: _saved(
            "Who wins", winners | {"runsHiddenMode": "SHOW_ALL"}
        ),
        VIEW_TAG_PREFIX + CURVES_VIEW: _saved("Curves", curves | _charts(charts)),
    }


def _saved(name: str, state: Mapping[str, Any]) -> str:
    packed = base64.b64encode(zlib.compress(json.dumps(state).encode(), 9)).decode()
    now_ms = round(1000 * time.time())
    times = {"createdAt": now_ms, "updatedAt": now_ms}
    return json.dumps({"name": name, **times, "state": f"deflate;{packed}"})


def _columns(widths_px: dict[str, int]) -> dict[str, Any]:
    named = {"attributes.`Run Name`": _NAME_PX} | widths_px
    return {"selectedColumns": list(widths_px), "columnOrder": list(named), "columnWidths": named}


def _differing(sweeps: Sequence[Listed]) -> list[str]:
    """Return the keys in which sweeps differ. Axes that each holds at one value come first."""
    names = dict.fromkeys(name for sweep in sweeps for name in sweep.params)
    values = {name: {s.params[name] for s in sweeps if name in s.params} for name in names}
    differing = [name for name in names if len(values[name]) > 1 and name not in _NO_SETTINGS]

    def place(name: str) -> tuple[bool, int, str]:
        return name not in AXES, sum(", " in text for text in values[name]), name

    return sorted(differing, key=place)


def _charts(charts: Sequence[Card]) -> dict[str, Any]:
    cards = [
        {
            "uuid": f"chart-{number}",
            "type": "LINE" if chart.is_line else "BAR",
            "metricKey": chart.metric,
            "metricSectionId": chart.section,
            "runsCountToCompare": _ALL_RUNS,
            "isGenerated": False,
            "deleted": False,
            "xAxisKey": "step",
            "scaleType": "linear",
            "lineSmoothness": 0,
            "displayPoints": True,
        }
        for number, chart in enumerate(charts)
    ]
    sections = [
        {
            "uuid": section,
            "name": title,
            "display": section != _OTHERS,
            "isGenerated": section == _OTHERS,
            "isReordered": True,
            "deleted": False,
            "columns": 2,
        }
        for section, title in _SECTIONS.items()
    ]
    return {
        "runsHiddenMode": "SHOW_ALL",
        "hideEmptyCharts": True,
        "compareRunCharts": cards,
        "compareRunSections": sections,
    }
