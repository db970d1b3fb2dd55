"""`Fista.estimate` beside JAX, PyLops, batched dense NumPy and SGEMM, and on larger grids."""

import importlib.util
import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pylops

from benchmarks.common import on_one_core, print_table
from mcc_ray import Cdl, Fista, Link, Sampling, baseline, design
from mcc_ray.channels import draw_channels, draw_noise
from mcc_ray.channels.radio import with_radio_errors
from mcc_ray.common.compiled import cpu_target_description
from mcc_ray.estimators.fista import reference
from mcc_ray.estimators.fista.folded import operator_of
from mcc_ray.estimators.fista.schedule import Schedule
from mcc_ray.estimators.kernels.lanes import LANES
from mcc_ray.patterns import KINDS, random_subbands

ROUNDS = 5
K, SLOTS, ITERATIONS, NOISE_VAR = 17, 10, 500, 1e-3
_SGEMM_SIZE = 1024


@dataclass
class Problem:
    """All six patterns under all their shifts, for some realizations of CDL-B."""

    observed: np.ndarray
    subbands: np.ndarray
    link: Link
    sampling: Sampling

    @classmethod
    def draw(
        cls,
        realizations: int,
        spread_ns: float = 30,
        interval_ms: float = 10,
        antennas: int = 1,
        **errors: float,
    ) -> "Problem":
        """Return the windows, (realization * pattern * shift, antenna, slot, M)."""
        model, band = Cdl(delay_spread_ns=spread_ns), {"tones": 408, "tone_spacing_khz": 240}
        sampling = Sampling(**band, slots=SLOTS, interval_ms=interval_ms, antennas=antennas)
        fixed = [design(K, kind).subbands for kind in KINDS]
        fixed += [baseline(name, K).subbands for name in ("3gpp", "chirp")]
        slots = (np.arange(K)[:, None] + np.arange(1 - SLOTS, 1)) % K
        observed, subbands = [], []
        numbers = range(realizations)
        channels = draw_channels(model, 0, numbers, sampling)
        for number, channel in enumerate(
            with_radio_errors(channels, 0, numbers, sampling, **errors)
        ):
            noisy = channel + NOISE_VAR**0.5 * draw_noise(0, number, sampling)
            rows = np.array([*fixed, random_subbands(K, 0, number)])[:, slots].reshape(-1, SLOTS)
            sounded = noisy.reshape(antennas, SLOTS, K, -1)[:, np.arange(SLOTS), rows]
            observed.append(sounded.swapaxes(0, 1))
            subbands.append(rows)
        limits = {"max_delay_ns": model.max_delay_ns, "max_doppler_hz": model.max_doppler_hz}
        link = Link(**band, **limits, **errors, k=K, interval_ms=interval_ms)
        return cls(np.concatenate(observed), np.concatenate(subbands), link, sampling)

    def ours(self) -> np.ndarray:
        """Solve them all, with the operator and every spectral norm made anew."""
        operator_of.cache_clear()
        return Fista().estimate(self.observed, self.subbands, NOISE_VAR, self.link)

    def error(self, found: np.ndarray, rows: slice | np.ndarray) -> float:
        """Return the largest relative distance from the dense complex128 iteration."""
        exact = Fista().estimate_with_numpy(
            self.observed[rows], self.subbands[rows], NOISE_VAR, self.link
        )
        distances = np.linalg.norm(found.reshape(exact.shape) - exact, axis=(1, 2))
        return float((distances / np.linalg.norm(exact, axis=(1, 2))).max())

    def flops(self) -> float:
        """Return the kernel's additions, multiplications, roots and divisions for one window."""
        operator = operator_of(Fista().grid(self.link, SLOTS))
        h, j, r = len(operator.slot_pairs), operator.grid.max_doppler, operator.rank_pairs
        products = 32 * h * j + 76 * h
        ramps_and_folds = 64 * h + 32 * j + 8
        shrinking = 15 * (4 * j + 2)
        joining = operator.join_forward.shape[1] * h * (32 * r + 64) + 40 * h * r
        each = int(operator.widths.sum()) * (products + ramps_and_folds + shrinking) + joining
        return ITERATIONS * each * self.observed.shape[1]


def _rivals(problem: Problem) -> dict[str, tuple[Callable[[], np.ndarray], slice, int]]:
    """Return each rival, whose set-up is free, the windows it solves, and every how many to check.

    The dense ones solve only windows that share the first one's matrix.
    """
    grid = Fista().grid(problem.link, SLOTS)
    a = reference.dense_matrix(grid, problem.subbands[0]).astype(np.complex64)
    step = float(np.linalg.norm(a, 2)) ** -2
    penalty = float(np.sqrt(2 * NOISE_VAR * grid.atoms * np.log(grid.atoms) / len(a)))
    same, few = slice(0, None, 6 * K), slice(0, 6 * K * 4, 6 * K)
    y = problem.observed[same].reshape(-1, len(a))
    operator, back = pylops.MatrixMult(a, dtype=a.dtype), step * a.conj()

    def with_pylops() -> np.ndarray:
        options = {"niter": ITERATIONS, "eps": penalty, "alpha": step, "tol": 0}
        solved = (pylops.optimization.sparsity.fista(operator, row, **options)[0] for row in y[:4])
        return np.array([reference.latest_slot(grid, x) for x in solved])

    def with_numpy() -> np.ndarray:
        x = z = np.zeros((len(y), grid.atoms), np.complex64)
        for momentum in Schedule(ITERATIONS).momentum().tolist():
            v = z + (y - z @ a.T) @ back
            v *= np.maximum(1 - penalty * step / 2 / np.maximum(np.abs(v), 1e-30), 0)
            x, z = v, v + momentum * (v - x)
        return np.array([reference.latest_slot(grid, row) for row in x])

    rivals = {"PyLops `fista`": (with_pylops, few, 1), "NumPy, batched": (with_numpy, same, 4)}
    if importlib.util.find_spec("jax"):
        from benchmarks import jax_fista

        rows = slice(0, 4 * jax_fista.BATCH)
        windows = problem.observed[rows, 0], problem.subbands[rows]
        rivals["JAX, factored"] = jax_fista.solver(grid, *windows, penalty, ITERATIONS), rows, 32
    return rivals


