"""`Wiener` and `Greedy` on users in UMa, beside plain NumPy and SGEMM, and on larger problems."""

import statistics
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_info

from benchmarks.common import print_table
from mcc_ray import Greedy, Panel, Srs, Sweep, Wiener
from mcc_ray.estimators.greedy import window
from mcc_ray.estimators.kernels import gains, pursuit, toeplitz
from mcc_ray.estimators.kernels.lanes import LANES
from mcc_ray.simulation.block import Variant
from mcc_ray.simulation.sounding import Windows, sounding_of
from mcc_ray.sweep.planning.plan import Plan

_SGEMM_SIZE = 1024
_ROUNDS = 3
_NARROW = {"patterns": "mcc"}
_WIDE = {"srs": Srs(c_srs=63, b_srs=0, comb=8, period_ms=10)}


def _users(drops: int, **keys: Any) -> list[Windows]:
    """Return a window for each of the four users of so many drops."""
    usual = {"panel": "sector", "history_ms": 170, "ahead_ms": 4, "estimator": "greedy"}
    sweep = Sweep(channel="UMa", users=4, shifts=1, **usual | keys)
    with tempfile.TemporaryDirectory() as folder:
        plan = Plan(sweep, Path(folder))
    point, first, found = plan.points[0], np.zeros(1, int), []
    variant = Variant("", point.settings["pattern"], plan.hopping_of(point).subbands, None)
    for drop in range(drops):
        block = plan.groups[point.group].block([variant], first, first + drop)
        found += [heard.windows for heard in sounding_of(block).hear(first)]
    return found


def _solve(estimate: Callable[..., np.ndarray], users: Sequence[Windows]) -> list[np.ndarray]:
    return [estimate(user.observed, user.subbands, user.noise_var, user.link) for user in users]


def _in_turns(jobs: Sequence[Callable[[], Any]], rounds: int = _ROUNDS) -> list[tuple[float, Any]]:
    """Return each job's median CPU seconds and its result."""
    seconds: list[list[float]] = [[] for _ in jobs]
    results = [None] * len(jobs)
    for _ in range(rounds):
        for number, job in enumerate(jobs):
            start = time.process_time()
            results[number] = job()
            seconds[number].append(time.process_time() - start)
    return list(zip(map(statistics.median, seconds), results, strict=True))


def _kernel_flops(job: Callable[[], Any]) -> float:
    """Return the arithmetic of the compiled kernels, with double precision counted twice."""

    def update(given: Any, _: Any) -> float:
        arrays = gains.GainArrays(*given)
        vectors, rows, dopplers = arrays.tables.shape[:3]
        products = arrays.coarse.shape[1] + 1 + sum(arrays.passes[:, 0] - 1)
        signals = 4 * arrays.dopplers.shape[1]
        return vectors * rows * LANES * (8 * signals * (products + dopplers) + 52 * dopplers)

    def take_out(given: Any, _: Any) -> float:
        arrays = pursuit.StepArrays(*given)
        return 8 * arrays.windows[0, 0].size * (2 * len(arrays.basis) + 3 * len(arrays.residual))

    def posterior_mean(gram: Any, correlations: Any, _: Any, steps: int) -> float:
        return 2 * 4 * len(gram) ** 3 * len(correlations) * (steps + 1)

    def solve(columns: Any, sides: Any) -> float:
        return 2 * 8 * columns.shape[1] * (columns.size + sides.size)

    total = 0.0
    for module, count in (
        (gains, update),
        (pursuit, take_out),
        (window, posterior_mean),
        (toeplitz, solve),
    ):
        with patch.object(module, count.__name__, wraps=getattr(module, count.__name__)) as spy:
            job()
        total += sum(count(*call.args) for call in spy.call_args_list)
    return total


def _nmse_db(bands: Sequence[np.ndarray], users: Sequence[Windows]) -> np.ndarray:
    pairs = zip(bands, (user.truth for user in users), strict=True)
    return 20 * np.log10([np.linalg.norm(b - truth) / np.linalg.norm(truth) for b, truth in pairs])


def _against_plain(estimator: Wiener | Greedy, users: list[Windows], rounds: int) -> list[str]:
    square = np.random.default_rng(0).random((_SGEMM_SIZE, _SGEMM_SIZE), np.float32)
    fast = partial(_solve, estimator.estimate, users)
    flops = sum(_kernel_flops(partial(_solve, estimator.estimate, [user])) for user in users)
    jobs = fast, partial(_solve, estimator.estimate_with_numpy, users), lambda: square @ square
    (fast_s, ours), (plain_s, theirs), (sgemm_s, _) = _in_turns(jobs, rounds)
    differences_db = abs(_nmse_db(ours, users) - _nmse_db(theirs, users))
    return [
        f"`{estimator.name}`, {users[0].link.subband_tones} tones, {len(users)} users",
        f"{1e3 * fast_s / len(users):.2f}",
        f"{1e3 * plain_s / len(users):.1f}",
        f"{plain_s / fast_s:.1f}",
        f"{flops / fast_s / (2 * _SGEMM_SIZE**3 / sgemm_s):.2f}",
        f"{differences_db.max():.4f}",
    ]


def _growth(estimator: Wiener | Greedy, hops: dict[str, Any]) -> list[str]:
    errors = {"phase_error_deg": 180, "timing_error_ns": 5}
    cases = [
        (estimator, {}),
        (estimator, {"history_ms": 1700}),
        (estimator, {"panel": Panel(4, 8, 2, elements_per_port=4)}),
        (type(estimator)(track_phase=True), errors),
        *([(Greedy(refine=True), {})] if isinstance(estimator, Greedy) else []),
    ]
    users = [_users(2, **hops, **keys) for _, keys in cases]
    jobs = [partial(_solve, e.estimate, u) for (e, _), u in zip(cases, users, strict=True)]
    usual_s, *others_s = (seconds for seconds, _ in _in_turns(jobs))
    ratios = [f"{seconds / usual_s:.1f}" for seconds in others_s]
    return [f"`{estimator.name}`, {users[0][0].link.subband_tones} tones", *ratios, ""][:5]


def main() -> None:
    """Print the tables."""
    narrow = _users(6, **_NARROW)
    rows = [
        _against_plain(Greedy(), narrow, _ROUNDS),
        _against_plain(Wiener(), narrow, 15),
        _against_plain(Wiener(), _users(1, **_WIDE), _ROUNDS),
    ]
    header = "Estimator", "ms a solve", "Plain NumPy, ms", "Times as fast", "Share of SGEMM rate"
    title = "Users in UMa on 16 ports, with 17 soundings. The plain `wiener` is a dense solve"
    print_table(title, (*header, "Largest difference in NMSE, dB"), rows)
    kernel = threadpool_info()[0].get("architecture")
    print(f"\nOur kernels have {LANES} lanes, and SGEMM runs OpenBLAS's kernel for {kernel}.")
    header = "Estimator", "Ten times the window", "64 ports", "`track_phase`", "`refine`"
    rows = [_growth(Greedy(), _NARROW), _growth(Wiener(), _NARROW), _growth(Wiener(), _WIDE)]
    print_table("Time over that of the table above, on 8 users", header, rows)
