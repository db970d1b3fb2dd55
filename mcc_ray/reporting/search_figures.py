"""The figures of what a search found."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mcc_ray.optimization.outcome import Outcome
from mcc_ray.optimization.srs.configured import COSTS, Configured
from mcc_ray.optimization.srs.problem import FRONT
from mcc_ray.reporting.drawing.palette import pattern_styles
from mcc_ray.reporting.drawing.styles import Chart, house_style, plain
from mcc_ray.results.intervals import with_ends

_MOST_ROWS = 48


def search_figure(best: Outcome) -> Figure:
    """Draw the gains after `optimize`. After `configure`, draw the front or what sounding buys."""
    if not isinstance(best, Configured):
        return _gain_figure(best)
    return _front_figure(best) if len(best.front) else _cost_figure(best)


def _front_figure(best: Configured) -> Figure:
    """Draw cell against edge throughput, with 95% intervals, for all that was judged."""
    front, (cell, edge) = best.front, FRONT
    styles = pattern_styles(front["srs"])
    with house_style([best.result.name, *front["srs"]]):
        figure = Chart(figsize=(7.2, 4.2), layout="constrained")
        axes = figure.subplots()
        for _, row in front.iterrows():
            name = row["srs"]
            label = plain(name) + (" (chosen)" if name == best.srs.label else "")
            style: dict[str, Any] = styles[name]._asdict() | {"linestyle": "", "label": label}
            faint: dict[str, Any] = {"color": style["color"], "linewidth": 0.8, "alpha": 0.5}
            axes.hlines(row[cell], *row[with_ends(edge)[1:]], **faint)
            axes.vlines(row[edge], *row[with_ends(cell)[1:]], **faint)
            axes.plot(row[edge], row[cell], zorder=3, **style)
        ahead = front[front["on_front"]]
        ring: dict[str, Any] = {"markersize": 13, "fillstyle": "none", "linewidth": 0.8}
        axes.plot(ahead[edge], ahead[cell], "o-", color="black", label="the front", **ring)
        axes.set(xlabel="Edge throughput (Mbit/s)", ylabel="The cell's throughput (Mbit/s)")
        axes.set_title(f"The cell and its edge: {plain(best.result.name)}")
        axes.grid(True)
        figure.legend(loc="outside right center", markerscale=0.8)
    return figure


def _cost_figure(best: Configured) -> Figure:
    """Draw the figure of merit against pilots a second and against soundings a second."""
    metric, tried, most = best.result.metric, best.tried, best.allowance["max_pilots_per_s"]
    within = tried[tried["pilots_per_s"] <= most] if most else tried
    columns = [*COSTS, *with_ends(metric.column)]
    judged = best.result.summary.groupby("srs", sort=False)[columns].mean()
    styles = pattern_styles(judged.index)
    with house_style([best.result.name, *judged.index]):
        figure = Chart(figsize=(7.2, 4.4), layout="constrained")
        panels = figure.subplots(1, 2, sharey=True)
        for axes, cost in zip(panels, COSTS, strict=True):
            # More pilots are shown only where they are the cost.
            rows = tried if cost == "pilots_per_s" else within
            losses = (metric.sign * rows["figure"]).groupby(rows[cost]).min().cummin()
            rough: dict[str, Any] = {"color": "#8A8A8A", "zorder": 1}
            axes.plot(
                rows[cost], rows["figure"], ".", label="raced, on a few realizations", **rough
            )
            axes.plot(metric.sign * losses, label="the best raced at up to this cost", **rough)
            for name, row in judged.iterrows():
                style = styles[name]._asdict() | {"linestyle": "", "label": plain(name)}
                value, *ends = row[with_ends(metric.column)]
                axes.vlines(row[cost], *ends, color=style["color"], linewidth=1)
                axes.plot(row[cost], value, zorder=3 + (name == best.name), **style)
            axes.set_xscale("log", base=2)
            ticks = np.unique([*rows[cost], *judged[cost]])
            if cost == "pilots_per_s" and most:
                axes.axvline(most, color="black", linewidth=0.8, linestyle=":", label="the budget")
                ticks = most * 2.0 ** np.unique(np.round(np.log2(ticks / most)))
            ticks = ticks[:: -(len(ticks) // 7 + 1)]
            axes.set_xticks(
                ticks, [f"{tick:.4g}" if tick < 1e3 else f"{tick:.0f}" for tick in ticks]
            )
            axes.grid(True)
        panels[0].set(xlabel="Pilots a second", ylabel=metric.titled(metric.label))
        panels[1].set_xlabel("Soundings a second, within the budget")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
        figure.suptitle(f"What sounding buys: {plain(best.result.name)}")
    return figure


def _gain_figure(best: Outcome) -> Figure:
    """Draw the found pattern's gain over each of the sweep's patterns, with its 95% interval."""
    each = max(1, _MOST_ROWS // len(best.verdicts))
    rows = [(k, gain) for k, verdict in best.verdicts.items() for gain in verdict.gains[:each]]
    names, metric = [gain.versus for _, gain in rows], best.result.metric
    styles = pattern_styles(names)
    with house_style([best.result.name, *names]):
        figure = Chart(figsize=(6.4, 1.3 + 0.3 * len(rows)), layout="constrained")
        axes = figure.subplots()
        axes.axvline(0, color="black", linewidth=0.8)
        labels = []
        for place, (k, gain) in enumerate(rows):
            style = styles[gain.versus]
            if np.isfinite([gain.low, gain.high]).all():
                axes.plot([gain.low, gain.high], [place, place], color=style.color)
            axes.plot(gain.value, place, color=style.color, marker=style.marker)
            label = plain(gain.versus) + ("" if gain.is_fair else " (not fair)")
            labels.append(f"k = {k}: {label}" if len(best.verdicts) > 1 else label)
        axes.set_yticks(range(len(rows)), labels)
        axes.set_ylim(len(rows) - 0.5, -0.5)
        axes.set_xlabel(f"{metric.titled(f'Gain in {metric.label}')}, with its 95% interval")
        outcome = "a clear gain" if best.wins else "no clear gain"
        if not best.wins and any(verdict.wins for verdict in best.verdicts.values()):
            outcome = "a clear gain at some k"
        axes.set_title(f"Optimized for {plain(best.result.name)}: {outcome}")
    return figure
