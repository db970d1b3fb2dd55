"""A block of solves: what a worker is given, what it does, and what it returns."""

import time
import traceback
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from mcc_ray.channels import Sampling, draw_channels, draw_noise
from mcc_ray.channels.radio import with_radio_errors
from mcc_ray.errors import InputError, MccRayError
from mcc_ray.estimators import Link
from mcc_ray.patterns import random_subbands
from mcc_ray.sweep.accuracy import measured
from mcc_ray.sweep.point import Point
from mcc_ray.sweep.user_code import Code

_BATCH_BYTES = 16 << 20
FULL_LANES = 16
"""Batches of a multiple of this many solves leave no lane of the kernel idle."""


Samples = dict[str, dict[str, np.ndarray]]
"""By metric and point key, (realization, shift). NaN where it is not computed yet."""


@dataclass(frozen=True)
class Rows:
    """The results of one block. A row is one realization of one point, under all its shifts."""

    keys: Sequence[str]
    point: np.ndarray
    """(row,), an index into `keys`."""
    realization: np.ndarray
    """(row,)"""
    metrics: dict[str, np.ndarray]
    """(row, shift) for "nmse", and with several antennas for "sgcs"."""

    def copy_into(self, samples: Samples) -> None:
        """Fill in the rows that `samples` has room for."""
        order = np.argsort(self.point, kind="stable")
        ends = np.searchsorted(self.point[order], np.arange(len(self.keys) + 1))
        for metric in self.metrics.keys() & samples.keys():
            for index, key in enumerate(self.keys):
                if (stored := samples[metric].get(key)) is not None:
                    rows = order[ends[index] : ends[index + 1]]
                    rows = rows[self.realization[rows] < len(stored)]
                    stored[self.realization[rows]] = self.metrics[metric][rows]


@dataclass(frozen=True)
class Block:
    """Some realizations of some points of one group. `Group.block` makes one."""

    group: str
    settings: dict[str, Any]
    link: Link
    sampling: Sampling
    code: Code
    """The estimator and channel model. A copy for each block keeps blocks independent."""
    covariance: np.ndarray | None
    points: Sequence[Point] = ()
    patterns: Sequence[tuple[int, ...] | None] = ()
    """The subbands of each point; None for a new permutation in each realization."""
    point: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    """(row,), an index into `points`."""
    realization: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    """(row,), not descending."""
    recorded: np.ndarray | None = None
    """A file's channels for the distinct realizations, (realization, antenna, slot, tone)."""

    @property
    def solves(self) -> int:
        """Each row has k."""
        return len(self.point) * self.link.k

    def describe(self, row: int = 0) -> str:
        """Return one row's point and realization, for a message."""
        own = self.points[self.point[row]].settings
        settings = {"pattern": own["pattern"], "snr_db": own["snr_db"], **self.settings}
        settings["realization"] = self.realization[row]
        return ", ".join(f"{key} = {value}" for key, value in settings.items() if value is not None)


@dataclass(frozen=True)
class Outcome:
    """A block's results, and the seconds that they took."""

    rows: Rows
    seconds: float


def noise_variance(settings: Mapping[str, Any]) -> float:
    """Return the noise variance on one sounded tone of a point, for a channel of power 1."""
    variance = 10 ** (-settings["snr_db"] / 10)
    return variance / settings["k"] if settings["power"] == "total" else variance


