"""A worker's whole job: the three steps for each batch of a block."""

import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np
from threadpoolctl import ThreadpoolController

from mcc_ray.errors import MccRayError, traced
from mcc_ray.simulation.block import Block, Outcome, Rows
from mcc_ray.simulation.estimation import estimate
from mcc_ray.simulation.metrics import measure
from mcc_ray.simulation.observation import observe
from mcc_ray.simulation.proxy import opened

_BATCH_BYTES = 16 << 20
FULL_LANES = 16
"""Batches of a multiple of this many solves leave no lane of the kernel idle."""

Figures = dict[str, np.ndarray]


def evaluate(block: Block) -> Outcome:
    """Return every metric of every solve, or raise an `MccRayError` that names the point."""
    start_s = time.perf_counter()
    antennas, slots, tones = block.sampling.shape
    size = max(1, _BATCH_BYTES // (8 * antennas * (slots * block.link.subband_tones + tones)))
    size -= size % FULL_LANES if size > FULL_LANES else 0
    unforeseen: dict[str, set[str]] = {}
    with (
        opened(block.estimator, unforeseen) as estimator,
        opened(block.model, unforeseen) as model,
        _thread_pools(len(sys.modules)).limit(limits=1),
    ):
        if block.covariance is not None:
            estimator = estimator.with_covariance(block.covariance)

        def steps(solves: np.ndarray) -> Figures:
            windows = observe(block, model, solves)
            return measure(estimate(estimator, windows, block.settings["estimator"]), windows.truth)

        batches = np.split(np.arange(block.solves), range(size, block.solves, size))
        figures = [_or_blame(steps, block, solves) for solves in batches]
    metrics = {
        metric: np.concatenate([each[metric] for each in figures]).reshape(-1, block.link.k)
        for metric in figures[0]
    }
    rows = Rows([point.key for point in block.points], block.point, block.realization, metrics)
    return Outcome(rows, time.perf_counter() - start_s, unforeseen)


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """Finding them takes longer than a small block, and only an import can add one."""
    return ThreadpoolController()


class Stopwatch:
    """Times a block in a `Child`, where it can be cut off."""

    def solve_s(self, block: Block) -> float:
        """Return the seconds of one solve, with imports and compilation out of the way."""
        evaluate(replace(block, point=block.point[:1], realization=block.realization[:1]))
        return evaluate(block).seconds / block.solves


def _or_blame(steps: Callable[[np.ndarray], Figures], block: Block, solves: np.ndarray) -> Figures:
    """If a batch fails, take its rows one by one to find the point at fault."""
    try:
        return steps(solves)
    except Exception as error:
        rows = solves // block.link.k
        for row in np.unique(rows):
            try:
                steps(solves[rows == row])
            except Exception as alone:
                raise _blamed(alone, block.describe(row)) from alone
        raise _blamed(error, f"a batch from {block.describe(rows[0])}") from error


def _blamed(error: Exception, point: str) -> MccRayError:
    if isinstance(error, MccRayError):
        return type(error)(f"{str(error).rstrip('.')}, at {point}.")
    return MccRayError(f"A task failed at {point}: {traced(error)}.")
