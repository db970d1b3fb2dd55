"""The runs behind docs/city.md, and the headline in a crowded cell. Two cores take half an hour.

The best configuration, the best lattice and the optimized pattern are chosen with the seed 1, and
everything is judged with the seed 0.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from benchmarks.common import IMAGES, WORKSPACE, print_table
from mcc_ray import Result, Srs, Sweep, load_sweeps, optimize, run, save_figure
from mcc_ray.nr.covering import covering
from mcc_ray.results.gains import gains_over

PAPER = Srs(c_srs=63, b_srs=1, comb=8, period_ms=10)
CELL = Sweep(channel="UMa", users=4, history_ms=170, ahead_ms=4, shifts=1, metric="throughput")
REFINED = {"name": "greedy", "refine": True}
RECEIVERS = ["wiener", "greedy", REFINED, "lmmse"]
DROPS, FEWER_DROPS = 400, 200


def _run(name: str, **keys: Any) -> Result:
    return run(replace(CELL, name=f"city, {name}", **keys), WORKSPACE, progress=False)


def _in_order(order: Any, name: str | None = None) -> Srs:
    return replace(PAPER, order=order, name=name or order)


def _best(name: str, candidates: Sequence[Srs], estimator: Any, drops: int) -> Srs:
    result = _run(name, srs=candidates, estimator=estimator, realizations=drops, seed=1)
    return result.record.configurations[result.ranking["pattern"][0]]


def best_configurations() -> list[Srs]:
    """Return for each receiver the best that NR can signal with as many pilots as the paper."""
    signalled = covering(272, [2.5, 5, 10, 20, 40, 80], 30)
    as_many = [srs for srs in signalled if srs.pilots_per_s == PAPER.pilots_per_s]
    best = [_best(f"choosing for {name}", as_many, name, 48) for name in ("wiener", "greedy")]
    print(f"\nOf {len(as_many)}, the best for wiener and greedy: {[srs.label for srs in best]}")
    return list(dict.fromkeys(best))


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
    lattices = [_in_order(f"lattice-{step}") for step in range(1, 17)]
    lattice = _best("choosing a lattice", lattices, "greedy", 48)
    # A pattern is judged half a period earlier than a configuration.
    searched = replace(CELL, name="city, search", patterns="mcc", ahead_ms=9, seed=1)
    searched = replace(searched, estimator="greedy", realizations=48)
    found = optimize(searched, WORKSPACE, evaluations=2500, progress=False)
    main_ones = [
        *best_configurations(),
        replace(PAPER, name="3gpp"),
        *map(_in_order, ("mcc", "random")),
    ]
    others = [*map(_in_order, ("coverage", "collinearity")), lattice]
    others.append(_in_order(found.pattern, "optimized"))
    print(f"The optimized pattern: {found.pattern.subbands}")

    keys: dict[str, Any] = {"srs": main_ones, "realizations": FEWER_DROPS}
    everything = _run("all", srs=main_ones + others, estimator=RECEIVERS, realizations=DROPS)
    _print("An ideal radio", everything)
    buildable = RECEIVERS[:2]
    told = {"model": "UMa", "max_doppler_hz": 97.3}
    _print("One Doppler limit", _run("one limit", **keys, estimator=buildable, channel=told))
    tracking = [{"name": name, "track_phase": True} for name in buildable]
    errors = {"phase_error_deg": 180, "timing_error_ns": 5}
    _print("A real radio", _run("real radio", **keys, **errors, estimator=tracking))
    _print("A crowd", _run("crowd", **keys, estimator=buildable, connected=[64, 256]))

    (bundled,) = load_sweeps("city")
    result = run(bundled, WORKSPACE, progress=False)
    save_figure(result, IMAGES / "city.png", x="throughput", width_in=7.16)
