"""What aligning a recording costs in time and memory, and what it leaves of the NMSE."""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from benchmarks.common import print_table
from mcc_ray import Cdl, ChannelFile, Sampling, Sweep, run
from mcc_ray.channels import draw_channels

_MODEL = Cdl("B", delay_spread_ns=100)
_AXES = ["realization", "antenna", "slot", "tone"]


def main() -> None:
    """Print both tables."""
    with tempfile.TemporaryDirectory(prefix="mcc-ray-") as folder:
        print_cost(Path(folder))
        print_loss(Path(folder))


def print_cost(folder: Path) -> None:
    """Open, check and align one recording, and one that is ten times as long."""
    rows, first = [], None
    for slots in (200, 3_000, 30_000):
        np.save(path := folder / "long.npy", spoiled(_drawn(1, 1, slots)).astype(np.complex64))
        keys = {"sample_interval_ms": 5, "slots_per_realization": 10, "align": True}
        source = ChannelFile(path, axes=_AXES, **keys)
        start_s = time.process_time()
        source.open().findings  # noqa: B018
        seconds = time.process_time() - start_s
        tracemalloc.start()
        source.open().findings  # noqa: B018
        peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        if slots > 200:  # The shortest only loads the libraries.
            first = first or (seconds, peak_mb)
            costs = f"{seconds:.1f} s", f"{seconds / first[0]:.1f}"
            memory = f"{peak_mb:.0f} MB", f"{peak_mb / first[1]:.2f}"
            rows.append([f"{slots:,}", f"{path.stat().st_size / 1e6:.0f} MB", *costs, *memory])
    header = ["Slots", "File", "CPU time", "Ratio", "Peak of allocated memory", "Ratio"]
    print_table("Checking and aligning a recording of 408 tones", header, rows)


def print_loss(folder: Path) -> None:
    """Compare `sbl` on clean files and on spoiled ones that are aligned."""
    cases = [(1, 100, 10), (1, 1, 1000), (8, 24, 10), (8, 1, 240)]
    channels = []
    for antennas, recordings, slots in cases:
        clean = _drawn(recordings, antennas, slots)
        for name, values in (("clean", clean), ("aligned", spoiled(clean))):
            np.save(path := folder / f"{name}-{antennas}-{slots}.npy", values)
            keys = {"sample_interval_ms": 5, "slots_per_realization": 10}
            channels.append(ChannelFile(path, axes=_AXES, align=name == "aligned", **keys))
    keys = {"interval_ms": 5, "tone_spacing_khz": 240, "estimator": "sbl"}
    summary = run(Sweep(patterns=["mcc"], channel=channels, **keys), workspace=folder / "w").summary
    found = dict(zip(summary.channel, summary.nmse_db, strict=True))
    rows = []
    for antennas, recordings, slots in cases:
        before, after = (found[f"{name}-{antennas}-{slots}.npy"] for name in ("clean", "aligned"))
        figures = (f"{value:.2f} dB" for value in (before, after, after - before))
        rows.append([str(antennas), f"{recordings} of {slots:,} slots", *figures])
    header = ["Antennas", "Recordings", "Clean", "Spoiled and aligned", "Loss"]
    print_table("NMSE of mcc under sbl, on CDL-B at 100 ns and 5 ms", header, rows)


def spoiled(channels: np.ndarray) -> np.ndarray:
    """Give each slot any phase and up to 20 ns, step the gain, and kill one slot in twenty."""
    rng = np.random.default_rng(0)
    recordings, _, slots, tones = channels.shape
    each = recordings, 1, slots, 1
    offsets_hz = (np.arange(tones) - tones // 2) * 240e3
    turns = rng.random(each) - offsets_hz * rng.uniform(-20e-9, 20e-9, each)
    gains = 10 ** (rng.choice([-20, -6, 0, 0, 0, 0, 0, 6], each) / 20)
    noise = 1e-3 * rng.standard_normal((*channels.shape, 2)).view(complex)[..., 0]
    return np.where(rng.random(each) < 0.05, noise, channels * gains * np.exp(2j * np.pi * turns))


def _drawn(recordings: int, antennas: int, slots: int) -> np.ndarray:
    sampling = Sampling(
        tones=408, tone_spacing_khz=240, slots=slots, interval_ms=5, antennas=antennas
    )
    return draw_channels(_MODEL, 0, range(recordings), sampling)
