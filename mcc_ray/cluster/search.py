"""Runs a search's annealing and its race as tasks on the whole cluster."""

from collections.abc import Callable

from mcc_ray.cluster.pool import run_tasks
from mcc_ray.optimization.checkpoint import Checkpoint, Kind

# What an autoscaler is asked for: a core for each of these, so that none arrives too late to help.
_SECONDS_PER_CPU = 30
_EVALUATIONS_PER_CPU = 10_000
_MOST_CPUS = 64
_CPUS_WITHOUT_BUDGET = 8


def run_search(search: Kind, checkpoint: Checkpoint[Kind], tick: Callable[[], None]) -> None:
    """Take a search to its end. It is saved every few seconds, and whatever stops it."""

    def save_and_tick() -> None:
        checkpoint.save_if_due(search)
        tick()

    budget = search.budget
    worth = min(budget.time_limit_s / _SECONDS_PER_CPU, budget.evaluations / _EVALUATIONS_PER_CPU)
    if not budget.to_dict():
        worth = _CPUS_WITHOUT_BUDGET - 1
    try:
        run_tasks(search, save_and_tick, wanted_cpus=int(min(1 + worth, _MOST_CPUS)))
        search.finish()
    finally:
        checkpoint.save(search)
