"""`configure`: the search for the SRS configuration that suits a sweep."""

import logging
from dataclasses import asdict
from typing import Any

from mcc_ray.api.driver import Driver
from mcc_ray.api.options import RunOptions
from mcc_ray.api.searching import Searching
from mcc_ray.common.files import Location
from mcc_ray.common.signatures import with_options_of
from mcc_ray.optimization.budget import Budget
from mcc_ray.optimization.configured import Configured
from mcc_ray.optimization.srs_problem import Allowance, SrsProblem
from mcc_ray.sweep.axis_types import Numbers
from mcc_ray.sweep.definition import Sweep
from mcc_ray.sweep.python_files import refuse_while_loading
from mcc_ray.workspace.folder import DEFAULT_WORKSPACE

log = logging.getLogger(__name__)


@with_options_of(RunOptions)
def configure(
    sweep: Sweep,
    workspace: Location = DEFAULT_WORKSPACE,
    *,
    resource_blocks: int,
    max_pilots_per_s: float,
    periods_ms: Numbers | None = None,
    subcarrier_spacing_khz: int = 30,
    time_limit_s: float | None = None,
    evaluations: int | None = None,
    **options: Any,
) -> Configured:
    """Find the SRS configuration that is best on average over a sweep's settings.

    All that cover the band within the budget are put in order by the expected error of LMMSE, and
    raced in that order with the sweep's own estimators under its metric. The winner, two
    runners-up and the sweep's own `srs` are then run on realizations that the search never saw: 32
    unless the sweep says otherwise. Calling again resumes a search that was interrupted.

    Args:
        sweep: The settings to suit. Its patterns, `k`, `interval_ms` and band are not used.
        workspace: The folder that holds the search and the results.
        resource_blocks: The width of the band. The widest configurations that fit are tried.
        max_pilots_per_s: The resource elements that one user may take in a second.
        periods_ms: The periods that the frame allows. By default the standard's multiples of 2.5.
        subcarrier_spacing_khz: That of the carrier.
        time_limit_s: As for `optimize`: 60 s by default, and judging the winner comes on top.
        evaluations: As for `optimize`.
        **options: Those of `RunOptions`, such as `cpus` and `recompute`.

    Returns:
        The chosen `srs`, and the `result` of the judging.

    Raises:
        InputError: An option or the sweep is wrong, or no configuration is within the budget.
        MccRayError: Ray, the disk, or the user's estimator or channel model failed.

    Examples:
        >>> sweep = Sweep(estimator="lmmse", history_ms=40, realizations=12)
        >>> keys = {"resource_blocks": 8, "max_pilots_per_s": 1200, "periods_ms": [5, 40]}
        >>> configure(sweep, evaluations=200, progress=False, **keys).srs.period_ms
        5.0
    """
    refuse_while_loading("configure")
    budget = Budget.of(time_limit_s, evaluations)
    allowance = Allowance.of(resource_blocks, max_pilots_per_s, periods_ms, subcarrier_spacing_khz)
    with Driver(workspace, RunOptions(**options)) as driver:
        problem = SrsProblem(sweep, driver.workspace, allowance)
        for note in problem.notes:
            log.warning("%s", note)
        steps = Searching(driver, problem.plan, budget, asdict(allowance))
        with steps.logged():
            (search,) = steps.search([problem])
            (plan,) = driver.plans([problem.judged(search.standings)])
            found = Configured.of(steps.judge(plan), search)
            return steps.conclude(found)