def in_turns(jobs: dict[str, Callable[[], np.ndarray]]) -> dict[str, tuple[float, np.ndarray]]:
    """Return each job's median CPU seconds for one row of its result. The jobs take turns."""
    results = {name: job() for name, job in jobs.items()}
    seconds: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(ROUNDS):
        for name, job in jobs.items():
            start = time.process_time()
            job()
            seconds[name].append((time.process_time() - start) / len(results[name]))
    return {name: (statistics.median(seconds[name]), results[name]) for name in jobs}


@on_one_core()  # JAX starts a thread for each core that it may use.
def against_rivals() -> list[list[str]]:
    """Return the rows of the first table."""
    problem = Problem.draw(44)
    rivals = _rivals(problem)
    square = np.random.default_rng(0).random((_SGEMM_SIZE, _SGEMM_SIZE), np.float32)
    jobs = {"ours": problem.ours, "sgemm": lambda: square @ square}
    timed = in_turns(jobs | {name: job for name, (job, _, _) in rivals.items()})
    ours_s, found = timed["ours"]
    some = slice(0, None, 401)
    ours = f"`Fista.estimate`, {LANES} lanes"
    rows = [[ours, f"{ours_s * 1e3:.3f}", "1", f"{problem.error(found[some], some):.1e}"]]
    for name, (_, which, every) in rivals.items():
        seconds, found = timed[name]
        error = problem.error(found[::every], np.arange(len(problem.observed))[which][::every])
        rows.append([name, f"{seconds * 1e3:.2f}", f"{seconds / ours_s:.1f}", f"{error:.1e}"])
    rate = 2 * _SGEMM_SIZE**2 / timed["sgemm"][0]
    ideal_s = problem.flops() / rate
    sgemm = f"Our arithmetic at the SGEMM rate, {rate / 1e9:.0f} GFLOP/s"
    return [*rows, [sgemm, f"{ideal_s * 1e3:.3f}", f"{ideal_s / ours_s:.2f}", ""]]


def avx2_only() -> dict[str, str]:
    """Return the environment in which Numba, NumPy, OpenBLAS and JAX keep to AVX2."""
    features = cpu_target_description()[2].replace("+avx512", "-avx512").replace("+avx10", "-avx10")
    return {
        "NUMBA_CPU_FEATURES": features,
        "XLA_FLAGS": "--xla_cpu_max_isa=AVX2",
        "OPENBLAS_CORETYPE": "Haswell",
        "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
    }


def _without_avx512() -> list[list[str]]:
    """Repeat the first table in a process that keeps to AVX2."""
    script = f"import json, {__name__} as k; print(json.dumps(k.against_rivals()))"
    output = subprocess.check_output([sys.executable, "-c", script], env=os.environ | avx2_only())
    return json.loads(output)


def _on_larger_problems() -> list[list[str]]:
    problems = {
        "Defaults": Problem.draw(4),
        "300 ns delay spread": Problem.draw(4, spread_ns=300),
        "40 ms interval": Problem.draw(4, interval_ms=40),
        "Both": Problem.draw(4, spread_ns=300, interval_ms=40),
        "16 antennas": Problem.draw(4, antennas=16),
    }
    timed = in_turns({name: problem.ours for name, problem in problems.items()})
    rows = []
    for name, problem in problems.items():
        seconds, found = timed[name]
        grid, some = Fista().grid(problem.link, SLOTS), slice(51, 52)
        rows.append(
            [
                name,
                f"{grid.delays} by {grid.dopplers}",
                f"{seconds * 1e3:.2f}",
                f"{seconds / timed['Defaults'][0]:.2f}",
                f"{problem.flops() / problems['Defaults'].flops():.2f}",
                f"{problem.error(found[some], some):.1e}",
            ]
        )
    return rows


def main() -> None:
    """Print the tables."""
    header = "Implementation", "ms a solve", "Time over ours", "Largest error"
    print_table("FISTA at the defaults", header, against_rivals())
    if not importlib.util.find_spec("jax"):
        print("\nJAX is left out. Install the extra `bench` to time it too.")
    if "+avx512f" in cpu_target_description()[2]:
        print_table("The same without AVX-512", header, _without_avx512())
    else:
        print("\nThis CPU has no AVX-512 to turn off.")
    header = "Problem", "Grid", "ms a solve", "Time over defaults", "Arithmetic over defaults"
    print_table("Larger problems", (*header, "Largest error"), _on_larger_problems())
