"""`configure`: its choice against that of an exhaustive sweep, in three small networks."""

import itertools
import tempfile
from dataclasses import replace

from benchmarks.common import print_table
from mcc_ray import Network, Sweep, configure, run
from mcc_ray.cluster.startup.session import ray_session
from mcc_ray.optimization.srs.allowance import Allowance
from mcc_ray.optimization.srs.cell import Cell
from mcc_ray.optimization.verdict import judge

# The race's rounds and rules were chosen on none of these.
CASES = [
    (16, Sweep(name="UMa", channel="UMa", connected=32, history_ms=40)),
    (24, Sweep(name="UMi, crowded", channel="UMi", connected=150, history_ms=60)),
    (20, Sweep(name="UMa, outdoors", channel=Network(indoor=0.3), connected=12, history_ms=20)),
]
_SHARED = {"users": 4, "shifts": 1, "ahead_ms": 4, "metric": "throughput"}
_PERIODS_MS = [2.5, 5, 10, 20]
_EXHAUSTIVE_DROPS, _FRESH_DROPS = 48, 200


def _against_all(resource_blocks: int, sweep: Sweep, folder: str) -> list[str]:
    limits = {"resource_blocks": resource_blocks, "periods_ms": _PERIODS_MS}
    found = configure(sweep, folder, progress=False, **limits)
    legal = [srs for srs in Allowance.of(**limits).offered() if not Cell.of(sweep).misfit(srs)]
    every = replace(sweep, srs=legal, seed=1, realizations=_EXHAUSTIVE_DROPS)
    figures = run(every, folder, progress=False).summary.set_index("srs")["throughput"]
    best = next(srs for srs in legal if srs.label == figures.idxmax())
    share = "100%"
    if best != found.srs:
        both = replace(sweep, srs=[found.srs, best], seed=2, realizations=_FRESH_DROPS)
        fresh = run(both, folder, progress=False)
        (gain,) = judge(fresh, found.srs.label).gains
        level = fresh.summary.set_index("srs")["throughput"][best.label]
        ends = (1 + each / level for each in (gain.value, gain.low, gain.high))
        share = "{:.1%} ({:.1%} to {:.1%})".format(*ends)
    counts = f"{len(found.tried)} of {len(legal)}"
    return [counts, found.srs.label, best.label, share, f"{figures.median() / figures.max():.0%}"]


def main() -> None:
    """Print the table."""
    rows = []
    with tempfile.TemporaryDirectory() as folder, ray_session(cpus=2):
        for (blocks, sweep), estimator in itertools.product(CASES, ("wiener", "greedy")):
            case = replace(sweep, estimator=estimator, **_SHARED)
            rows.append([sweep.name, estimator, *_against_all(blocks, case, folder)])
    header = "Case", "Receiver", "Raced", "Choice", "Best of all", "Share of it", "The median has"
    print_table(f"The choice on {_FRESH_DROPS} fresh drops", header, rows)
