"""A worker's whole job: the three steps for each batch of a block."""

import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from mcc_ray.common.errors import MccRayError, traced
from mcc_ray.estimators.lmmse.estimator import bound
from mcc_ray.simulation.block import Block, Evaluated, Rows, drawn_together
from mcc_ray.simulation.estimation import estimate
from mcc_ray.simulation.metrics import columns_of, measure, measure_ends
from mcc_ray.simulation.observation import Draws
from mcc_ray.user_code.proxy import opened

_BATCH_BYTES = 32 << 20

Figures = dict[str, np.ndarray]
T = TypeVar("T")


def evaluate(block: Block) -> Evaluated:
    """Return every gauge of every solve, or raise an `MccRayError` that names the point."""
    start_s = time.perf_counter()
    figures = {column: np.empty(block.solves) for column in columns_of(block.gauges)}
    unforeseen: dict[str, set[str]] = {}
    with (
        opened(block.estimator, unforeseen) as estimator,
        opened(block.model, unforeseen) as model,
        _thread_pools(len(sys.modules)).limit(limits=1),
    ):
        steps = _Steps(block, estimator)
        for batches in _batches(block):
            solves = np.concatenate(batches)
            draws = _or_blame(partial(Draws, block, model), block, solves)
            for column, values in measure_ends(
                list(draws.truth.swapaxes(0, 1)), block.gauges
            ).items():
                figures[column][solves] = values[draws.places(solves)]
            for batch in batches:
                for column, values in _or_blame(partial(steps.take, draws), block, batch).items():
                    figures[column][batch] = values
            del draws  # Before the next ones take their memory.
    metrics = {column: values.reshape(-1, block.shifts) for column, values in figures.items()}
    rows = Rows([point.key for point in block.points], block.point, block.realization, metrics)
    return Evaluated(rows, time.perf_counter() - start_s, unforeseen)


class _Steps:
    """Observes, estimates and measures."""

    def __init__(self, block: Block, estimator: Any) -> None:
        self._block, priors = block, block.priors
        # A user's object holds one covariance at a time.
        self._knowing = lru_cache(1)(lambda n: bound(estimator, priors[n]) if priors else estimator)

    def take(self, draws: Draws, solves: np.ndarray) -> Figures:
        block, bands, truths = self._block, [], []
        for user, windows in enumerate(draws.observe(solves)):
            estimator = self._knowing(user % (len(block.priors) or 1))
            bands.append(estimate(estimator, windows, block.settings["estimator"]))
            truths.append(windows.truth)
        return measure(bands, truths, block.gauges)


def _batches(block: Block) -> Iterator[list[np.ndarray]]:
    """Yield the solves of a few realizations at a time, in batches that keep like hops together."""
    (antennas, slots, tones), shifts = block.sampling.shape, block.shifts
    users = block.settings["users"]
    size = _BATCH_BYTES // (8 * users * antennas * (slots * block.link.subband_tones + tones)) or 1
    together = drawn_together(block.sampling, users)
    _, place = np.unique(block.realization, return_inverse=True)
    for first in range(0, place.max() + 1, together):
        rows = np.flatnonzero((first <= place) & (place < first + together))
        solves = (rows[:, None] * shifts + np.arange(shifts)).ravel()
        solves = solves[np.lexsort((solves % shifts, block.point[solves // shifts]))]
        alike = min(together, place.max() + 1 - first)
        step = size - size % alike or size
        yield np.split(solves, range(step, len(solves), step))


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


def _or_blame(steps: Callable[[np.ndarray], T], block: Block, solves: np.ndarray) -> T:
    """If a batch fails, take its rows one by one to find the point at fault."""
    try:
        return steps(solves)
    except Exception as error:
        rows = solves // block.shifts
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
