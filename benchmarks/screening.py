"""Candidates a second of the closed-form score on one core, against NumPy and LAPACK."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import lapack
from threadpoolctl import threadpool_limits

from benchmarks.common import print_table
from mcc_ray.channels import Cdl, Sampling, covariance_of
from mcc_ray.optimization.screening.annealing import CHAINS, Annealing
from mcc_ray.optimization.screening.closed_form import Beam, Scenario, score_db

_ROUNDS = 7
_CASES = {
    "Defaults": (17, 10, 30, 1e-3),
    "SNR 15 dB": (17, 10, 30, 0.03),
    "100 ns delay spread": (17, 10, 100, 1e-3),
    "k = 24, window 12": (24, 12, 30, 1e-3),
}


def main() -> None:
    """Print the table."""
    with threadpool_limits(1):
        rows = [(name, *_measure(*case)) for name, case in _CASES.items()]
    header = ["Case", "Candidates a second", "While annealing", "Over NumPy"]
    header += ["Over NumPy with our projection of the band", "Largest difference, dB"]
    print_table("The closed-form score", header, rows)


def _measure(k: int, slots: int, spread_ns: float, noise_var: float) -> list[str]:
    sampling = Sampling(tones=408, tone_spacing_khz=240, slots=slots, interval_ms=10, antennas=1)
    covariance = covariance_of(Cdl("B", delay_spread_ns=spread_ns), sampling, beams=False)
    scenario = Scenario.of(covariance, k, noise_var)
    (beam,) = scenario.beams
    rng = np.random.default_rng(0)
    patterns = np.array([rng.permutation(k) for _ in range(CHAINS)])
    plain = partial(_lapack_score_db, *_tables(covariance[0], k, beam), noise_var, patterns)
    tables = (table.astype(complex) for table in (beam.between, beam.to_wanted))
    projected = partial(_lapack_score_db, *tables, noise_var, patterns)
    error_db = np.abs(score_db([scenario], patterns) - plain()).max()
    rivals: list[tuple[Callable[[], object], int]] = [
        (lambda: [score_db([scenario], patterns) for _ in range(20)], 20 * CHAINS),
        (Annealing([scenario], k, (), steps=59, seed=0).run, 60 * CHAINS),
        (plain, CHAINS),
        (projected, CHAINS),
    ]
    rates = [[count / _seconds(work) for work, count in rivals] for _ in range(_ROUNDS)]
    ours, annealing, *others = np.median(rates, axis=0)
    ratios = (f"{ours / rate:.1f}" for rate in others)
    return [f"{ours:,.0f}", f"{annealing:,.0f}", *ratios, f"{error_db:.3f}"]


def _seconds(work: Callable[[], object]) -> float:
    began_s = time.process_time()
    work()
    return time.process_time() - began_s


def _tables(lags: np.ndarray, k: int, beam: Beam) -> tuple[np.ndarray, np.ndarray]:
    """Project each subband on as many directions as we do, and keep every tone of the band."""
    slots, rank = len(beam.between), beam.between.shape[2]
    now, here = lags.shape[0] // 2, lags.shape[1] // 2
    band = np.arange(here + 1)
    subbands = band.reshape(k, -1)
    basis = np.linalg.eigh(lags[now, here + subbands[0, :, None] - subbands[0]])[1][:, -rank:]
    steps = np.arange(1 - k, k)[:, None, None] * subbands.shape[1]
    offsets = here + steps + subbands[0, :, None] - subbands[0]
    between = [basis.conj().T @ lags[now - step, offsets] @ basis for step in range(slots)]
    offsets = here + band[:, None] - subbands[:, None]
    to_latest = [lags[now + age, offsets] @ basis for age in range(slots)]
    return np.array(between), np.array(to_latest) / np.sqrt(len(band))


def _lapack_score_db(
    between: np.ndarray, to_latest: np.ndarray, noise_var: float, patterns: np.ndarray
) -> np.ndarray:
    """Look each window's matrices up in tables, then make one factorization and one solve."""
    slots, k, targets, rank = to_latest.shape
    ages = np.arange(slots)
    steps, noise = np.abs(ages[:, None] - ages), noise_var * np.eye(slots * rank)
    errors = np.empty(patterns.shape)
    for pattern, own in zip(patterns, errors, strict=True):
        for shift in range(k):
            sounded = pattern[(shift - ages) % k]
            blocks = between[steps, k - 1 + sounded[:, None] - sounded]
            gram = blocks.transpose(0, 2, 1, 3).reshape(noise.shape) + noise
            cross = to_latest[ages, sounded].transpose(1, 0, 2).reshape(targets, -1).conj().T
            factor, _ = lapack.zpotrf(gram, lower=1)
            solved, _ = lapack.ztrtrs(factor, cross, lower=1, overwrite_b=1)
            own[shift] = 1 - np.vdot(solved.T, solved.T).real
    return 5 * np.log10(np.square(errors).mean(axis=1))
