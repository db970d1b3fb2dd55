"""`optimize`: the search for the pattern that suits a sweep."""

import itertools
import logging
from dataclasses import replace
from typing import Any

from mcc_ray.api.driver import Driver, plan_of
from mcc_ray.api.options import RunOptions
from mcc_ray.api.searching import Searching
from mcc_ray.common.files import Location
from mcc_ray.common.signatures import with_options_of
from mcc_ray.optimization.budget import Budget
from mcc_ray.optimization.optimized import Optimized
from mcc_ray.optimization.pattern_problem import PatternProblem, require_patterns
from mcc_ray.optimization.problem import held_out
from mcc_ray.optimization.search import Search
from mcc_ray.patterns import Pattern
from mcc_ray.sweep.definition import PatternEntry, Sweep
from mcc_ray.sweep.planning.plan import Plan
from mcc_ray.sweep.python_files import refuse_while_loading
from mcc_ray.workspace.folder import DEFAULT_WORKSPACE

log = logging.getLogger(__name__)


@with_options_of(RunOptions)
def optimize(
    sweep: Sweep,
    workspace: Location = DEFAULT_WORKSPACE,
    *,
    time_limit_s: float | None = None,
    evaluations: int | None = None,
    **options: Any,
) -> Optimized:
    """Find, for each k of a sweep, the fair pattern that is best on average over its settings.

    Candidates are screened on the expected error of an LMMSE receiver, and the best are raced with
    the sweep's own estimators under its metric. The sweep is then run with the winner added, on
    realizations that the search never saw. Calling again resumes a search that was interrupted,
    and returns a finished one as it is.

    Args:
        sweep: The settings to suit, and the patterns to beat.
        workspace: The folder that holds the search, the pattern and the results.
        time_limit_s: The time for the search, shared among the values of k; 60 s by default.
            Starting Ray and judging the winner come on top.
        evaluations: A budget for each k in place of the time limit, under which the sweep's seed
            gives the same pattern on any number of workers. One evaluation is one candidate on one
            realization of one setting.
        **options: Those of `RunOptions`, such as `cpus` and `recompute`.

    Returns:
        The `pattern`, the `result` of the judging, and what is `recommended`.

    Raises:
        InputError: An option or the sweep is wrong, or a channel file is too short to split.
        MccRayError: Ray, the disk, or the user's estimator or channel model failed.

    Examples:
        >>> sweep = Sweep(k=6, tones=48, window=4, estimator="lmmse", realizations=20)
        >>> best = optimize(sweep, evaluations=200, cpus=1, progress=False)
        >>> best.pattern.k, best.pattern.is_fair
        (6, True)
    """
    refuse_while_loading("optimize")
    budget = Budget.of(time_limit_s, evaluations)
    with Driver(workspace, RunOptions(**options)) as driver:
        (plan,) = driver.plans([_judged_sweep(plan_of(sweep, driver.workspace))])
        sweep = plan.sweep
        taken = {choice.name.casefold() for choice in sweep.patterns}
        names = itertools.chain(["optimized"], (f"optimized-{n}" for n in itertools.count(2)))
        name = next(name for name in names if name not in taken)
        steps = Searching(driver, plan, budget, {"k": list(sweep.k)})
        with steps.logged():
            searches = steps.search([PatternProblem(plan, k) for k in sweep.k], Search)
            patterns: list[PatternEntry] = [Pattern(name, s.leader, base=0) for s in searches]
            judged = plan_of(replace(sweep, patterns=[*patterns, *sweep.patterns]), plan.workspace)
            result = steps.judge(judged)
            history = {k: search.history for k, search in zip(sweep.k, searches, strict=True)}
            return steps.conclude(Optimized(result, name, budget.to_dict(), history))


def _judged_sweep(plan: Plan) -> Sweep:
    """Return the sweep that will judge the winner, as yet without it."""
    sweep = held_out(require_patterns(plan))
    fair = {h.k for h in plan.hoppings if h.is_pending or len(set(h.subbands or ())) == h.k}
    if fair == set(sweep.k):
        return sweep
    log.warning("3gpp is added, as the sweep has no fixed, fair pattern to compare with.")
    patterns: list[PatternEntry] = [*sweep.patterns, "3gpp"]
    return replace(sweep, patterns=patterns)