def evaluate(block: Block) -> Outcome:
    """Draw the block's channels and noise, estimate every window, and measure the estimates."""
    start_s = time.perf_counter()
    antennas, slots, tones = block.sampling.shape
    solve_bytes = 8 * antennas * (slots * block.link.subband_tones + tones)
    batch = max(1, _BATCH_BYTES // solve_bytes)
    batch -= batch % FULL_LANES if batch > FULL_LANES else 0
    with block.code.opened() as (estimator, model), threadpool_limits(1):
        evaluator = _Evaluator(block, estimator, model)
        batches = [
            evaluator.measure_or_blame(np.arange(first, min(first + batch, block.solves)))
            for first in range(0, block.solves, batch)
        ]
    metrics = {
        metric: np.concatenate([figures[metric] for figures in batches]).reshape(-1, block.link.k)
        for metric in batches[0]
    }
    rows = Rows([point.key for point in block.points], block.point, block.realization, metrics)
    return Outcome(rows, time.perf_counter() - start_s)


def first_rows(block: Block, count: int) -> Block:
    """Return a block of only the first rows."""
    return replace(block, point=block.point[:count], realization=block.realization[:count])


class _Evaluator:
    """Solves are numbered `row * k + shift`."""

    def __init__(self, block: Block, estimator: Any, model: Any) -> None:
        self.block = block
        self.estimator, self.model = estimator, model
        if block.covariance is not None:
            self.estimator = self.estimator.with_covariance(block.covariance)
        k, seed = block.link.k, block.settings["seed"]
        self.patterns = np.array([subbands or range(k) for subbands in block.patterns])[block.point]
        is_random = np.array([subbands is None for subbands in block.patterns])[block.point]
        drawn, which = np.unique(block.realization[is_random], return_inverse=True)
        if len(drawn):
            self.patterns[is_random] = np.array([random_subbands(k, seed, r) for r in drawn])[which]
        self.noise_var = np.array([noise_variance(p.settings) for p in block.points])[block.point]

    def measure_or_blame(self, solves: np.ndarray) -> dict[str, np.ndarray]:
        """Return each metric, (solve,), or raise an error that names the point that fails."""
        try:
            return self.measure(solves)
        except Exception as error:
            rows = solves // self.block.link.k
            for row in np.unique(rows):
                try:
                    self.measure(solves[rows == row])
                except Exception as alone:
                    raise _blamed(alone, self.block.describe(row)) from alone
            raise _blamed(error, f"a batch from {self.block.describe(rows[0])}") from error

    def measure(self, solves: np.ndarray) -> dict[str, np.ndarray]:
        block, seed = self.block, self.block.settings["seed"]
        k, (antennas, slots, _) = block.link.k, block.sampling.shape
        row, shift = np.divmod(solves, k)
        numbers, which = np.unique(block.realization[row], return_inverse=True)
        if block.recorded is None:
            channels = draw_channels(self.model, seed, numbers.tolist(), block.sampling)
        else:
            channels = block.recorded[np.searchsorted(np.unique(block.realization), numbers)]
        channels = with_radio_errors(
            channels,
            seed,
            numbers.tolist(),
            block.sampling,
            phase_error_deg=block.link.phase_error_deg,
            timing_error_ns=block.link.timing_error_ns,
        )
        noise = np.array([draw_noise(seed, number, block.sampling) for number in numbers])

        times = np.arange(1 - slots, 1)
        subbands = self.patterns[row[:, None], (times + shift[:, None]) % k]
        sounded = (
            which[:, None, None],
            np.arange(antennas)[:, None],
            np.arange(slots),
            subbands[:, None],
        )
        by_subband = len(numbers), antennas, slots, k, -1
        observed = noise.reshape(by_subband)[sounded]
        observed *= np.sqrt(self.noise_var[row]).astype(np.float32)[:, None, None, None]
        observed += channels.reshape(by_subband)[sounded]

        truth = channels[which, :, -1]
        estimate = self.estimator.estimate(observed, subbands, self.noise_var[row], block.link)
        who = f"Estimator {block.settings['estimator']!r}"
        estimate = np.asarray(estimate)
        if estimate.shape != truth.shape or estimate.dtype.kind not in "iufc":
            raise InputError(
                f"{who} must return numbers of the shape (batch, antenna, k * M) = {truth.shape}, "
                f"but returned {estimate.dtype} of the shape {estimate.shape}"
            )
        with np.errstate(all="ignore"):
            figures = measured(estimate, truth)
        if not all(np.isfinite(figure).all() for figure in figures.values()):
            raise InputError(f"{who} returned NaN or infinity")
        return figures


def _blamed(error: Exception, point: str) -> MccRayError:
    if isinstance(error, MccRayError):
        return type(error)(f"{str(error).rstrip('.')}, at {point}.")
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return MccRayError(
        f"A task failed at {point}: {type(error).__name__}: {error} "
        f"({frame.filename}, line {frame.lineno})."
    )
