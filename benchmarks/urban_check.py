"""Throughput in UMa, against an independent implementation in plain NumPy.

Its figures are the cell's mean in percent of the ideal, with their standard errors, and the edge in
Mbit/s, whose standard error is about 3. They come from 150 drops without connected users, and from
60 with them. Two cores take about ten minutes.
"""

from dataclasses import replace

from benchmarks.common import WORKSPACE, print_table
from mcc_ray import Srs, Sweep, run

CELL = Sweep(channel="UMa", users=4, history_ms=170, ahead_ms=4, shifts=1, metric="throughput")
Expected = dict[tuple[str, str], tuple[float, float, float | None]]

ALONE: Expected = {
    ("3gpp", "wiener"): (39.4, 0.8, 18),
    ("random", "wiener"): (39.5, 0.8, 18),
    ("mcc", "wiener"): (39.6, 0.8, 18),
    ("3gpp", "greedy"): (63.8, 1.2, 19),
    ("random", "greedy"): (74.0, 1.2, 20),
    ("mcc", "greedy"): (75.8, 1.2, 20),
    ("3gpp", "lmmse"): (94.7, 0.6, 44),
    ("random", "lmmse"): (95.2, 0.6, 43),
    ("mcc", "lmmse"): (95.5, 0.6, 44),
}
PAPER = Srs(c_srs=63, b_srs=1, comb=8, period_ms=10)
SRS = {
    "paper": PAPER,
    "random": replace(PAPER, order="random"),
    "mcc": replace(PAPER, order="mcc"),
    "4 blocks": replace(PAPER, b_srs=3, period_ms=2.5),
    "16 blocks": replace(PAPER, period_ms=2.5),
    "68 blocks": replace(PAPER, c_srs=61, b_srs=2, period_ms=2.5),
    "68 blocks, comb 4": replace(PAPER, c_srs=61, b_srs=2, comb=4, period_ms=2.5),
    "272 blocks": replace(PAPER, b_srs=0, period_ms=2.5),
    "272 blocks, 10 ms": replace(PAPER, b_srs=0),
}
HOLDING = "wiener(predict=false)"
WITH_64: Expected = {
    ("paper", "wiener"): (38.1, 1.2, 19),
    ("4 blocks", "wiener"): (38.4, 1.2, 20),
    ("16 blocks", "wiener"): (55.2, 1.2, 25),
    ("68 blocks", "wiener"): (78.6, 1.8, 26),
    ("68 blocks, comb 4", "wiener"): (76.0, 1.6, 23),
    ("272 blocks", "wiener"): (66.3, 2.0, 5),
    ("272 blocks, 10 ms", "wiener"): (76.1, 2.4, 15),
    ("paper", HOLDING): (41.5, 1.2, None),
    ("4 blocks", HOLDING): (41.7, 1.2, None),
    ("16 blocks", HOLDING): (55.9, 1.2, None),
    ("68 blocks", HOLDING): (71.1, 1.8, None),
    ("paper", "greedy"): (60.9, 1.6, 25),
    ("random", "greedy"): (71.5, 1.7, 28),
    ("mcc", "greedy"): (73.1, 1.7, 28),
    ("4 blocks", "greedy"): (82.4, 1.6, 29),
    ("16 blocks", "greedy"): (87.4, 1.3, 39),
    ("68 blocks", "greedy"): (90.0, 1.1, 37),
    ("68 blocks, comb 4", "greedy"): (85.0, 1.1, 36),
    ("272 blocks, 10 ms", "greedy"): (86.4, 1.5, 34),
    ("paper", "lmmse"): (93.6, 0.7, 47),
    ("mcc", "lmmse"): (94.5, 0.7, 48),
}
WITH_256: Expected = {
    ("4 blocks", "wiener"): (38.0, 1.2, 20),
    ("16 blocks", "wiener"): (52.9, 1.3, 17),
    ("68 blocks", "wiener"): (58.7, 1.8, 10),
}


def _check(expected: Expected, connected: int, drops: int, ideal_mbit_s: int) -> None:
    rows = []
    for estimator in dict.fromkeys(receiver for _, receiver in expected):
        names = [name for name, receiver in expected if receiver == estimator]
        hops = (
            {"srs": [replace(SRS[n], name=n) for n in names]} if connected else {"patterns": names}
        )
        sweep = replace(
            CELL,
            name=f"urban check, {connected} connected, {estimator}",
            estimator={"name": "wiener", "predict": False} if estimator == HOLDING else estimator,
            connected=connected,
            realizations=drops,
            **hops,
        )
        for row in run(sweep, WORKSPACE, progress=False).summary.itertuples():
            percent, error, edge = expected[row.pattern, estimator]
            ours = 100 * row.throughput / row.ideal_throughput
            figures = f"{ours:.1f}", f"{percent}", f"{(ours - percent) / error:+.1f}"
            edges = f"{row.edge_throughput:.1f}", f"{edge or ''}"
            rows.append([row.pattern, estimator, f"{row.ideal_throughput:.0f}", *figures, *edges])
    title = f"{connected} connected on {drops} drops, where their ideal is {ideal_mbit_s} Mbit/s"
    header = "", "Receiver", "Ideal", "Ours", "Theirs", "Errors apart", "Our edge", "Theirs"
    print_table(title, header, rows)


def main() -> None:
    """Print the tables."""
    _check(ALONE, 0, 300, 688)
    _check(WITH_64, 64, 200, 713)
    _check(WITH_256, 256, 200, 676)
