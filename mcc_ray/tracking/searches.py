"""A search in MLflow: its progress while it runs, and then its gains, patterns and figure."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from mcc_ray.optimization.budget import Budget
from mcc_ray.optimization.outcome import Optimized
from mcc_ray.optimization.search import Step
from mcc_ray.simulation.metrics import METRICS
from mcc_ray.sweep.plan import Plan
from mcc_ray.tracking.run_log import RunLog


class SearchLog:
    """A run beside that of the sweep which judges the search. Making one checks the URI."""

    def __init__(
        self, plan: Plan, budget: Budget, tracking_uri: str | None, experiment: str | None
    ) -> None:
        sweep = plan.sweep
        params = {"k": list(sweep.k), "metric": sweep.metric, "seed": sweep.seed}
        params |= budget.to_dict()
        name = f"search for {sweep.name}"
        self.run = RunLog.plain(plan.workspace, name, params, tracking_uri, experiment)
        self._suffix = METRICS[sweep.metric].suffix
        self._steps_sent = 0

    def progress(self, history: Mapping[int, Sequence[Step]]) -> None:
        """Pass on the steps of each k's search, if there are new ones."""
        if (steps := sum(map(len, history.values()))) > self._steps_sent:
            self._steps_sent = steps
            self.run.update(metrics=list(self._series(history)))

    def finish(self, best: Optimized, files: Sequence[Path]) -> None:
        """Log the verdict and the files, and close the run."""
        metrics, tags = list(self._series(best.history)), {"sweep": best.result.reference}
        for k, verdict in best.verdicts.items():
            gain = next(gain for gain in verdict.gains if gain.versus == verdict.best_named.name)
            ends = {"": gain.value, "_low": gain.low, "_high": gain.high}
            metrics += [(f"k{k}/gain_{self._suffix}{end}", y, 0) for end, y in ends.items()]
            tags[f"k{k}/verdict"] = str(verdict)
            tags[f"k{k}/subbands"] = ",".join(map(str, verdict.pattern.subbands))
        self.run.finish(metrics, files, tags, belongs_to=best.result.record)

    def _series(self, history: Mapping[int, Sequence[Step]]) -> Iterator[tuple[str, float, int]]:
        for k, steps in history.items():
            for number, step in enumerate(steps):
                for name, value in vars(step).items():
                    if value is not None:
                        suffix = f"_{self._suffix}" if name == "lead" else ""
                        yield f"k{k}/{name}{suffix}", value, number
