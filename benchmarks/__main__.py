"""Runs the benchmarks that are named, or all of them, with one thread for each process."""

import importlib
import os
import sys
from pathlib import Path

from mcc_ray.cluster.startup.session import ONE_THREAD

PARTS = [
    path.stem
    for path in sorted(Path(__file__).parent.glob("[!_]*.py"))
    if "\ndef main(" in path.read_text()
]

os.environ.update(ONE_THREAD)  # Before NumPy loads.
if not set(sys.argv[1:]) <= set(PARTS):
    sys.exit(f"usage: python -m benchmarks [{'] ['.join(PARTS)}]")
print(importlib.import_module("benchmarks.common").hardware())
for part in sys.argv[1:] or PARTS:
    importlib.import_module(f"benchmarks.{part}").main()
