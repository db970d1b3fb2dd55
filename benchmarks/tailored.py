"""`optimize` on twelve scenarios, against the best patterns known and `mcc`. About 15 minutes.

`python -m benchmarks.tailored --help` shows how to run it in parts.
"""

import argparse
import json
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import print_table
from mcc_ray import Pattern, Sweep, load_sweeps, optimize, run_all
from mcc_ray.cluster.startup.session import ray_session
from mcc_ray.optimization.screening.annealing import lattices
from mcc_ray.optimization.verdict import judge
from mcc_ray.patterns import score

_RECORDS = Path(__file__).parents[1] / "tests" / "data" / "tailored_records.json"
_TIME_LIMIT_S = 60
_REALIZATIONS = 600
_ROBUST_EVALUATIONS = 6000


def main(arguments: Sequence[str] = ()) -> None:
    """Search, judge, and print the tables."""
    records = json.loads(_RECORDS.read_bytes())["records"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", type=int, help="From 1 to 12; by default all.")
    parser.add_argument(
        "--workspace", help="Keep the searches here, so that later parts reuse them."
    )
    parser.add_argument("--search-only", action="store_true")
    parser.add_argument("--elsewhere", action="store_true", help="Try each pattern in the others.")
    options = parser.parse_args(arguments)
    chosen = {number: records[number - 1] for number in options.scenarios or range(1, 13)}
    with tempfile.TemporaryDirectory() as temporary, ray_session(cpus=2):
        workspace = options.workspace or temporary
        sweeps = {n: Sweep(name=f"scenario {n}", **record["sweep"]) for n, record in chosen.items()}
        found = {n: _search(sweep, workspace) for n, sweep in sweeps.items()}
        if options.elsewhere:
            _elsewhere(sweeps, found, workspace)
        elif not options.search_only:
            _judge(sweeps, found, chosen, workspace)


def _search(sweep: Sweep, workspace: str) -> Pattern:
    """The search never meets the record. Its own verdict is kept short, as `_judge` follows."""
    sweep = replace(sweep, patterns=["mcc"], realizations=6)
    best = optimize(sweep, workspace, time_limit_s=_TIME_LIMIT_S, progress=False)
    last = best.history[best.pattern.k][-1]
    print(
        f"{sweep.name}: {list(best.pattern.subbands)} after {last.seconds:.0f} s, "
        f"{last.screened:,} scores and {last.evaluations:,} evaluations",
        flush=True,
    )
    return best.pattern


def _judge(
    sweeps: dict[int, Sweep], found: dict[int, Pattern], records: dict[int, Any], workspace: str
) -> None:
    judged = [
        replace(
            sweep,
            patterns=[found[n], "mcc", Pattern("record", records[n]["subbands"])],
            realizations=_REALIZATIONS,
        )
        for n, sweep in sweeps.items()
    ]
    rows, means = [], []
    for n, result in zip(sweeps, run_all(judged, workspace, progress=False), strict=True):
        pattern = found[n]
        verdict = judge(result, pattern.name, k=pattern.k)
        gains = [next(g for g in verdict.gains if g.versus == name) for name in ("mcc", "record")]
        means.append([gain.value for gain in gains])
        settings = ", ".join(f"{key} = {value}" for key, value in records[n]["sweep"].items())
        on_a_line = (
            "lattice" if pattern.subbands in lattices(pattern.k) else score(pattern).most_on_a_line
        )
        cells = (f"{gain.value:+.2f} ({verdict.interval_text(gain)})" for gain in gains)
        nmse_db = f"{result.summary.nmse_db[0]:.2f}"
        rows.append((str(n), settings, nmse_db, *cells, str(on_a_line)))
    rows.append(("", "Mean", "", *(f"{mean:+.2f}" for mean in np.mean(means, axis=0)), ""))
    header = ["", "Scenario", "NMSE, dB", "Over mcc, dB", "Over the record, dB", "Most on a line"]
    print_table(f"Gains on {_REALIZATIONS} fresh realizations", header, rows)


def _elsewhere(sweeps: dict[int, Sweep], found: dict[int, Pattern], workspace: str) -> None:
    (sweep,) = load_sweeps("robust")
    robust = optimize(sweep, workspace, evaluations=_ROBUST_EVALUATIONS, progress=False)
    print(robust, robust.gains.round(2), sep="\n")
    for k in sorted({pattern.k for pattern in found.values()}):
        numbers = [n for n, pattern in found.items() if pattern.k == k]
        patterns = [Pattern(str(n), found[n].subbands) for n in numbers]
        patterns += [Pattern("robust", robust.pattern.subbands)] * (k == robust.pattern.k)
        tried = [replace(sweeps[n], patterns=["mcc", *patterns]) for n in numbers]
        merits_db = np.array([r.summary.nmse_db for r in run_all(tried, workspace, progress=False)])
        rows = [
            (pattern.name, *(f"{gain:+.1f}" for gain in (*gains_db, gains_db.mean())))
            for pattern, gains_db in zip(patterns, merits_db[:, 0] - merits_db.T[1:], strict=True)
        ]
        header = ["Found for", *(f"In {n}" for n in numbers), "Mean"]
        print_table(f"Gains over mcc in dB at k = {k}, on 200 fresh realizations", header, rows)


if __name__ == "__main__":
    import sys

    main(sys.argv[1:])
