"""The receivers that use all antennas together: their time, their memory, and training sets'."""

import subprocess
import sys
import tempfile
import time
from dataclasses import replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from benchmarks.cell import first_block
from benchmarks.common import print_table, watched
from benchmarks.kernel import in_turns
from mcc_ray import Lmmse, Sbl, Sweep, run
from mcc_ray.channels.priors import Paths
from mcc_ray.simulation.sounding import Windows, sounding_of

SWEEP = Sweep(patterns="mcc", panel="2x8x2", estimator=Lmmse(beams=False, joint=True))
# A child's own peak, which the resource module would mix up with its parent's.
_PEAK = """
import sys, mcc_ray
mcc_ray.save_training_set(mcc_ray.Sweep(patterns="mcc", antennas=8), sys.argv[1], int(sys.argv[2]))
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def _dense(paths: Paths, windows: Windows) -> tuple[float, np.ndarray]:
    """Return the seconds and the estimates of windows with the same hops. Set-up is not timed."""
    _, antennas, slots, width = windows.observed.shape
    tones = (windows.subbands[0, :, None] * width + np.arange(width)).ravel()
    ages, space = np.repeat(np.arange(slots)[::-1], width), paths.space[0]
    seen, band = paths.ramps(tones), paths.ramps(np.arange(windows.link.band_tones))
    within = paths.in_time[slots - 1 + ages - ages[:, None]] * seen.T[:, None] * seen.T.conj()
    across = band.T[:, None] * (paths.in_time[slots - 1 + ages] * seen.T.conj())
    gram = np.einsum("cab,ijc->aibj", space, within, optimize=True).reshape(
        antennas * len(tones), -1
    )
    cross = np.einsum("cab,ijc->aibj", space, across, optimize=True).reshape(-1, len(gram))
    gram.flat[:: len(gram) + 1] += windows.noise_var[0]
    start_s = time.process_time()
    heard = windows.observed.reshape(len(windows.observed), -1).T
    bands = cross @ cho_solve(cho_factor(gram, check_finite=False), heard, check_finite=False)
    return time.process_time() - start_s, bands.T.reshape(windows.truth.shape)


def _times() -> None:
    block = first_block(SWEEP)
    solves = np.arange(len(block.point)) * block.shifts
    (windows,) = (heard.windows for heard in sounding_of(block).hear(solves))
    given = windows.observed, windows.subbands, windows.noise_var, windows.link
    receivers = {"`sbl`": Sbl(), "`sbl`, joint": Sbl(joint=True)}
    for name, joint in (("`lmmse`", False), ("`lmmse`, joint", True)):
        prior = first_block(replace(SWEEP, estimator=Lmmse(joint=joint))).dropper.priors[0]
        receivers[name] = Lmmse(joint=joint).needs.with_prior(prior)
    timed = in_turns({name: lambda r=each: r.estimate(*given) for name, each in receivers.items()})
    dense_s, exact = _dense(block.dropper.priors[0], windows)
    timed["The dense formula"] = dense_s / len(solves), exact
    units = timed["`sbl`"][0], timed["`lmmse`, joint"][0]
    rows = [
        [name, *(f"{s / unit:.2f}" for unit in (1e-3, *units))] for name, (s, _) in timed.items()
    ]
    header = "Receiver", "ms a solve", "Time over `sbl`", "Time over joint `lmmse`"
    print_table(f"32 ports, {len(solves)} realizations with the same hops", header, rows)
    error = np.linalg.norm(timed["`lmmse`, joint"][1] - exact) / np.linalg.norm(exact)
    print(f"\nJoint `lmmse` is within {error:.1e} of the dense formula.")


def main() -> None:
    """Print the tables."""
    _times()
    with tempfile.TemporaryDirectory() as folder:
        both = [Lmmse(joint=True), Sbl(joint=True)]
        with watched() as usage:
            run(
                replace(SWEEP, panel="4x8x2", estimator=both, realizations=32),
                folder,
                progress=False,
            )
        print(f"At 64 ports a worker takes {usage.worker_bytes / 1e6:.0f} MB.")
        rows = []
        for suffix in (".h5", ".npz", ".mat"):
            commands = (
                [sys.executable, "-c", _PEAK, f"{folder}/a{suffix}", n] for n in ("100", "1000")
            )
            rows.append(
                [suffix, *(f"{int(subprocess.check_output(c)) / 1e3:.0f}" for c in commands)]
            )
    print_table("Writing a training set", ("File", "MB for 100 realizations", "For 1,000"), rows)
