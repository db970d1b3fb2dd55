"""A worker's whole job: drop, sound, estimate and measure."""

import sys
import time
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from mcc_ray.channels.source import Dropper, Unforeseen
from mcc_ray.common.errors import MccRayError, traced
from mcc_ray.simulation.block import Block, Evaluated, drawn_together
from mcc_ray.simulation.estimation import Receiver
from mcc_ray.simulation.measuring import Meter
from mcc_ray.simulation.samples import Rows
from mcc_ray.simulation.sounding import Sounding
from mcc_ray.user_code.proxy import opened

_BATCH_BYTES = 32 << 20


def simulate(block: Block, dropper: Dropper, estimator: Any) -> Rows:
    """Take the four steps for every solve of a block."""
    receiver, meter = Receiver(estimator, block.settings["estimator"]), Meter(block)
    for realizations, batches in _portions(block):
        drops = [dropper.drop(number) for number in realizations.tolist()]
        sounding = Sounding(block, realizations, drops)
        meter.describe_drops(sounding)
        for solves in batches:
            heard = list(sounding.hear(solves))
            estimates = [receiver.estimate(each) for each in heard]
            meter.measure(sounding, solves, heard, estimates)
            del heard, estimates  # Before the next ones take their memory.
        del sounding
    return meter.rows()


def evaluate(block: Block) -> Evaluated:
    """Simulate a block on one thread, or raise an `MccRayError` that names the point at fault."""
    start_s = time.perf_counter()
    unforeseen: Unforeseen = {}
    with (
        opened(block.estimator, unforeseen) as estimator,
        block.dropper.opened(unforeseen) as dropper,
        _thread_pools(len(sys.modules)).limit(limits=1),
    ):
        try:
            rows = simulate(block, dropper, estimator)
        except Exception as error:
            raise _blamed(error, block, dropper, estimator) from error
    return Evaluated(rows, time.perf_counter() - start_s, unforeseen)


class Stopwatch:
    """Times a block in a `Child`, where it can be cut off."""

    def solve_s(self, block: Block) -> float:
        """Return the seconds of one solve, with imports and compilation out of the way."""
        evaluate(block.only(0))
        return evaluate(block).seconds / block.solves


def _portions(block: Block) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
    """Yield a few realizations at a time, with their solves in batches of like hops."""
    sampling, users, shifts = block.scene.sampling, block.scene.users, block.shifts
    antennas, slots, tones = sampling.shape
    size = _BATCH_BYTES // (8 * users * antennas * (slots * block.link.subband_tones + tones)) or 1
    together, numbers = drawn_together(sampling, users), np.unique(block.realization)
    for realizations in np.split(numbers, range(together, len(numbers), together)):
        rows = np.flatnonzero(np.isin(block.realization, realizations))
        solves = (rows[:, None] * shifts + np.arange(shifts)).ravel()
        solves = solves[np.lexsort((solves % shifts, block.point[solves // shifts]))]
        step = size - size % len(realizations) or size
        yield realizations, np.split(solves, range(step, len(solves), step))


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """Finding them takes longer than a small block, and only an import can add one."""
    return ThreadpoolController()


def _blamed(error: Exception, block: Block, dropper: Dropper, estimator: Any) -> MccRayError:
    """Take the rows of a block that has failed one by one, to name the point at fault."""
    point = f"a batch from {block.describe()}"
    for row in range(len(block.point)):
        try:
            simulate(block.only(row), dropper, estimator)
        except Exception as alone:
            error, point = alone, block.describe(row)
            break
    if isinstance(error, MccRayError):
        return type(error)(f"{str(error).rstrip('.')}, at {point}.")
    return MccRayError(f"A task failed at {point}: {traced(error)}.")
