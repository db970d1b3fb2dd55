"""`configure`: its choice against simulating every configuration, its time, and its answers."""

import tempfile
import time
from dataclasses import replace

from benchmarks.common import print_table
from mcc_ray import Sweep, configure, load_sweeps, run
from mcc_ray.cluster.startup.session import ray_session
from mcc_ray.optimization.srs_problem import Allowance

_CELL = {"panel": "1x2x2", "users": 2, "power": "total", "history_ms": 60, "metric": "efficiency"}
_SMALL = [
    (16, 2400, Sweep(name="lmmse", estimator="lmmse", snr_db=0, speed_kmh=10, **_CELL)),
    (24, 1200, Sweep(name="hold", estimator="hold", snr_db=0, channel="CDL-A", **_CELL)),
    (32, 1200, Sweep(name="sbl", estimator="sbl", snr_db=-10, channel="CDL-C", **_CELL)),
]
_PERIODS_MS = [2.5, 5, 10, 20]


def _against_all(folder: str) -> None:
    rows = []
    for resource_blocks, most, sweep in _SMALL:
        keys = {"resource_blocks": resource_blocks, "max_pilots_per_s": most}
        keys |= {"periods_ms": _PERIODS_MS}
        best = configure(replace(sweep, shifts=2), folder, time_limit_s=10, progress=False, **keys)
        legal = [srs for srs in Allowance.of(**keys).covering() if srs.pilots_per_s <= most]
        every = replace(sweep, srs=legal, seed=1, shifts=2, realizations=64)
        figures = run(every, folder, progress=False).summary.set_index("srs")["efficiency"]
        shares = (
            f"{each / figures.max():.1%}" for each in (figures[best.srs.label], figures.min())
        )
        rows.append([sweep.name, str(resource_blocks), str(len(legal)), best.srs.label, *shares])
    header = "Estimator", "Blocks", "Configurations", "Choice", "Of the best", "The worst has"
    print_table("The choice on fresh realizations", header, rows)


def _answers(folder: str) -> None:
    rows = []
    for speed_kmh in (3, 10, 30):
        for snr_db in (0, -12):
            (sweep,) = load_sweeps("network", [f"speed_kmh={speed_kmh}", f"snr_db={snr_db}"])
            start_s = time.perf_counter()
            keys = {"resource_blocks": 272, "max_pilots_per_s": 2400, "progress": False}
            best = configure(sweep, f"{folder}/{speed_kmh} {snr_db}", cpus=2, **keys)
            seconds = time.perf_counter() - start_s
            figures = best.result.summary.set_index("srs")["efficiency"]
            gains = best.gains.set_index("versus").iloc[:, 1:]
            paper = "{:.1f} ({:.1f} to {:.1f})".format(*gains.loc["paper"])
            free = "{0:+.2f} ({2:+.2f} to {1:+.2f})".format(*-gains.loc["free order"])
            found = best.name, f"{figures[best.name]:.1f}", paper, free
            rows.append([str(speed_kmh), str(snr_db), *found, f"{seconds:.0f}"])
            print(best, flush=True)
    header = "km/h", "SNR, dB", "Winner", "bit/s/Hz", "The paper's loses", "A free order adds"
    print_table("272 resource blocks, 4 users on 16 ports", (*header, "Seconds"), rows)


def main() -> None:
    """Print the tables."""
    with tempfile.TemporaryDirectory() as folder:
        with ray_session(cpus=2):
            _against_all(folder)
        _answers(folder)
