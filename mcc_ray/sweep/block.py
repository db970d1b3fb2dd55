"""A block of solves: what a worker is given, what it does, and what it returns."""

import pickle
import sys
import time
import traceback
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from mcc_ray.channels import Sampling, draw_channels, draw_noise
from mcc_ray.errors import InputError, MccRayError
from mcc_ray.estimators import Link
from mcc_ray.patterns import random_subbands

_BATCH_BYTES = 16 << 20
FULL_LANES = 16
"""Batches of a multiple of this many solves leave no lane of the kernel idle."""


@dataclass(frozen=True)
class Rows:
    """The results of one block. A row is one realization of one point, under all its shifts."""

    keys: Sequence[str]
    point: np.ndarray
    """(row,), an index into `keys`."""
    realization: np.ndarray
    """(row,)"""
    nmse: np.ndarray
    """(row, shift)"""

    def copy_into(self, samples: dict[str, np.ndarray]) -> None:
        """Fill in the rows that `samples` has room for."""
        for index, key in enumerate(self.keys):
            if key in samples:
                rows = (self.point == index) & (self.realization < len(samples[key]))
                samples[key][self.realization[rows]] = self.nmse[rows]


@dataclass(frozen=True)
class Case:
    """One point, as far as it differs from the others of its group."""

    key: str
    pattern: str
    subbands: tuple[int, ...] | None
    """None for a new permutation in each realization."""
    snr_db: float


@dataclass(frozen=True)
class Block:
    """Some realizations of some points of one group."""

    group: str
    settings: dict[str, Any]
    link: Link
    sampling: Sampling
    code: bytes
    """The pickled estimator and channel model. A copy for each block keeps blocks independent."""
    import_paths: Sequence[str]
    cases: Sequence[Case]
    case: np.ndarray
    """(row,), an index into `cases`."""
    realization: np.ndarray
    """(row,), not descending."""
    recorded: np.ndarray | None = None
    """A file's channels for the distinct realizations, (realization, antenna, slot, tone)."""
    covariance: np.ndarray | None = None

    @property
    def solves(self) -> int:
        """Each row has k."""
        return len(self.case) * self.link.k

    def describe(self, row: int = 0) -> str:
        """Return one row's point and realization, for a message."""
        case = self.cases[self.case[row]]
        settings = {"pattern": case.pattern, "snr_db": case.snr_db, **self.settings}
        settings["realization"] = self.realization[row]
        return ", ".join(f"{key} = {value}" for key, value in settings.items() if value is not None)


@dataclass(frozen=True)
class Outcome:
    """A block's results, and the seconds that they took in all and in the FISTA kernel."""

    rows: Rows
    seconds: float
    kernel_seconds: float


def evaluate(block: Block) -> Outcome:
    """Draw the block's channels and noise, estimate every window, and return the NMSE."""
    start_s, kernel_start_s = time.perf_counter(), _kernel_seconds()
    sys.path += [path for path in block.import_paths if path not in sys.path]
    antennas, slots, tones = block.sampling.shape
    solve_bytes = 8 * antennas * (slots * block.link.subband_tones + tones)
    batch = max(1, _BATCH_BYTES // solve_bytes)
    batch -= batch % FULL_LANES if batch > FULL_LANES else 0
    nmse = np.empty(block.solves)
    evaluator = _Evaluator(block)
    with threadpool_limits(1):
        for first in range(0, block.solves, batch):
            solves = np.arange(first, min(first + batch, block.solves))
            nmse[solves] = evaluator.nmse_or_blame(solves)
    keys = [case.key for case in block.cases]
    rows = Rows(keys, block.case, block.realization, nmse.reshape(-1, block.link.k))
    return Outcome(rows, time.perf_counter() - start_s, _kernel_seconds() - kernel_start_s)


def first_rows(block: Block, count: int) -> Block:
    """Return a block of only the first rows."""
    return replace(block, case=block.case[:count], realization=block.realization[:count])


def _kernel_seconds() -> float:
    return getattr(sys.modules.get("mcc_ray.estimators.fista.solver"), "kernel_seconds", 0.0)


class _Evaluator:
    """Solves are numbered `row * k + shift`."""

    def __init__(self, block: Block) -> None:
        self.block = block
        self.estimator, self.model = pickle.loads(block.code)
        if block.covariance is not None:
            self.estimator = self.estimator.with_covariance(block.covariance)
        k, seed = block.link.k, block.settings["seed"]
        self.patterns = np.array([case.subbands or range(k) for case in block.cases])[block.case]
        is_random = np.array([case.subbands is None for case in block.cases])[block.case]
        drawn, which = np.unique(block.realization[is_random], return_inverse=True)
        if len(drawn):
            self.patterns[is_random] = np.array([random_subbands(k, seed, r) for r in drawn])[which]
        self.noise_var = np.array([10 ** (-case.snr_db / 10) for case in block.cases])[block.case]

    def nmse_or_blame(self, solves: np.ndarray) -> np.ndarray:
        """Return the NMSE, (solve,), or raise an error that names the point that fails."""
        try:
            return self.nmse(solves)
        except Exception as error:
            rows = solves // self.block.link.k
            for row in np.unique(rows):
                try:
                    self.nmse(solves[rows == row])
                except Exception as alone:
                    raise _blamed(alone, self.block.describe(row)) from alone
            raise _blamed(error, f"a batch from {self.block.describe(rows[0])}") from error

    def nmse(self, solves: np.ndarray) -> np.ndarray:
        block, seed = self.block, self.block.settings["seed"]
        k, (antennas, slots, _) = block.link.k, block.sampling.shape
        row, shift = np.divmod(solves, k)
        numbers, which = np.unique(block.realization[row], return_inverse=True)
        if block.recorded is None:
            channels = draw_channels(self.model, seed, numbers.tolist(), block.sampling)
        else:
            channels = block.recorded[np.searchsorted(np.unique(block.realization), numbers)]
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
            nmse = _energy(estimate - truth) / _energy(channels[:, :, -1])[which]
        if not np.isfinite(nmse).all():
            raise InputError(f"{who} returned NaN or infinity")
        return nmse


def _energy(bands: np.ndarray) -> np.ndarray:
    """Return the squared norm of each (antenna, tone) band, rounded alike in any batch."""
    parts = bands.astype(np.complex128, order="C").view(np.float64).reshape(len(bands), -1)
    return np.square(parts, out=parts).sum(axis=1)


def _blamed(error: Exception, point: str) -> MccRayError:
    if isinstance(error, MccRayError):
        return type(error)(f"{str(error).rstrip('.')}, at {point}.")
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return MccRayError(
        f"A task failed at {point}: {type(error).__name__}: {error} "
        f"({frame.filename}, line {frame.lineno})."
    )
