"""`configure`: the search for the SRS configuration that suits a sweep."""

import logging
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from mcc_ray.api.driver import Driver
from mcc_ray.api.options import RunOptions, checked_cpus
from mcc_ray.api.searching import Searching
from mcc_ray.common.files import Location
from mcc_ray.common.signatures import with_options_of
from mcc_ray.optimization.budget import Budget
from mcc_ray.optimization.checkpoint import Checkpoint
from mcc_ray.optimization.srs.allowance import Allowance
from mcc_ray.optimization.srs.configured import Configured
from mcc_ray.optimization.srs.forecast import SearchForecast
from mcc_ray.optimization.srs.problem import SrsProblem
from mcc_ray.optimization.srs.tournament import Tournament
from mcc_ray.sweep.axis_types import Numbers
from mcc_ray.sweep.definition import Sweep
from mcc_ray.sweep.python_files import refuse_while_loading
from mcc_ray.workspace.folder import DEFAULT_WORKSPACE, open_workspace

log = logging.getLogger(__name__)


@with_options_of(RunOptions)
def configure(
    sweep: Sweep,
    workspace: Location = DEFAULT_WORKSPACE,
    *,
    resource_blocks: int,
    max_pilots_per_s: float | None = None,
    periods_ms: Numbers | None = None,
    subcarrier_spacing_khz: int = 30,
    release: int | None = None,
    combs: Numbers | None = None,
    hopping: bool = True,
    time_limit_s: float | None = None,
    evaluations: int | None = None,
    **options: Any,
) -> Configured:
    """Find the SRS configuration that is best on average over a sweep's settings.

    Those that cover the band within the limits are pruned by two rules, and the rest are raced with
    the sweep's own estimators under its metric. The best few and the sweep's own `srs` are then run
    on realizations that the search never saw: 32, or 64 for throughput, unless the sweep says
    otherwise. The same inputs give the same answer on any number of workers. Calling again resumes
    a search that was interrupted, or cut by its time limit.

    Args:
        sweep: The settings to suit. Its patterns, `k`, `interval_ms` and band are not used. If it
            has `connected` users, they must all fit into its frame.
        workspace: The folder that holds the search and the results.
        resource_blocks: The width of the band. The widest configurations that fit are tried.
        max_pilots_per_s: The resource elements that one user may take in a second. It is needed
            only without `connected`.
        periods_ms: The periods to try. By default the standard's multiples of 2.5.
        subcarrier_spacing_khz: That of the carrier.
        release: That of the terminals. Below 17, there is no comb 8 and no partial sounding.
        combs: The combs to try. By default 2, 4 and 8.
        hopping: False if every sounding must cover the whole band.
        time_limit_s: The time after which this call judges the best so far. By default there is no
            limit. Starting Ray and judging come on top.
        evaluations: About how many the race makes, in place of its usual number. One evaluation is
            one candidate on one realization of one setting, and each candidate gets at least one.
        **options: Those of `RunOptions`, such as `cpus` and `recompute`.

    Returns:
        The chosen `srs`, each user's `allocation` and `rrc`, and the `result` of the judging.

    Raises:
        InputError: An option or the sweep is wrong, or no configuration is within the limits.
        MccRayError: Ray, the disk, or the user's estimator or channel model failed.

    Examples:
        >>> sweep = Sweep(estimator="lmmse", history_ms=40, realizations=12)
        >>> keys = {"resource_blocks": 8, "max_pilots_per_s": 1200, "periods_ms": [5, 40]}
        >>> configure(sweep, evaluations=200, progress=False, **keys).srs.period_ms
        5.0
    """
    refuse_while_loading("configure")
    budget = Budget.of(time_limit_s, evaluations, needs_limit=False)
    allowance = Allowance.of(
        resource_blocks,
        max_pilots_per_s,
        periods_ms,
        subcarrier_spacing_khz,
        release,
        combs,
        hopping,
    )
    with Driver(workspace, RunOptions(**options)) as driver:
        problem = SrsProblem(sweep, driver.workspace, allowance)
        steps = Searching(driver, problem.plan, budget, asdict(allowance))
        if driver.options.progress:
            search = _stored(problem, budget, driver.options)
            if not search.is_finished:
                log.info("%s", SearchForecast.of(search, checked_cpus(driver.options.cpus)))
        for note in problem.notes:
            log.warning("%s", note)
        with steps.logged():
            (search,) = steps.search([problem], Tournament)
            (plan,) = driver.plans([problem.judged(search.finalists)])
            return steps.conclude(Configured.of(steps.judge(plan), search))


def dry_run(
    sweep: Sweep,
    limits: Mapping[str, Any],
    *,
    workspace: Location,
    time_limit_s: float | None,
    evaluations: int | None,
    **options: Any,
) -> list[str]:
    """Return what `configure` would begin by saying. Ray does not start, and nothing is written.

    `limits` are that function's arguments from `resource_blocks` to `hopping`.
    """
    budget, chosen = Budget.of(time_limit_s, evaluations, needs_limit=False), RunOptions(**options)
    problem = SrsProblem(sweep, open_workspace(workspace), Allowance.of(**limits))
    forecast = SearchForecast.of(_stored(problem, budget, chosen), checked_cpus(chosen.cpus))
    return [str(forecast), *(f"Note: {note}" for note in problem.notes)]


def _stored(problem: SrsProblem, budget: Budget, options: RunOptions) -> Tournament:
    """Return the search as a run with these options would find it."""
    if options.recompute:
        return Tournament(problem, budget, None)
    return Checkpoint(problem.plan.workspace, problem, budget, Tournament).search()
