"""The runs and pictures of docs/crowd.md. Two cores take about ten minutes."""

from dataclasses import replace

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from benchmarks.common import IMAGES, WORKSPACE, print_table
from mcc_ray import Result, Srs, load_sweeps, plot, run
from mcc_ray.nr.frame import DEFAULT_TDD, SYMBOLS_A_SLOT, Frame
from mcc_ray.nr.places import Places
from mcc_ray.reporting.drawing.styles import house_style, render
from mcc_ray.results.intervals import interval_texts

_DOWNLINK, _GUARD, _SOUNDING, _UPLINK = range(4)
_COLOURS = "#C9DFF0", "#FFFFFF", "#D55E00", "#DDDDDD"


def _draw_frame() -> None:
    """Draw the default frame, and how many users each place holds when 100 are connected."""
    frame = Frame.of(DEFAULT_TDD)
    places = Places.of_srs(frame, 100, Srs(c_srs=61, b_srs=2, comb=8, period_ms=2.5))
    special = (
        [_DOWNLINK] * frame.downlink_symbols + [_GUARD] * 2 + [_SOUNDING] * frame.uplink_symbols
    )
    kinds = {"D": [_DOWNLINK] * SYMBOLS_A_SLOT, "S": special, "U": [_UPLINK] * SYMBOLS_A_SLOT}
    symbols = np.concatenate([kinds[slot] for slot in frame.slots])
    with house_style([]):
        figure = Figure(figsize=(7, 3.1), layout="constrained")
        panels = figure.subplot_mosaic([["frame"] * 2, [12, 13]], height_ratios=[1, 4])
        axes = panels["frame"]
        axes.pcolormesh([symbols], cmap=ListedColormap(_COLOURS), edgecolor="#999999", lw=0.3)
        axes.set_xticks(SYMBOLS_A_SLOT * (0.5 + np.arange(len(frame.slots))), list(frame.slots))
        axes.set(yticks=[], title=f"{frame} lasts 2.5 ms, and two of its 70 symbols are for SRS")
        place = places.place_of(np.arange(places.connected))
        for symbol in (12, 13):
            own = place[places.symbol(place) == symbol]
            counts = np.zeros((places.k, places.comb), int)
            np.add.at(counts, (places.hop_position(own), places.comb_offset(own)), 1)
            axes = panels[symbol]
            axes.imshow(counts, cmap="Oranges", vmin=0, vmax=4, origin="lower", aspect="auto")
            for (hop, offset), count in np.ndenumerate(counts):
                axes.text(offset, hop, str(count), ha="center", va="center")
            axes.set(xlabel="Comb offset", ylabel="Hop position", xticks=range(places.comb))
            axes.set(yticks=range(places.k), title=f"Users on each place of symbol {symbol}")
        (IMAGES / "frame.png").write_bytes(render(figure, "png", dpi=130))


def _print(title: str, result: Result) -> None:
    table = result.summary
    texts = [interval_texts(metric, table, metric.column) for metric in result.metrics[:1:-1]]
    names = [*result.conditions, "pattern", "cyclic_shifts"]
    rows = zip(
        table[names].astype(str).to_numpy(),
        *texts,
        result.standings.sort_values("point")["rank"],
        strict=True,
    )
    print_table(
        title, [*names, "Cell", "Edge", "Rank"], [[*s, c, e, str(r)] for s, c, e, r in rows]
    )


def main() -> None:
    """Print the tables, and renew the pictures."""
    _draw_frame()
    (crowd,) = load_sweeps("crowd")
    longer = replace(crowd, name="crowd, longer", realizations=200)
    result = run(longer, WORKSPACE, progress=False)
    _print("As the cell fills", result)
    figure = plot(result, x="edge_throughput")
    (IMAGES / "crowd.png").write_bytes(render(figure, "png", dpi=130))

    # Prediction would fail on untracked errors. With 16 connected, no place is shared.
    late = replace(
        longer,
        name="crowd, timing",
        srs=crowd.srs[-1],
        estimator={"name": "wiener", "predict": False},
        history_ms=10,
        connected=[16, 32, 64],
        timing_error_ns=[0, 130, 260],
    )
    _print("Errors of timing advance", run(late, WORKSPACE, progress=False))
