"""The figure of what a search gained."""

import numpy as np
from matplotlib.figure import Figure

from mcc_ray.optimization.outcome import Optimized
from mcc_ray.reporting.drawing.palette import pattern_styles
from mcc_ray.reporting.drawing.styles import Chart, house_style, plain

_MOST_ROWS = 48


def gain_figure(best: Optimized) -> Figure:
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
