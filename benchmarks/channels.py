"""The time to draw one realization, beside that of the FISTA solves which it feeds."""

import time

import numpy as np

from benchmarks.common import print_table
from benchmarks.kernel import Problem
from mcc_ray import Cdl, Sampling, Tdl
from mcc_ray.channels import covariance_of, draw_channels

_REALIZATIONS = 1000


def main() -> None:
    """Print the table. The error is that of the correlation between the latest two slots."""
    problem = Problem.draw(8)
    problem.ours()
    start = time.perf_counter()
    solves = len(problem.ours())
    solve_s = (time.perf_counter() - start) / solves
    rows = []
    for model, slots, antennas in [(Cdl(), 40, 1), (Cdl(), 10, 1), (Cdl(), 10, 16), (Tdl(), 10, 1)]:
        sampling = Sampling(
            tones=408, tone_spacing_khz=240, slots=slots, interval_ms=10, antennas=antennas
        )
        seconds, products = 0.0, []
        for first in range(0, _REALIZATIONS, 50):
            start = time.perf_counter()
            channels = draw_channels(model, 0, range(first, first + 50), sampling)
            seconds += (time.perf_counter() - start) / _REALIZATIONS
            products.append(np.mean(channels[:, :, -1] * channels[:, :, -2].conj()))
        exact = covariance_of(model, sampling, beams=False)[0, slots, 407]
        rows.append(
            [
                f"{model.name}, 408 tones by {slots} slots by {antennas}",
                f"{seconds * 1e3:.2f}",
                f"{seconds / solve_s:.1f}",
                f"{abs(np.mean(products) - exact):.3f}",
            ]
        )
    header = "Model, antennas last", "ms a realization", "In FISTA solves", "Correlation error"
    print_table(f"Channels, {_REALIZATIONS:,} realizations", header, rows)
