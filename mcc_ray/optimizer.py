"""Joins a search, the sweep that judges its winner, and MLflow into `optimize`."""

import itertools
import logging
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace

from mcc_ray.cluster.startup.session import require_live_node, require_session
from mcc_ray.driver import Driver, alone, disk_errors, drawing, plan_of
from mcc_ray.files import Location, write_atomically
from mcc_ray.optimization.budget import Budget
from mcc_ray.optimization.checkpoint import Checkpoint
from mcc_ray.optimization.outcome import Optimized
from mcc_ray.optimization.problem import Problem, held_out
from mcc_ray.optimization.search import Search, Step
from mcc_ray.patterns import Pattern
from mcc_ray.reporting.drawing.styles import render
from mcc_ray.reporting.progress import ProgressDisplay
from mcc_ray.reporting.search_figures import gain_figure
from mcc_ray.sweep.definition import PatternEntry, Sweep
from mcc_ray.sweep.plan import Plan
from mcc_ray.sweep.point import content_key
from mcc_ray.sweep.python_files import refuse_while_loading
from mcc_ray.tracking.searches import SearchLog
from mcc_ray.workspace.folder import DEFAULT_WORKSPACE, create_workspace
from mcc_ray.workspace.keeper import discard, recomputation_folder

log = logging.getLogger(__name__)


def optimize(
    sweep: Sweep,
    workspace: Location = DEFAULT_WORKSPACE,
    *,
    time_limit_s: float | None = None,
    evaluations: int | None = None,
    cpus: int | None = None,
    address: str | None = None,
    tracking_uri: str | None = None,
    block_solves: int | None = None,
    progress: bool = True,
    recompute: bool = False,
    experiment: str | None = None,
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
        cpus: As for `run`.
        address: As for `run`.
        tracking_uri: As for `run`.
        block_solves: As for `run`. It applies to the judging.
        progress: Whether to show the progress and the best so far on standard error.
        recompute: Search and judge afresh, whatever is stored.
        experiment: As for `run`.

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
    with Driver(
        workspace,
        cpus=cpus,
        address=address,
        tracking_uri=tracking_uri,
        block_solves=block_solves,
        progress=progress,
        recompute=recompute,
        experiment=experiment,
    ) as driver:
        (plan,) = driver.plans([_judged_sweep(plan_of(sweep, driver.workspace))])
        tracker = SearchLog(plan, budget, tracking_uri, experiment)
        try:
            with disk_errors(driver.workspace):
                best = _search_and_judge(driver, plan, budget, tracker)
                files = best.save()
                with drawing:
                    write_atomically(best.figure_path, render(gain_figure(best), "png"))
            tracker.finish(best, [*files, best.figure_path])
        except BaseException as error:
            stopped = isinstance(error, KeyboardInterrupt | SystemExit)
            tracker.run.abort("KILLED" if stopped else "FAILED")
            raise
    return best


def _judged_sweep(plan: Plan) -> Sweep:
    """Return the sweep that will judge the winner, as yet without it."""
    sweep = held_out(plan)
    fair = {h.k for h in plan.hoppings if h.is_pending or len(set(h.subbands or ())) == h.k}
    if fair == set(sweep.k):
        return sweep
    log.warning("3gpp is added, as the sweep has no fixed, fair pattern to compare with.")
    patterns: list[PatternEntry] = [*sweep.patterns, "3gpp"]
    return replace(sweep, patterns=patterns)


def _search_and_judge(driver: Driver, plan: Plan, budget: Budget, tracker: SearchLog) -> Optimized:
    sweep = plan.sweep
    # The sweep that judges is not known yet, so this stands for its recomputation until it is.
    owed = recomputation_folder(plan.workspace, content_key(plan.id, budget.to_dict()))
    if driver.recompute:
        require_session(address=driver.address, cpus=driver.cpus)
        create_workspace(plan.workspace)
        owed.mkdir(parents=True, exist_ok=True)
    if any(hopping.is_pending for hopping in plan.hoppings):
        with driver.recomputing([plan]) if driver.recompute else nullcontext():
            driver.run(plan)  # Solves them, so that the search can start from them.
    taken = {choice.name.casefold() for choice in sweep.patterns}
    names = itertools.chain(["optimized"], (f"optimized-{n}" for n in itertools.count(2)))
    name = next(name for name in names if name not in taken)
    each = replace(budget, time_limit_s=budget.time_limit_s / len(sweep.k))
    history: dict[int, Sequence[Step]] = {}
    patterns: list[PatternEntry] = []
    checkpoints = {k: Checkpoint(plan.workspace, Problem(plan, k), each) for k in sweep.k}
    if driver.recompute:
        for checkpoint in checkpoints.values():
            with alone(checkpoint.lock(), "this search"):
                checkpoint.path.unlink(missing_ok=True)
    for k, checkpoint in checkpoints.items():
        search = _search(driver, checkpoint, tracker, history)
        history[k] = search.history
        patterns.append(Pattern(name, search.leader, base=0))
    patterns += sweep.patterns
    judged = plan_of(replace(sweep, patterns=patterns), plan.workspace)
    if owed.exists():
        with driver.recomputing([judged]):
            discard(owed)
    return Optimized(driver.run(judged), name, budget.to_dict(), history)


def _search(
    driver: Driver, checkpoint: Checkpoint, tracker: SearchLog, history: dict[int, Sequence[Step]]
) -> Search:
    """Return one k's search, finished. `history` has the steps of those before it."""
    if not checkpoint.path.exists():
        require_session(address=driver.address, cpus=driver.cpus)
    create_workspace(driver.workspace)
    with alone(checkpoint.lock(), "this search"):
        search = checkpoint.search()
        if search.is_over:
            search.finish()
            return search
        problem = search.problem
        if search.seconds:
            log.info("Resuming the search for k = %d after %.0f s.", problem.k, search.seconds)
        tracker.run.start()
        driver.start_ray()
        from mcc_ray.cluster.search import run_search  # Imports Ray.

        with ProgressDisplay(problem.name, visible=driver.progress) as display:

            def tick() -> None:
                require_live_node()
                display.show(_status(search), search.share)
                tracker.progress(history | {problem.k: search.history})

            try:
                run_search(search, checkpoint, tick)
            except KeyboardInterrupt:
                subbands = ",".join(map(str, search.leader))
                log.warning("The best pattern so far, which has not been judged, is %s.", subbands)
                raise
        if not search.evaluations:
            log.warning(
                "The time ran out before any candidate was tried with the estimator. The first "
                "search on a machine spends some of its time compiling. Give it more time."
            )
    return search


def _status(search: Search) -> str:
    """Return how far a search is, and its best so far."""
    last = search.history[-1] if search.history else None
    text = f"k = {search.problem.k}, {search.share:.0%}, {search.screened:,} screened"
    if search.racing:
        text += f", {search.racing:,} racing"
    if last and last.lead is not None:
        return f"{text}, leader {search.problem.metric.text(last.lead)} ahead of the best named"
    return f"{text}, best score {last.score_db:.2f} dB" if last and last.score_db else text
