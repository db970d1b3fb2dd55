"""Time `mcc-ray design --fresh` as a user meets it, start-up included.

    python -m benchmarks.design [--cp-sat-only]

Exits with 1 unless `mcc` is proven within 60 s for each k up to 12, and k = 17 with a budget of 27
reaches a coverage of 727 within 300 s. The first case pays for any compilation.
"""

import argparse
import json
import os
import subprocess
import sys
import time

_COMMAND = [sys.executable, "-c", "from mcc_ray.cli import main; main()", "design"]


def _child_cpu_s() -> float:
    times = os.times()
    return times.children_user + times.children_system


def run_case(k: int, limit_s: int, options: list[str], coverage: int | None = None) -> bool:
    """Print one row. The target is `coverage` if one is given, and a proof otherwise."""
    began, cpu_began = time.monotonic(), _child_cpu_s()
    arguments = [str(k), "--fresh", "--json", "--time-limit", str(limit_s - 10), *options]
    done = subprocess.run([*_COMMAND, *arguments], capture_output=True, text=True, check=False)
    wall_s, cpu_s = time.monotonic() - began, _child_cpu_s() - cpu_began
    if done.returncode:
        print(f"{k:>2}  failed: {done.stderr.strip()}")
        return False
    found = json.loads(done.stdout)
    met = wall_s < limit_s and (found["coverage"] <= coverage if coverage else found["proven"])
    print(
        f"{k:>2}  {found['budget']:>6}  {found['coverage']:>8}  {found['proven']!s:>6}  "
        f"{wall_s:>6.1f}  {cpu_s:>5.1f}  {found['solve_s']:>7.1f}  {'met' if met else 'MISSED'}",
        flush=True,
    )
    return met


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cp-sat-only", action="store_true", help="leave all proofs to CP-SAT")
    options = ["--cp-sat-only"] if parser.parse_known_args()[0].cp_sat_only else []
    print(" k  budget  coverage  proven  wall s  CPU s  solve s  target")
    met = [run_case(k, 60, options) for k in range(2, 13)]
    met.append(run_case(17, 300, [*options, "--budget", "27"], coverage=727))
    if not all(met):
        sys.exit(1)


if __name__ == "__main__":
    main()
