"""A cell of 8 users on 32 ports: where the time goes, against plain NumPy, and the memory."""

import tempfile
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.common import print_table, watched
from mcc_ray import Lmmse, Sweep, run
from mcc_ray.channels import model_source
from mcc_ray.channels.panel import to_beams
from mcc_ray.cluster.backlog import Backlog
from mcc_ray.simulation import arrivals, evaluation, sounding
from mcc_ray.simulation.block import Block
from mcc_ray.simulation.metrics import Gauge
from mcc_ray.sweep.planning.plan import Plan

CELL = Sweep(
    patterns="mcc",
    panel="2x8x2",
    users=8,
    ahead_ms=4,
    estimator="lmmse",
    metric="efficiency",
    realizations=64,
)


def first_block(sweep: Sweep) -> Block:
    """Return the first block that a run would send to a worker."""
    with tempfile.TemporaryDirectory() as folder:
        backlog = Backlog(Plan(sweep, Path(folder)))
        backlog.queue()
        return backlog.take_task(cpus=2)[0]


def _ours(block: Block) -> tuple[Counter[str], np.ndarray]:
    seconds: Counter[str] = Counter()

    def timed(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            start_s = time.process_time()
            answer = function(*arguments, **options)
            seconds[name] += time.process_time() - start_s
            return answer

        return call

    *usual, (metric, values) = block.gauges
    efficiency = Gauge(replace(metric, of=timed("efficiency", metric.of)), values)
    block = replace(block, gauges=[*usual, efficiency])
    with (
        patch.object(model_source, "draw_channels", timed("channels", model_source.draw_channels)),
        patch.object(arrivals, "draw_noise", timed("noise", arrivals.draw_noise)),
        patch.object(Lmmse, "estimate", timed("lmmse", Lmmse.estimate)),
    ):
        outcome = timed("whole", evaluation.evaluate)(block)
    return seconds, outcome.rows.columns[block.gauges[-1].column]


def _plain(block: Block) -> np.ndarray:
    """Return the efficiency, (realization, shift). It gets our draws, and shares each solve."""
    link, count, users = block.link, len(block.point), block.settings["users"]
    draws = sounding.sounding_of(block)
    tables = [(prior.lags, prior.ahead) for prior in block.dropper.priors]
    slots, width, band = block.scene.sampling.slots, link.subband_tones, np.arange(link.band_tones)
    times = np.repeat(np.arange(1 - slots, 1), width)
    figures = np.empty((count, link.k))
    for shift in range(link.k):
        bands = []
        for user in draws.hear(np.arange(count) * link.k + shift):
            windows, (lags, ahead) = user.windows, tables[user.user]
            tones = (windows.subbands[0, :, None] * width + np.arange(width)).ravel()
            within = slots - 1 + times[:, None] - times, band[-1] + tones[:, None] - tones
            across = slots - 1 - times, band[-1] + band[:, None] - tones
            noise = windows.noise_var[0] * np.eye(len(tones))
            beams = to_beams(windows.observed, link.panel).reshape(count, len(lags), -1)
            found = [
                later[across] @ np.linalg.solve(own[within] + noise, heard.T)
                for own, later, heard in zip(lags, ahead, beams.swapaxes(0, 1), strict=True)
            ]
            bands.append(to_beams(np.transpose(found, (2, 0, 1)), link.panel, inverse=True))
        guess, truth = np.transpose(bands, (1, 3, 0, 2)), draws.truths.transpose(0, 3, 1, 2)
        back = guess.conj().mT
        precoder = back @ np.linalg.inv(guess @ back + users / 10 * np.eye(users))
        precoder /= np.linalg.norm(precoder, axis=-2, keepdims=True)
        gains = np.abs(truth @ precoder) ** 2 * 10 / users
        own = np.diagonal(gains, axis1=-2, axis2=-1)
        figures[:, shift] = np.log2(1 + own / (1 + gains.sum(axis=-1) - own)).sum(-1).mean(-1)
    return figures


def main() -> None:
    """Print the tables."""
    block = first_block(CELL)
    rounds = [_ours(block) for _ in range(6)][1:]
    seconds = {name: np.median([each[name] for each, _ in rounds]) for name in rounds[0][0]}
    start_s = time.process_time()
    expected = _plain(block)
    seconds["whole, plain NumPy"] = time.process_time() - start_s
    rows = [
        [name, f"{1e3 * each / len(block.point):.0f}", f"{each / seconds['lmmse']:.2f}"]
        for name, each in seconds.items()
    ]
    print_table("8 users on 32 ports", ("Part", "ms a realization", "Time over `lmmse`"), rows)
    print(f"\nOurs takes {seconds['whole'] / seconds['whole, plain NumPy']:.2f} of NumPy's time.")
    print(f"The two differ by at most {np.abs(rounds[0][1] - expected).max():.1e} bit/s/Hz.")

    rows = []
    for realizations in (8, 80):
        large = replace(CELL, panel="4x8x2", users=16, realizations=realizations)
        with tempfile.TemporaryDirectory() as folder, watched() as usage:
            run(large, folder, cpus=2, progress=False)
        sizes = usage.worker_bytes, usage.driver_bytes
        rows.append([str(realizations), *(f"{size / 1e6:.0f}" for size in sizes)])
    print_table("16 users on 64 ports", ("Realizations", "Worker MB", "Driver MB"), rows)
