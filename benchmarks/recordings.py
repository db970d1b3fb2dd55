"""What inspecting and aligning a recording cost, and what alignment leaves of the NMSE."""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from benchmarks.common import print_table
from mcc_ray import Cdl, ChannelFile, Sampling, Sweep, inspect_file, run
from mcc_ray.channels import draw_channels

_MODEL = Cdl("B", delay_spread_ns=100)
_AXES = ["realization", "antenna", "slot", "tone"]
_ESTIMATORS = ("fista", "sbl")


def main() -> None:
    """Print the three tables."""
    with tempfile.TemporaryDirectory(prefix="mcc-ray-") as folder:
        print_width(Path(folder))
        print_cost(Path(folder))
        print_loss(Path(folder))


def print_width(folder: Path) -> None:
    """Inspect files of ten times the tones each. With so few slots, the tones set the cost."""
    rows, before = [], None
    for tones in (400, 4_000, 40_000):
        np.save(path := folder / "wide.npy", _drawn(1, 1, 10, tones))
        times_s = []
        for _ in range(3):  # The first may also load libraries.
            start_s = time.process_time()
            inspect_file(path, axes=_AXES, sample_interval_ms=5, tone_spacing_khz=240)
            times_s.append(time.process_time() - start_s)
        seconds = min(times_s)
        rows.append([f"{tones:,}", f"{seconds:.2f} s", f"{seconds / before:.1f}" if before else ""])
        before = seconds
    print_table("Inspecting 10 slots", ["Tones", "CPU time", "Ratio to the row above"], rows)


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
    """Compare estimators on clean files and on spoiled ones that are aligned."""
    sizes = [(1, 100, 10), (1, 1, 1000), (8, 24, 10), (8, 1, 240)]
    cases = [
        ("CDL-B", _drawn(recordings, antennas, slots)) for antennas, recordings, slots in sizes
    ]
    cases.append(("Six paths", _six_paths()))
    channels = []
    for number, (_, clean) in enumerate(cases):
        for name, values in (("clean", clean), ("aligned", spoiled(clean))):
            np.save(path := folder / f"{name}-{number}.npy", values)
            keys = {"sample_interval_ms": 5, "slots_per_realization": 10}
            channels.append(ChannelFile(path, axes=_AXES, align=name == "aligned", **keys))
    keys = {"interval_ms": 5, "tone_spacing_khz": 240, "estimator": list(_ESTIMATORS)}
    summary = run(Sweep(patterns=["mcc"], channel=channels, **keys), workspace=folder / "w").summary
    found = summary.set_index(["estimator", "channel"]).nmse_db
    rows = []
    for number, (channel, clean) in enumerate(cases):
        recordings, antennas, slots, _ = clean.shape
        rows.append([channel, str(antennas), f"{recordings} of {slots:,} slots"])
        for estimator in _ESTIMATORS:
            before, after = (
                found[estimator, f"{name}-{number}.npy"] for name in ("clean", "aligned")
            )
            rows[-1] += [f"{before:.2f} dB", f"{after - before:.2f} dB"]
    header = [f"{what}, {name}" for name in _ESTIMATORS for what in ("Clean", "Loss")]
    title = "NMSE of mcc at 5 ms, and its loss once spoiled and aligned"
    print_table(title, ["Channel", "Antennas", "Recordings", *header], rows)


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


def _six_paths() -> np.ndarray:
    """Return 24 users on 2 antennas and 102 tones, with paths within 300 ns and 10 Hz."""
    rng = np.random.default_rng(0)
    each = 24, 1, 6, 1, 1
    turns = rng.uniform(-10, 10, each) * 5e-3 * np.arange(10)[:, None]
    turns = turns - rng.uniform(0, 300e-9, each) * 240e3 * np.arange(102)
    gains = rng.standard_normal((24, 2, 6, 1, 2)).view(complex)
    return np.sum(gains * np.exp(2j * np.pi * turns), axis=2)


def _drawn(recordings: int, antennas: int, slots: int, tones: int = 408) -> np.ndarray:
    sampling = Sampling(
        tones=tones, tone_spacing_khz=240, slots=slots, interval_ms=5, antennas=antennas
    )
    return draw_channels(_MODEL, 0, range(recordings), sampling)
