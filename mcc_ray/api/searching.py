"""Joins searches, the sweep that judges their winners, and MLflow into one outcome."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar

from mcc_ray.api.driver import Driver, alone, disk_errors, drawing
from mcc_ray.cluster.startup.session import require_live_node
from mcc_ray.common.files import write_atomically
from mcc_ray.common.hashing import content_key
from mcc_ray.optimization.budget import Budget
from mcc_ray.optimization.checkpoint import Checkpoint, Kind
from mcc_ray.optimization.outcome import Outcome
from mcc_ray.optimization.problem import Problem
from mcc_ray.optimization.resumable import Resumable, Step
from mcc_ray.reporting.drawing.styles import render
from mcc_ray.reporting.progress import ProgressDisplay
from mcc_ray.reporting.search_figures import search_figure
from mcc_ray.results.result import Result
from mcc_ray.sweep.planning.plan import Plan
from mcc_ray.tracking.searches import SearchLog
from mcc_ray.workspace.folder import create_workspace
from mcc_ray.workspace.keeper import discard, recomputation_folder

log = logging.getLogger(__name__)

Found = TypeVar("Found", bound=Outcome)


class Searching:
    """The steps of `optimize` and of `configure`, in the order of the methods, within `logged`.

    Args:
        driver: An open one.
        plan: What the searches are about. The sweep that judges them is not known yet.
        budget: For all of them together.
        about: Further parameters for MLflow.
    """

    def __init__(self, driver: Driver, plan: Plan, budget: Budget, about: dict[str, Any]) -> None:
        self._driver, self._plan, self._budget = driver, plan, budget
        about = about | budget.to_dict()
        self._tracker = SearchLog(
            plan, about, driver.options.tracking_uri, driver.options.experiment, driver.spares
        )
        # This stands for the recomputation of the sweep that judges, until that is known.
        self._owed = recomputation_folder(plan.workspace, content_key(plan.id, budget.to_dict()))
        self._steps: dict[str, Sequence[Step]] = {}

    @contextmanager
    def logged(self) -> Iterator[None]:
        """Solve the plan's own patterns, and mark MLflow's run if the block fails."""
        driver, plan = self._driver, self._plan
        try:
            with disk_errors(plan.workspace):
                if driver.options.recompute:
                    driver.require_ray()
                    create_workspace(plan.workspace)
                    self._owed.mkdir(parents=True, exist_ok=True)
                if any(hopping.is_pending for hopping in plan.hoppings):
                    create_workspace(plan.workspace)
                    driver.design(plan)  # So that the search can start from them.
                yield
        except BaseException as error:
            stopped = isinstance(error, KeyboardInterrupt | SystemExit)
            self._tracker.run.abort("KILLED" if stopped else "FAILED")
            raise

    def search(self, problems: Sequence[Problem], kind: type[Kind]) -> list[Kind]:
        """Return each problem's search, taken as far as it may go. They share the time limit."""
        each = replace(self._budget, time_limit_s=self._budget.time_limit_s / len(problems))
        checkpoints = [
            Checkpoint(self._plan.workspace, problem, each, kind) for problem in problems
        ]
        for checkpoint in checkpoints if self._driver.options.recompute else ():
            with alone(checkpoint.lock(), "this search"):
                checkpoint.path.unlink(missing_ok=True)
        return list(map(self._finished, checkpoints))

    def judge(self, judged: Plan) -> Result:
        """Run the sweep that has the winners."""
        if self._owed.exists():
            with self._driver.recomputing([judged]):
                discard(self._owed)
        return self._driver.run(judged)

    def conclude(self, outcome: Found) -> Found:
        """Write an outcome's files and figure, and log it."""
        files = outcome.save()
        with drawing:
            write_atomically(outcome.figure_path, render(search_figure(outcome), "png"))
        self._tracker.finish(outcome, [*files, outcome.figure_path])
        return outcome

    def _finished(self, checkpoint: Checkpoint[Kind]) -> Kind:
        driver = self._driver
        if not checkpoint.path.exists():
            driver.require_ray()
        create_workspace(driver.workspace)
        with alone(checkpoint.lock(), "this search"):
            search = checkpoint.search()
            self._steps[search.problem.part] = search.history
            if not search.is_over:
                self._run(search, checkpoint)
            search.finish()
        return search

    def _run(self, search: Resumable, checkpoint: Checkpoint[Any]) -> None:
        problem = search.problem
        if search.seconds:
            which = f"the search for {problem.scope}" if problem.scope else "the search"
            log.info("Resuming %s after %.0f s.", which, search.seconds)
        self._tracker.run.start()
        self._driver.start_ray()
        from mcc_ray.cluster.search import run_search  # Imports Ray.

        with ProgressDisplay(problem.name, visible=self._driver.options.progress) as display:

            def tick() -> None:
                require_live_node()
                display.show(search.status, search.share)
                self._tracker.progress(self._steps)

            try:
                run_search(search, checkpoint, tick)
            except KeyboardInterrupt:
                if search.leader:
                    best = problem.noun, problem.describe(search.leader)
                    log.warning("The best %s so far, which has not been judged, is %s.", *best)
                raise
        if not search.evaluations:
            log.warning(
                "The time ran out before any candidate was tried with the estimator. The first "
                "search on a machine spends some of its time compiling. Give it more time."
            )
