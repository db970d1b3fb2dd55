"""The runs behind docs/city.md, and the headline in a crowded cell. Two cores take 25 minutes.

The best configuration, the best lattice and the optimized pattern are chosen with the seed 1, and
everything is judged with the seed 0.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from benchmarks.common import IMAGES, WORKSPACE, print_table
from mcc_ray import Result, Srs, Sweep, load_sweeps, optimize, plot, run
from mcc_ray.nr.covering import covering
from mcc_ray.reporting.drawing.styles import render
from mcc_ray.results.gains import gains_over

PAPER = Srs(c_srs=63, b_srs=1, comb=8, period_ms=10)
CELL = Sweep(channel="UMa", users=4, history_ms=170, ahead_ms=4, shifts=1, metric="throughput")
BUILDABLE = ["wiener", "greedy"]
SPARSE = ["greedy", {"name": "greedy", "refine": True}]
RECEIVERS = ["wiener", *SPARSE, "lmmse"]
DROPS, FEWER_DROPS = 400, 200


def _run(name: str, **keys: Any) -> Result:
    return run(replace(CELL, name=f"city, {name}", **keys), WORKSPACE, progress=False)


def _in_order(order: Any, name: str | None = None) -> Srs:
    return replace(PAPER, order=order, name=name or order)


def _ranked(name: str, candidates: Sequence[Srs], estimator: Any, **keys: Any) -> list[Srs]:
    """Return the candidates with the best first."""
    keys |= {"srs": candidates, "estimator": estimator, "realizations": 48, "seed": 1}
    result = _run(f"choosing {name}", **keys)
    return [result.record.configurations[label] for label in result.ranking["pattern"]]


def _print(title: str, result: Result) -> None:
    """Print each entrant's throughput in Mbit/s, and what `mcc` gains over it."""
    rows = []
    edge = run(replace(result.sweep, metric="edge_throughput"), WORKSPACE, progress=False)
    for cell, of_edge in zip(
        *(gains_over(each, "mcc").itertuples() for each in (result, edge)), strict=True
    ):
        figures = f"{cell.throughput:.0f}", f"{cell.edge_throughput:.1f}"
        gains = (
            f"{-r.gain:+.1f} ({-r.gain_high:.1f} to {-r.gain_low:.1f})" for r in (cell, of_edge)
        )
        setting = cell.estimator, str(cell.connected), cell.pattern
        rows.append([*setting, f"{cell.ideal_throughput:.0f}", *figures, *gains])
    header = "Receiver", "Connected", "", "Ideal", "Cell", "Edge", "mcc gains", "at the edge"
    print_table(title, header, rows)


def main() -> None:
    """Print the tables, and renew the page's picture."""
    signalled = covering(272, [2.5, 5, 10, 20, 40, 80], 30)
    as_many = [srs for srs in signalled if srs.pilots_per_s == PAPER.pilots_per_s]
    for_wiener, for_greedy = (_ranked(f"for {name}", as_many, name) for name in BUILDABLE)
    best = list(dict.fromkeys([for_wiener[0], for_greedy[0]]))
    print(f"\nOf {len(as_many)}, the best for wiener and greedy: {[srs.label for srs in best]}")
    lattices = [_in_order(f"lattice-{step}") for step in range(1, 17)]
    # A pattern is judged half a period earlier than a configuration.
    searched = replace(CELL, name="city, search", patterns="mcc", ahead_ms=9, seed=1)
    searched = replace(searched, estimator="greedy", realizations=48)
    found = optimize(searched, WORKSPACE, evaluations=2500, progress=False)
    print(f"The optimized pattern: {found.pattern.subbands}")

    orders = [replace(PAPER, name="3gpp"), _in_order("mcc"), _in_order("random")]
    others = [_in_order("coverage"), _in_order("collinearity")]
    others += [_ranked("a lattice", lattices, "greedy")[0], _in_order(found.pattern, "optimized")]
    everything = _run("all", srs=best + orders + others, estimator=RECEIVERS, realizations=DROPS)
    _print("An ideal radio", everything)

    narrow = [replace(for_greedy[0], order=name, name=name) for name in ("mcc", "random")]
    sparse = _run(
        "narrow", srs=[for_greedy[0], *narrow], estimator=SPARSE, realizations=FEWER_DROPS
    )
    _print("Free orders of the best configuration's hops", sparse)

    keys: dict[str, Any] = {
        "srs": best + orders,
        "estimator": BUILDABLE,
        "realizations": FEWER_DROPS,
    }
    _print("A crowd", _run("crowd", **keys, connected=[64, 256]))
    tracking = [{"name": name, "track_phase": True} for name in BUILDABLE]
    errors = {"phase_error_deg": 180, "timing_error_ns": 5}
    _print("A real radio", _run("real radio", **keys | {"estimator": tracking}, **errors))
    # This changes what suits greedy, so its best few are tried again.
    told = {"model": "UMa", "max_doppler_hz": 97.3}
    again = _ranked("under one limit", for_greedy[:6], "greedy", channel=told)[0]
    keys["srs"] = list(dict.fromkeys([*best, again, *orders]))
    _print("One Doppler limit", _run("one limit", **keys, channel=told))

    (bundled,) = load_sweeps("city")
    result = run(bundled, WORKSPACE, progress=False)
    drawn = {"pattern": ["mcc", "3gpp", "random"]}
    figure = plot(result, x="throughput", where=drawn)
    (IMAGES / "city.png").write_bytes(render(figure, "png", dpi=130))
