"""The time of each estimator, and what tracking adds to it, in units of FISTA's time."""

from functools import partial

from benchmarks.common import print_table
from benchmarks.kernel import NOISE_VAR, Problem, in_turns
from mcc_ray import Cdl, Fista, Lmmse, Sbl
from mcc_ray.channels import covariance_of

WINDOWS = {1: 408, 16: 48, 64: 16}
"""The batch for each number of antennas."""
ERRORS = {
    "no tracking": {},
    "±180°": {"phase_error_deg": 180},
    "±180°, ±5 ns": {"phase_error_deg": 180, "timing_error_ns": 5},
}


def _rows(antennas: int, windows: int) -> list[list[str]]:
    jobs = {}
    for errors, sizes in ERRORS.items():
        problem = Problem.draw(4, antennas=antennas, **sizes)
        arguments = problem.observed[:windows], problem.subbands[:windows], NOISE_VAR, problem.link
        covariance = covariance_of(Cdl(), problem.sampling, beams=True)
        for kind in (Fista, Sbl, Lmmse):
            estimator = kind(track_phase=bool(sizes))
            estimator = estimator.with_covariance(covariance) if kind is Lmmse else estimator
            jobs[f"{kind.name}, {errors}"] = partial(estimator.estimate, *arguments)
    seconds = {name: each for name, (each, _) in in_turns(jobs).items()}
    unit_s, rows = seconds["fista, no tracking"], []
    for kind in (Fista, Sbl, Lmmse):
        plain_s, *tracked_s = (seconds[f"{kind.name}, {errors}"] for errors in ERRORS)
        ratios = plain_s / unit_s, *((each - plain_s) / unit_s for each in tracked_s)
        cells = (f"{value:.2f}" for value in (plain_s * 1e3, *ratios))
        rows.append([str(antennas), f"`{kind.name}`", *cells])
    return rows


def main() -> None:
    """Print the table."""
    header = "Antennas", "Estimator", "ms a solve", "Time over `fista`"
    added = (f"Tracking adds, {errors}" for errors in list(ERRORS)[1:])
    rows = [row for antennas, windows in WINDOWS.items() for row in _rows(antennas, windows)]
    print_table("The estimators at the defaults", (*header, *added), rows)
