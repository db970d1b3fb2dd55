"""How often the 95% intervals of both throughputs hold the long-run value, over 200 seeds."""

from dataclasses import replace

import numpy as np

from benchmarks.common import block_of, print_table
from mcc_ray import Sweep
from mcc_ray.results.intervals import intervals_of
from mcc_ray.simulation.evaluation import evaluate
from mcc_ray.simulation.metrics import EDGE_THROUGHPUT, THROUGHPUT

SMALL = Sweep(
    patterns="3gpp",
    channel="UMa",
    k=2,
    tones=24,
    window=2,
    users=4,
    shifts=1,
    estimator="hold",
    metric="throughput",
)
SEEDS, DROPS = 200, 50


def main() -> None:
    """Print the table. The long-run value is that of all seeds together."""
    blocks = [block_of(replace(SMALL, seed=seed), DROPS) for seed in range(SEEDS)]
    columns = [evaluate(block).rows.columns for block in blocks]
    column, rows = blocks[0].gauges[-1].column, []
    for metric in (THROUGHPUT, EDGE_THROUGHPUT):
        values = np.array([metric.values(each, column, 4) for each in columns])
        (long_run,) = metric.statistic.of(np.concatenate(values)[None])
        _, low, high = intervals_of(metric, values).T
        held = np.mean((low <= long_run) & (long_run <= high))
        rows.append([metric.name, f"{long_run:.2f}", f"{held:.1%}"])
    print_table(f"{DROPS} drops of 4 users", ("Metric", "Long run", "Intervals that hold it"), rows)
